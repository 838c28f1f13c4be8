"""Evaluating a kernel on a grid, in blocks that fit the cache."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import renumbered
from ..solvers.matrix import block_slices
from .base import SamplingModel

# The product form loses about size × 1e-16 to cancellation. Rows beyond this size, such as values
# 60 standard errors from the centre, are evaluated directly.
_LARGEST_TERM = 2000.0
# A group of rows costs as much in Python as this many entries do.
_OVERHEAD = 12_000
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
    if points.ndim > 1 or len(points) < _LEAST_BANDED_POINTS or count * len(points) < 8 * _OVERHEAD:
        return None
    sample = likelihood.take(slice(0, None, count // _SAMPLED_ROWS + 1)).reach(floor)
    if sample is None or (np.diff(points) < 0).any():
        return None
    if np.mean(np.diff(points.searchsorted(sample), axis=0)) > _WIDEST_SHARE * len(points):
        return None
    low, high = cast(tuple[Floats, Floats], likelihood.reach(floor))
    first, last = points.searchsorted(low), points.searchsorted(high, "right")
    # Rows are grouped by their run's length, to a power of two, and by roughly where it starts.
    level = np.frexp(np.maximum(last - first, 4))[1]
    keys = level.astype(np.int64) * len(points) + (first >> (level - 3))
    keys = keys[order := np.argsort(keys, kind="stable")]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    firsts, lasts = (
        np.minimum.reduceat(first[order], starts),
        np.maximum.reduceat(last[order], starts),
    )
    runs = np.array([starts, [*starts[1:], count], firsts, lasts]).T.tolist()
    return [(order[start:stop], slice(a, b)) for start, stop, a, b in _joined(runs)]


def _joined(runs: list[list[int]]) -> Iterator[tuple[int, int, int, int]]:
    """Join neighbouring runs of rows and of points, while that adds fewer entries than it saves."""
    begin, end, low, high = runs[0]
    needed = 0
    for start, stop, first, last in runs:
        own = (stop - start) * (last - first)
        if (stop - begin) * (max(high, last) - min(low, first)) > needed + own + 2 * _OVERHEAD:
            yield begin, end, low, high
            begin, low, high, needed = start, first, last, 0
        end, low, high, needed = stop, min(low, first), max(high, last), needed + own
    yield begin, end, low, high


class BlockEvaluator:
    """A likelihood made ready to be evaluated on grids."""

    def __init__(self, likelihood: SamplingModel) -> None:
        self.likelihood = likelihood
        self.rows = len(likelihood.first_column())
        self.family = likelihood.exponential_family()

    def blocks(self, points: Floats, shift: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Yield (rows, kernel - shift) with shape (points, rows). A block lasts until the next."""
        slices = block_slices(self.rows, len(points))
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
