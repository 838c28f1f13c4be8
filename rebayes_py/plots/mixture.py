"""Figures of a fitted mixture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.threads import numerics
from ..likelihoods.base import SamplingModel
from ..likelihoods.isotonic import CurrentStatus
from ..likelihoods.survival import Lifetime
from ..mixture.fit import Fit
from ..observations.base import InMemoryRows
from ..observations.sketch import locate, sampled
from ..priors.discrete import Prior, SmoothPrior
from ..priors.posterior import Posterior
from .atoms import draw_atoms
from .axes import DATA, FITTED, GUIDE, RIVAL, panel, panels
from .marginal import plot_marginal
from .survival import plot_fitted_survival

_HISTOGRAM_ROWS = 200_000
_SCATTER_ROWS = 2000


def plot_fit(fit: Fit, axes: Any) -> Any:
    fitted, axes = fit._fitted_rows(), panels(axes, 3)
    names = fit._rows.likelihood.names()
    with numerics():
        rows = sampled(fitted.distinct(), _HISTOGRAM_ROWS)
        likelihood = rows.likelihood
        if len(names) == 2:
            _plot_rule(fit.prior, rows, 0, axes[0])
        elif isinstance(likelihood, Lifetime) and not likelihood.complete():
            plot_fitted_survival(fit.prior, rows, axes[0])
        elif isinstance(likelihood, CurrentStatus):
            _plot_responses(fit.prior, rows, axes[0])
        else:
            plot_marginal(fit.prior, rows, axes[0])
        plot_prior(fit.prior, axes[1], names)
        _plot_rule(fit.prior, rows, len(names) - 1, axes[2])
    return axes


def plot_prior(prior: Prior, ax: Axes | None, names: tuple[str, ...] = ()) -> Axes:
    ax = panel(ax)
    if isinstance(prior, SmoothPrior) and prior.atoms.ndim == 1 and len(prior.atoms) > 1:
        density = prior.masses / np.gradient(prior.atoms)
        ax.fill_between(prior.atoms, density, color=FITTED, alpha=0.2, linewidth=0)
        ax.plot(prior.atoms, density, color=FITTED)
        ax.set(xlabel=names[0] if names else "θ", ylabel="density", title="Prior", ylim=(0, None))
        return ax
    return draw_atoms(ax, prior.atoms, prior.masses, names)


def _plot_responses(prior: Prior, rows: InMemoryRows, ax: Axes) -> None:
    """Draw the share of 1s in bins of x, under the fitted chance of a 1."""
    x, y = np.broadcast_arrays(*rows.likelihood.columns().values())
    edges = np.quantile(x, np.linspace(0, 1, int(np.clip(np.sqrt(len(x)), 2, 30)) + 1))
    bins = np.unique(np.searchsorted(edges[1:-1], x), return_inverse=True)[1]
    totals, *sums = (np.bincount(bins, rows.weights * values) for values in (1, x, y))
    ax.plot(sums[0] / totals, sums[1] / totals, "o", color=DATA, label="data, in bins")
    steps = np.union1d(prior.atoms, edges).clip(x.min(), x.max())
    ax.step(steps, prior.cdf(steps), where="post", color=FITTED, label="fitted")
    ax.set(xlabel="x", ylabel="chance that y is 1", title="Data and fit")
    ax.legend(frameon=False)


def _plot_rule(prior: Prior, rows: InMemoryRows, component: int, ax: Axes) -> None:
    own = locate(rows)[0][component]
    # Evenly by rank and evenly by value, so that both the crowd and the tails show.
    order = np.argsort(own)
    by_value = np.searchsorted(own[order], np.linspace(own.min(), own.max(), _SCATTER_ROWS // 4))
    by_rank = np.linspace(0, len(own) - 1, _SCATTER_ROWS).astype(int)
    shown = order[np.union1d(by_rank, by_value.clip(0, len(own) - 1))]
    means = Posterior(prior, rows.take(shown)).mean().reshape(len(shown), -1)[:, component]
    ends = [own.min(), own.max()]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1, label="no shrinkage")
    likelihood = rows.likelihood
    name, *others = (name for name, values in likelihood.columns().items() if values.ndim)
    one_rule = isinstance(likelihood, SamplingModel) and not others and prior.atoms.ndim == 1
    label = None if one_rule else "posterior mean"
    ax.plot(own[shown], means, ".", color=FITTED, markersize=4, label=label)
    if one_rule:
        # The rows differ in nothing but the observation, so the rule is a curve through them.
        x = np.sort(likelihood.first_column()[shown])
        x = np.union1d(x, np.linspace(x[0], x[-1], 300))
        x = np.unique(x.round()) if likelihood.discrete else x
        curve = InMemoryRows(likelihood.with_columns(**{name: x}), np.zeros(len(x)), range(len(x)))
        means = Posterior(prior, curve).mean().reshape(len(x), -1)[:, component]
        ax.plot(locate(curve)[0][component], means, color=FITTED, label="posterior mean")
    name = rows.likelihood.names()[component]
    ax.set(xlabel=f"{name} from the row alone", ylabel=f"shrunken {name}", title="Bayes rule")
    ax.legend(frameon=False)


def plot_gradient(fit: Fit, ax: Axes | None) -> Axes:
    ax = panel(ax)
    grid, gradient, atoms = fit.grid, fit.gradient, fit.prior.atoms
    name = fit._rows.likelihood.names()[0]
    if grid.ndim == 2:
        grid, firsts = np.unique(grid[:, 0], return_index=True)
        gradient, atoms = np.maximum.reduceat(gradient, firsts), atoms[:, 0]
    ax.axhline(0, color=DATA, linewidth=1)
    ax.plot(grid, gradient - 1, color=FITTED, label="D − 1")
    ax.plot(atoms, np.interp(atoms, grid, gradient) - 1, "o", color=RIVAL, label="atoms")
    # D hugs 1 between the atoms and falls to 0 outside them; a linear scale would hide the first.
    between = 1 - gradient[(grid >= atoms.min()) & (grid <= atoms.max())]
    depth = 10 ** np.floor(np.log10(np.clip(np.median(between), 1e-6, 0.1)))
    ax.set_yscale("symlog", linthresh=depth)
    ax.set_ylim(top=max(depth / 2, 2 * (gradient.max() - 1)))
    ax.set(xlabel=name, ylabel="D − 1", title=f"Gradient function (gap {fit.gap:.2g})")
    ax.legend(frameon=False)
    return ax
