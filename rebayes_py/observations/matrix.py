"""Rows and a grid, seen as the matrix that the engines work on."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import RowError
from ..likelihoods.evaluation import BlockEvaluator, split_outliers
from ..solvers.matrix import (
    CACHED_ENTRIES,
    NEGLIGIBLE,
    Combine,
    FastProducts,
    Matrix,
    RowBlock,
    build_matrix,
)
from .base import InMemoryRows, Rows


def grid_matrix(
    rows: Rows, grid: Floats, total: float, cache: bool = True, cached_entries: int = CACHED_ENTRIES
) -> Matrix:
    """Return the likelihood matrix. With ``cache`` a small one is kept, to serve many passes."""

    def reduce_blocks(task: Callable[[RowBlock], Any], combine: Combine) -> Any:
        return rows.reduce(partial(_on_block, task, grid, total), combine)

    return build_matrix(reduce_blocks, len(rows), len(grid), cached_entries if cache else 0)


def _on_block(
    task: Callable[[RowBlock], Any], grid: Floats, total: float, part: InMemoryRows
) -> Any:
    return task(_LikelihoodBlock(part, grid, total))


class _LikelihoodBlock(RowBlock):
    def __init__(
        self, part: InMemoryRows, grid: Floats, total: float, places: Ints | None = None
    ) -> None:
        self.part, self.grid, self.total = part, grid, total
        self.weights = part.weights / total
        self._kernel: BlockEvaluator | None = None
        #: Where these rows are in the task's own part, if they are a region of it.
        self.places = np.arange(len(part)) if places is None else places

    @property
    def kernel(self) -> BlockEvaluator:
        # functools.cached_property takes a lock that all threads share, before Python 3.12.
        self._kernel = self._kernel or BlockEvaluator(self.part.likelihood)
        return self._kernel

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        return self.kernel.blocks(self.grid[columns], shift)

    def regions(self, columns: Ints) -> list[tuple[RowBlock, Mask]]:
        found = split_outliers(self.part.likelihood, self.grid[columns], NEGLIGIBLE)
        if found is None:
            return super().regions(columns)
        return [
            (_LikelihoodBlock(self.part.take(rows), self.grid, self.total, rows), near)
            for rows, near in found
        ]

    def shortcut(self, columns: Ints) -> FastProducts | None:
        return self.part.likelihood.fast_products(self.grid[columns])

    def reject(self, rows: Mask) -> None:
        bad = np.flatnonzero(rows)
        raise RowError(
            int(self.places[bad[np.asarray(self.part.numbers)[bad].argmin()]]),
            "its likelihood is 0 at every point of the grid; widen grid, or leave it out",
        )
