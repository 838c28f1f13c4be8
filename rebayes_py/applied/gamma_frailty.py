"""The Weibull model with Gamma frailty: the parametric rival of Weibullmix."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Column, Floats
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.survival import Weibull
from ..models.frailty import DiscreteFrailty, GammaFrailty
from ..models.survival import chosen_baseline, column_ranges
from ..models.survival_curves import Curves, Population
from ..observations.base import InMemoryRows, Rows
from ..priors.discrete import Prior

# For log alpha, log (beta / a typical time) and log delta. The least delta acts as 0.
_BOUNDS = np.array([(-6.0, 6.0), (-200.0, 200.0), (-40.0, 9.0)])


@dataclass(frozen=True, eq=False)
class GammaFrailtyFit(Curves):
    """Survival is (1 + delta (t / beta)^alpha)^(-1 / delta). It has the curves of `FrailtyFit`.

    Attributes
    ----------
    alpha, beta : float
        The Weibull shape and scale.
    delta : float
        The variance of frailty, whose mean is 1. At 0 the model is a plain Weibull.
    loglik : float
        The log-likelihood, comparable with that of `Weibullmix` on the same rows.
    converged : bool
        Whether the gradient is 0, to a tolerance.
    """

    alpha: float
    beta: float
    delta: float
    loglik: float
    converged: bool
    _rows: Rows = field(repr=False)

    def _population(self, fixed: dict[str, Any]) -> Population:
        likelihood = self._rows.likelihood
        baseline, entry = chosen_baseline(likelihood, column_ranges(self._rows), fixed)
        if self.delta:
            return Population(GammaFrailty(self.delta), baseline, entry)
        return Population(DiscreteFrailty(Prior(np.zeros(1), np.ones(1))), baseline, entry)


def _loss(point: Floats, ends: Floats, starts: Floats, died: Floats, shares: Floats) -> Any:
    """Return minus the mean log-likelihood and its gradient. Times come as logs."""
    alpha, delta = np.exp(point[[0, 2]])
    whole, spell = alpha * (ends - point[1]), alpha * (ends - starts)
    scaled = point[2] + whole + np.log(-np.expm1(-spell))
    growth = np.logaddexp(0, scaled)
    pull = (died + 1 / delta) * np.exp(scaled - growth)
    from_entry = np.where(spell < 700, spell / np.expm1(spell), 0)
    terms = (
        died * (point[0] + whole - ends) - (died + 1 / delta) * growth,
        died * (1 + whole) - pull * (whole + from_entry),
        alpha * (pull - died),
        growth / delta - pull,
    )
    value, *gradient = -np.array(terms) @ shares
    return value, np.array(gradient)


def gamma_frailty(
    x: Column, event: Column = None, entry: Column = None, weights: Column = None
) -> GammaFrailtyFit:
    """Fit a Weibull baseline with Gamma frailty by maximum likelihood.

    Parameters
    ----------
    x, event, entry, weights
        As in `Weibullmix`. So too, the Gamma law is that of the units as they enter.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lung = rb.datasets.load("lung")
    >>> round(rb.gamma_frailty(lung.days, event=lung.died).alpha, 1)
    1.3
    """
    with numerics():
        given = InMemoryRows.checked(Weibull(x, 1.0, 1.0, event, entry), weights)
        rows = given.distinct()
        law = cast(Weibull, rows.likelihood)
        died = np.broadcast_to(law.died(), len(rows))
        if not died.any():
            raise InputError("there are no events among the rows, so there is nothing to fit")
        total = rows.weights.sum()
        unit = np.average(np.log(law.x), weights=rows.weights)
        ends = np.log(law.x) - unit
        starts = np.log(0.0 if law.entry is None else law.entry) - unit
        data = ends, starts, died, rows.weights / total
        spread = np.sqrt(np.average(ends**2, weights=rows.weights)) or 1.0

        def climb(log_delta: float, bounds: Floats) -> Any:
            start = np.array([-np.log(spread), 0, log_delta]).clip(*bounds.T)
            options = {"ftol": 0, "gtol": 1e-11, "maxiter": 1000}
            return minimize(_loss, start, data, "L-BFGS-B", True, bounds=bounds, options=options)

        least = _BOUNDS[2, 0]
        plain = climb(least, np.array([*_BOUNDS[:2], (least, least)]))
        best = min((climb(start, _BOUNDS) for start in (-2, 0, 2)), key=lambda found: found.fun)
        if not best.fun < plain.fun - 1e-10:
            best = plain
    alpha, beta, delta = np.exp(best.x + np.array([0, unit, 0])).tolist()
    with numerics():
        gradient = _loss(best.x, *data)[1] / (1, alpha, 1)
    at_bound = np.isclose(best.x[:, None], _BOUNDS).any(axis=1) & (True, True, best is not plain)
    converged = bool(abs(gradient).max() < 1e-5 and not at_bound.any())
    if at_bound.any():
        name = ("alpha", "beta", "delta")[at_bound.argmax()]
        warn(f"the likelihood has no maximum: {name} runs off without end", ModelWarning)
    elif not converged:
        warn("the Gamma frailty fit did not converge; its estimates are rough", ConvergenceWarning)
    fitted = given.likelihood.with_columns(alpha=np.asarray(alpha), lam=np.asarray(1 / beta))
    return GammaFrailtyFit(
        alpha,
        beta,
        0.0 if best is plain else delta,
        float(-total * best.fun - unit * (rows.weights @ died)),
        converged,
        InMemoryRows(fitted, given.weights, given.numbers),
    )
