"""The Normal distribution of random coefficients, and the units' posteriors under it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.arrays import Floats
from ..base.documents import finite_array
from ..base.errors import InputError
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..priors.base import MixingDistribution, PosteriorBlock
from ..priors.discrete import Prior
from .quadrature import product_rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An expectation uses about this many nodes, and at least three for each coordinate.
_NODES = 40


def _rule(dimension: int) -> tuple[Floats, Floats]:
    return product_rule(max(round(_NODES ** (1 / dimension)), 3), dimension)


def _squeezed(values: Floats) -> Any:
    return values[..., 0][()] if values.shape[-1] == 1 else values


@dataclass(frozen=True, eq=False)
class UnitMoments(SamplingModel):
    """Units that are known by their posterior means and covariances alone."""

    unit: Floats
    moments: tuple[Floats, Floats]

    settings = ("moments",)

    def kernel(self, theta: Floats) -> Floats:
        raise InputError("the units of a Normal effect have posteriors under their own prior only")


@dataclass(frozen=True)
class _NormalBlock(PosteriorBlock):
    """Normal posteriors, with a row of ``means`` and a matrix of ``covariances`` for each."""

    means: Floats
    covariances: Floats

    def mean(self) -> Floats:
        return self.means

    def mode(self) -> Floats:
        return self.means

    def sd(self) -> Floats:
        return np.sqrt(np.einsum("uaa->ua", self.covariances))

    def cov(self) -> Floats:
        return self.covariances

    def quantile(self, level: float) -> Floats:
        return self.means + np.where(self.sd() > 0, ndtri(level), 0) * self.sd()

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        distance, sd = (self.means - cuts) * (1 if upper else -1), self.sd()
        certain = distance >= 0 if closed else distance > 0
        return np.where(sd > 0, ndtr(distance / np.where(sd > 0, sd, 1)), certain)

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        values, vectors = np.linalg.eigh(self.covariances)
        roots = vectors * np.sqrt(values.clip(0))[:, None]
        nodes, masses = _rule(self.means.shape[1])
        return np.tensordot(masses, [function(_squeezed(self.means + roots @ z)) for z in nodes], 1)


@dataclass(frozen=True, eq=False, repr=False)
class NormalPrior(MixingDistribution):
    """A Normal distribution of the random intercept, or of (intercept, slopes)."""

    _centre: Floats
    #: The covariance is this matrix times its transpose.
    _factor: Floats

    _kind = "normal"
    _continuous = True

    def mean(self) -> Any:
        return _squeezed(self._centre.copy())

    def var(self) -> Any:
        return _squeezed(self._sd**2)

    def corr(self) -> Any:
        """Return the correlation between the random coefficients.

        Returns
        -------
        float, or with more than two coefficients an ndarray of shape (d, d)
        """
        return self._as_atoms().corr()

    @property
    def null_mass(self) -> float:
        """The probability that the effect is exactly 0."""
        return float(not (self._centre.any() or self._factor.any()))

    @property
    def _sd(self) -> Floats:
        return np.linalg.norm(self._factor, axis=1)

    @property
    def _dimension(self) -> int:
        return len(self._centre)

    @property
    def _null_value(self) -> float | None:
        return None

    def _size(self) -> str:
        return "a Normal distribution"

    def _support(self) -> Floats:
        return np.tile([-np.inf, np.inf], (self._dimension, 1))

    def _own(self) -> _NormalBlock:
        return _NormalBlock(self._centre[None], (self._factor @ self._factor.T)[None])  # type: ignore[abstract]

    def _cdf(self, cuts: Floats) -> Any:
        each = cuts[..., None] if self._dimension == 1 else cuts
        shape = np.broadcast_shapes(each.shape, self._centre.shape)
        return _squeezed(self._own().tail(each, upper=False, closed=True).reshape(shape))

    def _quantile(self, levels: Floats) -> Any:
        scores = np.where(self._sd > 0, ndtri(levels)[..., None], 0)
        return _squeezed(self._centre + scores * self._sd)

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        shape = () if size is None else tuple(np.atleast_1d(size))
        return _squeezed(self._centre + rng.normal(size=(*shape, self._dimension)) @ self._factor.T)

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.priors import plot_density

        if self._dimension > 1 or not self._sd[0] > 1e-9 * abs(self._centre[0]):
            return self._as_atoms()._draw(ax, names)
        scores = np.linspace(-4, 4, 201)
        density = np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi) / self._sd
        return plot_density(ax, self._centre + self._sd * scores, density, names[0])

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        units: Any = rows.likelihood
        yield _NormalBlock(*(part[units.unit.astype(np.intp)] for part in units.moments))  # type: ignore[abstract]

    def _as_atoms(self, rows: InMemoryRows | None = None) -> Prior:
        nodes, masses = _rule(self._dimension)
        return Prior(_squeezed(self._centre + nodes @ self._factor.T), masses)

    def _components(self) -> tuple[Floats, Any]:
        return self._as_atoms()._components()

    def _facts(self) -> dict[str, Any]:
        return {"mean": self._centre.tolist(), "cov": (self._factor @ self._factor.T).tolist()}

    def _to_dict(self) -> dict[str, Any]:
        return {"mean": self._centre, "factor": self._factor}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        centre = finite_array(content["mean"]).ravel()
        return cls(centre, finite_array(content["factor"]).reshape(len(centre), len(centre)))
