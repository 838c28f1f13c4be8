"""Rows whose likelihoods are dear and can't be sketched, so that each is computed only once."""

import operator
from functools import cached_property, partial

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.evaluation import BlockEvaluator
from ..solvers.dispatch import Problem
from ..solvers.matrix import IMPOSSIBLE, CachedMatrix, Matrix, exp_in_place
from .base import InMemoryRows
from .matrix import row_blocks
from .prepared import PreparedData

# The most entries that are kept (200 MB). Two such matrices exist while one replaces the other.
_MOST_ENTRIES = 25_000_000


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


class KeptColumns(PreparedData):
    """Prepared rows that keep their last matrix, as the next grid shares most of its points."""

    _last: _KeptMatrix | None = None

    @cached_property
    def stand_ins(self) -> InMemoryRows | None:
        return None

    def matrix_on(self, grid: Floats) -> Matrix:
        if len(self.rows) * len(grid) > _MOST_ENTRIES:
            return super().matrix_on(grid)
        if self._last is None or not np.array_equal(grid, self._last.grid):
            self._last = _KeptMatrix(self, grid, self._last)
        return self._last

    def problem_on(self, grid: Floats) -> Problem:
        return Problem(self.matrix_on(grid), self.total_weight, self.offset)
