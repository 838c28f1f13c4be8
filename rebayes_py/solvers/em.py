"""EM, accelerated by SQUAREM (Varadhan and Roland 2008)."""

import numpy as np

from ..base.arrays import Floats
from .certificate import certify
from .matrix import Matrix
from .problem import OUT_OF_ITERATIONS, REACHED, SolverResult, StoppingRule

_MAX_ITER = 10_000
# EM multiplies masses, so one that reached 0 could never come back.
_LEAST_MASS = 1e-100


def _floored(masses: Floats) -> Floats:
    masses = np.maximum(masses, _LEAST_MASS)
    return masses / masses.sum()


def _step(matrix: Matrix, masses: Floats) -> Floats:
    return _floored(masses * matrix.evaluate(masses).gradient)


def em(matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
    """Iterate. Each iteration takes two EM steps, extrapolates them, and takes a third."""
    even = np.full(matrix.columns, 1 / matrix.columns)
    masses = even if start is None else _floored(start + 1e-6 * even)
    longest = 4.0
    limit = rule.max_iter or _MAX_ITER
    for iteration in range(limit):
        mean_gap = certify(matrix, masses).mean_gap
        rule.show("em", iteration, mean_gap)
        if mean_gap <= rule.tol:
            return SolverResult(masses, iteration, REACHED)
        once = _step(matrix, masses)
        to_beat = matrix.evaluate(once).mean_loglik
        twice = _step(matrix, once)
        # Extrapolating the logs keeps every mass positive, however long the jump.
        first = np.log(once / masses)
        second = np.log(twice / once) - first
        length = np.sqrt((twice @ first**2) / max(twice @ second**2, 1e-300))
        length = min(max(length, 1.0), longest)
        logs = np.log(masses) + 2 * length * first + length**2 * second
        # A mass that one jump had all but wiped out would take thousands of steps to regrow.
        logs = np.clip(logs, np.log(twice) - 3, np.log(twice) + 3)
        masses = _step(matrix, _floored(np.exp(logs - logs.max())))
        if matrix.evaluate(masses).mean_loglik < to_beat:
            masses, longest = twice, max(length / 4, 4.0)
        elif length == longest:
            longest *= 4
    return SolverResult(masses, limit, OUT_OF_ITERATIONS)
