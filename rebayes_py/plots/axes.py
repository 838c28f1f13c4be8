"""Axes and colours shared by all figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.errors import InputError

DATA = "0.72"
FITTED = "#0b62a4"
RIVAL = "#d1620a"
GUIDE = "0.35"
#: A far outlier would squeeze all else into a line, so views are set by these two quantiles.
BULK = (0.02, 0.98)
#: A density's view closes in on its bulk if its whole range is so many times wider.
WIDEST_VIEW = 10


def panels(axes: Any, count: int) -> Any:
    """Return an array of ``count`` axes: the given ones, or a new row of them."""
    if axes is None:
        from matplotlib import pyplot

        size = (4.2 * count, 3.8) if count > 1 else (6.0, 4.0)
        axes = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    found = np.ravel(np.array(axes, dtype=object))
    if len(found) != count or not all(isinstance(ax, Axes) for ax in found):
        raise InputError(f"pass {count} matplotlib axes, or none")
    return found


def panel(ax: Axes | None) -> Axes:
    return panels(ax, 1)[0]


def plain(text: object) -> str:
    """Escape a user's text, so that matplotlib doesn't read it as mathematics."""
    return str(text).replace("$", r"\$")
