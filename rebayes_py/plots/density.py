"""The figure of an estimated density."""

import numpy as np
from matplotlib.axes import Axes

from ..density.result import Density
from .axes import DATA, FITTED, RIVAL, panel

_BINS = 50
_COLOURS = (FITTED, RIVAL, "#2a8a4a", "#7a4fa3")


def plot_density(fit: Density, ax: Axes | None) -> Axes:
    ax = panel(ax)
    # Fits drawn on the same axes share the first one's histogram, and differ in colour.
    earlier = sum(line.get_gid() == "density" for line in ax.lines)
    grid = fit.grid
    if not earlier:
        # Each point's mass belongs to the stretch that is nearer to it than to any other.
        borders = np.concatenate((grid[:1], grid[:-1] + np.diff(grid) / 2, grid[-1:]))
        cuts = np.unique(np.linspace(0, len(grid), _BINS + 1).round().astype(int))
        edges, kept = np.unique(borders[cuts], return_index=True)
        masses = np.diff(np.append(0, fit._shares.cumsum())[cuts[kept]])
        ax.stairs(masses / np.diff(edges), edges, fill=True, color=DATA, label="data")
        ax.set(xlabel="x", ylabel="density")
        # A far outlier would squeeze everything else into a line.
        low, high = grid[np.searchsorted(fit._shares.cumsum(), [0.02, 0.98])]
        if grid[-1] - grid[0] > 10 * (high - low) > 0:
            margin = (high - low) / 2
            ax.set_xlim(max(low - margin, grid[0]), min(high + margin, grid[-1]))
            ax.set_xlabel(f"x (the grid runs from {grid[0]:.4g} to {grid[-1]:.4g})")
    colour = _COLOURS[earlier % len(_COLOURS)]
    ax.plot(grid, fit.pdf(grid), color=colour, label=fit._label, gid="density")
    ax.margins(y=0.25)  # room for the legend
    ax.legend(frameon=False, loc="upper right")
    return ax
