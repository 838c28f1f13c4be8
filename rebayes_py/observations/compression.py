"""Compression: a quadrature rule that stands for many rows, made in one reading of them.

Every sum that a fit needs is of a smooth function of a row's value and precision. So the rows of a
crowded cell give way to weights on its Chebyshev nodes that have the same moments. Some of those
weights are negative. Rows in other cells are *loose*, and are kept as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..likelihoods.base import Compressible, SamplingModel
from .base import InMemoryRows, joined
from .lattice import NO_CELL, ORDER, Cells, Lattice, cell_moments
from .sketch import locate

# For the sketch, each cell also keeps the mean rows of so many bins, by value and by precision.
_VALUE_BINS, _PRECISION_BINS = 8, 4
_BINS = _VALUE_BINS * _PRECISION_BINS
# Loose rows from many parts are pooled, to see if they crowd a cell, once they are this many.
_POOLED_ROWS = 1 << 19
# If more than this stay loose, the rows are too spread out to compress.
_MOST_LOOSE = 1 << 21


class SortedRows(NamedTuple):
    """The rows of a part that lie in crowded cells, sorted by cell."""

    keys: Ints
    cells: Cells
    counts: Ints
    #: Where each row is in the part, and in its cell.
    order: Ints
    places: Floats


def sorted_rows(model: Compressible, crowded: Ints, find_more: bool) -> SortedRows:
    """Take the rows in the ``crowded`` cells, and perhaps in any with more rows than nodes."""
    coordinates = model.coordinates()
    lattice, points = Lattice.of(coordinates), np.array(np.broadcast_arrays(*coordinates[:2]))
    keys = lattice.keys(*points)
    keys = keys[order := np.argsort(keys)]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    keys, counts = keys[starts], np.diff(starts, append=len(order))
    chosen = np.isin(keys, crowded)
    if find_more:
        chosen |= (counts > lattice.cells(keys).node_counts()) & (keys != NO_CELL)
    order, keys, counts = order[chosen.repeat(counts)], keys[chosen], counts[chosen]
    cells = lattice.cells(keys)
    return SortedRows(keys, cells, counts, order, cells.places(points.take(order, axis=1), counts))


def compressible(part: InMemoryRows) -> Compressible:
    return cast(Compressible, part.likelihood.compressible())


def by_cell(rows: InMemoryRows) -> InMemoryRows:
    """Sort the rows by cell, so that neighbours matter at the same points of a grid."""
    coordinates = compressible(rows).coordinates()
    keys = Lattice.of(coordinates).keys(*np.array(np.broadcast_arrays(*coordinates[:2])))
    return rows.take(np.argsort(keys, kind="stable"))


@dataclass(frozen=True)
class Tally:
    """What compression keeps of some rows. Tallies add, and their sum is the same for any parts."""

    keys: Ints
    moments: Floats
    #: Each bin's weight, and its weighted sums of places, with shape (cells, 3, bins).
    bins: Floats
    #: None if there are too many.
    loose: list[InMemoryRows] | None
    #: The range of the rows' own estimates.
    low: float
    high: float
    #: How many rows stayed loose when they were last pooled.
    stayed: int = 0

    @classmethod
    def of(cls, part: InMemoryRows, crowded: Ints | None = None) -> "Tally":
        part = replace(part, likelihood=cast(SamplingModel, model := compressible(part)))
        rows = sorted_rows(model, np.empty(0, np.int64) if crowded is None else crowded, True)
        weights, is_loose = part.weights[rows.order], np.ones(len(part), dtype=bool)
        is_loose[rows.order] = False
        moments, estimate = cell_moments(rows.places, weights, rows.counts), locate(part)[0]
        loose = [part.take(np.flatnonzero(is_loose))]
        return cls(rows.keys, moments, _bins(rows, weights), loose, estimate.min(), estimate.max())

    def __add__(self, other: "Tally") -> "Tally":
        both = self._plus(other)
        if sum(map(len, both.loose or ())) < max(_POOLED_ROWS, 2 * both.stayed):
            return both
        return both.pooled()

    def _plus(self, other: "Tally") -> "Tally":
        if self.loose is None or other.loose is None:
            return replace(self, loose=None)
        keys = np.union1d(self.keys, other.keys)
        moments, bins = np.zeros((len(keys), ORDER, ORDER)), np.zeros((len(keys), 3, _BINS))
        for tally in (self, other):
            moments[at := keys.searchsorted(tally.keys)] += tally.moments
            bins[at] += tally.bins
        low, high = min(self.low, other.low), max(self.high, other.high)
        stayed = max(self.stayed, other.stayed)
        return Tally(keys, moments, bins, self.loose + other.loose, low, high, stayed)

    def pooled(self) -> "Tally":
        """Move into their cells the loose rows that, taken together, are in crowded ones."""
        if not self.loose or not len(rows := joined(self.loose)):
            return self
        found = replace(self, loose=[])._plus(Tally.of(rows, self.keys))
        stayed = sum(map(len, found.loose or ()))
        return replace(found, loose=found.loose if stayed <= _MOST_LOOSE else None, stayed=stayed)


def _bins(rows: SortedRows, weights: Floats) -> Floats:
    across, up = (rows.places + 1) * np.array([[_BINS / 2], [_PRECISION_BINS / 2]])
    number = np.minimum(across.astype(np.intp), _BINS - 1)
    # A cell of one precision spends all of its bins on the value.
    by_both = number - number % _PRECISION_BINS + up.astype(np.intp)
    number = np.where(rows.cells.flat().repeat(rows.counts), number, by_both)
    number += (_BINS * np.arange(count := len(rows.counts))).repeat(rows.counts)
    sums = [np.bincount(number, line, count * _BINS) for line in (weights, *weights * rows.places)]
    return np.reshape(sums, (3, count, _BINS)).transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Weighted nodes in the crowded cells, and the loose rows."""

    tally: Tally
    cells: Cells
    loose: InMemoryRows
    #: The weights of the cells' nodes.
    weights: Floats

    @classmethod
    def of(cls, tally: Tally) -> "Quadrature | None":
        tally = tally.pooled()
        if tally.loose is None or not len(tally.keys):
            return None
        loose = by_cell(joined(tally.loose))
        cells = Lattice.of(compressible(loose).coordinates()).cells(tally.keys)
        return cls(replace(tally, loose=[]), cells, loose, cells.node_weights(tally.moments))

    def __len__(self) -> int:
        return len(self.weights) + len(self.loose)

    def model_at(self, points: Floats) -> SamplingModel:
        """Return the likelihood of rows with these values and precisions, shaped (2, ...)."""
        return compressible(self.loose).at(*points.reshape(2, -1))

    @cached_property
    def rows(self) -> InMemoryRows:
        """The rule as rows, whose weights may be negative. Only their kernel has a meaning."""
        return self._with_loose(self.cells.nodes(), self.weights)

    def mean_rows(self) -> InMemoryRows:
        """Return a rougher rule, with positive weights: the mean row of each bin."""
        weights, *sums = self.tally.bins.transpose(1, 0, 2)
        middle, radius = (each[..., None] for each in self.cells)
        points = middle + radius * (np.array(sums) / weights)
        return self._with_loose(points[:, weights > 0], weights[weights > 0])

    def _with_loose(self, points: Floats, weights: Floats) -> InMemoryRows:
        model, loose = self.model_at(points), self.loose
        columns = {
            name: np.broadcast_to(values, len(loose))
            for name, values in loose.likelihood.columns().items()
        }
        # A node is no row of the user's. If one is refused, the real rows are asked instead.
        nodes = InMemoryRows(model, weights, np.full(len(weights), -1))
        return joined([nodes, replace(loose, likelihood=model.with_columns(**columns))])
