"""Figures of a θ with several coordinates, pair by pair."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..base.arrays import Floats
from .axes import BULK, DATA, FITTED, RIVAL, panel, panels, plain

_CIRCLE = np.array([np.cos(angles := np.linspace(0, 2 * np.pi, 80)), np.sin(angles)])
# In two dimensions, this many standard deviations enclose 95% of a Normal distribution.
_RADIUS = 2.448


class Spots(NamedTuple):
    """A prior's atoms, or its Normal components."""

    centres: Floats
    covariances: Floats | None
    masses: Floats

    def of(self, coordinates: list[int]) -> "Spots":
        within = self.covariances
        within = None if within is None else within[:, coordinates][:, :, coordinates]
        return Spots(self.centres[:, coordinates], within, self.masses)


def _draw_spots(ax: Axes, spots: Spots, colour: str) -> None:
    shares = spots.masses / spots.masses.max()
    if spots.covariances is None:
        largest = np.clip(1500 * spots.masses.max(), 12, 250)
        (x, y) = spots.centres.T
        ax.scatter(x, y, s=2 + largest * shares, color=colour, alpha=0.6, linewidths=0)
        return
    outlines = spots.centres[..., None] + _RADIUS * np.linalg.cholesky(spots.covariances) @ _CIRCLE
    for outline, share in zip(outlines, shares, strict=True):
        ax.fill(*outline, color=colour, alpha=0.35 * share, linewidth=0)
        ax.plot(*outline, color=colour, linewidth=0.8)


def plot_components(
    ax: Axes | None, means: Floats, covariances: Floats, masses: Floats, names: Sequence[str]
) -> Axes:
    """Draw Normal components by their first two coordinates."""
    _draw_spots(ax := panel(ax), Spots(means, covariances, masses).of([0, 1]), FITTED)
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title="Prior (95% of each component)")
    return ax


def _view(values: Floats) -> tuple[float, float]:
    """Return the range to show, which leaves out far outliers."""
    values = values[~np.isnan(values)]
    low, high = np.quantile(values, BULK)
    if spread := high - low:
        values = values[(values >= low - 2 * spread) & (values <= high + 2 * spread)]
    margin = 0.05 * np.ptp(values) or 0.5 * abs(low) or 0.5
    return values.min() - margin, values.max() + margin


def plot_pairs(
    axes: Any, x: Floats, means: Floats, weights: Floats, prior: Spots, names: Sequence[str]
) -> Any:
    """Draw the rows and their posterior means on and below the diagonal, and the prior above it.

    ``x`` and ``means`` have shape (rows, d). What was not observed is NaN in ``x``.
    """
    count = len(names)
    if axes is None:
        from matplotlib import pyplot

        size = (pairs_width(count),) * 2
        axes = pyplot.subplots(count, count, figsize=size, layout="constrained")[1]
    axes = panels(axes, count * count).reshape(count, count)
    views = [_view(np.append(x[:, i], means[:, i])) for i in range(count)]
    dot = float(np.clip(400 / np.sqrt(len(x)) / count, 2, 16))
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            edges = np.linspace(*views[i], int(np.clip(2 * np.sqrt(len(x)), 8, 40)))
            own, shrunk = (np.histogram(v[:, i], edges, weights=weights)[0] for v in (x, means))
            # The histograms stand on the same axis as the rest of their line of panels.
            scale = 0.92 * np.ptp(views[i]) / max(own.max(), shrunk.max())
            floor = views[i][0]
            ax.stairs(floor + scale * own, edges, baseline=floor, fill=True, color=DATA)
            ax.stairs(floor + scale * shrunk, edges, baseline=floor, color=FITTED, linewidth=1.3)
        elif i > j:
            ax.scatter(x[:, j], x[:, i], s=dot, color=DATA, linewidths=0)
            ax.scatter(means[:, j], means[:, i], s=dot, color=FITTED, linewidths=0)
        else:
            _draw_spots(ax, prior.of([j, i]), RIVAL)
        ax.set(xlim=views[j], ylim=views[i], xlabel=plain(names[j]), ylabel=plain(names[i]))
        ax.tick_params(labelleft=j == 0, labelbottom=i == count - 1)
        ax.xaxis.label.set_visible(i == count - 1)
        ax.yaxis.label.set_visible(j == 0)
    hidden = np.any([(x[:, i] < low) | (x[:, i] > high) for i, (low, high) in enumerate(views)], 0)
    labels = {
        DATA: f"data ({hidden.sum():,} out of view)" if hidden.any() else "data",
        FITTED: "posterior means",
        RIVAL: "prior (area shows mass)" if prior.covariances is None else "prior (95% ellipses)",
    }
    marks = [Line2D([], [], marker="o", linestyle="", color=c, label=t) for c, t in labels.items()]
    # The legend is wider than a panel, so an empty title makes room for it.
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "borderaxespad": 0}
    axes[0, -1].legend(handles=marks, frameon=False, **place).set_in_layout(False)
    axes[0, -1].set_title(" ", pad=12)
    return axes


def pairs_width(count: int) -> float:
    """Return the size in inches of a figure of so many coordinates."""
    return max(7.0, 2.0 * count)
