"""The two matrices of a Dirichlet prior, with shape (cells, rows), sparse where that pays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.errors import RowError, renumbered
from ..grids.cells import Cells
from ..likelihoods.evaluation import BlockEvaluator, bands
from ..observations.base import InMemoryRows
from ..observations.matrix import UNSUPPORTED
from ..solvers.matrix import IMPOSSIBLE

# Where a row alone informs the base, it is spread over this many of its standard errors.
_SPREAD = 3.0
# An entry whose log is this far below its row's largest is taken as 0.
_LEAST = np.log(1e-16)
# Bands serve the rows whose log-likelihood at some cell is above this.
_COVERED = -3.0
# A matrix is held as a sparse one if it is large, and less than this share of it is filled. The
# second share is for rows that are filled in runs, whose Hessian is banded.
_SPARSE_SHARE, _BANDED_SHARE, _SMALL_ENTRIES = 0.06, 0.4, 200_000


def likelihoods_and_spreads(rows: InMemoryRows, cells: Cells) -> tuple["Blocks", "Blocks"]:
    """Return the likelihoods, each row's largest scaled to 1, and wider curves that sum to 1."""
    groups = bands(rows.likelihood, cells.atoms, _LEAST + _COVERED)
    shape, share = (len(cells.atoms), len(rows)), _BANDED_SHARE if groups else _SPARSE_SHARE
    entries, spreads = Blocks(shape, share), Blocks(shape, share)
    places = cells.stabilised - cells.stabilised[cells.volumes.argmin()]
    for some, first, block in _likelihoods(rows, cells.atoms, groups):
        entries.add(some, first, block)
        spreads.add(some, *_spread(block, first, places, cells.volumes))
    return entries, spreads


def _likelihoods(
    rows: InMemoryRows, atoms: Floats, groups: list[tuple[Ints, slice]] | None
) -> Iterator[tuple[Ints, int, Floats]]:
    """Yield some of the rows, the first cell at which they matter, and their block from there."""
    every = slice(0, len(atoms))
    waiting = groups or [(np.arange(len(rows)), every)]
    while waiting:
        some, run = waiting.pop()
        run, taken = run if run.stop > run.start else every, rows.take(some)
        with renumbered(taken.numbers):
            for part, logs in BlockEvaluator(taken.likelihood).blocks(atoms[run]):
                lowest = (peaks := logs.max(axis=0)).min()
                if lowest < _COVERED and run != every:
                    waiting.append((some[part], every))
                elif lowest <= IMPOSSIBLE:
                    raise RowError(part.start + int(peaks.argmin()), UNSUPPORTED)
                else:
                    yield some[part], run.start, _exp_or_zero(logs - peaks)


def _spread(block: Floats, first: int, places: Floats, volumes: Floats) -> tuple[int, Floats]:
    """Return Normal curves a few times as wide as the rows' likelihoods, and their first cell."""
    flat = block * volumes[(run := slice(first, first + len(block))), None]
    flat /= flat.sum(axis=0)
    means, scales = places[run].T @ flat, []
    for line, mean in zip(places[run].T, means, strict=True):
        squares = (line[:, None] - mean) ** 2
        variances = np.maximum(np.einsum("jn,jn->n", squares, flat), squares.min(axis=0))
        scales.append(2 * _SPREAD**2 * variances + 1e-300)
    run = slice(0, len(places))
    if len(means) == 1:
        reach = np.sqrt((1 - _LEAST) * scales[0])
        ends = (means[0] - reach).min(), (means[0] + reach).max()
        run = slice(places[:, 0].searchsorted(ends[0]), places[:, 0].searchsorted(ends[1], "right"))
    sides = zip(places[run].T, means, scales, strict=True)
    logs = np.sum([(line[:, None] - mean) ** 2 / -scale for line, mean, scale in sides], axis=0)
    curves = _exp_or_zero(logs - logs.max(axis=0))
    curves *= volumes[run, None]
    curves /= curves.sum(axis=0)
    return run.start, curves


def _exp_or_zero(logs: Floats) -> Floats:
    kept = logs > _LEAST
    np.exp(np.maximum(logs, _LEAST, out=logs), out=logs)
    return np.multiply(logs, kept, out=logs)


class Blocks:
    """A matrix as blocks of rows, each from some cell on."""

    def __init__(self, shape: tuple[int, int], sparse_share: float) -> None:
        self.shape, self.sparse_share = shape, sparse_share
        self.parts: list[tuple[Ints, int, Any]] = []
        self.filled = 0

    def add(self, rows: Ints, first: int, block: Floats) -> None:
        self.filled += (count := int(np.count_nonzero(block)))
        thin = count < _SPARSE_SHARE * block.size
        self.parts.append((rows, first, _sparse(block) if thin else block))

    def over_cells(self, values: Floats, squared: bool = False) -> Floats:
        """Return each row's sum of its entries, or their squares, times a value for each cell."""
        found = np.empty(self.shape[1])
        for rows, first, block in self.parts:
            found[rows] = values[first : first + block.shape[0]] @ (block**2 if squared else block)
        return found

    def over_rows(self, values: Floats) -> Floats:
        """Return the product with columns of values for the rows."""
        found = np.zeros((self.shape[0], values.shape[1]))
        for rows, first, block in self.parts:
            found[first : first + block.shape[0]] += block @ values[rows]
        return found

    def matrix(self) -> Any:
        size = self.shape[0] * self.shape[1]
        if size <= _SMALL_ENTRIES or self.filled >= self.sparse_share * size:
            found = np.zeros(self.shape[::-1])
            for rows, first, block in self.parts:
                dense = block.toarray() if sparse.issparse(block) else block
                found[rows, first : first + len(dense)] = dense.T
            return found.T
        parts = [b if sparse.issparse(b) else _sparse(b) for *_, b in self.parts]
        for part, (_, first, _) in zip(parts, self.parts, strict=True):
            part.resize(self.shape[0], part.shape[1])
            part.indices += first
        order = np.concatenate([rows for rows, *_ in self.parts]).argsort()
        return sparse.hstack(parts, format="csc")[:, order]


def _sparse(block: Floats) -> Any:
    """As `csc_array`, which is several times slower."""
    filled = block.T != 0
    cells = np.broadcast_to(np.arange(len(block), dtype=np.int32), filled.shape)[filled]
    starts = np.append(0, filled.sum(axis=1).cumsum()).astype(np.int32)
    return sparse.csc_array((block.T[filled], cells, starts), shape=block.shape)
