"""Priors that move with covariates, and the shrinkage that they bring."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..base.arrays import Floats, Ints
from .axes import DATA, FITTED, GUIDE, RIVAL, panels, plain

_ACROSS = 3
_BAND = {"color": FITTED, "alpha": 0.25, "linewidth": 0, "label": "prior, middle 80%", "zorder": 3}


def panel_grid(axes: Any, count: int) -> Any:
    """Return the given axes, or new ones in rows of three."""
    if axes is not None or count <= _ACROSS:
        return panels(axes, count)
    from matplotlib import pyplot

    down = -(-count // _ACROSS)
    across = -(-count // down)
    figure = pyplot.figure(figsize=(4.2 * across, 3.8 * down), layout="constrained")
    return panels([figure.add_subplot(down, across, i + 1) for i in range(count)], count)


def plot_band(ax: Axes, places: Any, band: Floats, log: bool) -> None:
    """Draw the lower quantile, the median and the upper quantile along a covariate."""
    ax.fill_between(places, band[0], band[2], **_BAND)  # type: ignore[arg-type]
    ax.plot(places, band[1], color=FITTED, zorder=4)
    if log and places[-1] > 4 * places[0]:
        ax.set_xscale("log")
        _plain_log_ticks(ax.xaxis, places[-1] / places[0])


def _plain_log_ticks(axis: Any, ratio: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 200 else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def plot_boxes(ax: Axes, labels: list[str], band: Floats, codes: Ints) -> Floats:
    """Draw the same for each level of a factor, and return places for units of these levels."""
    places, labels = np.arange(len(labels)), [plain(label[:16]) for label in labels]
    ax.bar(places, band[2] - band[0], 0.8, band[0], **_BAND)  # type: ignore[arg-type]
    ax.hlines(band[1], places - 0.4, places + 0.4, color=FITTED, zorder=4)
    ax.set_xticks(places, labels, rotation=90 if sum(map(len, labels)) > 36 else 0)
    ax.use_sticky_edges = False
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(codes))
    return np.where(codes < 0, np.nan, codes + jitter)


def plot_units(
    ax: Axes, places: Any, own: Floats, means: Floats, names: tuple[str, str], legend: bool
) -> None:
    size = 6 if len(own) < 100 else 2.5
    ax.plot(places, own, ".", color=DATA, markersize=size, label="own estimate")
    ax.plot(places, means, ".", color=RIVAL, markersize=size, label="posterior mean")
    ax.set(xlabel=plain(names[0]), ylabel=names[1])
    if legend:
        ax.legend(fontsize=8, markerscale=8 / size, framealpha=0.7)


def plot_shrinkage(ax: Axes, own: Floats, means: Floats, sizes: Floats, name: str) -> None:
    """Draw the posterior means against the units' own estimates, coloured by precision."""
    area = 20 if len(own) < 100 else 6
    if sizes.max() > 1.001 * sizes.min():
        norm = LogNorm() if sizes.max() > 10 * sizes.min() else None
        points = ax.scatter(own, means, area, sizes, norm=norm, linewidths=0)
        bar = ax.figure.colorbar(points, ax=ax, label=name)
        if norm is not None:
            _plain_log_ticks(bar.ax.yaxis, sizes.max() / sizes.min())
    else:
        ax.scatter(own, means, area, color=FITTED, linewidths=0)
    middle = float(np.median(means))
    ax.axline((middle, middle), slope=1, color=GUIDE, linestyle="--", linewidth=1)
    ax.set(xlabel="own estimate", ylabel="posterior mean")
