"""The rows of a fit: checked once, collapsed, and then reached only through reductions."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_column, as_weights, in_memory
from ..base.errors import InputError, renumbered
from ..base.labels import shared_index
from ..base.threads import chunks, in_threads
from ..likelihoods.base import SamplingModel
from ..solvers.matrix import Combine
from .ties import group_rows, seldom_tied

# Up to this many distinct rows are sorted, so that their first order can't even move a last digit.
_SORTED_ROWS = 20_000


class Rows(ABC):
    """Weighted rows of one likelihood, in memory or spread over a cluster."""

    #: The model. Its columns are to be read only in the parts that tasks are given.
    likelihood: SamplingModel

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def reduce(
        self,
        task: Callable[["InMemoryRows"], Any],
        combine: Combine,
        pack: Any = None,
        light: bool = False,
    ) -> Any:
        """Run the task on every part, and combine the results in row order.

        ``pack`` makes a result smaller, and is applied only before one travels over a network.
        A ``light`` task does little with each row, and gets longer parts.
        """

    @abstractmethod
    def per_row(self, task: Callable[["InMemoryRows"], Floats]) -> Any:
        """Run a task that returns an entry for each row, and join the results."""

    @abstractmethod
    def frame(self, columns: dict[str, Any]) -> Any:
        """Make a DataFrame of results from `per_row`."""

    @abstractmethod
    def distinct(self) -> "Rows":
        """Drop the rows that have no weight or no information, and collapse ties."""

    @abstractmethod
    def labels(self) -> Any:
        """Return the pandas index of the user's input, or None."""

    def in_memory(self) -> "InMemoryRows":
        """Bring all rows here."""
        return joined(self.reduce(lambda part: [part], operator.add))


@dataclass(frozen=True, eq=False)
class InMemoryRows(Rows):
    """Rows in memory."""

    likelihood: SamplingModel
    weights: Floats
    #: Each row's place in the user's input.
    numbers: Ints | range
    #: The pandas index of the user's input, if it had one.
    index: Any = None

    @classmethod
    def checked(cls, likelihood: SamplingModel, weights: Any = None) -> "InMemoryRows":
        """Copy the columns into arrays, and refuse what the model can't use."""
        given = in_memory({**likelihood.columns(), "weights": weights})
        weights = given.pop("weights")
        columns = {name: as_column(name, values) for name, values in given.items()}
        lengths = {name: len(values) for name, values in columns.items() if values.ndim}
        longest = next(iter(lengths), "")
        count = lengths.get(longest, 1)
        for name, length in lengths.items():
            if length != count:
                raise InputError(
                    f"{name} has {length} values but {longest} has {count}; pass one per row, or "
                    "a single number"
                )
        first = next(iter(columns))
        columns[first] = np.broadcast_to(columns[first], count)
        likelihood = likelihood.with_columns(**columns)
        likelihood.check()
        index = shared_index({**given, "weights": weights})
        return cls(likelihood, as_weights(weights, count), range(count), index)

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: slice | Ints, weights: Floats | None = None) -> "InMemoryRows":
        numbers = self.numbers
        if isinstance(rows, slice):
            numbers = numbers[rows]
        else:
            numbers = rows + numbers.start if isinstance(numbers, range) else numbers[rows]
        weights = self.weights[rows] if weights is None else weights
        return InMemoryRows(self.likelihood.take(rows), weights, numbers)

    def _run(self, task: Callable[["InMemoryRows"], Any], rows: slice) -> Any:
        part = self if rows == slice(0, len(self)) else self.take(rows)
        with renumbered(part.numbers):
            return task(part)

    def reduce(
        self,
        task: Callable[["InMemoryRows"], Any],
        combine: Combine,
        pack: Any = None,
        light: bool = False,
    ) -> Any:
        return reduce(combine, in_threads(partial(self._run, task), chunks(len(self), light)))

    def per_row(self, task: Callable[["InMemoryRows"], Floats]) -> Floats:
        parts = chunks(len(self)) or [slice(0, 0)]
        return np.concatenate(in_threads(partial(self._run, task), parts))

    def frame(self, columns: dict[str, Any]) -> Any:
        import pandas as pd

        return pd.DataFrame(columns, index=self.index)

    def labels(self) -> Any:
        return self.index

    def in_memory(self) -> "InMemoryRows":
        return self

    def informative(self) -> "InMemoryRows":
        used = (self.weights > 0) & self.likelihood.informative()
        return self if used.all() else self.take(np.flatnonzero(used))

    def distinct(self) -> "InMemoryRows":
        part = self.informative()
        if not len(part):
            return part
        columns = [values for values in part.likelihood.columns().values() if values.ndim]
        if seldom_tied(columns):
            return part
        firsts, group = group_rows(columns)
        if len(firsts) == len(part) > _SORTED_ROWS:
            return part
        weights = np.bincount(group, part.weights)
        if len(firsts) <= _SORTED_ROWS:
            order = np.lexsort([values[firsts] for values in reversed(columns)])
            firsts, weights = firsts[order], weights[order]
        return part.take(firsts, weights)


def joined(parts: list[InMemoryRows]) -> InMemoryRows:
    """Put parts of one likelihood end to end."""
    likelihood = parts[0].likelihood
    columns = {
        name: np.concatenate([part.likelihood.columns()[name] for part in parts])
        for name, values in likelihood.columns().items()
        if values.ndim
    }
    return InMemoryRows(
        likelihood.with_columns(**columns),
        np.concatenate([part.weights for part in parts]),
        np.concatenate([np.asarray(part.numbers, dtype=np.intp) for part in parts]),
    )
