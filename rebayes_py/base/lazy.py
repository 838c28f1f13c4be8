"""Reading Dask columns so that each row's values stay together.

Dask optimises each column on its own, so two columns of a shuffled table come from two shuffles,
and a shuffle on disk leaves rows in the order in which its tasks happened to finish. Here the
columns of one table are read as one, and shuffles on disk are given a fixed order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from .errors import InputError, ModelWarning, warn
from .labels import counts_rows, is_labelled, is_lazy, require_same_labels, shared_index

_REMEDY = (
    "Pass columns of one Dask table, without .values or .to_dask_array(), or call .persist() on "
    "the table before taking anything from it"
)


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _first(value: Any, _: Any) -> Any:
    return value


def _in_fixed_order(pieces: list[Any], backward: bool = False) -> list[Any]:
    """Make each shuffle on disk write its partitions in turn. With none, return the same list."""
    writes = [key for key in pieces[0].dask if _name(key).startswith("shuffle-partition-")]
    if not writes:
        return pieces
    from dask._task_spec import Task, TaskRef, convert_legacy_graph

    graph = convert_legacy_graph(dict(pieces[0].dask))
    for before, key in pairwise(sorted(writes, reverse=backward)):
        if before[0] == key[0]:
            graph[key] = Task(key, _first, graph[key], TaskRef(before))
    # New names keep these tasks from being taken for the user's own, in a computation of both.
    # A peer-to-peer shuffle finds its tasks by name, so a graph that has one keeps its names.
    names: dict[Any, Any] = {}
    if not any(_name(key).startswith("shuffle-barrier-") for key in graph):
        users = dask.core.reverse_dict({key: task.dependencies for key, task in graph.items()})
        waiting = [key for key in graph if _name(key).startswith("zpartd-")]
        while waiting:
            if (key := waiting.pop()) not in names:
                name = f"{'backward' if backward else 'forward'}-{_name(key)}"
                names[key] = (name, *key[1:]) if isinstance(key, tuple) else name
                waiting.extend(users[key])
    for key, name in names.items():
        task = graph.pop(key)
        graph[name] = task.substitute({k: names[k] for k in task.dependencies if k in names}, name)
    layers = dask.highlevelgraph.HighLevelGraph.from_collections(
        layer := f"ordered-{dask.base.tokenize(writes, pieces[0].key, backward)}", graph
    )
    return [Delayed(names.get(piece.key, piece.key), layers, layer=layer) for piece in pieces]


def _side_by_side(*columns: Any, names: tuple[str, ...]) -> Any:
    import pandas as pd

    for name, column in zip(names, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(
                f"{name} has {len(column)} values but {names[0]} has {len(columns[0])} in one "
                "partition; filter the whole table, and then take its columns"
            )
        require_same_labels(name, column.index, names[0], columns[0].index)
    values = {name: column.array for name, column in zip(names, columns, strict=True)}
    return pd.DataFrame(values, index=columns[0].index, copy=False)


def _fingerprint(piece: Any) -> int:
    """Return a number that depends on the values and on their order."""
    import pandas as pd

    return hash(tuple(pd.util.hash_pandas_object(pd.DataFrame(piece), index=False).tolist()))


def _end_to_end(pieces: list[Any], cuts: list[slice]) -> Any:
    parts = [np.asanyarray(piece)[cut] for piece, cut in zip(pieces, cuts, strict=True)]
    join: Any = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
    return join(parts) if parts else np.empty(0)


@dataclass(frozen=True, eq=False)
class Source:
    """A Dask array, or columns that leave one computation together as a Dask table."""

    names: tuple[str, ...]
    collection: Any

    @property
    def is_table(self) -> bool:
        return hasattr(self.collection, "divisions")

    @cached_property
    def _given(self) -> list[Any]:
        if self.is_table:
            return list(self.collection.to_delayed())
        whole_rows = self.collection.rechunk(dict.fromkeys(range(1, self.collection.ndim), -1))
        return list(whole_rows.to_delayed(optimize_graph=False).ravel())

    @cached_property
    def pieces(self) -> list[Any]:
        """The lazy partitions, whose rows come in the same order in every computation."""
        return _in_fixed_order(self._given)

    @property
    def shuffled(self) -> bool:
        return self.pieces is not self._given

    @cached_property
    def steady(self) -> bool:
        """Whether the user's own computations give the rows in this order too, as after a sort."""
        if not self.shuffled:
            return True
        forward, backward = (
            dask.compute(*map(dask.delayed(_fingerprint), pieces))
            for pieces in (self.pieces, _in_fixed_order(self._given, backward=True))
        )
        return bool(forward == backward)

    def tasks_named(self, *words: str) -> int:
        return sum(any(word in _name(key) for word in words) for key in self._given[0].dask)

    @cached_property
    def moves(self) -> int:
        """The number of tasks that move rows between partitions."""
        return self.tasks_named("shuffle", "join", "p2p")

    @cached_property
    def persisted(self) -> set[str]:
        """The names of the persisted tables behind this, of whose past Dask keeps no record."""
        from dask._task_spec import GraphNode

        if not (self.is_table or self.tasks_named("values") or np.isnan(self.collection.shape[0])):
            return set()
        graph = self._given[0].dask
        stored = {_name(key) for key in graph if not isinstance(graph[key], GraphNode | tuple)}
        return {name for name in stored if not name.startswith(("array-", "original-"))}

    @property
    def sorted_without_ties(self) -> bool:
        """Whether the only shuffle is a sort on disk, whose result has one possible order."""
        only = self.shuffled and self.tasks_named("zpartd", "join") == 1
        return only and self.tasks_named("set_partitions_pre") > 0 and self.steady

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        if not self.is_table and not np.isnan(self.collection.shape[0]):
            return tuple(self.collection.chunks[0])
        return tuple(dask.compute(*map(dask.delayed(len), self.pieces)))

    def labels(self) -> Any:
        first, *others = dask.compute(*(piece.index for piece in self.pieces))
        return first.append(others)

    def column(self, name: str, like: "Source") -> list[Any]:
        """Return a column's lazy partitions, cut at the same rows as those of ``like``."""
        pieces = [piece[name] for piece in self.pieces] if self.is_table else self.pieces
        if like is self or like.sizes == self.sizes:
            return pieces
        edges, found = np.cumsum([0, *self.sizes]), []
        for start, stop in pairwise(np.cumsum([0, *like.sizes])):
            used = np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start))
            cuts = [slice(int(max(start - edges[i], 0)), int(stop - edges[i])) for i in used]
            found.append(dask.delayed(_end_to_end)([pieces[i] for i in used], cuts))
        return found


def _sources(columns: dict[str, Any]) -> list[Source]:
    """Group the lazy columns by the table that they come from. Tables come before arrays."""
    tables: list[dict[str, Any]] = []
    arrays = []
    for name, values in columns.items():
        if hasattr(values, "divisions"):
            from dask.dataframe.dask_expr._expr import are_co_aligned

            values = values if is_labelled(values._meta) else values.to_series()
            for table in tables:
                other = next(iter(table.values()))
                if are_co_aligned(other.expr, values.expr):
                    table[name] = values
                    break
            else:
                tables.append({name: values})
        elif is_lazy(values):
            arrays.append(Source((name,), values))
    found = []
    for table in tables:
        names, (first, *others) = tuple(table), table.values()
        meta = _side_by_side(*(column._meta for column in table.values()), names=names)
        together = first.map_partitions(
            _side_by_side, *others, names=names, meta=meta, enforce_metadata=False
        )
        found.append(Source(names, together))
    return found + arrays


def _doubtful_pairs(sources: list[Source], held: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Yield the names of columns that Dask may have put in different orders, and the reason."""
    unmoved = [*(source.names[0] for source in sources if not source.moves), *held]
    for source in sources:
        if unmoved and source.moves and not source.sorted_without_ties:
            reason = f"only {source.names[0]} still has a Dask merge or shuffle to go through"
            yield from ((source.names[0], other, reason) for other in unmoved)
    for one, other in combinations(sources, 2):
        if one.persisted and other.persisted and one.persisted.isdisjoint(other.persisted):
            yield one.names[0], other.names[0], "they were persisted apart"


def _require_lined_up(sources: list[Source], held: dict[str, Any]) -> None:
    """Refuse equally long columns whose orders differ, and warn where that can't be known."""
    labels = {name: values.index for name, values in held.items() if is_labelled(values)}
    tables = [source for source in sources if source.is_table]
    if len(labels) + len(tables) > 1:
        import pandas as pd

        labels = {source.names[0]: source.labels() for source in tables} | labels
        shared_index({name: pd.DataFrame(index=index) for name, index in labels.items()})

    def same_labels(name: str, other: str) -> bool:
        both = name in labels and other in labels
        return both and labels[name].is_unique and labels[name].equals(labels[other])

    # Dask reads narrow columns of Parquet in fewer partitions than wide ones, and so may shuffle
    # two columns of one table differently. An array no longer knows its table, or its labels.
    for pair in combinations(sources, 2):
        moves = {source.moves for source in pair}
        unlike = len(moves) == 2 and 0 not in moves and not all(s.is_table for s in pair)
        if unlike and not all(source.sorted_without_ties for source in pair):
            raise InputError(
                f"{pair[0].names[0]} and {pair[1].names[0]} come from different Dask shuffles, so "
                f"their rows may be in different orders. {_REMEDY}"
            )
    for source in (source for source in sources if source.shuffled):
        name = source.names[0]
        # Columns that were shuffled alike are in the same fixed order.
        others = [s.names[0] for s in sources if not (s.shuffled and s.sizes == source.sizes)]
        for other in (*others, *held):
            if not same_labels(name, other) and not source.steady:
                raise InputError(
                    f"{name} comes from a Dask shuffle, which orders the rows differently each "
                    f"time, so it can't be paired with {other}. {_REMEDY}"
                )
    # A merge numbers its rows afresh and loses the divisions, so such numbers prove nothing.
    renumbered = {s.names[0] for s in tables if not s.collection.known_divisions}
    for name, other, reason in _doubtful_pairs(sources, held):
        if not same_labels(name, other) or (name in renumbered and counts_rows(labels[name])):
            warn(
                f"{name} and {other} were paired by position, but their rows may be in different "
                f"orders, as {reason}. {_REMEDY}",
                ModelWarning,
            )
            return


def partitioned(columns: dict[str, Any]) -> tuple[list[list[Any]], Source]:
    """Cut every column at the same rows. Return each partition's values, and the cuts' source."""
    for name, values in columns.items():
        if values.ndim != 1:
            raise InputError(f"{name} has {values.ndim} dimensions; pass a single column")
    model, *others = sources = _sources(columns)
    held = {name: values for name, values in columns.items() if not is_lazy(values)}
    if others or held:
        lengths = {name: sum(source.sizes) for source in sources for name in source.names}
        lengths |= {name: len(values) for name, values in held.items()}
        first = next(name for name in columns if name not in held)
        for name, length in lengths.items():
            if length != lengths[first]:
                raise InputError(
                    f"{name} has {length} values but {first} has {lengths[first]}; pass one per row"
                )
        _require_lined_up(sources, held)
    cut = {name: source.column(name, model) for source in sources for name in source.names}
    for name, values in held.items():
        cut[name] = np.split(np.asarray(values), np.cumsum(model.sizes)[:-1])
    return [list(values) for values in zip(*(cut[name] for name in columns), strict=True)], model


def gathered(columns: dict[str, Any]) -> dict[str, Any]:
    """Bring the Dask columns among these into memory. Those of a table keep its labels."""
    found, long = dict(columns), {}
    for name, values in columns.items():
        if is_lazy(values) and not getattr(values, "ndim", 0):
            found[name] = values.compute()
        elif is_lazy(values) and hasattr(values, "columns") and values.ndim == 2:
            single = len(values.columns) == 1
            long[name] = values.iloc[:, 0] if single else values.to_dask_array()
        elif is_lazy(values):
            long[name] = values
    sources = _sources(long)
    for source, parts in zip(sources, dask.compute(*(s.pieces for s in sources)), strict=True):
        vars(source)["sizes"] = tuple(map(len, parts))
        if source.is_table:
            import pandas as pd

            table = pd.concat(parts)
            found |= {name: table[name].rename(long[name].name) for name in source.names}
        else:
            found[source.names[0]] = _end_to_end(parts, [slice(None)] * len(parts))
    for length in {sum(source.sizes) for source in sources}:
        held = {n: v for n, v in columns.items() if not is_lazy(v) and np.shape(v)[:1] == (length,)}
        _require_lined_up([source for source in sources if sum(source.sizes) == length], held)
    return found
