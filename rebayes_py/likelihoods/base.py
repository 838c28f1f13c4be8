"""`Likelihood`, which users subclass, and `SamplingModel`, which the package works with."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ..base.arrays import Floats, Mask, is_whole
from ..base.errors import InputError
from ..solvers.matrix import FastProducts
from .fields import checked_log_density, columns_of, first_column
from .individual_mle import locate_by_search


class Likelihood(ABC):
    """The distribution of each row given θ, together with the rows.

    To write one, subclass this as a dataclass. Each field is a column (a number, or one per row)
    and the first is the observation. Only `log_density` is required.

    Attributes
    ----------
    bounds : (low, high), or a pair of those when θ has two coordinates
        The range of θ. The default is the whole line.
    settings : tuple of str
        The names of fields that are not columns and are passed through untouched.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import rebayes_py as rb
    >>> from scipy import stats
    >>> @dataclass
    ... class Logistic(rb.Likelihood):
    ...     x: object
    ...     scale: object = 1.0
    ...
    ...     def log_density(self, theta):
    ...         return stats.logistic.logpdf(self.x, theta, self.scale)
    >>> rb.npmle(Logistic([-0.5, 0.5, 19.5, 20.5])).prior.masses.round(3)
    array([0.5, 0.5])
    """

    bounds: ClassVar[Any] = (-np.inf, np.inf)
    settings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def log_density(self, theta: Floats) -> Floats:
        """Return log p(row | θ), constants included, broadcasting like a ufunc.

        Columns arrive as float arrays of shape (n,) or (). ``theta`` has shape (m, 1) for a grid
        or (1, n) for one value per row, and the result has shape (m, n) or (1, n). With two
        coordinates ``theta`` has a leading axis of length 2, so ``a, b = theta`` unpacks it.
        The method is called on blocks of rows, from several threads at once.

        Parameters
        ----------
        theta : ndarray of shape (m, 1) or (1, n)
            The values of θ.

        Returns
        -------
        ndarray of shape (m, n) or (1, n)
        """

    def locate(self) -> tuple[Floats, Floats]:
        """Return each row's own estimate of θ and a rough standard error for it.

        They place the automatic grid and group similar rows. Each has shape (n,) or (), or
        (2, n) with two coordinates. The default searches for one peak per row numerically.

        Returns
        -------
        estimate, std_error : ndarray
        """
        return locate_by_search(partial(checked_log_density, self), first_column(self), self.bounds)

    def check(self) -> None:  # noqa: B027
        """Raise `InputError` if the columns are unusable. NaNs have been refused already."""

    def cdf(self, theta: Floats) -> Floats:
        """Return P(observation <= each row's | θ), broadcasting as `log_density` does.

        Only `confidence_interval` needs it.

        Parameters
        ----------
        theta : ndarray of shape (m, 1) or (1, n)
            The values of θ.

        Returns
        -------
        ndarray of shape (m, n) or (1, n)
        """
        raise InputError(
            f"this needs the CDF of the rows: give {type(self).__name__} a `cdf` method"
        )

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        """Draw a new observation for each row, at one θ. Only `homogeneity_test` needs it.

        Parameters
        ----------
        theta : float
            The value of θ.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise InputError(f"this simulates rows: give {type(self).__name__} a `sample` method")


class ExponentialFamily(NamedTuple):
    """A kernel written as ``natural(theta) @ statistics``, which is far quicker to evaluate."""

    #: Shape (p, rows). The last line is the term that is free of θ.
    statistics: Floats
    #: Maps m values of θ to shape (m, p - 1).
    natural: Callable[[Floats], Floats]
    #: For each row, the size of the terms that cancel near its peak.
    size: Floats


class LocationErrors(NamedTuple):
    """Rows x = θ + sigma · error. The kernel is the errors' log-density less its value at 0."""

    x: Floats
    sigma: Floats
    #: The degrees of freedom of Student errors, or None for Normal ones.
    df: Floats | None


class SizedCounts(NamedTuple):
    """Counts x whose mean is θ · size."""

    x: Floats
    size: Floats
    #: Maps θ to the variance of a count of size 1.
    variance: Callable[[float], float]


class Coordinates(NamedTuple):
    """Two numbers for each row, in each of which its log-likelihood ratios are linear."""

    value: Floats
    #: The standard error of the value is about ``precision ** -0.5``...
    precision: Floats
    #: ...or, if this is set, that many times the value.
    relative: bool


class Compressible(Protocol):
    """A likelihood whose rows a quadrature rule can stand for."""

    def coordinates(self) -> Coordinates: ...

    def at(self, value: Floats, precision: Floats) -> "SamplingModel":
        """Return the likelihood of rows at these coordinates, which need not be possible data."""


class ClosedForm(Protocol):
    """The NPMLE of a likelihood for which it is an isotonic regression."""

    def exact_support(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return a grid off which no prior can do better, and the best masses on it."""

    def snapped(self, grid: Floats) -> "SamplingModel":
        """Move each row onto the grid, so that on it the likelihood changes by a factor at most."""


class SamplingModel(Likelihood):
    """All that the package needs of a likelihood.

    The built-in likelihoods subclass it, and a user's is wrapped in one. Only `kernel` is required.
    An optional ability is a method that returns None where it is absent, so no caller needs to
    know which likelihood it has.
    """

    #: What θ is, for labels: a name for each coordinate.
    parameter_names: ClassVar[tuple[str, ...]] = ()
    #: The coordinates of θ that are scales, whose standard errors are proportional to them.
    scale_coordinates: ClassVar[tuple[int, ...]] = ()
    #: Whether the observation is a count.
    discrete: ClassVar[bool] = False
    #: Whether any rows can have a `hazard_before_entry`. Others are spared a pass to look for it.
    truncated_by_entry: ClassVar[bool] = False

    # The log-density.

    @abstractmethod
    def kernel(self, theta: Floats) -> Floats:
        """Return the log-density less `constant`, as a new array."""

    def constant(self) -> Floats | float:
        """Return the term that is free of θ, which a fit computes only once."""
        return 0.0

    def log_density(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.kernel(theta) + self.constant()

    def informative(self) -> Mask | bool:
        """Return which rows say anything about θ. The others have a kernel of 0."""
        return True

    def has_counts(self) -> bool:
        """Return whether the observations are counts."""
        return self.discrete

    # The parameter.

    def ranges(self) -> Floats:
        """Return the bounds with shape (coordinates, 2)."""
        return np.array(self.declaration().bounds, dtype=float).reshape(-1, 2)

    def search_ranges(self) -> Floats:
        """Return the part of `ranges` in which the automatic grid may lie."""
        return self.ranges()

    def dimension(self) -> int:
        return len(self.ranges())

    def names(self) -> tuple[str, ...]:
        return self.parameter_names or coordinate_names(self.dimension())

    # The columns.

    def declaration(self) -> Any:
        """Return the dataclass whose fields are the columns and the settings."""
        return self

    def columns(self) -> dict[str, Any]:
        return columns_of(self.declaration())

    def first_column(self) -> Floats:
        return first_column(self.declaration())

    def with_columns(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def take(self, rows: Any) -> Self:
        columns = self.columns().items()
        return self.with_columns(**{name: values[rows] for name, values in columns if values.ndim})

    def observed_name(self) -> str:
        """Return the name of the column that is random."""
        return next(iter(self.columns()))

    def design_columns(self) -> list[Floats]:
        """Return the columns by which the rows' distributions differ."""
        columns = self.columns().items()
        return [values for name, values in columns if values.ndim and name != self.observed_name()]

    def redrawn(self, theta: float, rng: np.random.Generator) -> Self:
        """Return the same rows with new observations."""
        return self.with_columns(**{self.observed_name(): self.sample(theta, rng)})

    # Optional abilities.

    def exponential_family(self) -> ExponentialFamily | None:
        """Return the kernel as a matrix product."""
        return None

    def reach(self, floor: float) -> tuple[Floats, Floats] | None:
        """Return for each row the range of θ outside which its kernel is below ``floor``."""
        return None

    def fast_products(self, theta: Floats) -> FastProducts | None:
        """Return a quick way to multiply exp(kernel) by a vector."""
        return None

    def averageable(self) -> "SamplingModel | None":
        """Return the same kernel in a form in which like rows have like columns.

        The mean of such rows stands for them better than any one of them does.
        """
        return self

    def compressible(self) -> Compressible | None:
        """Return the same kernel in a form whose rows can be compressed."""
        return None

    def hazard_before_entry(self) -> Floats | None:
        """Return log E for rows that are seen only with the chance exp(-exp(θ) E).

        The kernel includes that chance, and the rows' marginals must be divided by its mean.
        """
        return None

    def closed_form(self) -> ClosedForm | None:
        """Return the way to the NPMLE that needs no iteration."""
        return None

    def location_errors(self) -> LocationErrors | None:
        """Return the rows as θ plus Normal or Student errors, for convolutions in closed form."""
        return None

    def sized_counts(self) -> SizedCounts | None:
        """Return the rows as counts out of an exposure or of trials, for unbiased estimates."""
        return None

    def outcomes(self) -> Floats | None:
        """Return every value that the observation can take, if they are finitely many."""
        return None


def coordinate_names(dimension: int) -> tuple[str, ...]:
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    if dimension == 1:
        return ("θ",)
    return tuple(f"θ{number}".translate(subscripts) for number in range(1, dimension + 1))


def place_of(coordinate: Any, names: tuple[str, ...]) -> int:
    """Return the place of a coordinate of θ, which a user gave by its place or by its name."""
    if isinstance(coordinate, str) and coordinate in names:
        return names.index(coordinate)
    if is_whole(coordinate) and coordinate in range(len(names)):
        return int(coordinate)
    raise InputError(
        f"coordinate is {coordinate!r:.60}; give one of {', '.join(map(repr, names))}, or its "
        "place counted from 0"
    )


def typical(values: Floats) -> float:
    """Return a middling finite value, cheaply: a point to centre on."""
    sample = np.ravel(values)[:: np.size(values) // 63 + 1]
    sample = np.sort(sample[np.isfinite(sample)])
    return float(sample[len(sample) // 2]) if len(sample) else 1.0
