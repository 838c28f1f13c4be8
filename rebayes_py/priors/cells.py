"""Mixing distributions whose mass is spread evenly within narrow cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..base.arrays import Floats, frozen
from ..base.documents import finite_array
from ..base.text import counted
from .discrete import Prior, checked_atoms, normalised
from .grid_posterior import Support
from .margins import Margin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CellPrior(Prior):
    """A histogram, whose quantiles are continuous. The likelihood is taken at each cell's atom.

    A cell of no width is a point mass.
    """

    _low: Floats
    _high: Floats

    _kind = "cells"
    _continuous = True

    def __post_init__(self) -> None:
        atoms, masses = checked_atoms(self.atoms, self.masses)
        if not ((self._low <= atoms) & (atoms <= self._high)).all():
            raise ValueError("an atom lies outside its cell")
        order = np.lexsort(atoms.reshape(len(masses), -1).T[::-1])
        order = order[masses[order] > 0]
        for name, values in (("atoms", atoms), ("_low", self._low), ("_high", self._high)):
            object.__setattr__(self, name, frozen(values[order]))
        object.__setattr__(self, "masses", normalised(masses[order]))

    def var(self) -> Any:
        return super().var() + self.masses @ self._inner_variance()

    @property
    def null_mass(self) -> float:
        """The probability that θ is exactly 0."""
        at_zero = (self._low == 0) & (self._high == 0)
        return float(self.masses @ at_zero.reshape(self._points.shape).all(axis=1))

    def _inner_variance(self) -> Floats:
        return (self._high - self._low) ** 2 / 12

    @cached_property
    def _layout(self) -> Support:
        low, high, inner = (
            values.reshape(self._points.shape).T
            for values in (self._low, self._high, self._inner_variance())
        )
        return Support(self.atoms, self.masses, list(map(Margin.of, low, high)), inner)

    def _marginal(self, coordinate: int) -> Prior:
        margin = self._layout.margins[coordinate]
        middles = (margin.low + margin.high) / 2
        return CellPrior(middles, margin.on_pieces(self.masses), margin.low, margin.high)

    def _size(self) -> str:
        return counted(len(self.masses), "cell")

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        cells = rng.choice(len(self.masses), size=size, p=self.masses)
        return rng.uniform(self._low[cells], self._high[cells])

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.priors import plot_cells

        return plot_cells(ax, self._low, self._high, self.masses, names)

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"low": self._low, "high": self._high}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        arrays = [finite_array(content[key]) for key in ("atoms", "masses", "low", "high")]
        if not arrays[0].shape == arrays[2].shape == arrays[3].shape:
            raise ValueError("the cells' edges and atoms differ in shape")
        return cls(*arrays)


class QuadratureRule(CellPrior):
    """Nodes and weights for a density. The nodes give moments, and their cells quantiles."""

    def _inner_variance(self) -> Floats:
        return np.zeros(self.atoms.shape)
