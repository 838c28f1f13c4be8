"""The protocol between a model and everything else."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..base.arrays import Floats, Mask
from ..base.errors import InputError, RowError
from ..solvers.matrix import FastProducts
from .individual_mle import locate_by_search


class ExponentialFamily(NamedTuple):
    """A kernel written as ``natural(theta) @ statistics``, which is far quicker to evaluate."""

    #: Shape (p, rows). The last line is the term that is free of θ.
    statistics: Floats
    #: Maps m values of θ to shape (m, p - 1).
    natural: Callable[[Floats], Floats]
    #: For each row, the size of the terms that cancel near its peak.
    size: Floats


class Likelihood(ABC):
    """The law of each row given θ, together with the rows.

    To write one, subclass this as a dataclass. Each field is a column (a number, or one per row)
    and the first is the observation. Only `log_density` is required.

    Attributes
    ----------
    bounds : (low, high), or a pair of those when θ has two components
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
        components ``theta`` has a leading axis of length 2, so ``a, b = theta`` unpacks it.
        The method is called on blocks of rows, from several threads at once.
        """

    def locate(self) -> tuple[Floats, Floats]:
        """Return each row's own estimate of θ and a rough standard error for it.

        They place the automatic grid and group similar rows. Each has shape (n,) or (), or
        (2, n) with two components. The default searches for one peak per row numerically.
        """
        return locate_by_search(self._kernel, self._first_column(), self.bounds)

    def check(self) -> None:  # noqa: B027
        """Raise `InputError` if the columns are unusable. NaNs have been refused already."""

    def cdf(self, theta: Floats) -> Floats:
        """Return P(observation <= each row's | θ), broadcasting as `log_density` does.

        Only `confidence_interval` needs it.
        """
        raise InputError(f"this needs the law's CDF: give {type(self).__name__} a `cdf` method")

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        """Draw a new observation for each row, at one θ. Only `homogeneity_test` needs it."""
        raise InputError(f"this simulates rows: give {type(self).__name__} a `sample` method")

    # The rest is the package's own. Built-in models override some of it for speed or accuracy.

    #: What θ is, for labels: a name for each component.
    _parameters: ClassVar[tuple[str, ...]] = ()
    #: Whether the observation is a count.
    _discrete: ClassVar[bool] = False

    def _kernel(self, theta: Floats) -> Floats:
        """Return the log-density less `_constant`, as a new array."""
        name = f"{type(self).__name__}.log_density"
        shape = (theta.shape[-2], len(self._first_column()))
        logs = np.array(self.log_density(theta), dtype=np.float64)
        if logs.shape != shape:
            raise InputError(
                f"{name} returned shape {logs.shape} for theta of shape {theta.shape} and "
                f"{shape[1]} rows; it must broadcast them to {shape}"
            )
        if not logs.max() < np.inf:
            row, column = np.argwhere(~(np.inf > logs.T))[0]
            at = theta[..., column, min(row, theta.shape[-1] - 1)]
            raise RowError(
                int(row),
                f"{name} is {logs[column, row]} at θ = {at}; it must be finite or -inf "
                "wherever θ is within `bounds`",
            )
        return logs

    def _constant(self) -> Floats | float:
        return 0.0

    def _factors(self) -> ExponentialFamily | None:
        return None

    def _reach(self, floor: float) -> tuple[Floats, Floats] | None:
        """Return for each row the range of θ outside which its kernel is below ``floor``."""
        return None

    def _shortcut(self, theta: Floats) -> FastProducts | None:
        """Return a quick way to multiply exp(kernel) by a vector, if there is one."""
        return None

    def _informative(self) -> Mask | bool:
        """Return which rows say anything about θ. The others have a kernel of 0."""
        return True

    def _averageable(self) -> "Likelihood | None":
        """Return the same kernel in a form in which like rows have like columns, if there is one.

        The mean of such rows stands for them better than any one of them does.
        """
        return None

    def _outcomes(self) -> Floats | None:
        """Return every value that the observation can take, if they are finitely many."""
        return None

    def _observed(self) -> str:
        """Return the name of the column that is random."""
        return next(iter(self._columns()))

    def _design_columns(self) -> list[Floats]:
        """Return the columns by which the rows' laws differ."""
        columns = self._columns().items()
        return [values for name, values in columns if values.ndim and name != self._observed()]

    def _redrawn(self, theta: float, rng: np.random.Generator) -> Self:
        """Return the same rows with new observations."""
        return self._replace(**{self._observed(): self.sample(theta, rng)})

    def _searched(self) -> Floats:
        """Return the part of `_ranges` in which the automatic grid may lie."""
        return self._ranges()

    def _columns(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(self) if field.init)  # type: ignore[arg-type]
        values = {name: getattr(self, name) for name in names if name not in self.settings}
        return {name: value for name, value in values.items() if value is not None}

    def _first_column(self) -> Floats:
        return next(iter(self._columns().values()))

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _take(self, rows: Any) -> Self:
        columns = self._columns().items()
        return self._replace(**{name: values[rows] for name, values in columns if values.ndim})

    def _ranges(self) -> Floats:
        """Return the bounds with shape (components, 2)."""
        return np.array(self.bounds, dtype=float).reshape(-1, 2)

    def _names(self) -> tuple[str, ...]:
        return self._parameters or (("θ",) if len(self._ranges()) == 1 else ("θ₁", "θ₂"))


class BuiltIn(Likelihood):
    """A likelihood whose costly constant is split off, and computed once per fit."""

    @abstractmethod
    def _kernel(self, theta: Floats) -> Floats: ...

    def log_density(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._kernel(theta) + self._constant()

    def _averageable(self) -> Likelihood | None:
        return self


def typical(values: Floats) -> float:
    """Return a middling finite value, cheaply: a point to centre on."""
    sample = np.ravel(values)[:: np.size(values) // 63 + 1]
    sample = np.sort(sample[np.isfinite(sample)])
    return float(sample[len(sample) // 2]) if len(sample) else 1.0
