"""What the figures of a fit show, as arrays for the package `plots` to draw."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats
from ..base.threads import numerics
from ..observations.base import InMemoryRows, Rows
from ..observations.sketch import locate, sampled
from ..priors.base import MixingDistribution, log_marginal
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from .new_rows import per_row_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAM_ROWS = 200_000
_SCATTER_ROWS = 2000
_AVERAGED_ROWS = 300


def draw_fit(
    prior: MixingDistribution, fitted: Rows, data: Callable[[InMemoryRows, "Axes"], None], axes: Any
) -> Any:
    from ..plots.axes import panels

    axes, names = panels(axes, 3), fitted.likelihood.names()
    with numerics():
        rows = sampled(fitted.distinct(), _HISTOGRAM_ROWS)
        data(rows, axes[0])
        prior._draw(axes[1], names)
        _draw_rule(prior, rows, len(names) - 1, axes[2])
    return axes


def draw_data(prior: MixingDistribution, rows: InMemoryRows, ax: "Axes") -> None:
    """Draw the observations with their fitted marginal, or if θ is a pair its first Bayes rule."""
    from ..plots.mixture import plot_marginal

    if prior._dimension > 1:
        return _draw_rule(prior, rows, 0, ax)
    # Rows with their own errors or exposures have their own marginals, and the data mix them.
    likelihood, some = rows.likelihood, sampled(rows, _AVERAGED_ROWS)
    name, x = next(iter(likelihood.columns().items()))

    def marginal(values: Floats) -> Floats:
        densities = np.nan_to_num(np.exp(log_marginals_at(prior, some, values)))
        return np.average(densities, axis=0, weights=some.weights)

    plot_marginal(ax, x, rows.weights, name, likelihood.has_counts(), marginal)


def log_marginals_at(
    prior: MixingDistribution, rows: InMemoryRows, values: Floats, **changes: object
) -> Floats:
    """Return log g with each value in place of each row's observation, as (rows, values)."""
    repeated = rows.take(np.repeat(np.arange(len(rows)), len(values)))
    observed = {next(iter(rows.likelihood.columns())): np.tile(values, len(rows))}
    likelihood = repeated.likelihood.with_columns(**observed, **changes)
    part = InMemoryRows(likelihood, repeated.weights, repeated.numbers)
    return part.per_row(partial(log_marginal, prior._as_atoms(rows))).reshape(len(rows), -1)


def _draw_rule(prior: MixingDistribution, rows: InMemoryRows, coordinate: int, ax: "Axes") -> None:
    from ..plots.mixture import plot_rule

    def rule(some: InMemoryRows) -> tuple[Floats, Floats]:
        means = Posterior(prior, some).mean().reshape(len(some), -1)
        return locate(some)[0][coordinate], means[:, coordinate]

    # Evenly by rank and evenly by value, so that both the bulk and the tails show.
    own, likelihood = locate(rows)[0][coordinate], rows.likelihood
    order = np.argsort(own)
    by_value = np.searchsorted(own[order], np.linspace(own.min(), own.max(), _SCATTER_ROWS // 4))
    by_rank = np.linspace(0, len(own) - 1, _SCATTER_ROWS).astype(int)
    shown = order[np.union1d(by_rank, by_value.clip(0, len(own) - 1))]
    (name, *others), curve = per_row_names(likelihood), None
    if not others and prior._dimension == 1 and likelihood.averageable() is not None:
        # The rows differ in nothing but the observation, so the rule is a curve through them.
        x = likelihood.first_column()[shown]
        x = np.union1d(x, np.linspace(x.min(), x.max(), 300))
        x = np.unique(x.round()) if likelihood.has_counts() else x
        along = likelihood.with_columns(**{name: x})
        curve = rule(InMemoryRows(along, np.zeros(len(x)), range(len(x))))
    plot_rule(ax, rule(rows.take(shown)), curve, likelihood.names()[coordinate])


def draw_gradient(
    prior: Any, grid: Floats, gradient: Floats, gap: float, name: str, ax: "Axes | None"
) -> "Axes":
    from ..plots.mixture import plot_gradient

    if not isinstance(prior, Prior):
        return plot_gradient(
            ax, grid, gradient, prior._slabs.signed_scales(), gap, "component's scale"
        )
    if grid.ndim == 2:
        grid, firsts = np.unique(grid[:, 0], return_index=True)
        gradient = np.maximum.reduceat(gradient, firsts)
    return plot_gradient(ax, grid, gradient, prior._points[:, 0], gap, name)
