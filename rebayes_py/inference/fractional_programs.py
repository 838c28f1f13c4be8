"""The least and the greatest posterior mean over the priors in a band.

That mean is a ratio of linear forms in the masses. Charnes and Cooper's substitution scales the
masses so that the denominator, the marginal density at x, is 1. Each end is then a convex program.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..base.arrays import Floats
from ..base.errors import ConvergenceWarning, warn
from ..solvers.failures import BROKEN, attempt, diagnose, warn_if_broken
from ..solvers.matrix import IMPOSSIBLE
from ..solvers.problem import FAILED
from .bands import Band

# One program lowers the marginal density by this factor at most, and stays well scaled.
_REACH = 1e4
# So many programs lower it by e^2700, which is reached only some 70 standard errors away.
_RESCALINGS = 300
# Scaled masses whose sum is below this are rounding error, and can't be checked against the band.
_LEAST_SCALE = 1e-6


def _solve(problem: Any, band: Band) -> None:
    """Try the band's solver and then Clarabel. Each failure is recorded in ``band.failures``."""
    for solver in dict.fromkeys((band.solver, "clarabel")):
        if any(text.startswith(f"{solver} {BROKEN}") for text in band.failures):
            continue
        _, error = attempt(partial(_run, problem, solver))
        if not error:
            return
        status = diagnose(f"{FAILED}: {error}", partial(_solves_trivial, solver))
        band.failures.append(f"{solver} {status}")
        warn_if_broken(solver, status)
    tried = "; ".join(dict.fromkeys(band.failures))
    raise ArithmeticError(f"no solver could solve its convex program ({tried})")


def _run(problem: Any, solver: str) -> None:
    import cvxpy as cp

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=solver.upper())
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ArithmeticError(f"its status is {problem.status}")


def _solves_trivial(solver: str) -> bool:
    import cvxpy as cp

    value = cp.Variable()
    _run(cp.Problem(cp.Minimize(value), [value >= 1]), solver)
    return np.allclose(value.value, 1, atol=0.01)


def best_fitting(band: Band, points: int) -> Floats | None:
    """Return masses that lie in the band, if there are any."""
    import cvxpy as cp

    while True:
        masses, widened = cp.Variable(points, nonneg=True), cp.Variable(nonneg=True)
        constraints = [cp.sum(masses) == 1, *band.constraints(masses, 1.0, widened)]
        _solve(cp.Problem(cp.Minimize(widened), constraints), band)
        if widened.value > 1:
            return None
        if band.holds(found := np.maximum(masses.value, 0)):
            return found


def _program(band: Band, ratios: Floats, goal: Floats | None) -> tuple[Floats, float]:
    """Maximise the posterior mean of the goal, or else the scale. Return the posterior and scale.

    ``ratios`` are the logs of the likelihoods over a unit of marginal density, and the scale is
    that unit over the marginal density.
    """
    import cvxpy as cp

    # Each variable is a scaled mass or a posterior share, whichever is the larger.
    to_share, to_mass = np.exp(np.minimum([ratios, -ratios], 0))
    while True:
        variable, scale = cp.Variable(len(ratios), nonneg=True), cp.Variable()
        masses = cp.multiply(to_mass, variable)
        constraints = [to_share @ variable == 1, cp.sum(masses) == scale, scale <= _REACH]
        objective = cp.Maximize(scale if goal is None else (goal * to_share) @ variable)
        _solve(cp.Problem(objective, constraints + band.constraints(masses, scale)), band)
        found = np.maximum(variable.value, 0)
        if scale.value < _LEAST_SCALE or band.holds(found * to_mass / (found @ to_mass)):
            return found * to_share / (found @ to_share), float(scale.value)


def _least_marginal(band: Band, logs: Floats, inside: Floats) -> float:
    """Return about the least log marginal density of any prior in the band.

    Far from the data it is tiny, and a program in any larger unit would miss the priors near it.
    """
    unit, floor = logsumexp(logs, b=inside + 1e-9 / len(inside)), logs[logs > IMPOSSIBLE].min()
    for _ in range(_RESCALINGS):
        scale = _program(band, logs - unit, None)[1]
        unit -= np.log(max(scale, 1 / _REACH))
        if scale < 0.9 * _REACH or unit < floor - 20:
            return float(unit)
    raise ArithmeticError("priors that fit the data can put all their mass far from its row")


def extreme_posteriors(band: Band, logs: Floats, target: Floats, inside: Floats) -> list[Floats]:
    """Return the posteriors with the least and the greatest mean of the target."""
    try:
        unit = _least_marginal(band, logs, inside)
        near = target[logs >= min(unit, logs.max() - 2)]
        goal = (target - target[logs.argmax()]) / (np.ptp(near) or np.ptp(target) or 1)
        return [_program(band, logs - unit, sign * goal)[0] for sign in (-1, 1)]
    except ArithmeticError as error:
        warn(f"an interval is the widest possible, as {error}", ConvergenceWarning)
    possible = np.where(logs > IMPOSSIBLE, target, np.nan)
    return [1.0 * (np.arange(len(logs)) == end(possible)) for end in (np.nanargmin, np.nanargmax)]
