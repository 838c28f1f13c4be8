"""Active-set Newton on Σ w_i log g_i / N − Σ masses_j, whose maximum lies on the simplex."""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Floats
from .certificate import Certificate, certify
from .engine import (
    OUT_OF_ITERATIONS,
    REACHED,
    STALLED,
    Goal,
    Outcome,
    sparse_start,
    working_columns,
)
from .matrix import Matrix, Ratios
from .quadratic import nonnegative_step

_MAX_ITER = 1000
_PATIENCE = 60


def newton(
    matrix: Matrix, start: Floats | None, goal: Goal, costs: Floats | None = None
) -> Outcome:
    """Take Newton steps. With ``costs``, a unit of mass j costs ``costs[j]`` in place of 1."""
    prices = np.ones(matrix.columns) if costs is None else costs
    masses = sparse_start(matrix, start)
    best, waited, status = np.inf, 0, OUT_OF_ITERATIONS
    limit = goal.max_iter or _MAX_ITER
    for iteration in range(limit + 1):
        if costs is not None:
            masses = masses / (masses @ costs)
        gradient = matrix.evaluate(masses).gradient / prices
        mean_gap = np.log(gradient.max())
        goal.show("newton", iteration, mean_gap)
        if mean_gap <= goal.tol:
            return Outcome(masses, iteration, REACHED)
        best, waited = (mean_gap, 0) if mean_gap < best else (best, waited + 1)
        if iteration == limit:
            break
        # The gap may rise for a while on the way down, but not once it is at rounding error.
        hopeful = waited < (_PATIENCE if best > 1e-11 else 3)
        moved = _step(matrix, masses, gradient, prices) if hopeful else None
        if moved is None:
            status = STALLED
            break
        masses = moved / moved.sum()
    return Outcome(masses, iteration, status)


def _step(matrix: Matrix, masses: Floats, gradient: Floats, prices: Floats) -> Floats | None:
    if gradient[masses > 0].max() > 2:
        # Newton can only double a mass that is far too small. EM sets it right at once.
        return masses * gradient
    columns = working_columns(masses, gradient)
    ratios = matrix.ratios(masses, columns)
    slope = (gradient[columns] - 1) * prices[columns]
    step = nonnegative_step(ratios(_gram, operator.iadd), slope, masses[columns])
    length = _step_length(ratios, step, float(slope @ step))
    if length is None:
        return None
    moved = masses.copy()
    moved[columns] = np.maximum(masses[columns] + length * step, 0)
    return moved


def _gram(ratios: Floats, weights: Floats) -> Floats:
    weighted = ratios * np.sqrt(weights)
    return weighted @ weighted.T


def _shortfall(step: Floats, ratios: Floats, weights: Floats) -> tuple[float, float]:
    """Return how far the gain is below its tangent, and the largest relative fall of a g_i."""
    change = step @ ratios
    return float(weights @ (change - np.log1p(np.maximum(change, -0.999)))), -change.min()


def _step_length(ratios: Ratios, step: Floats, rise: float) -> float | None:
    """Backtrack until the gain is a fair part of the tangent's, and no g_i falls tenfold.

    Near the optimum the gain is far below the rounding error of the log-likelihood, so it is
    formed from relative changes and never as a difference of two sums.
    """
    length = 1.0
    while rise > 0 and length > 1e-12:
        shortfall, fall = ratios(
            partial(_shortfall, length * step), lambda a, b: (a[0] + b[0], max(a[1], b[1]))
        )
        if fall > 0.9:
            length *= 0.89 / fall
        elif shortfall <= 0.9 * length * rise:
            return length
        else:
            length /= 2
    return None


def guided_newton(sketch: Matrix, matrix: Matrix, start: Floats | None, goal: Goal) -> Outcome:
    """Solve a tall matrix with the help of a sketch, a few weighted rows that stand for all.

    Each iteration makes one pass over the real rows for the exact gradient, prices the sketch's
    columns so that its gradient is the same there, and solves the sketch. The sketch thus lends
    only its curvature, and the fixed point is the real optimum. If the gap doesn't fall fast,
    plain Newton steps on the real rows take over.
    """
    inner = Goal(max(goal.tol / 10, 1e-14), 100)
    if start is None:
        start = newton(sketch, None, replace(inner, tol=max(goal.tol, 1e-7))).masses
    masses = sparse_start(matrix, start / start.sum())
    limit = goal.max_iter or _MAX_ITER
    seen: list[Certificate] = []
    for iteration in range(limit + 1):
        seen.append(found := certify(matrix, masses))
        goal.show("newton", iteration, found.mean_gap)
        if found.mean_gap <= goal.tol:
            return Outcome(masses, iteration, REACHED)
        if iteration == limit:
            return Outcome(masses, iteration, OUT_OF_ITERATIONS)
        if len(seen) > 2 and not found.mean_gap < seen[-3].mean_gap / 4:
            break
        costs = (sketch.evaluate(masses).gradient + 1e-30) / (found.gradient + 1e-30)
        masses = newton(sketch, masses, inner, np.clip(costs, 1e-3, 1e3)).masses
        masses = masses / masses.sum()
    best = max(seen, key=lambda found: found.mean_loglik)
    rest = newton(matrix, best.masses, replace(goal, max_iter=limit - iteration))
    return rest._replace(iterations=iteration + rest.iterations)
