"""Figures of mixing distributions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..base.arrays import Floats
from .axes import BULK, FITTED, RIVAL, WIDEST_VIEW, panel, plain

# A point beside a density is marked if it holds at least this much.
_VISIBLE_MASS = 0.01


def plot_atoms(ax: Axes | None, atoms: Floats, masses: Floats, names: Sequence[str]) -> Axes:
    """Draw point masses: as stems, or by their first two coordinates as discs."""
    ax = panel(ax)
    if atoms.ndim == 2:
        sizes = 4 + 400 * masses / masses.max()
        ax.scatter(atoms[:, 0], atoms[:, 1], s=sizes, color=FITTED, alpha=0.6, linewidths=0)
        ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title="Prior (area shows mass)")
        ax.margins(0.1)
        return ax
    ax.vlines(atoms, 0, masses, color=FITTED)
    ax.plot(atoms, masses, "o", color=FITTED, markersize=4)
    ax.set(xlabel=plain(names[0]), ylabel="mass", title="Prior", ylim=(0, None))
    if len(atoms) == 1:  # The axis is then so short that its usual labels would overlap.
        ax.locator_params("x", nbins=3)
    return ax


def plot_density(
    ax: Axes | None,
    values: Floats,
    density: Floats,
    name: str,
    points: Sequence[tuple[float, float]] = (),
) -> Axes:
    """Draw a density, and mark each (value, mass) of the point masses beside it."""
    ax, name = panel(ax), plain(name)
    ax.fill_between(values, density, color=FITTED, alpha=0.2, linewidth=0)
    ax.plot(values, density, color=FITTED)
    for value, mass in points:
        ax.axvline(value, color=RIVAL, linewidth=2, label=f"point mass {mass:.3g} at {value:.4g}")
    ax.set(xlabel=name, ylabel="density", title="Prior", ylim=(0, 1.2 * density.max()))
    view = _view(
        values, np.append(0, np.cumsum(np.diff(values) * np.minimum(density[1:], density[:-1])))
    )
    if view != (values[0], values[-1]):
        ax.set(
            xlim=view, xlabel=f"{name} (the prior runs from {values[0]:.4g} to {values[-1]:.4g})"
        )
    if points:
        ax.legend(frameon=True, framealpha=0.9, edgecolor="none", loc="upper right")
    return ax


def _view(values: Floats, cumulative: Floats) -> tuple[float, float]:
    """Return the range to show, which leaves out far outliers."""
    low, high = np.interp(np.array(BULK) * cumulative[-1], cumulative, values)
    if values[-1] - values[0] > WIDEST_VIEW * (high - low) > 0:
        return max(2 * low - high, values[0]), min(2 * high - low, values[-1])
    return values[0], values[-1]


def plot_cells(
    ax: Axes | None, low: Floats, high: Floats, masses: Floats, names: Sequence[str]
) -> Axes:
    """Draw a histogram prior, over the cells that hold all but a trace of it."""
    volumes = (high - low).reshape(len(masses), -1).prod(axis=1)
    order = np.argsort(
        np.divide(masses, volumes, out=np.full(len(masses), np.inf), where=volumes > 0)
    )
    shown = np.sort(order[masses[order].cumsum() > 2e-3])
    if low.ndim == 2:
        return _plot_boxes(panel(ax), low[shown], high[shown], masses[shown], names)
    wide = np.flatnonzero(high > low)
    wide = wide[(wide >= shown[0]) & (wide <= shown[-1])]
    if not len(wide):
        return plot_atoms(ax, low[shown], masses[shown], names)
    # Cells may be far narrower than a pixel, so they are pooled into even bars.
    ends = np.column_stack((low[wide], high[wide])).ravel()
    cumulative = np.repeat(np.append(0, masses[wide].cumsum()), 2)[1:-1]
    edges = np.union1d(np.linspace(*_view(ends, cumulative), 81), ends[[0, -1]])
    heights = np.diff(np.interp(edges, ends, cumulative)) / np.diff(edges)
    steps = np.repeat(edges, 2)[1:-1]
    points = np.flatnonzero((high == low) & (masses >= _VISIBLE_MASS))
    marks = list(zip(low[points], masses[points], strict=True))
    return plot_density(ax, steps, np.repeat(heights, 2), names[0], marks)


def _plot_boxes(ax: Axes, low: Floats, high: Floats, masses: Floats, names: Sequence[str]) -> Axes:
    wide = (high > low).all(axis=1)
    density = masses[wide] / (high - low)[wide].prod(axis=1)
    corners = [np.where(upper, high, low)[wide] for upper in ((0, 0), (1, 0), (1, 1), (0, 1))]
    shades = np.sqrt(density / density.max(initial=1e-300))
    boxes = PolyCollection(
        list(np.stack(corners, axis=1)), array=shades, cmap="Blues", linewidths=0
    )
    boxes.set_clim(0, 1)
    ax.add_collection(boxes)
    edge = (low + high)[~wide] / 2
    ax.scatter(edge[:, 0], edge[:, 1], s=400 * masses[~wide], color=RIVAL, alpha=0.6, linewidths=0)
    ax.autoscale_view()
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title="Prior (darker is denser)")
    return ax
