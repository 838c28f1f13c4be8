"""Where the rows lie: a few of them, reweighted, that stand for all.

Rows are binned by their own estimate of θ and its standard error, in cells that are a small part
of that error wide. Each cell keeps its mean row, so outliers stay. Where the columns of a user's
likelihood might not bear averaging, it keeps the real row nearest the mean.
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
    #: Cells per standard error.
    fineness: float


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
    # Rows of one width fill a line of cells. Otherwise they fill a plane, and cells must be wider.
    fineness = 128.0 if (std_error == std_error[:, :1]).all() else 16.0 / len(std_error) ** 2
    return Sketch(part, estimate, std_error, estimate.min(axis=1), estimate.max(axis=1), fineness)


def _cell_units(sketch: Sketch, fineness: float) -> Floats:
    """Return the rows' places in units of a cell."""
    level = np.log2(sketch.std_error) * fineness
    return np.vstack((level, sketch.estimate * np.exp2(-np.floor(level) / fineness) * fineness))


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


def _thinned(sketch: Sketch, most: int, spare: bool = False) -> Sketch:
    """Keep one row per cell, widening the cells until there are few enough."""
    fineness = sketch.fineness
    while True:
        coordinates = _cell_units(sketch, fineness)
        firsts, cell = group_whole_numbers(np.floor(coordinates))
        if len(firsts) <= 0.7 * most or fineness <= 2:
            break
        fineness /= 2
    if spare:
        firsts, cell = _sparing(cell, sketch.rows.weights, most)
    rows, totals = sketch.rows, np.bincount(cell, sketch.rows.weights)

    def means(lines: Any) -> Floats:
        return np.array([np.bincount(cell, rows.weights * line) for line in lines]) / totals

    if (averageable := rows.likelihood.averageable()) is not None:
        long = {name: values for name, values in averageable.columns().items() if values.ndim}
        likelihood = averageable.with_columns(**dict(zip(long, means(long.values()), strict=True)))
        kept = InMemoryRows(likelihood, totals, rows.take(firsts).numbers)
    else:
        distance = ((coordinates - means(coordinates)[:, cell]) ** 2).sum(axis=0)
        least = np.full(len(firsts), np.inf)
        np.minimum.at(least, cell, distance)
        nearest = np.flatnonzero(distance == least[cell])
        firsts[cell[nearest]] = nearest
        kept = rows.take(firsts, totals)
    estimate, std_error = means(sketch.estimate), means(sketch.std_error)
    return Sketch(kept, estimate, std_error, sketch.low, sketch.high, fineness)


def _sketch_part(part: InMemoryRows) -> list[Sketch]:
    return [_thinned(_located(part), 2 * _SKETCH_ROWS[1])]


def _joined(sketches: list[Sketch]) -> Sketch:
    return Sketch(
        joined([sketch.rows for sketch in sketches]),
        np.hstack([sketch.estimate for sketch in sketches]),
        np.hstack([sketch.std_error for sketch in sketches]),
        np.min([sketch.low for sketch in sketches], axis=0),
        np.max([sketch.high for sketch in sketches], axis=0),
        min(sketch.fineness for sketch in sketches),
    )


def _merged(sketches: list[Sketch]) -> list[Sketch]:
    return [_thinned(_joined(sketches), 2 * _SKETCH_ROWS[1], spare=True)]


def _gathered(first: list[Sketch], second: list[Sketch]) -> list[Sketch]:
    both = first + second
    return both if len(both) < 32 else _merged(both)


def sketch_rows(rows: Rows) -> Sketch:
    if len(rows) <= FEW_ROWS:
        return _joined(rows.reduce(lambda part: [_located(part)], operator.add))
    most = int(np.clip(len(rows) // 16, *_SKETCH_ROWS))
    return _thinned(_joined(rows.reduce(_sketch_part, _gathered, _merged)), most, spare=True)


def sampled(rows: Rows, most: int = FEW_ROWS) -> InMemoryRows:
    """Keep about ``most`` evenly spaced rows, each with the weight of those that it skips."""
    if len(rows) <= most:
        return rows.in_memory()
    stride = -(-len(rows) // most)

    def thin(part: InMemoryRows) -> list[InMemoryRows]:
        kept = np.arange(0, len(part), stride)
        return [part.take(kept, np.add.reduceat(part.weights, kept))]

    return joined(rows.reduce(thin, operator.add))
