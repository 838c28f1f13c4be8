"""A mixing distribution, and what it must be able to say of the posteriors that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, as_floats
from ..base.documents import typed
from ..base.errors import InputError, RowError
from ..likelihoods.base import coordinate_names
from ..observations.base import InMemoryRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Sums of probabilities carry rounding error: 0.1 + 0.7 must count as reaching 0.8.
QUANTILE_SLACK = 1 - 1e-13

#: A quantity whose posterior mean is wanted, which may depend on the row. It maps values of θ,
#: shaped as `Likelihood.log_density` takes them, and a block of rows to shape (values, rows).
Target: TypeAlias = Callable[[Floats, InMemoryRows], Floats]


class PosteriorBlock(Protocol):
    """The posteriors of a few rows. Summaries have shape (rows, coordinates)."""

    def log_marginal(self) -> Floats:
        """Return the log of each row's marginal density, less the likelihood's constant."""

    def responsibilities(self) -> Floats:
        """Return the posterior probability of each component, with shape (components, rows)."""

    def mean(self) -> Floats: ...

    def sd(self) -> Floats: ...

    def mode(self) -> Floats: ...

    def quantile(self, level: float) -> Floats: ...

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        """Return the probability above or below each coordinate's cut, with the cut if closed."""

    def at(self, value: float) -> Floats:
        """Return the probability of exactly this value."""

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return the mean of a function that maps k values of θ to shape (k,) or (k, p)."""

    def expect_target(self, target: Target) -> Floats:
        """Return the mean of a target, with shape (rows,)."""


def refuse_impossible(impossible: np.ndarray, rows: InMemoryRows, first: int) -> None:
    """Raise for a row that has no posterior. One of weight 0 may take the prior for it."""
    if (counted := impossible & (rows.weights > 0)).any():
        raise RowError(
            first + int(counted.argmax()),
            "its likelihood is 0 at every atom of the prior, so it has no posterior; fit again "
            "with such rows included",
        )


def mean_over_nodes(function: Callable[[Floats], Floats], nodes: Floats, weights: Floats) -> Floats:
    """Return `PosteriorBlock.expect` from a quadrature rule for each row, as (nodes, rows)."""
    values = function(nodes.ravel())
    return np.einsum("kn,kn...->n...", weights, values.reshape(nodes.shape + values.shape[1:]))


_KINDS: dict[str, type["MixingDistribution"]] = {}


class MixingDistribution(ABC):
    """A distribution of θ: a mixture of components, which may be point masses."""

    #: The name under which this kind of distribution is saved.
    _kind: ClassVar[str]
    #: Whether it is, or stands for, a density.
    _continuous: ClassVar[bool] = False
    #: What output calls it, when it stands in for a fitted prior to give intervals.
    _companion_name: ClassVar[str] = "dirichlet"

    masses: Floats

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    @abstractmethod
    def mean(self) -> Any:
        """Return the mean of θ.

        Returns
        -------
        float, or ndarray of shape (d,)
        """

    @abstractmethod
    def var(self) -> Any:
        """Return the variance of θ.

        Returns
        -------
        float, or ndarray of shape (d,)
        """

    def cdf(self, c: ArrayLike) -> Any:
        """Return P(θ <= c).

        Parameters
        ----------
        c : float or array
            The values. If θ has d coordinates, a last axis of length d gives one for each.

        Returns
        -------
        float or ndarray
        """
        cuts = as_floats("c", c)
        if np.isnan(cuts).any():
            raise InputError("c is NaN; pass numbers")
        return self._cdf(cuts)

    def quantile(self, q: ArrayLike) -> Any:
        """Return the q-quantile of θ.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            For a discrete prior, the smallest support point whose cumulative probability is at
            least q.
        """
        levels = as_floats("q", q)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("q must be from 0 to 1, such as 0.9")
        return self._quantile(levels)

    def sample(self, size: int | tuple[int, ...] | None = None, rng: Any = None) -> Any:
        """Draw values of θ.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many to draw. By default, one.
        rng : NumPy generator or seed, optional
            The source of randomness.

        Returns
        -------
        float or ndarray
        """
        return self._sample(size, np.random.default_rng(rng))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        return self._draw(ax, coordinate_names(self._dimension))

    @property
    @abstractmethod
    def null_mass(self) -> float:
        """The probability of the point null: the mode of a unimodal prior, and otherwise θ = 0."""

    def __repr__(self) -> str:
        mean, sd = (np.array2string(v, precision=4) for v in (self.mean(), np.sqrt(self.var())))
        return f"<Prior: {self._size()}, mean {mean}, sd {sd}>"

    # The rest is the package's own.

    @property
    def _dimension(self) -> int:
        return 1

    @property
    @abstractmethod
    def _null_value(self) -> float | None:
        """Where the point null is, if the distribution provides for one."""

    def _is_sparse(self) -> bool:
        """Return whether it is a density with a point null, as for effects of which many are 0."""
        return self._continuous and self._null_value is not None

    @abstractmethod
    def _size(self) -> str:
        """Say how many components there are, and of what kind."""

    @abstractmethod
    def _support(self) -> Floats:
        """Return the least and the greatest value of each coordinate, with shape (d, 2)."""

    @abstractmethod
    def _cdf(self, cuts: Floats) -> Any: ...

    @abstractmethod
    def _quantile(self, levels: Floats) -> Any: ...

    @abstractmethod
    def _sample(self, size: Any, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes": ...

    @abstractmethod
    def _posteriors(self, rows: InMemoryRows) -> Iterator[PosteriorBlock]:
        """Yield the rows' posteriors in order, block by block. A block lasts until the next."""

    def _posterior_moments(self, rows: InMemoryRows) -> Floats:
        """Return the rows' posterior means and sds, with shape (rows, coordinates, 2)."""
        blocks = self._posteriors(rows)
        return np.concatenate([np.stack((b.mean(), b.sd()), axis=-1) for b in blocks])

    def _posterior_quantiles(self, levels: Floats, rows: InMemoryRows) -> Floats:
        """Return the rows' posterior quantiles, with shape (rows, coordinates, levels)."""
        blocks = self._posteriors(rows)
        return np.concatenate([np.stack(list(map(b.quantile, levels)), axis=-1) for b in blocks])

    @abstractmethod
    def _as_atoms(self, rows: InMemoryRows | None = None) -> Any:
        """Return a `Prior` that stands for this one in integrals, such as those of these rows."""

    @abstractmethod
    def _components(self) -> tuple[Floats, Any]:
        """Return a grid that names the components, and the components as a matrix takes them."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """Describe the distribution in plain lists, for the command's JSON."""

    @abstractmethod
    def _to_dict(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self: ...


def prior_to_dict(prior: MixingDistribution) -> dict[str, Any]:
    return {"kind": prior._kind, **prior._to_dict()}


def prior_from_dict(content: Any, ranges: Floats) -> MixingDistribution:
    """Rebuild a saved distribution, and check that it lies within the range of θ."""
    prior = _KINDS[typed(content, dict)["kind"]]._from_dict(content)
    support = prior._support()
    if support.shape != ranges.shape:
        raise ValueError("the prior's dimension doesn't suit the model")
    if ((support < ranges[:, :1]) | (support > ranges[:, 1:])).any():
        raise ValueError("the prior has mass outside the range of θ")
    return prior


def log_marginal(prior: MixingDistribution, rows: InMemoryRows) -> Floats:
    """Return the log of the marginal density of each row."""
    if not len(rows):
        return np.empty(0)
    logs = np.concatenate([block.log_marginal() for block in prior._posteriors(rows)])
    return logs + rows.likelihood.constant()
