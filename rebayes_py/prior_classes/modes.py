"""What the priors about a mode share: their scales, their masses, and the choice of the mode."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_number, require
from ..base.errors import InputError, RowError
from ..base.progress import Report, silent
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows, Rows
from ..observations.matrix import UNSUPPORTED, NullPenalty
from ..observations.prepared import PreparedData
from ..observations.sketch import locate, sampled
from ..priors.base import MixingDistribution, log_marginal
from ..priors.components import Slabs
from ..solvers.active_set import local_maxima
from ..solvers.dispatch import Solution, SolverOptions, run
from .base import NEWTON

ESTIMATE = "estimate"
# The smallest scale is this part of the least standard error, as in Stephens (2017).
_FINEST = 0.1
# Modes are compared on this many rows, and only the best are tried on more.
_SCANNED_ROWS = 1000
# So many peaks of a scan are refined, unless they are below the highest by this much for each row.
_REFINED_PEAKS, _RIVAL_LOSS = 3, 0.2
# Double precision can certify no smaller gap per observation than about this.
_LEAST_TOL = 1e-13
# A prior is said to fit badly if a rival beats it by this much in all, and this much for each row.
_LOSS_IN_ALL, _LOSS_PER_ROW = 10.0, 0.1

_IMPOSSIBLE = (
    "it is impossible under every prior of this class; change its mode or its scales, or use "
    "prior='npmle'"
)


def checked_mode(mode: Any) -> float | str:
    if isinstance(mode, str):
        if mode != ESTIMATE:
            raise InputError(f"mode is {mode!r:.60}; pass a number, or {ESTIMATE!r}")
        return mode
    require(np.isfinite(mode := as_number("mode", mode)), "mode", mode, "it must be finite")
    return mode


def can_be_point(likelihood: SamplingModel, value: float) -> bool:
    """Return whether the likelihood is defined at a value in its range: a scale's is not at 0."""
    return value != 0 or not likelihood.scale_coordinates


def require_possible(likelihood: SamplingModel, mode: float, point: bool) -> None:
    """Refuse a mode outside the range of θ, or a point mass on a scale of 0."""
    (low, high), (name,) = likelihood.ranges()[0], likelihood.names()
    if not low <= mode <= high or (point and not can_be_point(likelihood, mode)):
        raise InputError(
            f"the prior's mode is {mode:g}, which this model's {name} can't be; give the class "
            f"of prior a mode between {low:g} and {high:g}, or mode={ESTIMATE!r}"
        )


def estimates(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the rows' own estimates of θ, and their standard errors."""
    if (errors := rows.likelihood.location_errors()) is not None:
        return errors.x, np.broadcast_to(errors.sigma, errors.x.shape)
    estimate, std_error = locate(rows)
    return estimate[0], std_error[0]


def _extremes(mode: float, part: InMemoryRows) -> Floats:
    """Return the most that a row's distance from the mode exceeds its noise, and -min(error)."""
    estimate, std_error = estimates(part)
    distance = abs(estimate - mode)
    # Other errors may be one-sided, so the components must reach past every estimate.
    if part.likelihood.location_errors() is not None:
        distance = np.sqrt((distance - std_error).clip(0)) * np.sqrt(distance + std_error)
    return np.array([distance.max(), -std_error.min()])


def default_scales(rows: Rows, mode: float) -> Floats:
    """Return the scales of Stephens (2017), which rise by factors of √2."""
    excess, least = abs(rows.reduce(partial(_extremes, mode), np.maximum))
    top = 2 * excess or 8 * _FINEST * least
    if not (least > 0 and np.isfinite(top / least)):
        raise InputError(
            "a row's own estimate of θ, or its standard error, is not a finite number; rescale "
            "the data"
        )
    steps = max(int(np.ceil(2 * np.log2(top / (_FINEST * least)))), 0)
    return top * np.exp2(-np.arange(steps, -1, -1) / 2)


def components_about(
    likelihood: SamplingModel, shape: str, mode: float, scales: Floats, sides: Any, point: bool
) -> Slabs:
    """Return any point at the mode, and then the scales on each side: -1, 0 for both, or 1."""
    scales = np.concatenate([np.zeros(int(point)), *(scales[:: side or 1] for side in sides)])
    sides = np.append(np.zeros(int(point)), np.repeat(sides, (len(scales) - point) // len(sides)))
    return Slabs.within(likelihood.ranges()[0], shape, mode, scales, sides)


def best_masses(
    data: PreparedData,
    components: Any,
    penalty: float = 0.0,
    solving: SolverOptions = NEWTON,
    report: Report = silent,
) -> tuple[Solution, float]:
    """Maximise the log-likelihood plus ``penalty`` times the log of the first mass.

    Returns the solution, whose ``loglik`` leaves the penalty out, and that maximum.
    """
    null = NullPenalty(np.arange(len(components)) == 0, penalty) if penalty else None
    # The tolerance is for each observation, and the penalty's row is none.
    tol = max(solving.tol / (1 + penalty / data.total_weight), min(solving.tol, _LEAST_TOL))
    try:
        newton = solving.order(len(data.rows))[0] == "newton"
        problem = data.problem_on_components(components, null, newton)
        found = run(problem, replace(solving, tol=tol), {}, report)
    except RowError as error:
        raise RowError(error.row, _IMPOSSIBLE) if error.problem == UNSUPPORTED else error from None
    loglik = found.loglik - (penalty and penalty * float(np.log(found.masses[0])))
    return replace(found, loglik=loglik), found.loglik


def possibly(loglik: Callable[[], float]) -> float:
    """Return a log-likelihood for a search, to which a row that is impossible means -inf."""
    try:
        return loglik()
    except RowError as error:
        if error.problem != _IMPOSSIBLE:
            raise
        return -np.inf


def stages(data: PreparedData) -> tuple[PreparedData, PreparedData]:
    """Return a rough sample of the rows, to scan with, and rows that stand for them closely."""
    close = data if data.stand_ins is None else PreparedData(data.stand_ins)
    if len(close.rows) <= _SCANNED_ROWS:
        return close, close
    return PreparedData(sampled(close.rows, _SCANNED_ROWS)), close


def quantiles(rows: InMemoryRows, levels: Any) -> Floats:
    """Return quantiles of the rows' own estimates."""
    return np.quantile(estimates(rows)[0], levels, weights=rows.weights, method="inverted_cdf")


def candidate_modes(rows: InMemoryRows, count: int) -> Floats:
    """Return values that are even in rank, and half as many that are even across the bulk."""
    by_rank = quantiles(rows, np.linspace(0, 1, count))
    estimate, std_error = estimates(rows)
    precisions = rows.weights * (std_error.min() / std_error) ** 2
    pooled = by_rank[0] + np.average(estimate - by_rank[0], weights=precisions)
    low, high = quantiles(rows, [0.02, 0.98])
    by_value = np.linspace(low, high, count // 2)
    found = np.concatenate((by_rank, by_value, [pooled]))
    return np.unique(found.clip(*rows.likelihood.ranges()[0]))


def highest_peaks(mean_logliks: list[float]) -> Ints:
    """Return the peaks of a scan that are worth refining, the highest first."""
    heights = np.array(mean_logliks)
    peaks = local_maxima(heights) if heights.max() > -np.inf else np.zeros(1, dtype=np.intp)
    peaks = peaks[np.argsort(-heights[peaks], kind="stable")[:_REFINED_PEAKS]]
    return peaks[heights[peaks] >= heights.max() - _RIVAL_LOSS]


def no_spread(prior: MixingDistribution) -> tuple[str, ...]:
    """Say so if the prior is one point. Unless that is a null that was asked for, it misleads."""
    if prior.null_mass < 1:
        return ()
    return (
        "the rows vary little more than their errors explain, so the prior is a single point and "
        "its intervals have no length; prior='npmle' gives intervals that allow for some spread",
    )


def poor_fit(data: PreparedData, prior: MixingDistribution, remedy: str) -> tuple[str, ...]:
    """Say so if a unimodal prior about the rows' median beats this one by far."""
    close = stages(data)[1]
    median = float(quantiles(rows := close.rows.in_memory(), 0.5))
    scales = default_scales(close.rows, median)[::-2][::-1]
    slabs = components_about(close.rows.likelihood, "uniform", median, scales, (-1, 1), True)
    loss = best_masses(close, slabs, solving=replace(NEWTON, tol=1e-3))[1]
    loss -= rows.weights @ log_marginal(prior, rows)
    if loss <= _LOSS_IN_ALL + _LOSS_PER_ROW * data.total_weight:
        return ()
    return (
        f"this prior fits badly, as a unimodal one about {median:.4g} has a log-likelihood that "
        f"is higher by {loss:,.0f}; {remedy}",
    )
