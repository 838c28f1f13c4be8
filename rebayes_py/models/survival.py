"""Mixtures of lifetimes."""

from typing import Unpack

from ..base.arrays import Column
from ..likelihoods.survival import Weibull
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from .registry import model


@model
def Weibullmix(
    x: Column,
    alpha: Column,
    lam: Column = 1.0,
    event: Column = None,
    entry: Column = None,
    **options: Unpack[Options],
) -> Fit:
    """Weibull frailty mixture: the cumulative hazard is exp(θ) (lam x)^alpha.

    Parameters
    ----------
    x : array of shape (n,)
        The lifetimes.
    alpha : float or array of shape (n,)
        The Weibull shape.
    lam : float or array of shape (n,)
        The baseline rate, per unit of x.
    event : array of shape (n,), optional
        1 where the event was seen, 0 where x is right-censored. By default all were seen.
    entry : array of shape (n,), optional
        When each unit came under observation. The prior is that of the units that entered.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lung = rb.datasets.load("lung")
    >>> print(round(rb.Weibullmix(lung.days, alpha=2, lam=1 / 365, event=lung.died).loglik, 2))
    -1149.74
    """
    return npmle(Weibull(x, alpha, lam, event, entry), **options)
