"""Mixing distributions on finitely many support points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..base.arrays import Floats, Mask, as_floats, frozen
from ..base.documents import finite_array
from ..base.errors import InputError, renumbered
from ..base.text import counted
from ..observations.base import InMemoryRows
from .base import MixingDistribution, PosteriorBlock
from .grid_posterior import Support, grid_posteriors, quick_moments
from .grid_quantiles import quick_quantiles
from .margins import Margin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Prior(MixingDistribution):
    """A distribution on finitely many values of θ.

    If θ has several coordinates, `mean`, `var`, `cdf` and `quantile` describe the marginal
    distribution of each, along a last axis.

    Attributes
    ----------
    atoms : ndarray of shape (k,) or (k, d)
        The support points, sorted.
    masses : ndarray of shape (k,)
        Their probabilities: all positive, with sum 1.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> prior = rb.Prior([0, 2], [0.75, 0.25])
    >>> print(prior.mean(), prior.var(), prior.cdf(1), prior.quantile(0.9))
    0.5 0.75 0.75 2.0
    """

    atoms: Floats
    masses: Floats

    _kind = "atoms"

    def __post_init__(self) -> None:
        atoms, masses = checked_atoms(self.atoms, self.masses)
        atoms, place = np.unique(atoms[masses > 0], axis=0, return_inverse=True)
        masses = np.bincount(place.ravel(), masses[masses > 0])
        object.__setattr__(self, "atoms", frozen(atoms))
        object.__setattr__(self, "masses", normalised(masses))

    def mean(self) -> Any:
        origin = self.atoms[self.masses.argmax()]
        return origin + self.masses @ (self.atoms - origin)

    def var(self) -> Any:
        return self.masses @ self._deviations() ** 2

    def corr(self) -> Any:
        """Return the correlation between the coordinates of θ.

        Returns
        -------
        float, or with more than two coordinates an ndarray of shape (d, d)
            It is NaN for a coordinate that has a single value.
        """
        if self._dimension == 1:
            raise InputError("θ has one coordinate, so it has no correlation")
        deviations, sds = self._deviations(), np.sqrt(self.var())
        spread = np.where(np.outer(sds, sds) > 0, np.outer(sds, sds), np.nan)
        matrix = np.clip((deviations.T * self.masses) @ deviations / spread, -1, 1)
        if self._dimension == 2:
            return float(matrix[0, 1])
        return np.where(np.eye(self._dimension) * sds > 0, 1.0, matrix)

    def marginal(self, component: int) -> "Prior":
        """Return the distribution of one coordinate of θ.

        Parameters
        ----------
        component : int
            The coordinate, counted from 0.

        Returns
        -------
        Prior
        """
        if component not in range(self._dimension):
            has = counted(self._dimension, "coordinate")
            raise InputError(f"component is {component!r}; θ has {has}, counted from 0")
        return self._marginal(component)

    @property
    def null_mass(self) -> float:
        """The probability that θ is exactly 0."""
        return float(self.masses @ (self._points == 0).all(axis=1))

    @property
    def _points(self) -> Floats:
        """The atoms, with shape (k, d) even if d is 1."""
        return self.atoms.reshape(len(self.masses), -1)

    @property
    def _dimension(self) -> int:
        return self._points.shape[1]

    @property
    def _null_value(self) -> float | None:
        return 0.0 if not self._continuous and (self._points == 0).any(axis=0).all() else None

    @cached_property
    def _layout(self) -> Support:
        return Support(self.atoms, self.masses, [Margin.of(line, line) for line in self._points.T])

    def _deviations(self) -> Floats:
        shifted = self.atoms - self.atoms[self.masses.argmax()]
        return shifted - self.masses @ shifted

    def _marginal(self, coordinate: int) -> "Prior":
        return Prior(self._points[:, coordinate], self.masses)

    def _size(self) -> str:
        return counted(len(self.masses), "atom")

    def _support(self) -> Floats:
        return np.array([(margin.low[0], margin.high[-1]) for margin in self._layout.margins])

    def _cdf(self, cuts: Floats) -> Any:
        margins = self._layout.margins
        if len(margins) == 1:
            return margins[0].own_cdf(self.masses, cuts)
        each = np.broadcast_to(cuts, (*cuts.shape[:-1], len(margins)))
        return np.stack([m.own_cdf(self.masses, each[..., i]) for i, m in enumerate(margins)], -1)

    def _quantile(self, levels: Floats) -> Any:
        found = [margin.own_quantile(self.masses, levels) for margin in self._layout.margins]
        return found[0] if len(found) == 1 else np.stack(found, axis=-1)

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        return rng.choice(self.atoms, size=size, p=self.masses)

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.priors import plot_atoms

        return plot_atoms(ax, self.atoms, self.masses, names)

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        return grid_posteriors(self._layout, rows)

    def _posterior_moments(self, rows: InMemoryRows) -> Floats:
        return _completed(quick_moments(self._layout, rows), super()._posterior_moments, rows)

    def _posterior_quantiles(self, levels: Floats, rows: InMemoryRows) -> Floats:
        quick = quick_quantiles(self._layout, rows.likelihood, levels)
        return _completed(quick, partial(super()._posterior_quantiles, levels), rows)

    def _as_atoms(self, rows: InMemoryRows | None = None) -> "Prior":
        return self

    def _components(self) -> tuple[Floats, Floats]:
        return self.atoms, self.atoms

    def _facts(self) -> dict[str, Any]:
        return {"atoms": self.atoms.tolist(), "masses": self.masses.tolist()}

    def _to_dict(self) -> dict[str, Any]:
        return {"atoms": self.atoms, "masses": self.masses}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        return cls(finite_array(content["atoms"]), finite_array(content["masses"]))


class SmoothPrior(Prior):
    """A density, held as its masses at close points."""

    _kind = "density"
    _continuous = True

    @cached_property
    def _layout(self) -> Support:
        widths = np.gradient(self.atoms) if len(self.atoms) > 1 else None
        return Support(self.atoms, self.masses, [Margin(self.atoms, self.atoms)], widths=widths)

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.priors import plot_density

        if (widths := self._layout.widths) is None:
            return super()._draw(ax, names)
        return plot_density(ax, self.atoms, self.masses / widths, names[0])


def _completed(
    quick: tuple[Floats, Mask] | None, plain: Callable[[InMemoryRows], Floats], rows: InMemoryRows
) -> Floats:
    """Take quick results for the rows where they hold, and compute the rest in the plain way."""
    if quick is None:
        return plain(rows)
    found, sure = quick
    if len(rest := np.flatnonzero(~sure)):
        with renumbered(rest):
            found[rest] = plain(rows.take(rest))
    return found


def checked_atoms(atoms: Any, masses: Any) -> tuple[Floats, Floats]:
    atoms, masses = as_floats("atoms", atoms), as_floats("masses", masses)
    several = atoms.ndim == 2 and atoms.shape[1] > 1
    if masses.ndim != 1 or atoms.shape[: 1 if several else None] != masses.shape:
        raise InputError("atoms must have shape (k,), or (k, d) for d > 1, and masses shape (k,)")
    if not (np.isfinite(atoms).all() and (masses >= 0).all() and abs(masses.sum() - 1) < 1e-6):
        raise InputError("atoms must be finite, and masses must be 0 or more with sum 1")
    return atoms, masses


def normalised(masses: Floats) -> Floats:
    """Return masses that sum to 1. Those that do already are left as they are, to the last bit."""
    return frozen(masses / masses.sum() if abs(masses.sum() - 1) > 1e-14 else masses)
