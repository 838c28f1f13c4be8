"""Compression: a quadrature rule that stands for many rows, made in one reading of them.

Every sum that a fit needs is of a smooth function of a row's value and precision. So the rows of a
crowded cell give way to weights on its Chebyshev nodes that have the same moments. Some of those
weights are negative. Rows in other cells are *loose*, and are kept as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..likelihoods.base import Compressible, SamplingModel
from .base import InMemoryRows, joined
from .bins import POINTS, SHAPES, bin_points, bin_sums
from .lattice import NO_CELL, ORDER, Cells, Lattice
from .lines import Lines
from .sketch import Sketch, locate, sketch_rows

#: The number of a row that is none of the user's. If one is refused, the real rows are asked.
NODE = -1
# Loose rows from many parts are pooled, to see if they crowd a cell, once they are this many.
_POOLED_ROWS = 1 << 19
# If more than this stay loose, the rows are too spread out to compress.
_MOST_LOOSE = 1 << 21
# A sketch takes the finest bins that leave the first number of rows. If the widest leave more than
# the second, it is thinned to the third, which costs it a digit or two.
_ROUGH_ROWS, _MOST_ROUGH_ROWS, _THINNED_ROWS = 3000, 10_000, 7000


def sorted_rows(
    part: InMemoryRows, crowded: Ints | None, few: float | None
) -> tuple[Ints, Cells, Lines]:
    """Take the rows in the ``crowded`` cells, and in any that has more than ``few`` per node.

    Returns the keys of those cells that have rows, the cells, and their rows.
    """
    coordinates = compressible(part).coordinates()
    lattice, points = Lattice.of(coordinates), np.array(np.broadcast_arrays(*coordinates[:2]))
    keys = lattice.keys(*points)
    keys = keys.take(order := np.argsort(keys))
    starts = np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))
    keys, counts = keys[starts], np.diff(starts, append=len(order))
    chosen = np.isin(keys, () if crowded is None else crowded)
    if few is not None:
        chosen |= (counts > few * lattice.cells(keys).node_counts()) & (keys != NO_CELL)
    order, cells = order[chosen.repeat(counts)], lattice.cells(keys[chosen])
    return keys[chosen], cells, Lines.of(cells, order, counts[chosen], points, part.weights)


def _others(part: InMemoryRows, lines: Lines) -> InMemoryRows:
    left = np.ones(len(part), dtype=bool)
    left[lines.rows] = False
    return part.take(np.flatnonzero(left))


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
    #: The `bin_sums`, for the sketch.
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
        part = replace(part, likelihood=cast(SamplingModel, compressible(part)))
        keys, _, lines = sorted_rows(part, crowded, few=1)
        sums, estimate = (lines.moments(lines.weights), bin_sums(len(keys), lines)), locate(part)[0]
        return cls(keys, *sums, [_others(part, lines)], estimate.min(), estimate.max())

    def __add__(self, other: "Tally") -> "Tally":
        both = self._plus(other)
        if sum(map(len, both.loose or ())) < max(_POOLED_ROWS, 2 * both.stayed):
            return both
        return both.pooled()

    def _plus(self, other: "Tally") -> "Tally":
        if self.loose is None or other.loose is None:
            return replace(self, loose=None)
        keys = np.union1d(self.keys, other.keys)
        moments = np.zeros((len(keys), ORDER, ORDER))
        bins = np.zeros((len(self.bins), len(keys), *SHAPES[0]))
        for tally in (self, other):
            moments[at := keys.searchsorted(tally.keys)] += tally.moments
            bins[:, at] += tally.bins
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
        if tally.loose is None:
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
        return self._with(self.loose, self.cells.nodes(), self.weights)

    def _binned(self, shape: tuple[int, int]) -> InMemoryRows:
        """Return points for the bins of each cell that has more rows than those, and other rows."""
        _, cells, lines = sorted_rows(self.loose, None, few=POINTS * np.prod(shape) / ORDER**2)
        crowded = bin_points(self.cells, self.tally.bins, shape)
        loose = bin_points(cells, bin_sums(len(cells.flat()), lines), shape)
        points, weights = map(np.hstack, zip(crowded, loose, strict=True))
        return self._with(_others(self.loose, lines), points, weights)

    def sketch(self) -> Sketch | None:
        """Return a rough rule with positive weights, or None if some row can't be located."""
        for shape in SHAPES:
            if (count := len(rough := self._binned(shape))) <= _ROUGH_ROWS:
                break
        try:
            sketch = sketch_rows(rough, count if count <= _MOST_ROUGH_ROWS else _THINNED_ROWS)
        except InputError:  # The real rows will name the one at fault.
            return None
        return replace(sketch, low=np.array([self.tally.low]), high=np.array([self.tally.high]))

    def _with(self, loose: InMemoryRows, points: Floats, weights: Floats) -> InMemoryRows:
        model = self.model_at(points)
        columns = {
            name: np.broadcast_to(values, len(loose))
            for name, values in loose.likelihood.columns().items()
        }
        nodes = InMemoryRows(model, weights, np.full(len(weights), NODE))
        return joined([nodes, replace(loose, likelihood=model.with_columns(**columns))])
