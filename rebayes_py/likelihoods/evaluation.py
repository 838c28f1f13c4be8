"""Evaluating a kernel on a grid, in blocks that fit the cache."""

from collections.abc import Iterator
from typing import Literal, cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import renumbered
from ..solvers.matrix import BLOCK_ENTRIES, block_slices
from ..solvers.runs import OVERHEAD, grouped_by_run
from .base import SamplingModel

# The product form loses about size × 1e-16 to cancellation. Rows beyond this size, such as values
# 60 standard errors from the centre, are evaluated directly.
_LARGEST_TERM = 2000.0
# Rows are not grouped for fewer points than this, nor if in a sample of so many rows they matter
# at over this share of the points.
_LEAST_BANDED_POINTS, _SAMPLED_ROWS, _WIDEST_SHARE = 48, 128, 0.7


def as_argument(points: Floats) -> Floats:
    """Shape grid points, (m,) or (m, 2), as `log_density` takes them."""
    return points.T[..., None]


def bands(
    likelihood: SamplingModel, points: Floats, floor: float
) -> list[tuple[Ints, slice]] | None:
    """Group the rows by the run of sorted points at which their kernels can be above ``floor``.

    Returns the rows and the run of each group, or None if that would save little.
    """
    count = len(likelihood.first_column())
    if points.ndim > 1 or len(points) < _LEAST_BANDED_POINTS or count * len(points) < 8 * OVERHEAD:
        return None
    sample = likelihood.take(slice(0, None, count // _SAMPLED_ROWS + 1)).reach(floor)
    if sample is None or (np.diff(points) < 0).any():
        return None
    if np.mean(np.diff(points.searchsorted(sample), axis=0)) > _WIDEST_SHARE * len(points):
        return None
    low, high = cast(tuple[Floats, Floats], likelihood.reach(floor))
    return grouped_by_run(_places(points, low, "left"), _places(points, high, "right"))


def _places(points: Floats, values: Floats, side: Literal["left", "right"]) -> Ints:
    """As `searchsorted`, which is so much quicker on sorted values that sorting them pays."""
    order, places = values.argsort(), np.empty(len(values), dtype=np.intp)
    places[order] = points.searchsorted(values[order], side)
    return places


class BlockEvaluator:
    """A likelihood made ready to be evaluated on grids."""

    def __init__(self, likelihood: SamplingModel, entries: int = BLOCK_ENTRIES) -> None:
        self.likelihood, self.entries = likelihood, entries
        self.rows = len(likelihood.first_column())
        self.family = likelihood.exponential_family()

    def blocks(self, points: Floats, shift: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Yield (rows, kernel - shift) with shape (points, rows). A block lasts until the next."""
        slices = block_slices(self.rows, len(points), self.entries)
        if self.family is None:
            yield from ((rows, self._direct(points, rows, shift)) for rows in slices)
            return
        statistics, direct = self.family.statistics, ~(self.family.size < _LARGEST_TERM)
        if shift is not None:
            statistics = statistics.copy()
            statistics[-1] -= shift
            direct |= shift < -_LARGEST_TERM
        natural = np.ones((len(points), len(statistics)))
        # A finite stand-in for infinity, so that a statistic of 0 times it is 0.
        natural[:, :-1] = np.clip(self.family.natural(points), -1e290, 1e290)
        some, buffer = direct.any(), np.empty(0)
        for rows in slices:
            size = len(points) * (rows.stop - rows.start)
            mended = np.flatnonzero(direct[rows]) if some else ()
            if 2 * len(mended) > rows.stop - rows.start:
                yield rows, self._direct(points, rows, shift)
                continue
            buffer = buffer if len(buffer) else np.empty(size)
            block = buffer[:size].reshape(len(points), -1)
            np.matmul(natural, statistics[:, rows], out=block)
            if len(mended):
                block[:, mended] = self._direct(points, rows.start + np.asarray(mended), shift)
            yield rows, block

    def _direct(self, points: Floats, rows: slice | Ints, shift: Floats | None) -> Floats:
        with renumbered(range(self.rows)[rows] if isinstance(rows, slice) else rows):
            block = self.likelihood.take(rows).kernel(as_argument(points))
        if shift is not None:
            block -= shift[rows]
        return block
