"""Mixtures of counts."""

from typing import Unpack

from ..base.arrays import Column
from ..likelihoods.counts import Binomial, Poisson
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from .registry import model


@model
def Pmix(
    x: Column,
    exposure: Column = 1.0,
    support: tuple[float, float] | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Poisson mixture: x ~ Poisson(θ · exposure).

    Parameters
    ----------
    x : array of shape (n,)
        The counts.
    exposure : float or array of shape (n,)
        The time or volume at risk behind each count.
    support : (low, high), optional
        Only counts with low <= x <= high could be seen, such as (1, inf) where zeros go
        unrecorded. The prior is then that of the units seen.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> claims = rb.datasets.load("auto_claims")
    >>> rb.Pmix(claims.claims, weights=claims.policies).predict([0, 1, 2]).round(2)
    array([0.17, 0.36, 0.53])
    """
    return npmle(Poisson(x, exposure, support), **options)


@model
def Bmix(x: Column, k: Column, **options: Unpack[Options]) -> Fit:
    """Binomial mixture: x ~ Binomial(k, θ).

    Parameters
    ----------
    x : array of shape (n,)
        The successes.
    k : float or array of shape (n,)
        The trials.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Bmix([9, 10, 11, 79, 80, 81], k=100).prior.atoms.round(2)
    array([0.1, 0.8])
    """
    return npmle(Binomial(x, k), **options)
