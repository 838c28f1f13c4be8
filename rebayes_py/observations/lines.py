"""The rows of many cells as lines of one length, so that a NumPy call serves all cells at once.

A loop over the cells would make calls so short that threads spend their time queueing for the GIL.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from .lattice import ORDER, Cells

# A cell of average size fills at least so many lines, whose length is within these limits.
_LINES_PER_CELL, _LENGTHS = 4, (16, 256)
# The powers of this many rows fit the cache.
_BLOCK_ROWS = 8192


class Lines(NamedTuple):
    """Each line holds rows of one cell. A cell's last line is filled up with rows of weight 0."""

    #: The cell of each line. They are in order, and none is skipped.
    cell: Ints
    #: Where each row is in its table, and its weight, with shape (lines, length).
    rows: Ints
    weights: Floats
    #: Where each row is in its cell, from -1 to 1, with shape (2, lines, length).
    places: Floats

    @classmethod
    def of(
        cls, cells: Cells, order: Ints, counts: Ints, points: Floats, weights: Floats
    ) -> "Lines":
        """Lay out the rows ``order``, of which each cell in turn has ``counts``."""
        usual = len(order) / max(len(counts), 1) / _LINES_PER_CELL
        length = int(np.clip(usual // 16 * 16, *_LENGTHS))
        ends, lines = counts.cumsum(), -(-counts // length)
        cell = np.arange(len(counts)).repeat(lines)
        starts = (ends - counts - length * (lines.cumsum() - lines))[cell]
        at = (starts + length * np.arange(len(cell)))[:, None] + np.arange(length)
        last = ends[cell, None] - 1
        real, rows = at <= last, order.take(np.minimum(at, last, out=at))
        places = points.take(rows, axis=1)
        places -= cells.middle[:, cell, None]
        places *= cells.scale()[:, cell, None]
        # Equal weights are stored as one, which `take` would copy out in full.
        weights = weights[:1] if weights.strides == (0,) else weights.take(rows)
        return cls(cell, rows, weights * real, places)

    def moments(self, weights: Floats) -> Floats:
        """Return Σ weight · u^j v^k over each cell's rows, whose places are (u, v)."""
        count, length = weights.shape
        found, step = np.empty((count, ORDER, ORDER)), _BLOCK_ROWS // length
        buffer = np.empty((ORDER, 2, min(step, count), length))
        buffer[0, 1] = 1
        for start in range(0, count, step):
            factor = self.places[:, (some := slice(start, start + step))]
            powers, known = buffer[:, :, : factor.shape[1]], 1
            powers[0, 0] = weights[some]
            while known < ORDER:
                factor = factor * factor if known > 1 else factor
                np.multiply(
                    powers[: min(known, ORDER - known)], factor, out=powers[known : 2 * known]
                )
                known *= 2
            np.matmul(powers[:, 0].swapaxes(0, 1), powers[:, 1].transpose(1, 2, 0), out=found[some])
        return np.add.reduceat(found, np.flatnonzero(np.diff(self.cell, prepend=-1)))
