"""What the tools for decisions ask of a fit and of a cut."""

import numpy as np

from ..base.arrays import Floats, as_number, require
from ..base.errors import InputError
from ..mixture.fit import Fit


def one_component(fit: Fit, tool: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"fit is {fit!r:.60}; {tool} takes a fitted mixture, such as GLmix's")
    if fit.prior.atoms.ndim == 2:
        raise InputError(
            f"{tool} needs values of θ that lie in order on a line, and this θ has two components; "
            "use posterior().sf(c) for each one's tail probability, or rebayes_py.bootstrap"
        )


def cut_of(above: float | None, below: float | None) -> float:
    name, cut = ("below", below) if above is None else ("above", above)
    require(np.isfinite(cut := as_number(name, cut)), name, cut, "it must be finite")
    return cut


def side_of(points: Floats, above: float | None, below: float | None) -> Floats:
    """Return 1 at the points that are strictly on the given side of the cut, and 0 elsewhere."""
    cut = cut_of(above, below)
    return 1.0 * (points < cut if above is None else points > cut)
