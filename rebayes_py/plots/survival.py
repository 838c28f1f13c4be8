"""Figures of lifetimes: fitted curves and their bands, over what the raw data show."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import FITTED, GUIDE, panel, plain

#: Times, and values at them.
Curve: TypeAlias = tuple[Floats, Floats]
#: The same from the data alone, with the name of the estimate.
Observed: TypeAlias = tuple[Floats, Floats, str]


class Band(NamedTuple):
    lower: Floats
    upper: Floats
    level: float
    simultaneous: bool


def plot_fitted_survival(ax: Axes, observed: Observed, fitted: Curve, band: Band | None) -> None:
    ax.step(*observed[:2], where="post", color=GUIDE, linewidth=1, label=observed[2])
    ax.plot(*fitted, color=FITTED, label="fitted survival")
    _shade(ax, fitted[0], band, FITTED)
    ax.set(xlabel="time", ylabel="survival", title="Data and fit", ylim=(0, 1.03))
    ax.legend(frameon=False)


def plot_curve(
    ax: Axes | None, kind: str, fitted: Curve, band: Band | None, data: Observed | None, label: str
) -> Axes:
    """Draw the survival or the hazard, in the axes' next colour so that fits can be overlaid."""
    ax = panel(ax)
    earlier = 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
    (line,) = ax.plot(*fitted, label=plain(label), zorder=3)
    _shade(ax, fitted[0], band, line.get_color())
    if data:
        raw: dict[str, Any] = {"color": line.get_color(), "alpha": 0.55, "label": _new(ax, data[2])}
        if kind == "survival":
            ax.step(*data[:2], where="post", lw=1, **raw)
        else:
            ax.plot(*data[:2], "o", markersize=3, **raw)
    if kind == "survival":
        ax.set_ylim(0, 1.03)
    elif data or band:
        # The last few deaths give wild rates and a wide band, which would flatten the rest.
        finite = np.nan_to_num(fitted[1][1:], posinf=0)
        tops = [np.quantile(finite, 0.95), np.quantile(data[1], 0.9) if data else 0]
        top = max(
            1.5 * max(tops), min(np.median(np.nan_to_num(band.upper)), 3 * tops[0]) if band else 0
        )
        ax.set_ylim(0, max(top, earlier) or None)
    ax.set(xlabel="time", ylabel=kind)
    ax.legend(frameon=False)
    return ax


def _new(ax: Axes, name: str) -> str | None:
    """Return the name, unless the legend has it already."""
    return None if name in ax.get_legend_handles_labels()[1] else name


def _shade(ax: Axes, times: Floats, band: Band | None, colour: Any) -> None:
    if band is not None:
        name = f"{100 * band.level:g}% {'simultaneous' if band.simultaneous else 'pointwise'} band"
        upper = np.minimum(band.upper, 1e100)
        ax.fill_between(
            times, band.lower, upper, color=colour, alpha=0.16, lw=0, label=_new(ax, name)
        )
