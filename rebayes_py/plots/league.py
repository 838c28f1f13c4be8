"""A league table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import FITTED, GUIDE, RIVAL, panel, plain


def plot_league_table(
    ax: Axes | None, leaders: Any, estimates: list[Floats], own: Floats, name: str, title: str
) -> Axes:
    """Draw the rows of a selection. ``estimates`` are their means and their intervals' ends."""
    if ax is None:
        ax = panel(None)
        ax.get_figure().set_figheight(1.6 + 0.19 * len(leaders))  # type: ignore[union-attr]
    (means, lower, upper), places = estimates, np.arange(len(leaders))
    if (endless := lower == -np.inf).any():  # As for a unit that may be cured.
        shown = np.concatenate((*estimates, own))
        edge = shown[np.isfinite(shown)].min() - 0.1 * np.ptp(shown[np.isfinite(shown)])
        lower = np.where(endless, edge, lower)
        ax.plot(lower[endless], places[endless], "<", color=GUIDE, markersize=4)
    chosen = leaders["selected"].to_numpy()
    for some, colour, label in ((chosen, FITTED, "selected"), (~chosen, "0.55", "not selected")):
        if some.any():
            ax.hlines(places[some], lower[some], upper[some], color=colour)
            ax.plot(means[some], places[some], "o", color=colour, markersize=5, label=label)
    ax.plot(own, places, "x", color=RIVAL, markersize=4, label="own estimate")
    if "cut" in leaders.attrs:
        cut = "cut, with a null assumed" if leaders.attrs.get("null_assumed") else "cut"
        ax.axvline(leaders.attrs["cut"], color=GUIDE, linestyle="--", linewidth=1, label=cut)
    ax.set_yticks(places, [plain(label)[:40] for label in leaders.index], fontsize=8)
    ax.set(xlabel=plain(name), ylim=(len(leaders) - 0.3, -0.7))
    chances = ax.secondary_yaxis("right")
    chances.set_yticks(places, [f"{p:.2f}" for p in leaders["probability"]], fontsize=8)
    chances.set_ylabel("probability of belonging")
    ax.set_title(title, pad=24)
    layout = {"ncols": 4, "fontsize": 8, "columnspacing": 1, "borderaxespad": 0}
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), **layout)
    return ax
