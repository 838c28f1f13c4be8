"""The order in which the solvers are tried, and the record of what each did."""

from functools import partial

import numpy as np

from ..base.arrays import Floats
from ..solvers.dispatch import Attempt
from ..solvers.failures import attempt, diagnose, warn_if_broken
from ..solvers.problem import FAILED, REACHED, STALLED
from ..solvers.worker import Worker
from .conic import solve_conic
from .newton import polish
from .problem import TOL, Problem

# Shares of the barrier that Newton's steps keep when they start afresh: bold, then careful.
_CAUTIONS = (0.0, 0.3)
# On a grid with more points Clarabel takes seconds, so it gets a process that Ctrl-C can stop.
_LONG_GRID = 10_000


def maximise_entropy(problem: Problem) -> tuple[Floats, float, tuple[Attempt, ...]]:
    """Return the best density found, its gap, and what each solver did."""
    density, first = _start_with_clarabel(problem)
    warn_if_broken(first.solver, first.status)
    gap, attempts = first.gap, [first]
    for caution in _CAUTIONS:
        if gap <= TOL:
            break
        found, its_gap, steps = polish(problem, None, caution)
        attempts.append(Attempt("newton", REACHED if its_gap <= TOL else STALLED, steps, its_gap))
        if its_gap < gap:
            density, gap = found, its_gap
    return density, gap, tuple(attempts)


def _start_with_clarabel(problem: Problem) -> tuple[Floats, Attempt]:
    """Polish Clarabel's answer. If there is none, the density is uniform and its gap infinite."""
    solve = partial(solve_conic, problem)
    with Worker() as worker:
        is_long = len(problem.shares) > _LONG_GRID
        answer, error = attempt(partial(worker.call, solve) if is_long else solve)
    if answer is None:
        density, gap, iterations = np.ones(len(problem.shares)), np.inf, 0
        status = f"{FAILED}: {error}"
    else:
        start, iterations = answer
        density, gap, _ = polish(problem, start)
        status = f"{REACHED if gap <= TOL else STALLED} when polished by Newton's method"
    if gap > TOL:
        status = diagnose(status, _solves_trivial)
    return density, Attempt("clarabel", status, iterations, gap)


def _solves_trivial() -> bool:
    """Return whether Clarabel finds the uniform density for data that are spread evenly."""
    even = np.full(4, 0.25)
    problem = Problem(even[1:], even, even, order=0, alpha=1.0, signs=(1, -1), bound=0.1)
    return np.allclose(solve_conic(problem)[0].density, 1, atol=0.01)
