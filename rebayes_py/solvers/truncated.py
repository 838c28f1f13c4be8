"""Newton's method for a truncated mixture: Σ w_i log (A f)_i - Σ w_i log (S f)_i.

That is not concave in the masses f. With D and c the gradients of its two terms, f is stationary if
D <= c everywhere. The gap is log max D / c: no step that holds the second term to its tangent can
gain more, but a distant f might.
"""

import operator

import numpy as np

from ..base.arrays import Floats, Ints
from .active_set import working_columns
from .certificate import Certificate
from .matrix import Matrix
from .nonnegative_qp import nonnegative_step
from .problem import OUT_OF_ITERATIONS, REACHED, STALLED, StoppingRule

_MAX_ITER = 200
# A log-likelihood may fall by this share through rounding alone, which hides the last gains.
_ROUNDING = 1e-14
# A step is halved this often at most. A self-consistency step, which can't lose, then stands in.
_HALVINGS = 8
# The method has stalled when the gap has not reached a new low for this many steps.
_PATIENCE = 20


def stationarity(seen: Matrix, entered: Matrix, masses: Floats) -> Certificate:
    """Judge masses by the ratio of the two gradients, which is 1 wherever an optimum has mass."""
    top, bottom = seen.evaluate(masses), entered.evaluate(masses)
    ratio = top.gradient / np.maximum(bottom.gradient, 1e-300)
    mean_gap = max(float(np.log(ratio.max())), 0.0)
    return Certificate(masses, top.mean_loglik - bottom.mean_loglik, ratio, mean_gap)


def truncated_newton(
    seen: Matrix, entered: Matrix, masses: Floats, rule: StoppingRule
) -> tuple[Certificate, int, str]:
    """Return a stationary point near the masses, the number of steps taken, and a status."""
    found, best, waited = stationarity(seen, entered, masses), np.inf, 0
    for iteration in range(limit := rule.max_iter or _MAX_ITER):
        rule.show("newton", iteration, found.mean_gap)
        best, waited = (found.mean_gap, 0) if found.mean_gap < best else (best, waited + 1)
        if found.mean_gap <= rule.tol or waited > _PATIENCE:
            return found, iteration, REACHED if found.mean_gap <= rule.tol else STALLED
        found = _improved(seen, entered, found)
    return found, limit, REACHED if found.mean_gap <= rule.tol else OUT_OF_ITERATIONS


def _improved(seen: Matrix, entered: Matrix, found: Certificate) -> Certificate:
    masses, columns = found.masses, working_columns(found.masses, found.gradient)
    chance = entered.evaluate(masses).gradient[columns]
    # The objective ignores the masses' sum. The last term holds their mean chance of entry at 1.
    hessian = _gram(seen, masses, columns) - _gram(entered, masses, columns)
    hessian += np.outer(chance, chance)
    slope = chance * (found.gradient[columns] - 1)
    step = np.zeros(len(masses))
    step[columns] = nonnegative_step(_positive(hessian), slope, masses[columns])
    least = found.mean_loglik - _ROUNDING * (1 + abs(found.mean_loglik))
    for length in 0.5 ** np.arange(_HALVINGS):
        moved = np.maximum(masses + length * step, 0)
        if moved.any():
            trial = stationarity(seen, entered, moved / moved.sum())
            if least <= trial.mean_loglik < np.inf:
                return trial
    moved = masses * found.gradient
    return stationarity(seen, entered, moved / moved.sum())


def _gram(matrix: Matrix, masses: Floats, columns: Ints) -> Floats:
    def block(ratios: Floats, weights: Floats) -> Floats:
        return (ratios * weights) @ ratios.T

    return matrix.ratios(masses, columns)(block, operator.add)


def _positive(hessian: Floats) -> Floats:
    """Reverse the sign of any negative curvature, so that the step goes uphill."""
    scale = np.sqrt(abs(hessian.diagonal()) + 1e-300)
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    falling = vectors[:, values < 0] * scale[:, None]
    return hessian - 2 * (falling * values[values < 0]) @ falling.T
