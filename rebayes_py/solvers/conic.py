"""The dual, written in cvxpy and solved by an interior-point method.

The dual is max Σ w_i log ν_i subject to Σ_i w_i ν_i a_ij <= N for every column j, and the masses
are its multipliers. Given whole, its near-identical constraints are slow and can defeat Clarabel.
So it is solved by column generation: each round solves with some columns, drops those without mass,
and adds those whose constraints are most violated.

One round is usually enough, because it takes every column that a few EM iterations can't rule out.
That is cheap, as neighbouring columns are nearly dependent and are passed in a low-rank form.
"""

import operator
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import qr

from ..base.arrays import Floats, Ints
from .active_set import local_maxima, sparse_start, working_columns
from .certificate import certify
from .em import em
from .failures import attempt, diagnose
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
from .worker import Worker

#: The solver holds a cone for each row, and takes minutes and gigabytes at this size.
MAX_ROWS = 250_000
#: Rows times columns in one round. Each entry costs cvxpy and the solver about 150 bytes.
MAX_ENTRIES = 25_000_000
# Rounds in all, and rounds in a row without a gain. Hard problems have needed about half of each.
_MAX_ITER = 60
_PATIENCE = 6
# EM iterations that screen the columns. On a few hundred they cost a tenth of a round.
_SCREENING_ITERATIONS = 30
# On more columns than this, as in two dimensions, screening costs more than the rounds it saves.
_SCREENED_COLUMNS = 2500
# A column passes if its directional derivative is within so many of EM's gaps of 0.
_SCREENING_MARGIN = 3
# An iteration costs the square of a row's entries, so beyond this several small rounds are quicker.
_FIRST_ROUND_ENTRIES = 150
# Factorising more columns than this costs as much as a round.
_FACTORED_COLUMNS = 600
# EM steps on a round's own columns, which bring the dual's variables near 1.
_CENTRING_STEPS = 30
# The low-rank form may change a column of likelihood ratios by this much in norm. The change is
# nearly orthogonal to the solution, so it moves the gap far less.
_RANK_TOLERANCE = 1e-3
# Terms of a constraint, whose sum is near 1, that are dropped to keep the matrix sparse.
_NEGLIGIBLE_TERM = 1e-15
# An interior-point method leaves a trace of mass on slack constraints. A column is dropped if it
# carries less than this share of every row's marginal density.
_TRACE = 1e-9
# With many rows, each one's cone costs as much as this many multiplications in the factorisation.
_CONE_WORK = 10_000
# A round with more multiplications in an iteration takes seconds, so it gets its own process.
_LONG_ROUND_WORK = 1.5e8


def _clarabel_settings(tol: float, step_fraction: float, refine: bool) -> dict[str, Any]:
    return {
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol),
        "max_step_fraction": step_fraction,
        "iterative_refinement_enable": refine,
        "accept_unknown": True,
        "max_threads": 1,
    }


# Rounds use the first settings until one is inexact, and move on again whenever one fails.
# Shorter steps keep the iterates further inside the cones.
_SETTINGS = (
    _clarabel_settings(1e-8, 0.9, refine=False) | {"direct_solve_method": "qdldl"},
    *(_clarabel_settings(1e-11, fraction, refine=True) for fraction in (0.9, 0.8, 0.5)),
)
_QUICK, _CAREFUL = 0, 1


def installed_solvers() -> list[str]:
    import cvxpy

    return [name.lower() for name in cvxpy.installed_solvers()]


def conic(solver: str, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
    """Solve the dual in rounds with the named cvxpy solver."""
    with Worker() as worker:
        result = _generate_columns(solver, matrix, start, rule, worker)
    if result.status.startswith((FAILED, STALLED)):
        return result._replace(status=diagnose(result.status, partial(_solves_trivial, solver)))
    return result


def _generate_columns(
    solver: str, matrix: Matrix, start: Floats | None, rule: StoppingRule, worker: Worker
) -> SolverResult:
    found = best = certify(matrix, sparse_start(matrix, start))
    limit = rule.max_iter or _MAX_ITER
    care = _QUICK if solver == "clarabel" else _CAREFUL
    waited, remark = 0, ""
    for iteration in range(1, limit + 1):
        guess, columns = found.masses, working_columns(found.masses, found.gradient)
        if matrix.rows * len(columns) > MAX_ENTRIES:
            raise TooLarge(
                f"solver {solver!r} would hold {matrix.rows:,} rows by {len(columns):,} columns, "
                f"and its limit is {MAX_ENTRIES:,} entries; use solver='newton'"
            )
        is_cold = iteration == 1 and start is None
        screened = _screen(matrix, limit) if is_cold and care == _QUICK else None
        guess, columns = screened or (guess, columns)
        ratios, weights = _centred_ratios(matrix, guess, columns)
        solve = partial(_solve_dual, solver, ratios, weights, care)
        if solver != "clarabel" or _is_long(ratios * weights, screened is not None):
            solve = partial(worker.call, solve)
        multipliers, error = attempt(solve)
        if multipliers is None:
            care += 1
            if care == len(_SETTINGS):
                return SolverResult(best.masses, iteration, f"{FAILED}: {error}")
            remark = f" after repeating a round that failed ({error})"
            continue
        masses = np.zeros(matrix.columns)
        masses[columns] = multipliers
        found = certify(matrix, masses / masses.sum())
        rule.show(solver, iteration, found.mean_gap)
        if found.mean_gap <= rule.tol:
            return SolverResult(found.masses, iteration, REACHED + remark)
        # The round's own columns account for much of the gap only if it was solved inexactly.
        if found.gradient[columns].max() - 1 > found.mean_gap / 10:
            care = max(care, _CAREFUL)
        gained = found.mean_gap < best.mean_gap or found.mean_loglik > best.mean_loglik + 1e-9
        best, waited = (found, 0) if gained else (best, waited + 1)
        if waited == _PATIENCE:
            return SolverResult(best.masses, iteration, STALLED + remark)
    return SolverResult(best.masses, limit, OUT_OF_ITERATIONS + remark)


def _screen(matrix: Matrix, limit: int) -> tuple[Floats, Ints] | None:
    """Return rough masses and the columns that may be in the support, unless those are too many."""
    if matrix.columns > _SCREENED_COLUMNS:
        return None
    # A max_iter that the user has lowered holds for these iterations too.
    rough = em(matrix, None, StoppingRule(0.0, min(limit, _SCREENING_ITERATIONS)))
    masses, _, gradient, mean_gap = certify(matrix, rough.masses)
    kept = (gradient >= 1 - _SCREENING_MARGIN * mean_gap) & (masses > 1e-4 / matrix.rows)
    # An isolated row needs the peak of mass that it has made, however light the row is.
    peaks = local_maxima(masses)
    kept[peaks[gradient[peaks] > 0.5]] = True
    columns = working_columns(masses * kept, gradient)
    if matrix.rows * len(columns) > MAX_ENTRIES:
        return None
    ratios, weights = _centred_ratios(matrix, masses, columns, steps=0)
    is_sparse = _work(ratios * weights) <= matrix.rows * _FIRST_ROUND_ENTRIES**2
    if is_sparse or (len(columns) <= _FACTORED_COLUMNS and _has_low_rank(ratios)):
        return masses, columns
    return None


def _factors(ratios: Floats) -> tuple[Floats, Floats]:
    """Return loadings and an orthonormal basis whose product is the ratios, to the tolerance."""
    basis, triangle, order = qr(ratios.T, mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(np.diag(triangle)) > _RANK_TOLERANCE)
    return triangle[:rank, np.argsort(order)].T, basis[:, :rank].T


def _has_low_rank(ratios: Floats) -> bool:
    """Judge by a sample of the rows. It understates the rank, so half the limit is asked for."""
    step = max(ratios.shape[1] // (2 * _FIRST_ROUND_ENTRIES), 1)
    return len(_factors(ratios[:, ::step])[1]) <= _FIRST_ROUND_ENTRIES / 2


def _work(terms: Floats) -> float:
    """Return about the multiplications that factorising these constraints takes."""
    return float(np.square(np.count_nonzero(terms >= _NEGLIGIBLE_TERM, axis=0), dtype=float).sum())


def _is_long(terms: Floats, is_screened: bool) -> bool:
    work = _work(terms)
    if is_screened:
        work = min(work, terms.shape[1] * _FIRST_ROUND_ENTRIES**2)
    return work + _CONE_WORK * terms.shape[1] > _LONG_ROUND_WORK


def _centred_ratios(
    matrix: Matrix, masses: Floats, columns: Ints, steps: int = _CENTRING_STEPS
) -> tuple[Floats, Floats]:
    """Return a_ij / g_i with the weights, for a g that a few EM steps bring near the answer."""
    blocks = matrix.ratios(masses, columns)(lambda a, w: [(a.copy(), w)], operator.add)
    ratios = np.concatenate([block for block, _ in blocks], axis=1)
    weights = np.concatenate([shares for _, shares in blocks])
    guess = masses[columns] + 1e-4 / len(columns)  # EM can't give mass to a column that has none.
    for _ in range(steps):
        guess *= ratios @ (weights / (guess @ ratios))
    return ratios / (guess @ ratios), weights


def _constraints(u: Any, ratios: Floats, weights: Floats, low_rank: bool) -> list[Any]:
    """Return Σ_i w_i ratios_ji u_i <= 1 for each column j, then any equations that it rests on."""
    import cvxpy as cp

    terms = ratios * weights
    if low_rank:
        loadings, basis = _factors(ratios)
        # The factors are dense, so precise rows are better left as they are.
        if len(weights) * len(basis) ** 2 < _work(terms):
            sums, scale = cp.Variable(len(basis)), np.sqrt(len(weights))
            return [(loadings / scale) @ sums <= 1, (scale * basis * weights) @ u == sums]
    terms[terms < _NEGLIGIBLE_TERM] = 0
    return [terms @ u <= 1]


def _solve_dual(solver: str, ratios: Floats, weights: Floats, care: int) -> Floats:
    """Return the multipliers. The variable is u_i = ν_i g_i, which is near 1 at the answer."""
    import cvxpy as cp

    # Clarabel's tolerances apply to the scaled objective. The larger scale gives more digits, and
    # the smaller one takes a fifth fewer iterations.
    scale = np.sqrt(len(weights)) if care == _QUICK else len(weights)
    u = cp.Variable(len(weights))
    constraints = _constraints(u, ratios, weights, low_rank=care == _QUICK)
    problem = cp.Problem(cp.Maximize((scale * weights) @ cp.log(u)), constraints)
    settings = {"clarabel": _SETTINGS[care], "scs": {"eps": 1e-9, "max_iters": 20_000}}
    with warnings.catch_warnings():
        # An inexact status is no fault here: the certificate judges.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=solver.upper(), **settings.get(solver, {}))
    if constraints[0].dual_value is None:
        raise ArithmeticError(f"its status is {problem.status}")
    masses = np.ravel(constraints[0].dual_value) / scale
    if not (masses.min() > -1e-6 and abs(masses.sum() - 1) < 0.5):
        raise ArithmeticError(f"its status is {problem.status}, but its multipliers are not masses")
    masses = np.maximum(masses, 0)
    carried = masses * (ratios / (masses @ ratios)).max(axis=1)
    return np.where(carried > _TRACE, masses, 0)


def _solves_trivial(solver: str) -> bool:
    """Return whether two rows, each with a column of its own, get their weights as masses."""
    weights = np.array([0.25, 0.75])
    masses = _solve_dual(solver, np.diag(1 / weights), weights, _CAREFUL)
    return np.allclose(masses, weights, atol=0.01)
