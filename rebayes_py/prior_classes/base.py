"""Classes of priors: the sets over which the likelihood is maximised."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ..base.arrays import Floats
from ..base.progress import Report, silent
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.dispatch import Solution, SolverOptions
from ..solvers.problem import StoppingRule


@dataclass(frozen=True)
class FitOptions:
    """How a prior is to be sought."""

    #: The user's grid, or None for the automatic one.
    grid: Floats | None
    solving: SolverOptions
    report: Report = silent
    #: The answer for similar rows. A fit that starts from one looks for no doubts to raise.
    start: Prior | None = None

    @property
    def rule(self) -> StoppingRule:
        return StoppingRule(self.solving.tol, self.solving.max_iter, self.report)


class PriorEstimate(NamedTuple):
    """Masses on a grid, with the doubts that they raise."""

    grid: Floats
    solution: Solution
    notes: tuple[str, ...] = ()


class PriorClass(ABC):
    """A set of priors, with a way to find the best of them."""

    #: What a summary calls the prior, and what it says that the gap proves.
    _title: ClassVar[str]
    _proof: ClassVar[str]
    #: Whether the masses stand for a density.
    _smooth: ClassVar[bool] = False

    @abstractmethod
    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate: ...
