"""Choosing solvers, running them in turn, and judging what they return."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Floats, as_flag, as_number, frozen, require_positive, require_whole
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.progress import Report
from . import conic
from .certificate import Certificate, certify
from .em import em
from .failures import BROKEN, attempt, warn_if_broken
from .matrix import Matrix
from .newton import newton
from .problem import FAILED, OUT_OF_ITERATIONS, Solver, SolverResult, StoppingRule, TooLarge

_CLARABEL_ROWS = 1000
# With polish, the gap per observation at which a solver hands over to Newton steps.
_HANDOVER = {"em": 1e-3, "conic": 1e-6}
# An answer further off than this is a failure. Polishing it would be a fallback in disguise.
_POLISHABLE = 1e-3
_POLISHED = 1e-12


@dataclass(frozen=True)
class Attempt:
    """What one solver did."""

    solver: str
    status: str
    iterations: int
    gap: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer to a bare mixture problem.

    Attributes
    ----------
    masses : ndarray of shape (m,)
        A mass for each column; they sum to 1.
    loglik : float
        The weighted log-likelihood.
    gap : float
        No masses can beat ``loglik`` by more than this.
    converged : bool
        Whether ``gap`` is at most ``tol`` times the total weight.
    solver : str
        The solver whose answer this is.
    gradient : ndarray of shape (m,)
        The gradient function D. At the optimum it is at most 1, and 1 wherever there is mass.
    attempts : tuple
        Each solver that ran, with its ``solver``, ``status``, ``iterations`` and ``gap``.
    """

    masses: Floats = field(repr=False)
    loglik: float
    gap: float
    converged: bool
    solver: str
    gradient: Floats = field(repr=False)
    attempts: tuple[Attempt, ...] = field(repr=False)


@dataclass(frozen=True)
class SolverOptions:
    """The user's checked choice of solver and stopping rule."""

    solver: str
    tol: float
    polish: bool
    max_iter: int | None

    @classmethod
    def checked(cls, solver: Any, tol: Any, polish: Any, max_iter: Any) -> "SolverOptions":
        name = str(solver).lower()
        own = ["auto", "clarabel", "newton", "em"]
        if name not in own and name not in conic.installed_solvers():
            raise InputError(
                f"solver is {solver!r}; choose from {', '.join(own)}, or install a cvxpy solver "
                "of that name that handles exponential cones"
            )
        require_positive("tol", np.asarray(as_number("tol", tol)))
        if max_iter is not None:
            require_whole("max_iter", max_iter)
        return cls(name, float(tol), as_flag("polish", polish), max_iter)

    def order(self, rows: int) -> list[str]:
        """Return the solvers to try, in order."""
        if self.solver == "auto":
            if rows <= _CLARABEL_ROWS:
                return ["clarabel", "newton", "em"]
            return ["newton", "clarabel", "em"] if rows <= conic.MAX_ROWS else ["newton", "em"]
        if self.solver not in ("newton", "em") and rows > conic.MAX_ROWS:
            raise InputError(
                f"solver {self.solver!r} takes at most {conic.MAX_ROWS:,} distinct rows, and there "
                f"are {rows:,}; use solver='newton'"
            )
        return [self.solver]


class Shortcut(Protocol):
    """A way to Newton's answer that does most of its work on a few rows that stand for all."""

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult: ...


@dataclass(frozen=True)
class Problem:
    """A matrix, its total weight, what its logs leave out of loglik, and a sketch of its rows."""

    matrix: Matrix
    total_weight: float
    offset: float = 0.0
    sketched: Shortcut | None = None

    def newton(self, start: Floats | None, rule: StoppingRule) -> SolverResult:
        if self.sketched is None:
            return newton(self.matrix, start, rule)
        return self.sketched.newton(self.matrix, start, rule)


def run(
    problem: Problem, method: SolverOptions, starts: dict[str, Floats], report: Report
) -> Solution:
    """Try solvers until one is certified. ``starts`` holds a start for any of them, by name."""
    rule = StoppingRule(method.tol, method.max_iter, report)
    attempts: list[Attempt] = []
    answers: dict[str, Certificate] = {}
    for name in method.order(problem.matrix.rows):
        try:
            found, outcome = _attempt(problem, name, starts.get(name), rule, method.polish)
        except TooLarge as error:
            if not answers:
                raise
            attempts.append(Attempt(name, f"{FAILED}: {error}", 0, np.inf))
            continue
        warn_if_broken(name, outcome.status)
        answers[name] = found
        gap = found.mean_gap * problem.total_weight
        attempts.append(Attempt(name, outcome.status, outcome.iterations, gap))
        if found.mean_gap <= method.tol:
            break
    name, found = min(answers.items(), key=lambda answer: answer[1].mean_gap)
    return Solution(
        masses=frozen(found.masses),
        loglik=found.mean_loglik * problem.total_weight + problem.offset,
        gap=found.mean_gap * problem.total_weight,
        converged=found.mean_gap <= method.tol,
        solver=name,
        gradient=frozen(found.gradient),
        attempts=tuple(attempts),
    )


def warn_unless_converged(solution: Solution, wanted_gap: float) -> None:
    if not solution.converged:
        tried = "; ".join(f"{a.solver} {a.status} with gap {a.gap:.3g}" for a in solution.attempts)
        warn(
            f"the fit did not converge to a gap of {wanted_gap:.3g}: {tried}. Try a larger "
            "max_iter or tol, polish=True, or another solver",
            ConvergenceWarning,
        )


def _attempt(
    problem: Problem, name: str, start: Floats | None, rule: StoppingRule, polish: bool
) -> tuple[Certificate, SolverResult]:
    matrix = problem.matrix

    def solve() -> tuple[Certificate, SolverResult]:
        if name == "newton":
            outcome = problem.newton(start, rule)
        else:
            outcome = _run_and_polish(problem, name, start, rule, polish)
        return certify(matrix, outcome.masses), outcome

    answer, error = attempt(solve)
    if answer is not None:
        return answer
    # Each solver reports by its status a problem that beats it, so an exception is a fault.
    status = f"{FAILED if error.startswith('MemoryError') else BROKEN}: {error}"
    # If the fault lies in the matrix and not in the solver, this raises it again.
    even = np.full(matrix.columns, 1 / matrix.columns)
    return certify(matrix, even), SolverResult(even, 0, status)


def _run_and_polish(
    problem: Problem, name: str, start: Floats | None, rule: StoppingRule, polish: bool
) -> SolverResult:
    solver: Solver = em if name == "em" else partial(conic.conic, name)
    if not polish:
        return solver(problem.matrix, start, rule)
    handover = max(rule.tol, _HANDOVER["em" if name == "em" else "conic"])
    rough = solver(problem.matrix, start, replace(rule, tol=handover))
    found = certify(problem.matrix, rough.masses)
    if rough.status.startswith(FAILED) or found.mean_gap > max(handover, _POLISHABLE):
        return rough
    traces = (found.masses < 1e-12) & (found.gradient < 0.99)
    polished = problem.newton(
        np.where(traces, 0, found.masses), replace(rule, tol=min(rule.tol, _POLISHED), min_iter=1)
    )
    if certify(problem.matrix, polished.masses).mean_gap > rule.tol:
        if polished.status == OUT_OF_ITERATIONS:
            return polished._replace(status=f"{rough.status}, but its polish {polished.status}")
        alone = solver(problem.matrix, rough.masses, rule)
        return alone._replace(status=f"{alone.status} (alone, as its polish {polished.status})")
    steps = "1 Newton step" if polished.iterations == 1 else f"{polished.iterations} Newton steps"
    status = f"{rough.status}, then was polished in {steps}"
    return SolverResult(polished.masses, rough.iterations, status)
