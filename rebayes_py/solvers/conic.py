"""The dual, written in cvxpy and solved by an interior-point method.

The dual is max Σ w_i log ν_i subject to Σ_i w_i ν_i a_ij <= N for every column j, and the masses
are its multipliers. Given whole, its near-identical constraints defeat Clarabel. So constraints
are generated: each round solves with a few, drops those without mass, and adds those most violated.
"""

import operator
import warnings
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from .active_set import sparse_start, working_columns
from .certificate import certify
from .matrix import Matrix
from .problem import (
    FAILED,
    OUT_OF_ITERATIONS,
    REACHED,
    STALLED,
    SolverResult,
    StoppingRule,
    TooLarge,
)

#: The solver holds a cone for each row, and takes minutes and gigabytes at this size.
MAX_ROWS = 250_000
#: Rows times columns in one round. Each entry costs cvxpy and the solver about 150 bytes.
MAX_ENTRIES = 25_000_000
_MAX_ITER = 60
_PATIENCE = 6
_EM_STEPS = 30
# Tried in turn when a round fails: shorter steps keep the iterates further inside the cones.
_STEP_FRACTIONS = (0.9, 0.8, 0.5)


def installed_solvers() -> list[str]:
    import cvxpy

    return [name.lower() for name in cvxpy.installed_solvers()]


def conic(solver: str, matrix: Matrix, start: Floats | None, goal: StoppingRule) -> SolverResult:
    """Solve the dual in rounds with the named cvxpy solver."""
    found = best = certify(matrix, sparse_start(matrix, start))
    limit = goal.max_iter or _MAX_ITER
    waited = failures = 0
    for iteration in range(1, limit + 1):
        columns = working_columns(found.masses, found.gradient)
        if matrix.rows * len(columns) > MAX_ENTRIES:
            raise TooLarge(
                f"solver {solver!r} would hold {matrix.rows:,} rows by {len(columns):,} columns, "
                f"and its limit is {MAX_ENTRIES:,} entries; use solver='newton'"
            )
        ratios, weights = _centred_ratios(matrix, found.masses, columns)
        try:
            multipliers = _solve_dual(solver, ratios, weights, _STEP_FRACTIONS[failures])
        except Exception as error:
            failures += 1
            if failures == len(_STEP_FRACTIONS):
                return SolverResult(best.masses, iteration, f"{FAILED}: {error}")
            continue
        masses = np.zeros(matrix.columns)
        masses[columns] = multipliers
        found = certify(matrix, masses / masses.sum())
        goal.show(solver, iteration, found.mean_gap)
        if found.mean_gap <= goal.tol:
            return SolverResult(found.masses, iteration, REACHED)
        gained = found.mean_gap < best.mean_gap or found.mean_loglik > best.mean_loglik + 1e-9
        best, waited = (found, 0) if gained else (best, waited + 1)
        if waited == _PATIENCE:
            return SolverResult(best.masses, iteration, STALLED)
    return SolverResult(best.masses, limit, OUT_OF_ITERATIONS)


def _centred_ratios(matrix: Matrix, masses: Floats, columns: Ints) -> tuple[Floats, Floats]:
    """Return a_ij / g_i with the weights, for a g that a few EM steps bring near the answer."""
    blocks = matrix.ratios(masses, columns)(lambda a, w: [(a.copy(), w)], operator.add)
    ratios = np.concatenate([block for block, _ in blocks], axis=1)
    weights = np.concatenate([shares for _, shares in blocks])
    guess = masses[columns] + 1e-4 / len(columns)
    for _ in range(_EM_STEPS):
        guess *= ratios @ (weights / (guess @ ratios))
    return ratios / (guess @ ratios), weights


def _solve_dual(solver: str, ratios: Floats, weights: Floats, step_fraction: float) -> Floats:
    """Return the multipliers. The variable is u_i = ν_i g_i, which is near 1 at the answer."""
    import cvxpy as cp

    rows = len(weights)
    terms = ratios * weights
    terms[terms < 1e-15] = 0
    u = cp.Variable(rows)
    constraints = terms @ u <= 1
    problem = cp.Problem(cp.Maximize((rows * weights) @ cp.log(u)), [constraints])
    settings: dict[str, Any] = {}
    if solver == "clarabel":
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
        settings |= {"max_step_fraction": step_fraction, "accept_unknown": True, "max_threads": 1}
    elif solver == "scs":
        settings = {"eps": 1e-9, "max_iters": 20_000}
    with warnings.catch_warnings():
        # An inexact status is no fault here: the certificate judges.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=solver.upper(), **settings)
    if constraints.dual_value is None:
        raise ArithmeticError(f"status {problem.status}")
    masses = np.ravel(constraints.dual_value) / rows
    if not (masses.min() > -1e-6 and abs(masses.sum() - 1) < 0.5):
        raise ArithmeticError(f"status {problem.status}, but the multipliers are not masses")
    # An interior-point method leaves a trace of mass on slack constraints. Columns that carry
    # a noticeable part of no row's marginal are dropped.
    masses = np.maximum(masses, 0)
    carried = masses * (ratios / (masses @ ratios)).max(axis=1)
    return np.where(carried > 1e-9, masses, 0)
