"""The observations' histogram, with the fitted marginal."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..base.arrays import Floats
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..observations.sketch import sampled
from ..priors.discrete import Prior
from ..priors.posterior import log_marginal
from .axes import DATA, FITTED, plain

_AVERAGED_ROWS = 400


def log_marginals_at(prior: Prior, rows: InMemoryRows, values: Floats, **changes: object) -> Floats:
    """Return log g with each value in place of each row's observation, as (rows, values)."""
    repeated = rows.take(np.repeat(np.arange(len(rows)), len(values)))
    observed = next(iter(rows.likelihood.columns()))
    likelihood = repeated.likelihood.with_columns(
        **{observed: np.tile(values, len(rows))}, **changes
    )
    part = InMemoryRows(likelihood, repeated.weights, repeated.numbers)
    return part.per_row(partial(log_marginal, prior)).reshape(len(rows), -1)


def plot_marginal(prior: Prior, rows: InMemoryRows, ax: Axes) -> None:
    likelihood, weights = rows.likelihood, rows.weights / rows.weights.sum()
    name, x = next(iter(likelihood.columns().items()))
    # A far outlier would squeeze everything else into one bar.
    low, high = np.quantile(x, [0.02, 0.98], weights=weights, method="inverted_cdf")
    inside = (x >= low - 3 * (high - low)) & (x <= high + 3 * (high - low)) | (low == high)
    low, high = x[inside].min(), x[inside].max()
    bars = int(np.clip(2 * np.sqrt(len(x)), 5, 50))
    whole = bool(np.all(x == np.floor(x)))
    counts = whole and (likelihood.discrete or not isinstance(likelihood, SamplingModel))
    if whole and (counts or high - low >= 5):
        width = np.ceil((high - low + 1) / max(bars, 25))
        edges = np.arange(low - 0.5, high + width, width)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        if low == high:
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        edges = np.linspace(low, high, bars + 1)
    values = np.linspace(low, high, 300)
    values = np.unique(values.round()) if counts else values

    label = "data" if inside.all() else f"data ({1 - weights[inside].sum():.2%} out of view)"
    heights = np.histogram(x, edges, weights=weights)[0] / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=DATA, label=label)
    # Rows with their own errors or exposures have their own marginals; the data mix them.
    some = sampled(rows, _AVERAGED_ROWS)
    densities = np.nan_to_num(np.exp(log_marginals_at(prior, some, values)))
    fitted = np.average(densities, axis=0, weights=some.weights)
    style = "o-" if counts and len(values) <= 40 else "-"
    ax.plot(values, fitted, style, color=FITTED, markersize=4, label="fitted marginal")
    ax.set(xlabel=plain(name), ylabel="probability" if counts else "density", title="Data and fit")
    ax.set_ylim(0, 1.3 * max(heights.max(), min(fitted.max(), 2 * heights.max())))
    ax.legend(frameon=False)
