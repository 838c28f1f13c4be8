"""Rows whose likelihoods are dear and can't be sketched, so that each is computed only once."""

import operator
from functools import cached_property, partial

import numpy as np

from ..base.arrays import Floats, Ints
from ..likelihoods.evaluation import BlockEvaluator
from ..solvers.dispatch import Problem
from ..solvers.matrix import IMPOSSIBLE, CachedMatrix, FastProducts, Matrix, exp_in_place
from .base import InMemoryRows
from .matrix import row_blocks
from .prepared import PreparedData

# The most entries that are kept (200 MB). Two such matrices exist while one replaces the other.
_MOST_ENTRIES = 25_000_000
# A store of working columns needs no more than those of the last few steps.
_MOST_COLUMNS = 400


def _logs(points: Floats, part: InMemoryRows) -> list[Floats]:
    return [logs.copy() for _, logs in BlockEvaluator(part.likelihood).blocks(points)]


class _KeptMatrix(CachedMatrix):
    """A cached matrix that takes what columns it can from an earlier one."""

    def __init__(self, data: PreparedData, grid: Floats, earlier: "_KeptMatrix | None") -> None:
        rows, total = data.rows.in_memory(), data.total_weight
        Matrix.__init__(self, row_blocks(rows, grid, total), len(rows), len(grid))
        self.grid, new = grid, np.ones(len(grid), dtype=bool)
        if earlier is None:
            self._entries = np.empty((len(grid), len(rows)))
        else:
            at = earlier.grid.searchsorted(grid).clip(0, len(earlier.grid) - 1)
            self._entries, new = earlier._entries[at], earlier.grid[at] != grid
        self.shift: Floats = np.empty(len(rows)) if earlier is None else earlier.shift
        start = 0
        for logs in rows.reduce(partial(_logs, grid[new]), operator.add) if new.any() else ():
            some = slice(start, start := start + logs.shape[1])
            if earlier is None:
                self.shift[some] = np.maximum(logs.max(axis=0), IMPOSSIBLE)
            logs -= self.shift[some]
            self._entries[new, some] = exp_in_place(logs)
        self._weights = rows.weights / total
        self._offset = self._weights @ self.shift


class _WorkingColumns(CachedMatrix):
    """A matrix whose likelihood has a fast way to sum over the rows.

    Only the columns that Newton's steps work on are computed. They are kept in ``store``.
    """

    def __init__(
        self, data: PreparedData, grid: Floats, fast: FastProducts, store: dict[float, Floats]
    ) -> None:
        self._rows, total = data.rows.in_memory(), data.total_weight
        Matrix.__init__(self, row_blocks(self._rows, grid, total), len(self._rows), len(grid))
        self._grid, self._fast, self._store = grid, fast, store
        self._weights = self._rows.weights / total

    def _on(self, columns: Ints) -> Floats:
        store, points = self._store, self._grid[columns].tolist()
        if new := [point for point in points if point not in store]:
            logs = np.hstack(self._rows.reduce(partial(_logs, np.array(new)), operator.add))
            store.update(zip(new, map(np.exp, logs), strict=True))
        # A dictionary keeps its order, so the columns that were used longest ago come first.
        store.update({point: store.pop(point) for point in points})
        found = np.array([store[point] for point in points])
        for point in list(store)[: -min(_MOST_ENTRIES // self.rows, _MOST_COLUMNS)]:
            del store[point]
        return found

    def _weighted_sum(self, masses: Floats) -> Floats:
        return masses[masses > 0] @ self._on(np.flatnonzero(masses))

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        if (
            2 * np.count_nonzero(masses) > self.columns
            or (marginal := self._marginal(masses)) is None
        ):
            return Matrix._pass(self, masses)
        mean_loglik = float(self._weights @ np.log(marginal))
        return mean_loglik, self._fast.over_rows(self._weights / marginal)


class KeptColumns(PreparedData):
    """Prepared rows that keep their last matrix, as the next grid shares most of its points."""

    _last: _KeptMatrix | None = None

    @cached_property
    def _store(self) -> dict[float, Floats]:
        return {}

    @cached_property
    def stand_ins(self) -> InMemoryRows | None:
        return None

    def matrix_on(self, grid: Floats) -> Matrix:
        if fast := self.rows.likelihood.fast_products(grid):
            return _WorkingColumns(self, grid, fast, self._store)
        if len(self.rows) * len(grid) > _MOST_ENTRIES:
            return super().matrix_on(grid)
        if self._last is None or not np.array_equal(grid, self._last.grid):
            self._last = _KeptMatrix(self, grid, self._last)
        return self._last

    def problem_on(self, grid: Floats) -> Problem:
        return Problem(self.matrix_on(grid), self.total_weight, self.offset)
