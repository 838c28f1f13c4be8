"""What the figure of a fit of `shrink` shows, as arrays for the package `plots` to draw."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.threads import numerics
from ..observations.base import InMemoryRows
from ..observations.sketch import locate
from ..priors.posterior import Posterior
from .stack import StackedPrior

_SCATTER_ROWS = 2000
_BAND = (0.1, 0.5, 0.9)
# A band is drawn through this many windows. Each holds this share of the units, or this many.
_WINDOWS, _WINDOW_SHARE, _WINDOW_UNITS = 40, 0.15, 100
# A covariate of up to so many values is drawn as a factor, and a factor by its commonest levels.
_FEW_VALUES, _MOST_LEVELS = 6, 24


def panel_count(covariates: Any) -> int:
    return len(covariates.columns) + 2


def draw_fit(prior: StackedPrior, rows: InMemoryRows, covariates: Any, axes: Any) -> Any:
    import pandas as pd

    from ..plots import shrinkage

    axes = shrinkage.panel_grid(axes, panel_count(covariates))
    used = np.flatnonzero((rows.weights > 0) & rows.likelihood.informative())
    rows, covariates = rows.take(used), covariates.iloc[used]
    units: Any = rows.likelihood
    shown = np.random.default_rng(0).permutation(len(rows))[:_SCATTER_ROWS]
    with numerics():
        drawn, theta = prior.draws(rows)
        own, means = locate(rows.take(shown))[0][0], Posterior(prior, rows.take(shown)).mean()
    precision = "standard error" if units.argument == "sigma" else units.argument
    against = [(precision, pd.Series(units.size)), *covariates.items()]
    for place, (ax, (name, column)) in enumerate(zip(axes, against, strict=False)):
        if column.dtype.kind in "iufM" and column.nunique() > _FEW_VALUES:
            values = (
                column.dt.tz_localize(None) if column.dtype.kind == "M" else column
            ).to_numpy()
            along = np.log(values) if place == 0 else values.astype(float)
            centres, band = _running_band(along, drawn, theta)
            shrinkage.plot_band(ax, values[centres], band, log=place == 0)
            places = values[shown]
        else:
            codes, labels = _levels(column)
            bands = [_band(theta[codes[drawn] == code]) for code in range(len(labels))]
            places = shrinkage.plot_boxes(ax, labels, np.transpose(bands), codes[shown])
        shrinkage.plot_units(ax, places, own, means, (name, units.names()[0]), legend=place == 0)
    shrinkage.plot_shrinkage(axes[-1], own, means, units.size[shown], precision)
    return axes


def _band(theta: Floats) -> Floats:
    return np.quantile(theta, _BAND) if len(theta) else np.full(len(_BAND), np.nan)


def _running_band(values: Floats, drawn: Ints, theta: Floats) -> tuple[Ints, Floats]:
    """Return some units, and for each the quantiles of θ about a line through its neighbours."""
    order = np.argsort(values[drawn], kind="stable")
    drawn, theta = drawn[order], theta[order]
    along, count = values[drawn], len(drawn)
    width = int(count * min(max(_WINDOW_SHARE, _WINDOW_UNITS / len(values)), 1))
    middles, bands = np.linspace(0, count - 1, _WINDOWS).astype(int), []
    for middle in middles:
        first = np.clip(middle - width // 2, 0, count - width)
        start, end = along.searchsorted(along[first]), along[first + width - 1]
        some = slice(start, along.searchsorted(end, "right"))
        centred = along[some] - along[some].mean()
        slope = centred @ theta[some] / (centred @ centred) if end > along[first] else 0.0
        bands.append(_band(theta[some] - slope * (along[some] - along[middle])))
    return drawn[middles], np.transpose(bands).clip(theta.min(), theta.max())


def _levels(column: Any) -> tuple[Ints, list[str]]:
    """Return each unit's level, or -1 if that is not drawn, and the levels' labels."""
    import pandas as pd

    codes, levels = pd.factorize(column, sort=True)
    kept = np.sort(np.argsort(-np.bincount(codes), kind="stable")[:_MOST_LEVELS])
    places = np.full(len(levels), -1)
    places[kept] = np.arange(len(kept))
    labels = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in levels[kept]]
    return places[codes], labels
