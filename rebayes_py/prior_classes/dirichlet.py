"""The Dirichlet prior: the NPMLE, relaxed so that mass spreads where the data can't place it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats, Ints, as_number, frozen, require_positive
from ..base.errors import InputError
from ..grids.cells import Cells, automatic_cells, cells_around
from ..observations.base import InMemoryRows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.cells import CellPrior
from ..solvers.dispatch import Attempt, Solution
from ..solvers.matrix import Evaluation, Matrix
from ..solvers.penalised import PenalisedProblem
from ..solvers.problem import FAILED, SolverResult, StoppingRule
from . import diagnostics
from .base import FitOptions, PriorClass, PriorEstimate
from .dirichlet_matrices import likelihoods_and_spreads

_DEFAULT_STRENGTH = 10.0
# The base is so many EM steps from a flat prior: enough to find the bulk, too few to find spikes.
_BASE_STEPS = 4
# At the default strength, each effective degree of freedom gets at least so many pseudo-counts.
_COUNTS_PER_DEGREE = 5.0
# A lone row gets this many times as many, as they are spread over a wider stretch.
_LONE_PULL = 4.0
# With more features than this along a coordinate, the rows are precise beside the prior's spread
# and most of the features are chance. Leverages are then raised in proportion, up to a limit.
_FEW_FEATURES, _MOST_CAUTION = 6.0, 5.0
# They are raised too in a table of about this few rows, whose spread is itself in doubt.
_FEW_ROWS = 12.0
# A cell in which the base expects fewer rows than this is dropped.
_EMPTY = 1e-7
_CORRECTIONS = 30
# The companion's sketch is corrected at most so often, and until its gap is this small.
_COMPANION_CORRECTIONS, _COMPANION_GAP = 2, 1.0
_EM_STEPS_FIRST = 3
# With polish, the gap per observation at which Clarabel or EM hands over to Newton's method.
_HANDOVER = 1e-4


@dataclass(frozen=True)
class Dirichlet(PriorClass):
    """Histogram priors that stay near the NPMLE, for the option ``prior``.

    ``prior="dirichlet"`` means ``Dirichlet()``. It is also the companion prior from which an NPMLE
    takes its intervals and error rates.

    Parameters
    ----------
    strength : float
        The number α of pseudo-observations that are drawn from the base. More give a smoother
        prior.

    See Also
    --------
    Spline : A prior whose log is smooth everywhere, and which can't keep a spike.

    Notes
    -----
    The masses f on narrow cells maximise Σ_i w_i log g_i + α Σ_j b_j log f_j, where the base b is
    four EM steps from a flat prior. That is a convex problem, and costs at most α in
    log-likelihood.

    Where rows lie so far apart that each would get a spike of its own, as outliers and very precise
    rows do, the base is spread around them and pulls harder. Intervals would otherwise collapse
    there. That costs up to about 1 more for each such row.

    References
    ----------
    Ferguson, T. S. (1973). A Bayesian analysis of some nonparametric problems. Annals of
    Statistics 1, 209-230.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se, prior=rb.Dirichlet(strength=20))
    >>> print(fit.prior.mean().round())
    13.0
    """

    strength: float = _DEFAULT_STRENGTH

    _name = "dirichlet"
    _on_points = True
    _words: ClassVar = {"dirichlet": {}}
    _dimensions = (1, 2)

    def __post_init__(self) -> None:
        require_positive("strength", np.asarray(as_number("strength", self.strength)))

    def _title(self) -> str:
        return "Dirichlet prior"

    def _proof(self) -> str:
        return "No prior on these cells has a penalised log-likelihood higher by more than the gap."

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.grid is None:
            every = automatic_cells(data.sketch, None)
        else:
            every = cells_around(options.grid, data.rows.likelihood)
        if options.limits is not None:  # The user named the values that θ may take.
            every = every._replace(low=every.atoms, high=every.atoms)
        kept, problem, base = penalised_problem(data.few_rows(every.atoms), every, self.strength)
        cells, total = every.where(kept), data.total_weight
        masses, attempts = _solved(problem, base, options, total)

        grid = cells if options.grid is None else every
        places = np.arange(len(masses)) if options.grid is None else np.flatnonzero(kept)
        tol = options.solving.tol
        # The problem may be that of a sketch. It is corrected by the compressed rows, if there are
        # any, and then by the real ones, until those are certified.
        turns = _CORRECTIONS if attempts[-1].gap <= tol * total else 0
        stages = [(data.close_rows, tol / 10)] if data.quadrature else []
        for rows, aim in (*stages, (data.rows, tol)):
            matrix = grid_matrix(rows, grid.atoms, total, cache=False)
            masses, found, gap = _corrected(problem, masses, matrix, places, aim, turns)
        attempts[-1] = replace(attempts[-1], gap=gap * total)
        solution = Solution(
            masses=frozen(found.masses),
            loglik=found.mean_loglik * total + data.offset,
            gap=gap * total,
            converged=gap <= options.solving.tol,
            solver=attempts[-1].solver,
            gradient=frozen(found.gradient),
            attempts=tuple(attempts),
        )
        notes = []
        if options.grid is not None and options.diagnose:
            few = data.stand_ins or data.rows
            notes = diagnostics.grid_too_narrow(few, grid.atoms, found.masses, total)
        prior = CellPrior(cells.atoms, masses, cells.low, cells.high)
        return PriorEstimate(prior, grid.atoms, solution, tuple(notes))


def companion_prior(data: PreparedData, options: FitOptions) -> tuple[CellPrior, bool]:
    """Return the Dirichlet prior for intervals, and whether it converged.

    It needs no certificate, so many rows aren't read again: their sketch stands for them, corrected
    by the quadrature rule if there is one.
    """
    every, total = companion_cells(data, options), data.total_weight
    kept, problem, base = penalised_problem(data.few_rows(every.atoms), every, _DEFAULT_STRENGTH)
    cells, rule = every.where(kept), StoppingRule(1e-9)
    masses = problem.newton(_warmed(problem, base), rule).masses
    converged = problem.gap(masses, problem.gradient(masses)) < max(0.01 / total, 1e-9)
    if converged and data.quadrature:
        matrix = grid_matrix(data.close_rows, cells.atoms, total, cache=False)
        aim, places = max(_COMPANION_GAP / total, rule.tol), np.arange(len(masses))
        masses = _corrected(problem, masses, matrix, places, aim, _COMPANION_CORRECTIONS)[0]
    return CellPrior(cells.atoms, masses, cells.low, cells.high), converged


def _corrected(
    problem: PenalisedProblem, masses: Floats, matrix: Matrix, places: Ints, aim: float, turns: int
) -> tuple[Floats, Evaluation, float]:
    """Shift a sketch's gradient to that of the matrix and solve again, until the gap is ``aim``.

    ``places`` are the cells' columns in the matrix. Returns the masses, their last pass and gap.
    """
    for turn in range(turns + 1):
        found = matrix.evaluate(np.bincount(places, masses, matrix.columns))
        gap = problem.gap(masses, found.gradient[places])
        if gap <= aim or turn == turns:
            break
        costs = problem.costs - (found.gradient[places] - problem.gradient(masses))
        masses = replace(problem, costs=costs).newton(masses, StoppingRule(aim / 100)).masses
    return masses, found, gap


def companion_cells(data: PreparedData, options: FitOptions) -> Cells:
    limits = options.limits
    if limits is None or (limits[:, 0] < limits[:, 1]).all():
        try:
            return automatic_cells(data.sketch, limits)
        except InputError:  # The rows can't be located, or span too much. The user's grid serves.
            if options.grid is None:
                raise
    assert options.grid is not None
    return cells_around(options.grid, data.rows.likelihood)


def _warmed(problem: PenalisedProblem, masses: Floats) -> Floats:
    for _ in range(_EM_STEPS_FIRST):
        masses = problem.em_step(masses)
    return masses


def _solved(
    problem: PenalisedProblem, base: Floats, options: FitOptions, total: float
) -> tuple[Floats, list[Attempt]]:
    """Run the chosen solver, or Newton's method with EM to fall back on."""
    solving, start, attempts = options.solving, _warmed(problem, base), []
    solving.order(len(problem.weights))
    rough = replace(options.rule, tol=max(solving.tol, _HANDOVER * solving.polish))
    for name in ("newton", "em") if solving.solver == "auto" else (solving.solver,):
        try:
            if name == "newton":
                found = problem.newton(start, options.rule)
            else:
                found = (
                    problem.em(start, rough) if name == "em" else problem.conic(name, start, rough)
                )
                if solving.polish and not found.status.startswith(FAILED):
                    polished = problem.newton(found.masses, options.rule)
                    status = f"{found.status}, and its polish {polished.status}"
                    found = SolverResult(polished.masses, found.iterations, status)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel's Rust code is not an Exception.
            found = SolverResult(start, 0, f"{FAILED}: {type(error).__name__}: {error}")
        gap = problem.gap(found.masses, problem.gradient(found.masses))
        attempts.append(Attempt(name, found.status, found.iterations, gap * total))
        if gap <= solving.tol:
            break
        start = found.masses
    return found.masses, attempts


def penalised_problem(
    rows: InMemoryRows, cells: Cells, strength: float
) -> tuple[np.ndarray, PenalisedProblem, Floats]:
    """Return which cells are worth keeping, the problem on those, and the base.

    A row's leverage is the share of its own marginal density that it contributes, under an EM step.
    It is near 0 among many like rows, and 1 for a row that stands alone. The leverages sum to the
    number of features that the data can resolve.
    """
    total = rows.weights.sum()
    entries, spread = likelihoods_and_spreads(rows, cells)
    weights, base = rows.weights / total, cells.volumes
    for _ in range(_BASE_STEPS):
        marginal = entries.over_cells(base)
        stepped = base * entries.over_rows((weights / marginal)[:, None])[:, 0]
        own = np.divide(base * base, stepped, out=np.zeros(len(base)), where=stepped > 0)
        leverage = entries.over_cells(own, squared=True) / marginal / marginal / total
        features = (rows.weights @ leverage) ** (1 / cells.stabilised.shape[1])
        caution = min(max(features / _FEW_FEATURES, 1), _MOST_CAUTION)
        leverage += (caution - 1) * np.maximum(leverage - 1 / total, 0)
        leverage = np.minimum(leverage * (1 + (_FEW_ROWS / total) ** 2), 1)
        shares = np.column_stack((weights, weights * leverage))
        from_shared = base[:, None] * entries.over_rows(
            shares * ((1 - leverage) / marginal)[:, None]
        )
        shares[:, 1] *= 1 + (_LONE_PULL - 1) * leverage
        base, degrees = (from_shared + spread.over_rows(shares * leverage[:, None])).T
    kept = base > _EMPTY * min(weights.min(), 1 / total)
    base, degrees = base[kept] / base[kept].sum(), degrees[kept]
    counts = strength * np.maximum(base / total, degrees * _COUNTS_PER_DEGREE / _DEFAULT_STRENGTH)
    del spread  # The matrix can then have its memory.
    matrix = entries.matrix()
    return (
        kept,
        PenalisedProblem(matrix if kept.all() else matrix[kept], weights, counts, counts / base),
        base,
    )
