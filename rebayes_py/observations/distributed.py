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
from ..base.errors import InputError, ModelWarning, RowError, warn
from ..base.labels import is_labelled
from ..base.lazy import Source, partitioned
from ..base.threads import one_thread
from ..likelihoods.base import SamplingModel
from ..solvers.matrix import Combine
from .base import InMemoryRows, Rows, joined

# Rows that collapse to this few are brought home and fitted in memory.
_GATHERED_ROWS = 20_000
_FAN_IN = 8
_UNSTEADY = (
    "the rows come from a Dask shuffle, which orders them differently each time, so these results "
    "can't be put beside the table by position. Call .persist() on the table before taking its "
    "columns, or join to_frame() on an index that names the rows"
)


@dataclass(frozen=True)
class _Recipe:
    """How a partition's values become checked rows."""

    likelihood: SamplingModel
    names: tuple[str, ...]
    weights: Any
    informative_only: bool = False

    def __call__(self, values: list[Any], start: int) -> InMemoryRows:
        columns = dict(zip(self.names, values, strict=True))
        weights = columns.pop("weights", self.weights)
        part = InMemoryRows.checked(self.likelihood.with_columns(**columns), weights)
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
    recipe: _Recipe,
    task: Any,
    combine: Combine,
    pack: Any,
    light: bool,
    values: list[Any],
    start: int,
) -> Any:
    with one_thread():
        return _combined(combine, pack, recipe(values, start).reduce(task, combine, light=light))


def _mapped(recipe: _Recipe, task: Any, values: list[Any], start: int) -> Floats:
    with one_thread():
        return recipe(values, start).per_row(task)


def _labelled(names: list[str], values: Floats, table: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(values, index=table.index, columns=names)


def _combined(combine: Combine, pack: Any, *results: Any) -> Any:
    with one_thread():
        result = reduce(combine, results)
        return pack(result) if pack else result


@dataclass(frozen=True, eq=False)
class DaskRows(Rows):
    """Partitions of lazy columns, with what was found in each."""

    likelihood: SamplingModel
    recipe: _Recipe
    #: For each partition: its lazy values, the number of its first row, and its rows in use.
    partitions: list[tuple[list[Any], int, int]]
    census: list[_Census]
    #: The table or array at whose partitions all columns are cut.
    source: Source

    def __len__(self) -> int:
        return sum(size for *_, size in self.partitions)

    def reduce(
        self,
        task: Callable[[InMemoryRows], Any],
        combine: Combine,
        pack: Any = None,
        light: bool = False,
    ) -> Any:
        run = dask.delayed(partial(_reduced, self.recipe, task, combine, pack, light))
        merge = dask.delayed(partial(_combined, combine, pack))
        level = [run(values, start) for values, start, size in self.partitions if size]
        while len(level) > 1:
            level = [merge(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        return level[0].compute()

    def per_row(self, task: Callable[[InMemoryRows], Floats]) -> Any:
        if not self.source.steady:
            warn(_UNSTEADY, ModelWarning)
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
        if not self.source.is_table:
            return dask.dataframe.from_dask_array(together, columns=list(columns))
        table, names = self.source.collection, list(columns)
        blocks = together.to_delayed(optimize_graph=False).ravel()
        # Stacking drops partitions that have no rows.
        filled = iter(b for b, size in zip(blocks, together.chunks[0], strict=True) if size)
        nothing, label = np.empty((0, len(names))), dask.delayed(partial(_labelled, names))
        parts = [
            label(next(filled) if size else nothing, piece)
            for piece, (*_, size) in zip(self.source.pieces, self.partitions, strict=True)
        ]
        known = table.known_divisions and table.npartitions == len(parts)
        return dask.dataframe.from_delayed(
            parts,
            meta=_labelled(names, nothing, table._meta),
            divisions=table.divisions if known else None,
            verify_meta=False,
        )

    def in_memory(self) -> InMemoryRows:
        rows, labels = super().in_memory(), self.labels()
        return replace(rows, index=labels) if labels is not None and labels.is_unique else rows

    def labels(self) -> Any:
        whole = self.source.is_table and not self.recipe.informative_only
        return self.source.labels() if whole else None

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


def dask_rows(likelihood: SamplingModel, weights: Any) -> DaskRows:
    """Check every partition, in one round, and number the rows."""
    given = {**likelihood.columns(), **({} if weights is None else {"weights": weights})}
    for name, values in given.items():
        if not dask.is_dask_collection(values):
            column = as_column(name, values)
            given[name] = values if is_labelled(values) and values.ndim == 1 else column
        elif getattr(values, "ndim", 0) == 0:
            given[name] = as_column(name, values.compute())
    long = {name: values for name, values in given.items() if values.ndim}
    fixed = {name: np.empty(0) if name in long else values for name, values in given.items()}
    recipe = _Recipe(
        likelihood.with_columns(**{n: v for n, v in fixed.items() if n != "weights"}),
        tuple(long),
        fixed.get("weights"),
    )
    pieces, source = partitioned(long)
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
    return DaskRows(model, recipe, partitions, list(census), source)
