"""Rows and a grid, seen as the matrix that the engines work on."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import RowError
from ..likelihoods.blocks import Kernel, crowd
from ..solvers.matrix import HELD_ENTRIES, NEGLIGIBLE, Combine, Matrix, Shortcut, Slab, build_matrix
from .rows import Part, Rows


def grid_matrix(rows: Rows, grid: Floats, total: float, most: int = HELD_ENTRIES) -> Matrix:
    """Return the matrix. It is kept if it has at ``most`` so many entries, to serve many passes."""

    def reduce_slabs(task: Callable[[Slab], Any], combine: Combine) -> Any:
        return rows.reduce(partial(_on_slab, task, grid, total), combine)

    return build_matrix(reduce_slabs, len(rows), len(grid), most)


def _on_slab(task: Callable[[Slab], Any], grid: Floats, total: float, part: Part) -> Any:
    return task(_KernelSlab(part, grid, total))


class _KernelSlab(Slab):
    def __init__(self, part: Part, grid: Floats, total: float, places: Ints | None = None) -> None:
        self.part, self.grid, self.total = part, grid, total
        self.weights = part.weights / total
        self._kernel: Kernel | None = None
        #: Where these rows are in the task's own part, if they are a region of it.
        self.places = np.arange(len(part)) if places is None else places

    @property
    def kernel(self) -> Kernel:
        # functools.cached_property takes a lock that all threads share, before Python 3.12.
        self._kernel = self._kernel or Kernel(self.part.likelihood)
        return self._kernel

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        return self.kernel.blocks(self.grid[columns], shift)

    def regions(self, columns: Ints) -> list[tuple[Slab, Mask]]:
        found = crowd(self.part.likelihood, self.grid[columns], NEGLIGIBLE)
        if found is None:
            return super().regions(columns)
        return [
            (_KernelSlab(self.part.take(rows), self.grid, self.total, rows), near)
            for rows, near in found
        ]

    def shortcut(self, columns: Ints) -> Shortcut | None:
        return self.part.likelihood._shortcut(self.grid[columns])

    def reject(self, rows: Mask) -> None:
        bad = np.flatnonzero(rows)
        raise RowError(
            int(self.places[bad[np.asarray(self.part.numbers)[bad].argmin()]]),
            "its likelihood is 0 at every point of the grid; widen grid, or leave it out",
        )
