"""Figures of a fitted mixture: the marginal, the Bayes rule, and the certificate."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..base.arrays import Floats
from .axes import BULK, DATA, FITTED, GUIDE, RIVAL, panel, plain


def plot_marginal(
    ax: Axes,
    x: Floats,
    weights: Floats,
    name: str,
    counts: bool,
    marginal: Callable[[Floats], Floats],
) -> None:
    """Draw a histogram under the density or the probabilities that ``marginal`` gives."""
    weights = weights / weights.sum()
    low, high = np.quantile(x, BULK, weights=weights, method="inverted_cdf")
    spread = high - low or 10 * counts
    inside = (x >= low - 3 * spread) & (x <= high + 3 * spread) | (spread == 0)
    low, high = x[inside].min(), x[inside].max()
    bars = int(np.clip(2 * np.sqrt(len(x)), 5, 50))
    if counts or (np.all(x == np.floor(x)) and high - low >= 5):
        width = np.ceil((high - low + 1) / max(bars, 25))
        edges = np.arange(low - 0.5, high + width, width)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        if low == high:
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        edges = np.linspace(low, high, bars + 1)

    label = "data" if inside.all() else f"data ({1 - weights[inside].sum():.2%} out of view)"
    heights = np.histogram(x, edges, weights=weights)[0] / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=DATA, label=label)
    if counts:
        values, fitted = (edges[1:] + edges[:-1]) / 2, _mean_probabilities(edges, marginal)
    else:
        fitted = marginal(values := np.linspace(low, high, 300))
    ax.plot(
        values, fitted, "o-" if counts else "-", color=FITTED, markersize=3, label="fitted marginal"
    )
    scale = "probability" + " per count" * bool(edges[1] - edges[0] > 1) if counts else "density"
    ax.set(xlabel=plain(name), ylabel=scale, title="Data and fit")
    ax.set_ylim(0, 1.3 * max(heights.max(), min(fitted.max(), 2 * heights.max())))
    ax.legend(frameon=False)


def _mean_probabilities(edges: Floats, marginal: Callable[[Floats], Floats]) -> Floats:
    """Average the fitted probabilities over each bar's counts, as the bars average the data's."""
    first, last = edges[0] + 0.5, edges[-1] - 0.5
    # Probabilities change fastest at the lowest counts, so all of those are evaluated.
    offsets = np.append(
        np.linspace(0, last - first, 300), np.geomspace(1, last - first + 1, 200) - 1
    )
    values = np.unique(np.concatenate((first + offsets.round(), edges[:-1] + 0.5, edges[1:] - 0.5)))
    chances = marginal(values)
    skipped = (np.diff(values) - 1) * (chances[1:] + chances[:-1]) / 2
    bar = np.searchsorted(edges, values) - 1
    return np.bincount(bar, chances + np.append(skipped, 0)) / np.diff(edges)


def plot_responses(
    ax: Axes, x: Floats, y: Floats, weights: Floats, atoms: Floats, cdf: Callable[[Floats], Floats]
) -> None:
    """Draw the share of 1s in bins of x, under the fitted chance of a 1."""
    edges = np.quantile(x, np.linspace(0, 1, int(np.clip(np.sqrt(len(x)), 2, 30)) + 1))
    bins = np.unique(np.searchsorted(edges[1:-1], x), return_inverse=True)[1]
    totals, *sums = (np.bincount(bins, weights * values) for values in (1, x, y))
    ax.plot(sums[0] / totals, sums[1] / totals, "o", color=DATA, label="data, in bins")
    steps = np.union1d(atoms, edges).clip(x.min(), x.max())
    ax.step(steps, cdf(steps), where="post", color=FITTED, label="fitted")
    ax.set(xlabel="x", ylabel="chance that y is 1", title="Data and fit")
    ax.legend(frameon=False)


def plot_rule(
    ax: Axes, rows: tuple[Floats, Floats], curve: tuple[Floats, Floats] | None, name: str
) -> None:
    """Draw posterior means against the rows' own estimates, with a curve if one rule serves all."""
    ends = [rows[0].min(), rows[0].max()]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1, label="no shrinkage")
    ax.plot(*rows, ".", color=FITTED, markersize=4, label=None if curve else "posterior mean")
    if curve:
        ax.plot(*curve, color=FITTED, label="posterior mean")
    name = plain(name)
    ax.set(xlabel=f"{name} from the row alone", ylabel=f"shrunken {name}", title="Bayes rule")
    ax.legend(frameon=False)


def plot_gradient(
    ax: Axes | None, grid: Floats, gradient: Floats, atoms: Floats, gap: float, name: str
) -> Axes:
    ax, order = panel(ax), np.argsort(grid)
    grid, gradient = grid[order], gradient[order]
    ax.axhline(0, color=DATA, linewidth=1)
    ax.plot(grid, gradient - 1, color=FITTED, label="D − 1")
    ax.plot(atoms, np.interp(atoms, grid, gradient) - 1, "o", color=RIVAL, label="atoms")
    # D hugs 1 between the atoms and falls to 0 outside them; a linear scale would hide the first.
    between = 1 - gradient[(grid >= atoms.min()) & (grid <= atoms.max())]
    depth = 10 ** np.floor(np.log10(np.clip(np.median(between), 1e-6, 0.1)))
    ax.set_yscale("symlog", linthresh=depth)
    ax.set_ylim(min(ax.get_ylim()[0], -depth), max(depth / 2, 2 * (gradient.max() - 1)))
    ax.set(xlabel=plain(name), ylabel="D − 1", title=f"Gradient function (gap {gap:.2g})")
    ax.legend(frameon=False)
    return ax
