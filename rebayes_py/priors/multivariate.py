"""Mixing distributions for multivariate Normal rows, other than plain atoms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from ..base.arrays import Floats, frozen
from ..base.documents import finite_array, typed
from ..base.errors import InputError
from ..base.text import counted
from ..likelihoods.multivariate_normal import MultivariateNormal
from ..observations.base import InMemoryRows
from .base import MixingDistribution, PosteriorBlock
from .discrete import Prior, checked_atoms, normalised
from .normal_posterior import NormalComponents, NormalMargins

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class NormalMixture(MixingDistribution):
    """A mixture of multivariate Normal distributions.

    Attributes
    ----------
    means : ndarray of shape (k, d)
        The components' means.
    covariances : ndarray of shape (k, d, d)
        Their covariance matrices.
    masses : ndarray of shape (k,)
        Their probabilities: all positive, with sum 1.
    """

    means: Floats
    covariances: Floats
    masses: Floats

    _kind = _companion_name = "normal_mixture"
    _continuous = True

    def __post_init__(self) -> None:
        means, masses = checked_atoms(self.means, self.masses)
        if self.covariances.shape != (*means.shape, *means.shape[1:]):
            raise ValueError("the components' means and covariances differ in shape")
        np.linalg.cholesky(self.covariances)  # This raises a ValueError unless they are definite.
        object.__setattr__(self, "means", frozen(means[masses > 0]))
        object.__setattr__(self, "covariances", frozen(self.covariances[masses > 0]))
        object.__setattr__(self, "masses", normalised(masses[masses > 0]))

    def mean(self) -> Floats:
        return self.masses @ self.means

    def var(self) -> Floats:
        return self._cov().diagonal().copy()

    def corr(self) -> Any:
        """Return the correlation between the coordinates of θ.

        Returns
        -------
        float, or with more than two coordinates an ndarray of shape (d, d)
        """
        matrix = self._cov() / np.sqrt(np.outer(self.var(), self.var()))
        return float(matrix[0, 1]) if self._dimension == 2 else matrix

    @property
    def null_mass(self) -> float:
        """The probability that θ is exactly 0."""
        return 0.0

    @property
    def _dimension(self) -> int:
        return self.means.shape[1]

    @property
    def _null_value(self) -> None:
        return None

    def _cov(self) -> Floats:
        deviations = self.means - self.mean()
        within = np.tensordot(self.masses, self.covariances, 1)
        return within + (deviations.T * self.masses) @ deviations

    def _margins(self) -> NormalMargins:
        sds = np.sqrt(np.einsum("kii->ik", self.covariances))
        return NormalMargins(self.masses[:, None], self.means.T[..., None], sds[..., None])

    def _size(self) -> str:
        return counted(len(self.masses), "Normal component")

    def _support(self) -> Floats:
        return np.tile([-np.inf, np.inf], (self._dimension, 1))

    def _cdf(self, cuts: Floats) -> Floats:
        each = np.broadcast_to(cuts, (*cuts.shape[:-1], self._dimension))
        return (
            self._margins().tail(each.reshape(-1, self._dimension).T, False).T.reshape(each.shape)
        )

    @np.errstate(all="ignore")
    def _quantile(self, levels: Floats) -> Floats:
        found = [self._margins().quantile(level) for level in levels.ravel()]
        return np.reshape(found, (*levels.shape, self._dimension))

    def _sample(self, size: Any, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.masses), size=size, p=self.masses)
        means, roots = self.means[chosen], np.linalg.cholesky(self.covariances)[chosen]
        return means + np.einsum("...ij,...j->...i", roots, rng.normal(size=means.shape))

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.pairs import plot_components

        return plot_components(ax, self.means, self.covariances, self.masses, names)

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        if not isinstance(rows.likelihood, MultivariateNormal):
            raise InputError("a mixture of multivariate Normals is a prior for MGLmix alone")
        return self._components()[1].posteriors(self.masses, rows.likelihood)

    def _as_atoms(self, rows: InMemoryRows | None = None) -> Prior:
        """Return 2d points for each component, which have its mean and its covariance."""
        steps = np.linalg.cholesky(self._dimension * self.covariances).swapaxes(1, 2)
        points = self.means[:, None] + np.concatenate((steps, -steps), axis=1)
        each = points.shape[1]
        return Prior(points.reshape(-1, self._dimension), np.repeat(self.masses / each, each))

    def _components(self) -> tuple[Floats, NormalComponents]:
        return self.means, NormalComponents(self.means, self.covariances)

    def _facts(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._to_dict().items()}

    def _to_dict(self) -> dict[str, Any]:
        return {"means": self.means, "covariances": self.covariances, "masses": self.masses}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        return cls(*(finite_array(content[key]) for key in ("means", "covariances", "masses")))


@dataclass(frozen=True, eq=False, repr=False)
class CoordinatePrior(Prior):
    """Atoms for one coordinate, whose posteriors draw on that coordinate of each row alone.

    The atoms' other coordinates are 0, and mean nothing.
    """

    _coordinate: int

    _kind = "coordinate"

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        likelihood = cast(MultivariateNormal, rows.likelihood).without_others(self._coordinate)
        return super()._posteriors(replace(rows, likelihood=likelihood))

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"coordinate": self._coordinate}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        atoms, masses = finite_array(content["atoms"]), finite_array(content["masses"])
        return cls(atoms, masses, range(atoms.shape[1])[typed(content["coordinate"], int)])
