"""Mixtures whose rows only put θ on one side of a value."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..base.arrays import Column
from ..likelihoods.isotonic import CurrentStatus, Uniform
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from ..observations.base import InMemoryRows
from .registry import model

_ONLY_THE_CDF = (
    "the data fix prior.cdf at their own x and nothing more. Mass may lie anywhere from an atom "
    "down to the x before it, or beyond the first and last x, so means are not identified"
)


@dataclass(frozen=True, eq=False, repr=False)
class CurrentStatusFit(Fit):
    """A `Fit` of binary responses."""

    def _remarks(self) -> tuple[str, ...]:
        if self.prior._continuous:
            return super()._remarks()
        return (*super()._remarks(), _ONLY_THE_CDF)

    def _draw_data(self, rows: InMemoryRows, ax: Any) -> None:
        from ..plots.mixture import plot_responses

        x, y = np.broadcast_arrays(*rows.likelihood.columns().values())
        plot_responses(ax, x, y, rows.weights, self.prior._as_atoms().atoms, self.prior.cdf)


@model(Uniform)
def Umix(x: Column, **options: Unpack[Options]) -> Fit:
    """Uniform scale mixture: x ~ Uniform(0, θ). The marginal is Grenander's decreasing density.

    Parameters
    ----------
    x : array of shape (n,)
        The positive values. The automatic grid is their distinct values.

    See Also
    --------
    medde : Densities under other shape constraints.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) = 1 / θ
    for 0 < x <= θ. The solution is an isotonic regression.

    References
    ----------
    Grenander, U. (1956). On the theory of mortality measurement, part II. Skandinavisk
    Aktuarietidskrift 39, 125-153.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Umix([1, 2, 10]).density([1, 5]).round(3)
    array([0.333, 0.042])
    """
    return npmle(Uniform(x), **options)


@model(CurrentStatus)
def Cosslett(x: Column, y: Column, **options: Unpack[Options]) -> CurrentStatusFit:
    """Binary response with a threshold of unknown distribution: y is 1 exactly when x >= θ.

    Parameters
    ----------
    x : array of shape (n,)
        The stimulus, such as a dose or an index of covariates.
    y : array of shape (n,)
        The response, 0 or 1.

    See Also
    --------
    glm : Binary response with a known link.

    Notes
    -----
    The distribution G of the threshold maximises Σ_i w_i [y_i log G(x_i) + (1 - y_i) log(1 -
    G(x_i))]. This is the current status model, whose solution is an isotonic regression.

    References
    ----------
    Cosslett, S. R. (1983). Distribution-free maximum likelihood estimator of the binary choice
    model. Econometrica 51, 765-782.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Cosslett([1, 2, 3, 4], [0, 1, 0, 1]).prior.cdf([1, 2, 3, 4]).round(2)
    array([0. , 0.5, 0.5, 1. ])
    """
    return npmle(CurrentStatus(x, y), **options)._as(CurrentStatusFit)
