"""Mixing distributions that are made of a point mass and continuous components."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array
from ..base.text import counted
from ..observations.base import InMemoryRows
from ..solvers.matrix import block_slices
from .base import MixingDistribution, PosteriorBlock
from .cells import QuadratureRule
from .components import Slabs, some_errors
from .discrete import checked_atoms, normalised
from .slab_posterior import SlabPosterior
from .step_posterior import StepPosterior, Steps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# A block of posteriors holds about this many arrays, each with an entry per component and row.
_ARRAYS = 4


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousPrior(MixingDistribution):
    """A mixture of Normal, uniform or exponential components, perhaps with a point null.

    Attributes
    ----------
    masses : ndarray of shape (k,)
        The probabilities of the `components`: all positive, with sum 1.
    """

    _slabs: Slabs
    masses: Floats
    #: Whether a point null was allowed, whatever mass it was given.
    _has_null: bool = False

    _kind = "components"
    _continuous = True

    def __post_init__(self) -> None:
        masses = checked_atoms(self._slabs.scales, self.masses)[1]
        object.__setattr__(self, "_slabs", self._slabs.take(np.flatnonzero(masses)))
        object.__setattr__(self, "masses", normalised(masses[masses > 0]))

    @property
    def components(self) -> "pd.DataFrame":
        """A row for each component: its ``shape``, ``mode``, ``scale``, two ends and ``mass``."""
        import pandas as pd

        return pd.DataFrame(self._table())

    @property
    def null_mass(self) -> float:
        """The probability of the point null, at the mode."""
        return float(self.masses[: self._slabs.points].sum())

    @np.errstate(all="ignore")
    def mean(self) -> Any:
        symmetric = np.array_equal(self._slabs.low, -self._slabs.high)
        return np.float64(self._slabs.centre) if symmetric else self._own.mean()[0, 0]

    @np.errstate(all="ignore")
    def var(self) -> Any:
        return self._own.sd()[0, 0] ** 2

    @cached_property
    def _own(self) -> SlabPosterior:
        """The distribution itself, as the posterior of a row that says nothing."""
        with np.errstate(all="ignore"):
            return SlabPosterior.of(self._slabs, self.masses, self._slabs.flat_errors(), None)

    @property
    def _null_value(self) -> float | None:
        return self._slabs.centre if self._has_null else None

    def _table(self) -> dict[str, Any]:
        slabs = self._slabs
        return {
            "shape": np.where(slabs.scales > 0, slabs.shape, "point"),
            "mode": np.full(len(slabs), slabs.centre),
            "scale": slabs.scales,
            "low": slabs.centre + slabs.low,
            "high": slabs.centre + slabs.high,
            "mass": self.masses,
        }

    def _size(self) -> str:
        return counted(len(self.masses), "component")

    def _support(self) -> Floats:
        # Adding the centre back to an end can round it past the bound that it came from.
        inward = 4 * np.spacing(abs(self._slabs.centre))
        low, high = self._slabs.low.min() + inward, self._slabs.high.max() - inward
        return self._slabs.centre + np.array([[min(low, 0), max(high, 0)]])

    @np.errstate(all="ignore")
    def _cdf(self, cuts: Floats) -> Any:
        return self._own.tail(cuts.ravel(), upper=False, closed=True).reshape(cuts.shape)[()]

    @np.errstate(all="ignore")
    def _quantile(self, levels: Floats) -> Any:
        found = np.empty(levels.shape)
        for upper in (False, True):
            some = (levels > 0.5) == upper
            chances = 1 - levels[some] if upper else levels[some]
            found[some] = self._own.take(np.zeros(len(chances), np.intp)).cuts_for(chances, upper)
        return found[()]

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        return self._quantile(np.asarray(rng.random(size)))

    @np.errstate(all="ignore")
    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.priors import plot_atoms, plot_density

        slabs, null = self._slabs, self.null_mass
        if len(slabs) == slabs.points:
            return plot_atoms(ax, np.array([slabs.centre]), self.masses, names)
        # The view holds all but a thousandth of the mass that is not on the point.
        low, high = self._quantile(np.array([5e-4 * (1 - null), 1 - 5e-4 * (1 - null)]))
        values = np.linspace(low, high, 1000) + (high - low) * np.linspace(-0.03, 0.03, 1000)
        density = self.masses[slabs.points :] @ self._own.given.density(values - slabs.centre)
        return plot_density(ax, values, density, names[0], [(slabs.centre, null)] * slabs.points)

    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        if (errors := self._slabs.errors_of(rows.likelihood)) is None:
            yield from self._as_atoms(rows)._posteriors(rows)
            return
        for some in list(block_slices(len(rows), _ARRAYS * len(self.masses))) or [slice(0, 0)]:
            own = some_errors(errors, some)
            by_slabs = partial(SlabPosterior.of, self._slabs, self.masses, own, rows.take(some))
            if self._steps is not None and self._steps.suits(own):
                yield StepPosterior(self._steps, own, by_slabs)
            else:
                yield by_slabs()

    @cached_property
    def _steps(self) -> Steps | None:
        return Steps.of(self._slabs, self.masses)

    @np.errstate(all="ignore")
    def _as_atoms(self, rows: InMemoryRows | None = None) -> QuadratureRule:
        nodes = self._slabs.nodes(None if rows is None else rows.likelihood)
        return QuadratureRule(nodes.points, self.masses @ nodes.weights, nodes.low, nodes.high)

    def _components(self) -> tuple[Floats, Slabs]:
        return self._slabs.signed_scales(), self._slabs

    def _facts(self) -> dict[str, Any]:
        components = {name: column.tolist() for name, column in self._table().items()}
        return {"components": components, "point_null_mass": self.null_mass}

    def _to_dict(self) -> dict[str, Any]:
        return self._slabs.to_dict() | {"masses": self.masses, "has_null": self._has_null}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        masses = finite_array(content["masses"])
        return cls(Slabs.from_dict(content), masses, content["has_null"] is True)
