"""Rows and the components of a prior, seen as the matrix that the solvers work on."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import RowError
from ..likelihoods.base import SamplingModel
from ..likelihoods.evaluation import BlockEvaluator, bands
from ..solvers.banded import BandedMatrix, StreamedMatrix, banded_size
from ..solvers.matrix import (
    CACHED_ENTRIES,
    NEGLIGIBLE,
    CachedMatrix,
    Combine,
    FastProducts,
    Matrix,
    Reduce,
    RowBlock,
)
from .base import InMemoryRows, Rows

UNSUPPORTED = "its likelihood is 0 at every point of the grid; widen grid, or leave it out"
# A matrix with fewer entries than this is kept whole, even if it is banded.
_SMALL = 1 << 19
# Bands are kept if they have at most this many rows, and entries (64 MB).
_BANDED_ROWS, _BANDED_ENTRIES = 1 << 18, 1 << 23


class Components(Protocol):
    """Fixed distributions H_j that a prior mixes. Point masses are given as a plain array."""

    def __len__(self) -> int: ...

    def log_marginal(
        self, likelihood: SamplingModel, columns: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of log ∫ p(row | θ) dH_j(θ), less its constant, as (columns, rows)."""


class NullPenalty(NamedTuple):
    """A weight times the log of the null's mass: one more row, which only the null explains."""

    columns: Mask
    weight: float


def grid_matrix(
    rows: Rows,
    grid: Floats | Components,
    total: float,
    cache: bool = True,
    cached_entries: int = CACHED_ENTRIES,
    null: NullPenalty | None = None,
) -> Matrix:
    """Return the likelihood matrix. With ``cache`` a small one is kept, to serve many passes.

    ``total`` is the total weight, that of any null penalty included.
    """
    count, reduce_blocks = len(rows) + (null is not None), row_blocks(rows, grid, total, null)
    if cache and null is None and isinstance(rows, InMemoryRows) and count <= _BANDED_ROWS:
        entries = count * len(grid)
        size = (
            entries
            if entries < _SMALL
            else reduce_blocks(partial(banded_size, len(grid)), operator.add)
        )
        if size < entries and size <= _BANDED_ENTRIES:
            return BandedMatrix(reduce_blocks, count, len(grid))
    kept = cache and count * len(grid) <= cached_entries
    return (CachedMatrix if kept else StreamedMatrix)(reduce_blocks, count, len(grid))


def row_blocks(
    rows: Rows, grid: Floats | Components, total: float, null: NullPenalty | None = None
) -> Reduce:
    """Return the way to run a task on every block of the matrix."""
    kind = _PointBlock if isinstance(grid, np.ndarray) else _ComponentBlock

    def reduce_blocks(task: Callable[[RowBlock], Any], combine: Combine) -> Any:
        found = rows.reduce(partial(_on_block, task, kind, grid, total), combine)
        if null is None:
            return found
        return combine(found, task(_NullRow(null.columns, np.array([null.weight / total]))))

    return reduce_blocks


def _on_block(
    task: Callable[[RowBlock], Any], kind: Any, grid: Any, total: float, part: InMemoryRows
) -> Any:
    return task(kind(part, grid, total))


@dataclass
class _NullRow(RowBlock):
    null: Mask
    weights: Floats

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        logs = np.where(self.null[columns, None], 0, -np.inf)
        yield slice(0, 1), logs if shift is None else logs - shift

    def reject(self, rows: Mask) -> None:
        raise ArithmeticError("the null is not among the columns")


class _ComponentBlock(RowBlock):
    def __init__(
        self, part: InMemoryRows, grid: Any, total: float, places: Ints | None = None
    ) -> None:
        self.part, self.grid, self.total = part, grid, total
        self.weights = part.weights / total
        #: Where these rows are in the task's own part, if they are a region of it.
        self.places = np.arange(len(part)) if places is None else places

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        for rows, logs in self.grid.log_marginal(self.part.likelihood, columns):
            yield rows, logs if shift is None else logs - shift[rows]

    def reject(self, rows: Mask) -> None:
        bad = np.flatnonzero(rows)
        first = bad[np.asarray(self.part.numbers)[bad].argmin()]
        raise RowError(int(self.places[first]), UNSUPPORTED)


class _PointBlock(_ComponentBlock):
    """Point masses, with the fast paths that a likelihood has for those."""

    _evaluator: BlockEvaluator | None = None

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        # functools.cached_property takes a lock that all threads share, before Python 3.12.
        self._evaluator = self._evaluator or BlockEvaluator(self.part.likelihood)
        return self._evaluator.blocks(self.grid[columns], shift)

    def regions(self, columns: Ints) -> list[tuple[RowBlock, slice]]:
        found = bands(self.part.likelihood, self.grid[columns], NEGLIGIBLE)
        if found is None:
            return super().regions(columns)
        return [
            (_PointBlock(self.part.take(rows), self.grid, self.total, rows), run)
            for rows, run in found
        ]

    def fast_products(self, columns: Ints) -> FastProducts | None:
        return self.part.likelihood.fast_products(self.grid[columns])
