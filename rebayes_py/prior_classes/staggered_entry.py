"""Priors for lifetimes whose units came under observation at different times.

The prior f is that at the earliest entry, and each row's marginal likelihood is divided by its
marginal survival to entry. The tangent to the logs of those divisors leaves an ordinary mixture,
whose columns are divided by the chance c(θ) of living to enter. Its prior is that of the entrants,
f c. Rounds of that problem find the support points, and Newton's method on the real likelihood
then finds their masses.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, frozen
from ..base.errors import InputError
from ..grids.adaptive import adaptive_grid
from ..likelihoods.log_rates import UNEXPOSED, AmongEntrants, EntryChance, LogRate
from ..observations.base import InMemoryRows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.base import MixingDistribution, log_marginal
from ..priors.discrete import Prior
from ..solvers.dispatch import Attempt
from ..solvers.problem import StoppingRule
from ..solvers.truncated import stationarity, truncated_newton
from .base import FitOptions, PriorClass, PriorEstimate

# Two to four rounds are usual.
_MOST_ROUNDS = 30
# The rounds end at a gain of this much log-likelihood, which is well within the grid's 0.01.
_LAST_GAIN = 2e-4
# The gain for each unit of weight is limited too, so that tiny weights move no atom.
_LAST_MEAN_GAIN = 1e-6
# In the rounds, more entries than this are merged in bins of log hazard. That moves c(θ) by about
# 1e-5, and the support points by as little; the last Newton steps use the real rows.
_FEW_ENTRIES, _BIN = 300, 0.025


def estimate_prior(kind: PriorClass, data: PreparedData, options: FitOptions) -> PriorEstimate:
    """Return the best prior of a class, allowing for staggered entry if there is any."""
    if not data.staggered:
        return kind._estimate(data, options)
    if not kind._is_estimated:
        found, before = kind._estimate(data, options), entries(data.rows.in_memory())
        loglik = found.solution.loglik - before.weights @ log_marginal(found.prior, before)
        return found._replace(solution=replace(found.solution, loglik=float(loglik)))
    if not kind._on_points:
        raise InputError(
            f"the rows enter at different times, which the {kind._title()} can't allow for. Use "
            "prior='npmle', 'dirichlet' or 'spline', or for a parametric frailty gamma_frailty"
        )
    rows, total = data.rows.in_memory(), data.total_weight
    start = None
    if kind._refines_grid:
        prior, chance = staggered_npmle(data)
        start = options.start and reweighted(prior, chance, 1)
    else:
        chance = chance_for_smoothing(data)
    found = kind._estimate(among_entrants(data, chance), replace(options, start=start))
    grid, solution = found.grid, found.solution
    matrices = grid_matrix(rows, grid, total), grid_matrix(entries(rows), grid, total)
    masses = _scaled(solution.masses, -chance.log_at(grid))
    if kind._refines_grid:
        best, steps, status = truncated_newton(*matrices, masses, options.rule)
        gap, prior = best.mean_gap * total, Prior(grid, best.masses)
        attempts = (*solution.attempts, Attempt("newton", f"{status} for late entry", steps, gap))
        converged = best.mean_gap <= options.solving.tol
        solution = replace(solution, gap=gap, converged=converged, attempts=attempts)
    else:
        best, prior = stationarity(*matrices, masses), reweighted(found.prior, chance, -1)
    solution = replace(
        solution,
        masses=frozen(best.masses),
        loglik=best.mean_loglik * total + data.offset,
        gradient=frozen(best.gradient),
    )
    return PriorEstimate(prior, grid, solution, found.notes)


def staggered_npmle(data: PreparedData, target: float = 0.0) -> tuple[Prior, EntryChance]:
    """Return the NPMLE, to about ``target`` in mean log-likelihood, and its chance of entry."""
    every, total = data.rows.in_memory(), data.total_weight
    target = max(target or min(_LAST_GAIN / total, _LAST_MEAN_GAIN), 1e-11)
    rows, before = data.stand_ins or every, _binned(entries(every))
    logs, shares = before.likelihood.first_column(), np.log(before.weights / total)
    chance, start, loglik = EntryChance(logs, shares), None, -np.inf
    rule = StoppingRule(target)
    for _ in range(_MOST_ROUNDS):
        tangent = PreparedData(replace(rows, likelihood=AmongEntrants(rows.likelihood, chance)))
        solved = adaptive_grid(tangent, rule, start, target=target)
        masses = _scaled(solved.masses, -chance.log_at(solved.grid))
        seen, entered = (grid_matrix(some, solved.grid, total) for some in (rows, before))
        found = truncated_newton(seen, entered, masses, rule)[0]
        prior = Prior(solved.grid, found.masses)
        chance = EntryChance(logs, shares - log_marginal(prior, before))
        if found.mean_loglik < loglik + target:
            break
        start, loglik = reweighted(prior, chance, 1), found.mean_loglik
    return prior, chance


def chance_for_smoothing(data: PreparedData) -> EntryChance:
    """Return the NPMLE's chance of entry, but at least that of one unit among all.

    A smooth prior has a little mass everywhere. Where no unit would live to enter, dividing by the
    real chance would let that outweigh the rest.
    """
    chance = staggered_npmle(data)[1]
    return replace(chance, least=-np.log(max(data.total_weight, len(data.rows))))


def entries(rows: InMemoryRows) -> InMemoryRows:
    """Return the same units, as if each had been censored at its entry."""
    logs = rows.likelihood.hazard_before_entry()
    logs = np.full(len(rows), UNEXPOSED) if logs is None else logs
    return InMemoryRows(LogRate(logs, np.asarray(0.0)), rows.weights, rows.numbers)


def log_marginal_given_entry(prior: MixingDistribution, rows: InMemoryRows) -> Floats:
    """Return the log of each row's marginal density, given its survival to its own entry."""
    logs = log_marginal(prior, rows)
    if len(rows) and rows.likelihood.hazard_before_entry() is not None:
        logs -= log_marginal(prior, entries(rows))
    return logs


def among_entrants(data: PreparedData, chance: EntryChance) -> PreparedData:
    """Return the ordinary mixture problem whose prior is that of the units that entered."""
    rows = data.rows.in_memory()
    return PreparedData(replace(rows, likelihood=AmongEntrants(rows.likelihood, chance)))


def reweighted(prior: Any, chance: EntryChance | None, power: int) -> Any:
    """Return the entrants' prior from that at the earliest entry, or with -1 the reverse."""
    if chance is None:
        return prior
    return replace(prior, masses=_scaled(prior.masses, power * chance.log_at(prior.atoms)))


def _scaled(masses: Floats, logs: Floats) -> Floats:
    scaled = masses * np.exp(np.minimum(logs - logs[masses > 0].max(), 0))
    return scaled / scaled.sum()


def _binned(rows: InMemoryRows) -> InMemoryRows:
    logs = rows.likelihood.first_column()
    if len(logs) <= _FEW_ENTRIES:
        return rows
    bins = np.unique(np.floor(logs / _BIN), return_inverse=True)[1]
    weights = np.bincount(bins, rows.weights)
    means = np.bincount(bins, rows.weights / weights[bins] * logs)
    return InMemoryRows(LogRate(means, np.asarray(0.0)), weights, range(len(means)))
