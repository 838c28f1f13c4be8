"""Poisson counts with Gamma rates: the parametric rival of Pmix."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import polygamma

from ..base.arrays import Column, Floats
from ..base.errors import InputError
from ..base.threads import numerics
from ..likelihoods.counts import Poisson
from ..likelihoods.special import poisson_kernel, poisson_peak
from ..observations.base import InMemoryRows
from ..observations.ties import group_rows

#: Among more rows than this, those of one count are binned by log exposure, to this width. The
#: error is of the order of its square.
MANY_ROWS, EXPOSURE_BIN = 50_000, 0.004


@dataclass(frozen=True, eq=False)
class GammaPoissonFit:
    """Rates are Gamma(shape, rate), so counts are negative binomial.

    Attributes
    ----------
    shape, rate : float
        Both are infinite where the counts show no overdispersion: all rates then equal ``mean``.
    shape_se, rate_se : float
        Standard errors from the observed information; NaN in that limit.
    mean : float
        The mean rate, shape / rate.
    loglik : float
        The log-likelihood, comparable with that of `Pmix` on the same rows.
    """

    shape: float
    rate: float
    shape_se: float
    rate_se: float
    mean: float
    loglik: float
    _rows: InMemoryRows = field(repr=False)

    def posterior_mean(self, x: Column = None, exposure: Column = None) -> Floats:
        """Return (x + shape) / (exposure + rate), for the fitted rows or for new ones.

        Parameters
        ----------
        x : array of shape (n,), optional
            The counts of new rows.
        exposure : float or array of shape (n,), optional
            Their exposures. If all fitted rows had one exposure, that is the default.

        Returns
        -------
        ndarray of shape (n,)
        """
        rows = self._rows
        if x is not None or exposure is not None:
            fitted = _columns(rows)[1]
            if x is None or (exposure is None and np.ptp(fitted) > 0):
                raise InputError("new rows need both x and exposure")
            rows = InMemoryRows.checked(Poisson(x, fitted[0] if exposure is None else exposure))
        counts, exposures = _columns(rows)
        if self.shape == np.inf:
            return np.full(len(rows), self.mean)
        return (counts + self.shape) / (exposures + self.rate)


def _columns(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the counts and the exposures, one of each per row."""
    counts = cast(Poisson, rows.likelihood)
    return counts.x, np.broadcast_to(counts.exposure, len(rows))


def _binned(x: Floats, exposure: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return fewer rows that have nearly the same likelihood, for the search over shapes."""
    if len(x) <= MANY_ROWS:
        return x, exposure, weights
    firsts, cell = group_rows([x, np.floor(np.log(exposure) / EXPOSURE_BIN)])
    totals = np.bincount(cell, weights)
    return x[firsts], np.bincount(cell, weights * exposure) / totals, totals


def _profile(shape: float, x: Floats, exposure: Floats, weights: Floats) -> tuple[float, float]:
    """Return the log-likelihood at the best mean for this shape, and that mean."""
    own = x / exposure
    mean = brentq(
        lambda m: weights @ ((x - m * exposure) / (shape + m * exposure)),
        own.min() / 2,
        own.max() * 2,
        xtol=1e-300,
        maxiter=500,
    )
    # In this form the negative binomial keeps its digits however large the shape.
    trials, expected = x + shape, mean * exposure
    logs = poisson_kernel(np.asarray(shape), trials * shape / (shape + expected))
    logs += poisson_kernel(x, trials * expected / (shape + expected)) - np.log1p(x / shape)
    logs += poisson_peak(np.asarray(shape)) + poisson_peak(x) - poisson_peak(trials)
    return float(weights @ logs), mean


def gamma_poisson(x: Column, exposure: Column = 1.0, weights: Column = None) -> GammaPoissonFit:
    """Fit Poisson counts whose rates are Gamma, by maximum likelihood.

    Parameters
    ----------
    x : array of shape (n,)
        The counts.
    exposure : float or array of shape (n,)
        The time or volume at risk behind each count.
    weights : array of shape (n,), optional
        How often each row was seen.

    Returns
    -------
    GammaPoissonFit
        The parameters with their standard errors, and the way to posterior means.

    See Also
    --------
    Pmix : For rates of any distribution.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> motor = rb.datasets.load("motor_insurance")
    >>> round(rb.gamma_poisson(motor.claims, exposure=motor.holders).shape, 1)
    16.7
    """
    with numerics():
        given = InMemoryRows.checked(Poisson(x, exposure), weights)
        rows = given.distinct()
        if not len(rows):
            raise InputError("there are no rows with weight and exposure above 0 to fit")
        (counts, exposures), w = _columns(rows), rows.weights
        pooled = float(w @ counts / (w @ exposures))
        loglik = float(w @ (poisson_kernel(counts, pooled * exposures) + poisson_peak(counts)))
        limit = GammaPoissonFit(np.inf, np.inf, np.nan, np.nan, pooled, loglik, given)
        if not pooled:
            return limit

        few = _binned(counts, exposures, w)

        def loss(log_shape: float) -> float:
            return -_profile(np.exp(log_shape), *few)[0]

        # With unequal exposures the profile can have two maxima, so it is scanned first.
        scan = np.arange(-21, np.log(counts.max()) + 18, 1.5)
        start = scan[np.argmin([loss(place) for place in scan])]
        found = minimize_scalar(loss, bounds=(start - 1.5, start + 1.5), options={"xatol": 1e-9})
        shape = float(np.exp(found.x))
        loglik, mean = _profile(shape, counts, exposures, w)
        if not loglik > limit.loglik + 1e-12 * w.sum() or start == scan[-1]:
            return limit
        rate = shape / mean
        by_shape = few[2] @ (polygamma(1, shape) - polygamma(1, few[0] + shape))
        mixed = w @ (exposures / (rate * (rate + exposures)))
        by_rate = w @ (shape / rate**2 - (counts + shape) / (rate + exposures) ** 2)
        errors = np.sqrt(np.array([by_rate, by_shape]) / (by_shape * by_rate - mixed**2))
    return GammaPoissonFit(shape, rate, float(errors[0]), float(errors[1]), mean, loglik, given)
