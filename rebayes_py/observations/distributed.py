"""Rows held by Dask. Each reduction runs on the user's scheduler, and only its result travels.

Nothing is persisted: a pass reads each partition afresh, so the data may exceed the cluster's
memory, and a lost worker loses nothing. Data that fit are best persisted by the user.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np

from ..base.arrays import Floats, as_column
from ..base.errors import InputError, RowError
from ..base.threads import one_thread
from ..likelihoods.base import Likelihood
from ..solvers.matrix import Combine
from .base import InMemoryRows, Rows, joined

# Rows that collapse to this few are brought home and fitted in memory.
_GATHERED_ROWS = 20_000
_FAN_IN = 8


@dataclass(frozen=True)
class _Recipe:
    """How a partition's values become checked rows."""

    likelihood: Likelihood
    names: tuple[str, ...]
    weights: Any
    informative_only: bool = False

    def __call__(self, values: list[Any], start: int) -> InMemoryRows:
        columns = dict(zip(self.names, values, strict=True))
        weights = columns.pop("weights", self.weights)
        part = InMemoryRows.checked(self.likelihood._replace(**columns), weights)
        part = replace(part, numbers=range(start, start + len(part)))
        return part.informative() if self.informative_only else part


class _Census(NamedTuple):
    """What a first look at a partition finds: a fault, or its size and any small collapsed form."""

    fault: InputError | None
    rows: int = 0
    used: int = 0
    collapsed: InMemoryRows | None = None


def _census(recipe: _Recipe, most: int, values: list[Any]) -> _Census:
    with one_thread():
        try:
            part = recipe(values, 0)
        except InputError as fault:
            return _Census(fault)
        used = part.informative()
        # Rows seldom collapse far, and a sample shows that at a fraction of the cost.
        if len(used.take(slice(0, 2 * most)).distinct()) <= most >= len(few := used.distinct()):
            return _Census(None, len(part), len(used), few)
        return _Census(None, len(part), len(used))


def _reduced(
    recipe: _Recipe, task: Any, combine: Combine, pack: Any, values: list[Any], start: int
) -> Any:
    with one_thread():
        return _combined(combine, pack, recipe(values, start).reduce(task, combine))


def _mapped(recipe: _Recipe, task: Any, values: list[Any], start: int) -> Floats:
    with one_thread():
        return recipe(values, start).per_row(task)


def _combined(combine: Combine, pack: Any, *results: Any) -> Any:
    with one_thread():
        result = reduce(combine, results)
        return pack(result) if pack else result


@dataclass(frozen=True, eq=False)
class DaskRows(Rows):
    """Partitions of lazy columns, with what was found in each."""

    likelihood: Likelihood
    recipe: _Recipe
    #: For each partition: its lazy values, the number of its first row, and its rows in use.
    partitions: list[tuple[list[Any], int, int]]
    census: list[_Census]

    def __len__(self) -> int:
        return sum(size for *_, size in self.partitions)

    def reduce(
        self, task: Callable[[InMemoryRows], Any], combine: Combine, pack: Any = None
    ) -> Any:
        run = dask.delayed(partial(_reduced, self.recipe, task, combine, pack))
        merge = dask.delayed(partial(_combined, combine, pack))
        level = [run(values, start) for values, start, size in self.partitions if size]
        while len(level) > 1:
            level = [merge(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        return level[0].compute()

    def per_row(self, task: Callable[[InMemoryRows], Floats]) -> Any:
        none = self.recipe([np.empty(0)] * len(self.recipe.names), 0)
        tail = none.per_row(task).shape[1:]
        run = dask.delayed(partial(_mapped, self.recipe, task))
        return dask.array.concatenate(
            [
                dask.array.from_delayed(run(values, start), (size, *tail), dtype=float)
                for values, start, size in self.partitions
            ]
        )

    def frame(self, columns: dict[str, Any]) -> Any:
        import dask.dataframe

        together = dask.array.stack(list(columns.values()), axis=1).rechunk({1: -1})
        return dask.dataframe.from_dask_array(together, columns=list(columns))

    def distinct(self) -> Rows:
        places = list(zip(self.partitions, self.census, strict=True))
        few = [
            replace(found.collapsed, numbers=np.asarray(found.collapsed.numbers) + start)
            for (_, start, _), found in places
            if found.collapsed is not None
        ]
        if len(few) == len(places):
            return joined(few).distinct()
        partitions = [(values, start, found.used) for (values, start, _), found in places]
        return replace(
            self, recipe=replace(self.recipe, informative_only=True), partitions=partitions
        )


def _partitions(columns: dict[str, Any]) -> list[list[Any]]:
    """Cut every column at the same rows, and return each partition's lazy values."""
    arrays = {}
    for name, values in columns.items():
        array = values.to_dask_array() if hasattr(values, "to_dask_array") else values
        if array.ndim != 1:
            raise InputError(f"{name} has {array.ndim} dimensions; pass a single column")
        arrays[name] = array
    lazy = [array for array in arrays.values() if dask.is_dask_collection(array)]
    frames = [values for values in columns.values() if hasattr(values, "to_dask_array")]
    # Columns of one frame are cut alike already. Otherwise their lengths must be counted.
    alike = len(frames) == len(arrays) and len({array.npartitions for array in lazy}) == 1
    if not alike:
        for name, array in arrays.items():
            if np.isnan(array.shape[0]):
                arrays[name] = array.copy().compute_chunk_sizes()
        first, model = next((n, a) for n, a in arrays.items() if dask.is_dask_collection(a))
        for name, array in arrays.items():
            if len(array) != len(model):
                raise InputError(
                    f"{name} has {len(array)} values but {first} has {len(model)}; pass one per row"
                )
            arrays[name] = dask.array.asarray(array).rechunk(model.chunks)
    pieces = [array.to_delayed(optimize_graph=False) for array in arrays.values()]
    return [list(values) for values in zip(*pieces, strict=True)]


def dask_rows(likelihood: Likelihood, weights: Any) -> DaskRows:
    """Check every partition, in one round, and number the rows."""
    given = {**likelihood._columns(), **({} if weights is None else {"weights": weights})}
    for name, values in given.items():
        if not dask.is_dask_collection(values):
            given[name] = as_column(name, values)
        elif getattr(values, "ndim", 0) == 0:
            given[name] = as_column(name, values.compute())
    long = {name: values for name, values in given.items() if values.ndim}
    fixed = {name: np.empty(0) if name in long else values for name, values in given.items()}
    recipe = _Recipe(
        likelihood._replace(**{n: v for n, v in fixed.items() if n != "weights"}),
        tuple(long),
        fixed.get("weights"),
    )
    pieces = _partitions(long)
    look = dask.delayed(partial(_census, recipe, max(_GATHERED_ROWS // len(pieces), 1000)))
    census = dask.compute(*map(look, pieces))
    partitions, start = [], 0
    for values, found in zip(pieces, census, strict=True):
        if isinstance(found.fault, RowError):
            raise RowError(start + found.fault.row, found.fault.problem)
        if found.fault:
            raise found.fault
        partitions.append((values, start, found.rows))
        start += found.rows
    model = recipe([np.empty(0)] * len(long), 0).likelihood
    return DaskRows(model, recipe, partitions, list(census))
