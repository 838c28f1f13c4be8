"""What the solvers share: their signature, their stopping rule and their statuses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..base.arrays import Floats
from ..base.errors import InputError
from ..base.progress import Report, silent
from .matrix import Matrix


@dataclass(frozen=True)
class StoppingRule:
    """When a solver stops: at a gap per unit of weight, or after so many iterations."""

    tol: float
    max_iter: int | None = None
    report: Report = silent
    #: Newton steps to take even from a start that is within the tolerance.
    min_iter: int = 0

    def show(self, solver: str, iteration: int, mean_gap: float) -> None:
        if self.report is not silent:
            self.report(f"{solver}: iteration {iteration}, gap per observation {mean_gap:.1e}")


class SolverResult(NamedTuple):
    """A solver's answer. Its status is a remark; only the certificate decides."""

    masses: Floats
    iterations: int
    status: str


Solver: TypeAlias = Callable[[Matrix, Floats | None, StoppingRule], SolverResult]

REACHED = "reached its tolerance"
OUT_OF_ITERATIONS = "stopped at max_iter"
STALLED = "stalled"
FAILED = "failed"


class TooLarge(InputError):
    """A solver would have to hold a matrix beyond its limit."""
