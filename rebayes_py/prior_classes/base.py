"""What a class of priors must do, and the one registry of them."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..base.arrays import Floats
from ..base.documents import typed
from ..base.errors import InputError
from ..base.progress import Report, silent
from ..observations.prepared import PreparedData
from ..priors.base import MixingDistribution
from ..priors.discrete import Prior
from ..solvers.dispatch import Solution, SolverOptions
from ..solvers.problem import StoppingRule

#: How the package's own loops solve for masses.
NEWTON = SolverOptions("newton", 1e-9, True, None)


@dataclass(frozen=True)
class FitOptions:
    """How a prior is to be sought."""

    #: The user's grid, or None for the automatic one.
    grid: Floats | None
    solving: SolverOptions
    report: Report = silent
    #: The answer for similar rows, which a class may start from.
    start: Any = None
    #: Whether to look for faults of the model, such as a grid that is too narrow.
    diagnose: bool = True
    #: The box that θ must lie in, with shape (d, 2), if the user's grid names its points.
    limits: Floats | None = None

    @property
    def rule(self) -> StoppingRule:
        return StoppingRule(self.solving.tol, self.solving.max_iter, self.report)


class PriorEstimate(NamedTuple):
    """The best prior of a class, with its certificate and any warnings about the model."""

    prior: MixingDistribution
    #: What the solution's masses and gradient refer to: support points, or components' scales.
    grid: Floats
    solution: Solution
    notes: tuple[str, ...] = ()
    #: The companion prior, if it had to be made along the way.
    companion: MixingDistribution | None = None

    @classmethod
    def on_points(
        cls, grid: Floats, solution: Solution, notes: Any = (), kind: type[Prior] = Prior
    ) -> "PriorEstimate":
        return cls(kind(grid, solution.masses), grid, solution, tuple(notes))


_CLASSES: dict[str, type["PriorClass"]] = {}


class PriorClass(ABC):
    """A set of priors, with a way to find the best of them.

    Subclasses are dataclasses, whose fields are their settings and are saved. Defining one
    registers it. Some are public, so all that follows has a leading underscore.
    """

    #: The name under which it is saved.
    _name: ClassVar[str]
    #: The words that the option ``prior`` takes for it, each with the settings that it stands for.
    _words: ClassVar[dict[str, dict[str, Any]]] = {}
    #: The dimensions of θ that it serves.
    _dimensions: ClassVar[tuple[int, ...]] = (1,)
    #: Whether its priors are too discrete for intervals, which then come from a companion prior.
    _needs_companion: ClassVar[bool] = False
    #: What a summary calls that companion.
    _companion_title: ClassVar[str] = "Dirichlet"
    #: Whether it imposes a shape, such as symmetry, against which a selection should be checked.
    _assumes_shape: ClassVar[bool] = False
    #: Whether its automatic grid is refined until priors off the grid can gain next to nothing.
    _refines_grid: ClassVar[bool] = False
    #: Whether its estimates lie on the user's grid, if there is one, which is then saved.
    _keeps_grid: ClassVar[bool] = True
    #: Whether its prior is estimated from the rows, and so has a sampling error.
    _is_estimated: ClassVar[bool] = True
    #: Whether its priors lie on points, so that one of them times a function of θ is of that kind.
    _on_points: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "_name" in vars(cls):
            _CLASSES[cls._name] = cls

    @classmethod
    def _standing_for(cls, prior: Any) -> "PriorClass | None":
        """Return the class that this value of the option ``prior`` means, if it is of this kind."""
        return cls(**cls._words[prior]) if isinstance(prior, str) and prior in cls._words else None

    @abstractmethod
    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate: ...

    @abstractmethod
    def _title(self) -> str:
        """Say what kind of prior this is, for a summary."""

    @abstractmethod
    def _proof(self) -> str:
        """Say what the gap proves, in a whole sentence."""

    def _misses_nulls(self) -> bool:
        """Return whether error rates need a null fit, as its priors can't place a point null."""
        return True

    def _own_companion(self, data: PreparedData) -> MixingDistribution | None:
        """Return the companion prior, for a class that the Dirichlet prior can't serve."""
        return None

    def _own_null_fit(self, data: PreparedData, cut: float, coordinate: int) -> Any:
        """Return the `NullFit`, for a class that the usual one can't serve."""
        return None

    def _settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _require_dimension(self, dimension: int) -> None:
        if dimension not in self._dimensions:
            suited = " or ".join(f"prior={word!r}" for word in prior_words(dimension))
            raise InputError(
                f"the {self._title()} needs a one-dimensional θ, but this model's has {dimension} "
                f"dimensions. Use {suited}"
            )


def prior_words(dimension: int) -> list[str]:
    """Return the words that the option ``prior`` takes for a θ of this dimension."""
    suited = (kind for kind in _CLASSES.values() if dimension in kind._dimensions)
    return [word for kind in suited for word in kind._words]


def prior_class(prior: Any) -> PriorClass:
    """Return the class that the option ``prior`` names."""
    if isinstance(prior, PriorClass):
        return prior
    for kind in _CLASSES.values():
        if (found := kind._standing_for(prior)) is not None:
            return found
    raise InputError(
        f"prior is {prior!r:.60}; choose from {', '.join(map(repr, prior_words(1)))}, or pass a "
        "class with its settings, such as rebayes_py.Spline(df=5), or a rebayes_py.Prior"
    )


def class_to_dict(kind: PriorClass) -> dict[str, Any]:
    return {"name": kind._name, **kind._settings()}


def class_from_dict(content: Any) -> PriorClass:
    settings = dict(typed(content, dict))
    return _CLASSES[settings.pop("name")](**settings)
