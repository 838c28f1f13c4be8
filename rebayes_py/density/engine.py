"""The order in which the solvers are tried."""

from ..base.arrays import Floats
from .conic import solve_conic
from .newton import polish
from .problem import TOL, Point, Problem

# Shares of the barrier that Newton's steps keep when they start afresh: bold, then careful.
_CAUTIONS = (0.0, 0.3)


def maximise_entropy(problem: Problem) -> tuple[Floats, float]:
    """Return the best density found, and its gap."""
    starts: list[tuple[Point | None, float]] = [(None, caution) for caution in _CAUTIONS]
    try:
        starts.insert(0, (solve_conic(problem), 0.0))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        # A panic in Rust is not an Exception. Newton's steps can do without Clarabel's start.
        pass
    found = []
    for start, caution in starts:
        found.append(polish(problem, start, caution))
        if found[-1][1] <= TOL:
            break
    return min(found, key=lambda pair: pair[1])
