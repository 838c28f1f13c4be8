"""The stacked prior: a mixture of candidates, each of which gives every unit a prior of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.arrays import Floats, Ints
from ..base.documents import typed
from ..base.errors import InputError
from ..base.text import counted
from ..observations.base import InMemoryRows
from ..priors.base import MixingDistribution, PosteriorBlock, prior_from_dict, prior_to_dict
from ..priors.cells import CellPrior
from ..solvers.matrix import block_slices
from .posterior import MixturePosterior
from .shapes import Shape
from .trend import Trend
from .units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The distribution of θ over all units is a histogram of so many evenly spread draws.
_DRAWS, _LEVELS = 60_000, ndtr(np.linspace(-3.8, 3.8, 153))
# Multiples of these, less their whole parts, fill a square evenly (the plastic number's powers).
_IRRATIONALS = 0.7548776662466927, 0.5698402909980532
# A unit is taken to have at most this leverage on its own location.
_MOST_LEVERAGE = 0.99
_NOT_ONE_PRIOR = "this needs one prior for all rows, and shrink gives each unit its own"


class Candidate(NamedTuple):
    """One prior of the stack."""

    trend: Trend
    shape: Shape
    #: The shape for intervals, which allows for the error in the estimated scale.
    cautious: Shape
    #: Its weight, and its weight for a unit whose precision is unknown.
    weight: float
    unsized_weight: float

    def to_dict(self) -> dict[str, Any]:
        shapes = {"shape": self.shape._asdict(), "cautious": self.cautious._asdict()}
        return self._asdict() | shapes | {"trend": self.trend.to_dict()}

    @classmethod
    def from_dict(cls, content: Any, columns: int) -> "Candidate":
        weights = [typed(content[key], float) for key in ("weight", "unsized_weight")]
        if not all(0 <= weight <= 1 for weight in weights):
            raise ValueError("a candidate's weight is not from 0 to 1")
        shapes = Shape.from_dict(content["shape"]), Shape.from_dict(content["cautious"])
        return cls(Trend.from_dict(content["trend"], columns), *shapes, *weights)


@dataclass(frozen=True, eq=False, repr=False)
class StackedPrior(MixingDistribution):
    """A prior for each unit. Its own summaries describe θ over all the fitted units together."""

    _candidates: tuple[Candidate, ...]
    _population: Any = None
    #: Whether it allows for the errors in the estimated locations and scales, as intervals must.
    _cautious: bool = False
    #: For a null fit: a point that comes before the other components, and the masses of all.
    _null: tuple[float, Floats] | None = None

    _continuous, _companion_name = True, "hierarchical"

    @property
    def masses(self) -> Floats:  # type: ignore[override]
        """The weights of the candidates that are in use."""
        return np.array([candidate.weight for candidate in self._candidates])

    def mean(self) -> Any:
        return self._population.mean()

    def var(self) -> Any:
        return self._population.var()

    @property
    def null_mass(self) -> float:
        """The probability of a point null, which only a null fit has."""
        return 0.0 if self._null is None else float(self._null[1][0])

    @property
    def _null_value(self) -> float | None:
        return None if self._null is None else self._null[0]

    def _size(self) -> str:
        return counted(len(self._candidates), "candidate")

    def _support(self) -> Floats:
        return self._population._support()

    def _cdf(self, cuts: Floats) -> Any:
        return self._population._cdf(cuts)

    def _quantile(self, levels: Floats) -> Any:
        return self._population._quantile(levels)

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        return self._population._sample(size, rng)

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        return self._population._draw(ax, names)

    def _as_atoms(self, rows: InMemoryRows | None = None) -> Any:
        raise InputError(_NOT_ONE_PRIOR)

    def _components(self) -> tuple[Floats, Any]:
        raise InputError(_NOT_ONE_PRIOR)

    def _facts(self) -> dict[str, Any]:
        return {"prior_mean": float(self.mean()), "prior_sd": float(np.sqrt(self.var()))}

    def _shape(self, candidate: Candidate) -> Shape:
        return candidate.cautious if self._cautious else candidate.shape

    def components(self, units: Any) -> tuple[Floats, Floats, Floats]:
        """Return the means, variances and masses on the link scale, as (components, units)."""
        parts, everything = [], self._null is not None or not units.sized.all()
        errors: dict[bytes, Floats] = {}  # Candidates of one structure share their trend.
        for candidate in self._candidates:
            if not (candidate.weight or everything):
                continue
            shape, (location, scale) = self._shape(candidate), candidate.trend.at(units)
            means = location + scale * shape.means[:, None]
            variances = scale**2 * shape.variances[:, None]
            if self._cautious:
                if (key := candidate.trend.covariance.tobytes()) not in errors:
                    errors[key] = _location_error(candidate.trend, units, location, scale)
                variances += errors[key]
            weights = np.where(units.sized, candidate.weight, candidate.unsized_weight)
            parts.append((means, variances, shape.masses[:, None] * weights))
        means, variances, masses = map(np.vstack, zip(*parts, strict=True))
        if self._null is None:
            return means, variances, masses
        point = np.full((1, len(units.x)), units.link(np.array(self._null[0])))
        # A unit of unknown precision has no data, and keeps the stack's own masses for the rest.
        masses = np.vstack((0 * point + self.null_mass, masses * (1 - self.null_mass)))
        masses = np.where(units.sized, self._null[1][:, None], masses)
        return np.vstack((point, means)), np.vstack((0 * point, variances)), masses

    def count(self) -> int:
        """Return the number of components of all candidates."""
        return sum(len(self._shape(candidate).masses) for candidate in self._candidates)

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        if not isinstance(rows.likelihood, Units):
            raise InputError(_NOT_ONE_PRIOR)
        for some in list(block_slices(len(rows), 2 * self.count())) or [slice(0, 0)]:
            part = rows.take(some)
            with np.errstate(all="ignore"):
                means, variances, masses = self.components(part.likelihood)
                if not (used := masses.any(axis=1)).all() and used.any():
                    means, variances, masses = means[used], variances[used], masses[used]
                block = MixturePosterior.of(part, means, variances, np.log(masses))
            yield block

    def draws(self, rows: InMemoryRows, count: int = _DRAWS) -> tuple[Ints, Floats]:
        """Return evenly spread draws from the rows' priors: the row of each, and its θ."""
        steps, totals = np.arange(count) + 0.5, rows.weights.cumsum()
        drawn = totals.searchsorted(steps * (totals[-1] / count))
        first, second = (steps * number % 1 for number in _IRRATIONALS)
        units: Any = rows.likelihood
        eta, below = np.empty(count), 0.0
        for candidate in self._candidates:
            location, scale = candidate.trend.at(units)
            shape, some = candidate.shape, first >= below
            levels = below + candidate.weight * shape.masses.cumsum()
            which = levels[:-1].searchsorted(first[some])
            tau = shape.means[which] + np.sqrt(shape.variances[which]) * ndtri(second[some])
            eta[some], below = location[drawn[some]] + scale[drawn[some]] * tau, levels[-1]
        return drawn, units.inverse(eta)

    def over(self, rows: InMemoryRows) -> Self:
        """Return the same prior, with its summaries taken over these rows."""
        theta = np.sort(self.draws(rows)[1])
        starts = np.append(0, np.round(_LEVELS * len(theta)).astype(int))
        edges, counts = theta[np.append(starts, -1)], np.diff(starts, append=len(theta))
        means = (np.add.reduceat(theta, starts) / counts).clip(edges[:-1], edges[1:])
        population = CellPrior(means, counts / len(theta), edges[:-1], edges[1:])
        return replace(self, _population=population)

    def _to_dict(self) -> dict[str, Any]:
        candidates = [candidate.to_dict() for candidate in self._candidates]
        return {"candidates": candidates, "population": prior_to_dict(self._population)}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        saved = typed(content["candidates"], list)
        columns = len(saved[0]["trend"]["location"])
        candidates = tuple(Candidate.from_dict(each, columns) for each in saved)
        for name in ("weight", "unsized_weight"):
            if abs(sum(getattr(candidate, name) for candidate in candidates) - 1) > 1e-6:
                raise ValueError("the candidates' weights don't sum to 1")
        return cls(candidates, prior_from_dict(content["population"], np.array([[-1, 1]]) * np.inf))


def _location_error(trend: Trend, units: Any, location: Floats, scale: Floats) -> Floats:
    """Return the variance of m as it would be without the unit's own row.

    Added to a Normal prior's, it gives the posterior variance of the full hierarchical model.
    """
    variance = trend.location_variance(units)
    noise = np.where(units.informative(), units.working(location, scale**2)[1], np.inf)
    return variance / (1 - np.minimum(variance / (scale**2 + noise), _MOST_LEVERAGE))
