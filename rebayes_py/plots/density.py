"""The figure of an estimated density."""

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import BULK, DATA, FITTED, RIVAL, WIDEST_VIEW, panel

_BINS = 50
_COLOURS = (FITTED, RIVAL, "#2a8a4a", "#7a4fa3")


def plot_density(
    grid: Floats, heights: Floats, shares: Floats, label: str, ax: Axes | None
) -> Axes:
    """Draw the heights over a histogram of the data, whose shares lie at the grid's points."""
    ax = panel(ax)
    # Fits drawn on the same axes share the first one's histogram, and differ in colour.
    earlier = sum(line.get_gid() == "density" for line in ax.lines)
    if not earlier:
        _draw_histogram(grid, shares, ax)
    colour = _COLOURS[earlier % len(_COLOURS)]
    ax.plot(grid, heights, color=colour, label=label, gid="density")
    ax.margins(y=0.25)  # room for the legend
    ax.legend(frameon=False, loc="upper right")
    return ax


def _draw_histogram(grid: Floats, shares: Floats, ax: Axes) -> None:
    # Each point's mass belongs to the stretch that is nearer to it than to any other.
    borders = np.concatenate((grid[:1], grid[:-1] + np.diff(grid) / 2, grid[-1:]))
    cuts = np.unique(np.linspace(0, len(grid), _BINS + 1).round().astype(int))
    edges, kept = np.unique(borders[cuts], return_index=True)
    masses = np.diff(np.append(0, shares.cumsum())[cuts[kept]])
    ax.stairs(masses / np.diff(edges), edges, fill=True, color=DATA, label="data")
    ax.set(xlabel="x", ylabel="density")
    low, high = grid[np.searchsorted(shares.cumsum(), BULK)]
    if grid[-1] - grid[0] > WIDEST_VIEW * (high - low) > 0:
        margin = (high - low) / 2
        ax.set_xlim(max(low - margin, grid[0]), min(high + margin, grid[-1]))
        ax.set_xlabel(f"x (the grid runs from {grid[0]:.4g} to {grid[-1]:.4g})")
