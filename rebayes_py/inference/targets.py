"""What the tools for decisions ask of a fit and of a cut."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, as_number, require
from ..base.errors import InputError
from ..likelihoods.base import place_of
from ..mixture.fit import Fit


def _require_mixture(fit: Any, tool: str) -> None:
    if not hasattr(fit, "_posterior_of"):
        raise InputError(f"fit is {fit!r:.60}; {tool} takes a fitted mixture, such as GLmix's")


def coordinate_of(fit: Any, coordinate: Any, tool: str) -> int:
    """Return the place of a coordinate of θ, given by its place or its name."""
    _require_mixture(fit, tool)
    names = fit._rows.likelihood.names()
    if coordinate is None and len(names) > 1:
        raise InputError(
            f"{tool} needs values that lie in order on a line, and θ has {len(names)} dimensions; "
            f"give coordinate as one of {', '.join(map(repr, names))}"
        )
    return place_of(0 if coordinate is None else coordinate, names)


def require_one_dimension(fit: Any, tool: str) -> None:
    _require_mixture(fit, tool)
    if (dimension := fit._rows.likelihood.dimension()) > 1:
        raise InputError(
            f"{tool} needs values of θ that lie in order on a line, and this θ has {dimension} "
            "dimensions; use posterior().sf(c) for each coordinate's tail probability, or "
            "rebayes_py.bootstrap"
        )


def require_one_prior(fit: Any, tool: str) -> None:
    require_one_dimension(fit, tool)
    if not isinstance(fit, Fit):
        raise InputError(
            f"{tool} needs one prior for all rows, and shrink gives each unit its own; pass a fit "
            "of GLmix, Bmix or Pmix"
        )


def cut_of(above: float | None, below: float | None) -> float:
    name, cut = ("below", below) if above is None else ("above", above)
    require(np.isfinite(cut := as_number(name, cut)), name, cut, "it must be finite")
    return cut


def side_of(points: Floats, above: float | None, below: float | None) -> Floats:
    """Return 1 at the points that are strictly on the given side of the cut, and 0 elsewhere."""
    cut = cut_of(above, below)
    return 1.0 * (points < cut if above is None else points > cut)
