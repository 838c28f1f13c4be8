"""Figures of lifetimes: fitted curves over what the raw data show."""

from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import FITTED, GUIDE, panel, plain

#: Times, and values at them.
Curve: TypeAlias = tuple[Floats, Floats]


def plot_fitted_survival(ax: Axes, kaplan_meier: Curve, fitted: Curve) -> None:
    ax.step(*kaplan_meier, where="post", color=GUIDE, linewidth=1, label="Kaplan-Meier")
    ax.plot(*fitted, color=FITTED, label="fitted survival")
    ax.set(xlabel="time", ylabel="survival", title="Data and fit", ylim=(0, 1.03))
    ax.legend(frameon=False)


def plot_curve(ax: Axes | None, kind: str, fitted: Curve, data: Curve | None, label: str) -> Axes:
    """Draw the survival or the hazard, in the axes' next colour so that fits can be overlaid."""
    ax = panel(ax)
    (line,) = ax.plot(*fitted, label=plain(label), zorder=3)
    raw: dict[str, Any] = {"color": line.get_color(), "alpha": 0.55}
    name = "Kaplan-Meier" if kind == "survival" else "life table"
    raw["label"] = None if name in ax.get_legend_handles_labels()[1] else name
    if data and kind == "survival":
        ax.step(*data, where="post", lw=1, **raw)
    elif data:
        ax.plot(*data, "o", markersize=3, **raw)
        # The last few deaths give wild rates, which would flatten the rest.
        top = 1.5 * max(np.quantile(data[1], 0.9), np.quantile(fitted[1][1:], 0.95))
        ax.set_ylim(0, top if ax.get_autoscaley_on() else max(top, ax.get_ylim()[1]))
    ax.set(xlabel="time", ylabel=kind)
    ax.legend(frameon=False)
    return ax
