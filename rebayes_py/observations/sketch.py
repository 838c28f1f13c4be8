"""Where the rows lie: a few of them, reweighted, that stand for all.

Rows are binned by their own estimate of θ and its standard error, in cells that are a small part
of that error wide. Each cell keeps its mean row, so outliers stay. Where the columns of a user's
likelihood might not bear averaging, it keeps a real row near the middle.

Wider cells are unions of narrower ones, and their edges don't depend on the data. So the sketch is
the same however the rows are cut into parts, whether for threads or by Dask.
"""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import RowError
from .base import InMemoryRows, Rows, joined
from .ties import group_rows, group_whole_numbers

#: This many rows are left as they are.
FEW_ROWS = 6000
# More are thinned to a sixteenth, within these limits, unless they are too spread out for that.
_SKETCH_ROWS = 1500, 12_000
# The most cells that a part may have before the parts are joined, and how many parts are joined.
_PART_CELLS, _JOINED_PARTS = 50_000, 32
# Cells per standard error. Rows of one precision fill a line of cells, and others a plane, which
# for two coordinates has four dimensions. Wider cells than the last would hide the prior's shape.
_LINE_FINENESS, _PLANE_FINENESS, _LEAST_FINENESS = 128, 16, 2
# Cells take this share of the sketch's rows, and the rest go to single rows from the tails.
_CELLS_SHARE = 0.7


@dataclass(frozen=True)
class Sketch:
    """Representative rows. The arrays have shape (coordinates, rows), or (coordinates,)."""

    rows: InMemoryRows
    #: Each row's own estimate of θ, and its standard error.
    estimate: Floats
    std_error: Floats
    #: The range of the estimates of all rows.
    low: Floats
    high: Floats
    #: The estimate and the standard error of a real row from each cell, which fix that cell.
    anchors: Floats
    #: Cells per standard error.
    fineness: int


def locate(part: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the rows' estimates and standard errors, each of shape (coordinates, rows)."""
    shape = (len(part.likelihood.ranges()), len(part))
    estimate, std_error = (np.broadcast_to(found, shape) for found in part.likelihood.locate())
    return estimate, std_error


def _located(part: InMemoryRows) -> Sketch:
    estimate, std_error = locate(part)
    usable = np.isfinite(estimate) & (std_error > 0) & (std_error < np.inf)
    if not usable.all():
        raise RowError(
            int(usable.all(axis=0).argmin()),
            "its own estimate of θ, or that estimate's standard error, is not a finite number; "
            "rescale the data",
        )
    low, high, anchors = estimate.min(axis=1), estimate.max(axis=1), np.array([estimate, std_error])
    return Sketch(part, estimate, std_error, low, high, anchors, _LINE_FINENESS)


def _plane_fineness(sketch: Sketch) -> int:
    return max(_PLANE_FINENESS >> 2 * (len(sketch.estimate) - 1), _LEAST_FINENESS)


def _places(sketch: Sketch) -> Floats:
    """Return the anchors' log standard errors, and their estimates in units of about one error."""
    estimate, std_error = sketch.anchors
    level = np.log2(std_error)
    return np.vstack((level, estimate * np.exp2(-np.floor(level))))


def _sparing(cell: Ints, weights: Floats, most: int) -> tuple[Ints, Ints]:
    """Regroup, with a cell for each row of the lightest cells, as far as there is room.

    An atom in the tail rests on a handful of rows, and merging any two of them would show.
    """
    members = np.bincount(cell)
    order = np.argsort(np.bincount(cell, weights), kind="stable")
    spared = np.zeros(len(members), dtype=bool)
    spared[order] = np.cumsum(members[order] - 1) <= min(
        most - len(members), max(len(members), 1500)
    )
    return group_rows([np.where(spared[cell], -1.0 - np.arange(len(cell)), cell)])


def _grouped(sketch: Sketch, places: Floats, most: float) -> tuple[int, Ints, Ints]:
    """Widen the cells until they are few. Return their fineness, first rows and each row's cell."""
    fineness, errors = sketch.fineness, sketch.anchors[1]
    if not (errors == errors[:, :1]).all():
        fineness = min(fineness, _plane_fineness(sketch))
    while True:
        corners = np.floor(places * fineness)
        firsts, cell = group_whole_numbers(corners)
        if len(firsts) <= most or fineness <= _LEAST_FINENESS:
            order = np.lexsort(corners[:, firsts])
            return fineness, firsts[order], np.argsort(order)[cell]
        fineness //= 2


def _thinned(sketch: Sketch, most: int, last: bool = False) -> Sketch:
    """Keep one row for each cell, and the ``last`` time more in the tails."""
    places = _places(sketch)
    fineness, firsts, cell = _grouped(sketch, places, _CELLS_SHARE * most if last else most)
    if last:
        firsts, cell = _sparing(cell, sketch.rows.weights, most)
    rows, totals = sketch.rows, np.bincount(cell, sketch.rows.weights)

    def means(lines: Any) -> Floats:
        return np.array([np.bincount(cell, rows.weights * line) for line in lines]) / totals

    if (averageable := rows.likelihood.averageable()) is not None:
        long = {name: values for name, values in averageable.columns().items() if values.ndim}
        likelihood = averageable.with_columns(**dict(zip(long, means(long.values()), strict=True)))
        kept = InMemoryRows(likelihood, totals, rows.take(firsts).numbers)
    else:
        # Until all parts are in, the mean isn't known, so the middle of a narrow cell is the aim.
        offsets = places - means(places)[:, cell] if last else places * _PLANE_FINENESS % 1 - 0.5
        distance, least = (offsets**2).sum(axis=0), np.full(len(firsts), np.inf)
        np.minimum.at(least, cell, distance)
        nearest = np.flatnonzero(distance == least[cell])
        firsts[cell[nearest]] = nearest
        kept = rows.take(firsts, totals)
    estimate, std_error = means(sketch.estimate), means(sketch.std_error)
    anchors = sketch.anchors[..., firsts]
    return Sketch(kept, estimate, std_error, sketch.low, sketch.high, anchors, fineness)


def _sketch_part(part: InMemoryRows) -> list[Sketch]:
    return [_thinned(_located(part), _PART_CELLS)]


def _joined(sketches: list[Sketch]) -> Sketch:
    return Sketch(
        joined([sketch.rows for sketch in sketches]),
        np.hstack([sketch.estimate for sketch in sketches]),
        np.hstack([sketch.std_error for sketch in sketches]),
        np.min([sketch.low for sketch in sketches], axis=0),
        np.max([sketch.high for sketch in sketches], axis=0),
        np.concatenate([sketch.anchors for sketch in sketches], axis=-1),
        min(sketch.fineness for sketch in sketches),
    )


def _merged(sketches: list[Sketch]) -> list[Sketch]:
    return [_thinned(_joined(sketches), _PART_CELLS)]


def _gathered(first: list[Sketch], second: list[Sketch]) -> list[Sketch]:
    both = first + second
    return both if len(both) < _JOINED_PARTS else _merged(both)


def sketch_rows(rows: Rows, most: int | None = None) -> Sketch:
    """Return a sketch of about ``most`` rows, by default in keeping with their number."""
    if len(rows) <= (most or FEW_ROWS):
        return _joined(rows.reduce(lambda part: [_located(part)], operator.add))
    most = most or int(np.clip(len(rows) // 16, *_SKETCH_ROWS))
    return _thinned(_merged(rows.reduce(_sketch_part, _gathered, _merged))[0], most, last=True)


def sampled(rows: Rows, most: int = FEW_ROWS) -> InMemoryRows:
    """Keep about ``most`` evenly spaced rows, each with the weight of those that it skips."""
    if len(rows) <= most:
        return rows.in_memory()
    stride = -(-len(rows) // most)

    def thin(part: InMemoryRows) -> list[InMemoryRows]:
        kept = np.arange(0, len(part), stride)
        return [part.take(kept, np.add.reduceat(part.weights, kept))]

    return joined(rows.reduce(thin, operator.add))
