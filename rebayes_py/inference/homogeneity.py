"""Do the units differ at all?"""

import operator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..base.arrays import Floats, frozen
from ..base.errors import InputError
from ..base.threads import numerics
from ..grids.adaptive import adaptive_grid
from ..grids.initial import first_grid
from ..likelihoods.evaluation import BlockEvaluator
from ..mixture.fit import Fit
from ..observations.base import InMemoryRows
from ..observations.prepared import PreparedData
from ..prior_classes.staggered_entry import log_marginal_given_entry, staggered_npmle
from ..solvers.certificate import certify
from ..solvers.problem import StoppingRule
from .replicates import run_replicates, seeds_for
from .targets import require_one_prior

_MOST_UNITS = 10**7
# Both maxima are found to this, in log-likelihood.
_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class HomogeneityTest:
    """The outcome of `homogeneity_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood of the best prior over the best single value.
    pvalue : float
        (1 + the replicates whose statistic is as large) / (1 + the replicates).
    estimate : float
        The best single value of θ; NaN if every one makes some row impossible.
    null_distribution : ndarray of shape (replicates,)
        The statistics of the replicates.
    """

    statistic: float
    pvalue: float
    estimate: float
    null_distribution: Floats = field(repr=False)


def homogeneity_test(
    fit: Fit,
    replicates: int = 199,
    *,
    rng: Any = None,
    executor: Any = None,
    progress: bool = False,
) -> HomogeneityTest:
    """Test that all units share one θ, by the likelihood ratio and a parametric bootstrap.

    Both maxima are over all values of θ, whatever the fit's grid and class of prior.

    Parameters
    ----------
    fit : Fit
        A fit whose θ has one coordinate, and whose weights are whole numbers.
    replicates : int
        How many samples to simulate at the best single value.
    rng, executor, progress
        As in `bootstrap`.

    Returns
    -------
    HomogeneityTest

    References
    ----------
    Gu, J., Koenker, R. and Volgushev, S. (2018). Testing for homogeneity in mixture models.
    Econometric Theory 34, 850-895.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> rb.homogeneity_test(rb.GLmix(schools.score, sigma=schools.se), 19, rng=0).pvalue
    0.05
    """
    require_one_prior(fit, "homogeneity_test")
    rows, seeds = fit._fitted_rows().in_memory().informative(), seeds_for(replicates, rng)
    if np.any(rows.weights != np.rint(rows.weights)) or fit.nobs > _MOST_UNITS:
        raise InputError(
            "the test simulates every unit, so weights must be whole numbers whose sum is at most "
            f"{_MOST_UNITS:,}"
        )
    with numerics():
        statistic, estimate = _ratio(rows)
    if statistic == np.inf:
        return HomogeneityTest(np.inf, 0.0, np.nan, np.empty(0))
    task = partial(_simulated, rows, estimate)
    null = np.array(list(run_replicates(task, seeds, executor, progress)))
    larger = np.count_nonzero(null >= statistic - 4 * _ACCURACY)
    return HomogeneityTest(statistic, float(1 + larger) / (1 + replicates), estimate, frozen(null))


def _simulated(rows: InMemoryRows, theta: float, seed: int) -> float:
    repeats = rows.weights.astype(np.intp)
    units = rows.take(np.repeat(np.arange(len(rows)), repeats), np.ones(repeats.sum()))
    likelihood = units.likelihood.redrawn(theta, np.random.default_rng(seed))
    return _ratio(replace(units, likelihood=likelihood))[0]


def _ratio(rows: InMemoryRows) -> tuple[float, float]:
    """Return the statistic and the best single value."""
    data = PreparedData(rows)
    target = max(_ACCURACY / data.total_weight, 1e-11)
    if data.staggered:
        prior, some = staggered_npmle(data, target)[0], data.rows.in_memory()
        logs = log_marginal_given_entry(prior, some)
        mixed, grid = some.weights @ logs - data.offset, first_grid(data.sketch)
    else:
        solved = adaptive_grid(data, StoppingRule(target), target=target)
        mixed = certify(solved.problem.matrix, solved.masses).mean_loglik * data.total_weight
        grid = solved.grid
    # Each turn looks between the neighbours of the best point. Long grids are thinned at first.
    points = grid[np.unique(np.linspace(0, len(grid) - 1, 300).astype(np.intp))]
    for _ in range(40):
        logliks = data.rows.reduce(partial(_single_logliks, points), operator.add)
        best = int(logliks.argmax())
        around = np.clip([best - 1, best + 1], 0, len(points) - 1)
        estimate, single = float(points[best]), logliks[best]
        if not single > -1e250:
            return np.inf, np.nan
        if single - logliks[around].min() < _ACCURACY:
            break
        points = np.union1d(np.linspace(points[around[0]], points[around[1]], 16), estimate)
    return max(2 * float(mixed - single), 0.0), estimate


def _single_logliks(points: Floats, part: InMemoryRows) -> Floats:
    blocks = BlockEvaluator(part.likelihood).blocks(points)
    total = np.sum([logs @ part.weights[rows] for rows, logs in blocks], axis=0)
    if (before := part.likelihood.hazard_before_entry()) is not None:
        total += np.exp(points + logsumexp(before, b=part.weights))  # Given survival to entry.
    return total
