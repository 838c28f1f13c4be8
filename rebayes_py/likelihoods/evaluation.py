"""Evaluating a kernel on a grid, in blocks that fit the cache."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import renumbered
from ..solvers.matrix import block_slices
from .base import SamplingModel

# The product form loses about size × 1e-16 to cancellation. Rows beyond this size, such as values
# 60 standard errors from the centre, are evaluated directly.
_LARGEST_TERM = 2000.0


def as_argument(points: Floats) -> Floats:
    """Shape grid points, (m,) or (m, 2), as `log_density` takes them."""
    return points.T[..., None]


def split_outliers(
    likelihood: SamplingModel, points: Floats, floor: float
) -> list[tuple[Ints, Mask]] | None:
    """Part the crowd of rows from the outliers, if most points are there for the outliers alone.

    Returns the rows of each group, and the points at which its kernels can be above ``floor``.
    """
    count = len(likelihood.first_column())
    sample = likelihood.take(slice(0, None, count // 256 + 1)).reach(floor)
    if sample is None or count < 2048:
        return None
    low, high = np.sort(sample[0])[1], np.sort(sample[1])[-2]
    near = (points >= low) & (points <= high)
    if np.count_nonzero(~near) < max(16, len(points) / 4):
        return None
    reach = likelihood.reach(floor)
    assert reach is not None
    inside = (reach[0] >= low) & (reach[1] <= high)
    groups = [(np.flatnonzero(inside), near), (np.flatnonzero(~inside), np.ones_like(near))]
    return [group for group in groups if len(group[0])]


class BlockEvaluator:
    """A likelihood made ready to be evaluated on grids."""

    def __init__(self, likelihood: SamplingModel) -> None:
        self.likelihood = likelihood
        self.rows = len(likelihood.first_column())
        self.factors = likelihood.exponential_family()

    def blocks(self, points: Floats, shift: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Yield (rows, kernel - shift) with shape (points, rows). A block lasts until the next."""
        slices = block_slices(self.rows, len(points))
        if self.factors is None:
            yield from ((rows, self._direct(points, rows, shift)) for rows in slices)
            return
        statistics, direct = self.factors.statistics, ~(self.factors.size < _LARGEST_TERM)
        if shift is not None:
            statistics = statistics.copy()
            statistics[-1] -= shift
            direct |= shift < -_LARGEST_TERM
        natural = np.ones((len(points), len(statistics)))
        # A finite stand-in for infinity, so that a statistic of 0 times it is 0.
        natural[:, :-1] = np.clip(self.factors.natural(points), -1e290, 1e290)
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
