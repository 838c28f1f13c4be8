"""Mixtures of lifetimes."""

import operator
from typing import Any, Unpack, cast

import numpy as np

from ..base.arrays import Column, Floats
from ..base.errors import ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.survival import Gompertz, Lifetime, Weibull
from ..mixture.npmle import Options, npmle
from ..observations.base import InMemoryRows, Rows
from ..observations.checking import checked_rows
from .frailty_fit import FrailtyFit, extreme_frailties
from .life_tables import thin_start
from .registry import model


def entry_range(rows: Rows) -> Floats:
    """Return the earliest and the latest entry of the rows that count, or zeros if none does."""

    def ends(part: InMemoryRows) -> list[float]:
        entered = cast(Lifetime, (used := part.informative()).likelihood).entered()
        return [entered.min(), entered.max()] if len(used) else []

    found = (rows.reduce(ends, operator.add) if len(rows) else []) or [0.0]
    return np.array([min(found), max(found)])


def _fit(likelihood: Lifetime, options: Any) -> FrailtyFit:
    first = last = 0.0
    if likelihood.entry is not None:
        with numerics():
            first, last = entry_range(checked_rows(likelihood, options["weights"])).tolist()
    fit = npmle(likelihood.with_columns(origin=first), **options)
    if first < last and (note := thin_start(fit._rows.in_memory().informative())):
        warn(note, ModelWarning)
        fit = fit._recording(notes=(*fit._record.notes, note))
    censored = likelihood.event is not None or likelihood.right is not None
    fitted = fit._record.prior_class._is_estimated
    limits = extreme_frailties(fit._rows) if censored and fitted else {}
    return fit._as(FrailtyFit, staggered=first < last, **limits)


@model(Weibull)
def Weibullmix(
    x: Column,
    alpha: Column,
    lam: Column = 1.0,
    event: Column = None,
    entry: Column = None,
    right: Column = None,
    **options: Unpack[Options],
) -> FrailtyFit:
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
        When each unit came under observation. The prior is that at the earliest entry, and each row
        is divided by its marginal survival to its own.
    right : array of shape (n,), optional
        For interval censoring: the event came after x and by this time. It is inf for a
        right-censored row and x for an exact one. For a left-censored row, x is 0 or its entry.

    See Also
    --------
    Gompertzmix : For a hazard that grows exponentially.
    gamma_frailty : The same lifetimes under a Gamma frailty.
    turnbull : Survival with no model at all.

    Notes
    -----
    A unit of log frailty θ survives to x with the probability S(x) = exp(-exp(θ) (lam x)^alpha). An
    event contributes the density -S'(x), a censored time S(x), and an interval S(x) - S(right).
    The mixing distribution of θ maximises the marginal likelihood.

    References
    ----------
    Heckman, J. and Singer, B. (1984). A method for minimizing the impact of distributional
    assumptions in econometric models for duration data. Econometrica 52, 271-320.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lung = rb.datasets.load("lung")
    >>> rb.Weibullmix(lung.days, alpha=2, lam=1 / 365, event=lung.died).survival([365]).round(1)
    array([0.4])
    """
    return _fit(Weibull(x, alpha, lam, event, entry, right), options)


@model(Gompertz)
def Gompertzmix(
    x: Column,
    alpha: Column,
    theta: Column,
    event: Column = None,
    entry: Column = None,
    right: Column = None,
    **options: Unpack[Options],
) -> FrailtyFit:
    """Gompertz frailty mixture: the hazard is exp(v) theta exp(alpha x), for a log frailty v.

    Parameters
    ----------
    x : array of shape (n,)
        The lifetimes.
    alpha : float or array of shape (n,)
        The rate at which the hazard grows, per unit of x.
    theta : float or array of shape (n,)
        The baseline hazard at time 0.
    event : array of shape (n,), optional
        1 where the event was seen, 0 where x is right-censored. By default all were seen.
    entry : array of shape (n,), optional
        When each unit came under observation. The prior is that at the earliest entry, and each row
        is divided by its marginal survival to its own.
    right : array of shape (n,), optional
        For interval censoring: the event came after x and by this time. It is inf for a
        right-censored row and x for an exact one. For a left-censored row, x is 0 or its entry.

    See Also
    --------
    Weibullmix : For a hazard that is a power of time.

    Notes
    -----
    A unit of log frailty v survives to x with the probability S(x) = exp(-exp(v) theta (exp(alpha
    x) - 1) / alpha). An event contributes the density -S'(x), a censored time S(x), and an
    interval S(x) - S(right). The mixing distribution of v maximises the marginal likelihood.

    References
    ----------
    Heckman, J. and Singer, B. (1984). A method for minimizing the impact of distributional
    assumptions in econometric models for duration data. Econometrica 52, 271-320.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Gompertzmix([80], alpha=0.1, theta=1e-5).hazard([80]).round(3)
    array([0.1])
    """
    return _fit(Gompertz(x, alpha, theta, event, entry, right), options)
