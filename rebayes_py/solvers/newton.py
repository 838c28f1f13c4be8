"""Active-set Newton on Σ w_i log g_i / N − Σ masses_j, whose maximum lies on the simplex."""

import numpy as np

from ..base.arrays import Floats
from .active_set import sparse_start, working_columns
from .certificate import certify
from .matrix import Curvature, Matrix
from .nonnegative_qp import nonnegative_step
from .problem import (
    FAILED,
    OUT_OF_ITERATIONS,
    REACHED,
    STALLED,
    SolverResult,
    StoppingRule,
    TooLarge,
)

MAX_ITER = 1000
#: Columns in one step, whose Gram matrix then takes 800 MB.
MAX_COLUMNS = 10_000
_PATIENCE = 60


def newton(matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
    """Take Newton steps, each on the support and the peaks of the gradient."""
    return newton_from(matrix, sparse_start(matrix, start), rule)


def newton_from(matrix: Matrix, masses: Floats, rule: StoppingRule) -> SolverResult:
    """As `newton`, from masses that are not to be thinned, such as those of scattered points."""
    best, waited, status = np.inf, 0, OUT_OF_ITERATIONS
    rescued = False
    limit = rule.max_iter or MAX_ITER
    for iteration in range(limit + 1):
        _, _, gradient, mean_gap = certify(matrix, masses)
        rule.show("newton", iteration, mean_gap)
        if mean_gap <= rule.tol and iteration >= rule.min_iter:
            return SolverResult(masses, iteration, REACHED)
        best, waited = (mean_gap, 0) if mean_gap < best else (best, waited + 1)
        if iteration == limit:
            break
        # The gap may rise for a while on the way down, but not once it is at rounding error.
        hopeful = waited < (_PATIENCE if best > 1e-11 else 3)
        if rescued := (hopeful and not rescued and gradient[masses > 0].max() > 2):
            # Newton can only double a mass that is far too small. One EM step sets it right.
            masses = masses * gradient / (masses @ gradient)
            continue
        try:
            moved = _step(matrix, masses, gradient) if hopeful else None
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
            return SolverResult(masses, iteration, f"{FAILED}: {error}")
        if moved is None:
            status = STALLED if mean_gap > rule.tol else REACHED
            break
        masses = moved / moved.sum()
    return SolverResult(masses, iteration, status)


def _step(matrix: Matrix, masses: Floats, gradient: Floats) -> Floats | None:
    columns = working_columns(masses, gradient)
    if len(columns) > MAX_COLUMNS:
        raise TooLarge(
            f"a Newton step would hold {len(columns):,} atoms and candidates, and its limit is "
            f"{MAX_COLUMNS:,}. With so many there is next to nothing to shrink: check the errors' "
            "units, or use a coarser grid"
        )
    curvature, slope = matrix.curvature(masses, columns), gradient[columns] - 1
    step = nonnegative_step(curvature.hessian, slope, masses[columns])
    length = _step_length(curvature, step, float(slope @ step))
    if length is None:
        return None
    moved = masses.copy()
    moved[columns] = np.maximum(masses[columns] + length * step, 0)
    return moved


def _step_length(curvature: Curvature, step: Floats, rise: float) -> float | None:
    """Backtrack until the gain is a fair part of the tangent's, and no g_i falls tenfold.

    Near the optimum the gain is far below the rounding error of the log-likelihood, so it is
    formed from relative changes and never as a difference of two sums.
    """
    length = 1.0
    while rise > 0 and length > 1e-12:
        shortfall, fall = curvature.shortfall(length * step)
        if fall > 0.9:
            length *= 0.89 / fall
        elif shortfall <= 0.9 * length * rise:
            return length
        else:
            length /= 2
    return None
