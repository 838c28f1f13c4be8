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
from ..likelihoods.steps import UNBOUNDED_ERROR
from .base import InMemoryRows, Rows, joined
from .ties import group_rows, group_whole_numbers

#: This many rows are left as they are.
FEW_ROWS = 6000
# More are thinned to a sixteenth, within these limits, unless they are too spread out for that.
_SKETCH_ROWS = 1500, 12_000


@dataclass(frozen=True)
class Sketch:
    """Representative rows. The arrays have shape (components, rows), or (components,)."""

    rows: InMemoryRows
    centre: Floats
    width: Floats
    #: The range of the estimates of all rows.
    low: Floats
    high: Floats
    #: Cells per standard error.
    fineness: float

    def bounded_width(self) -> Floats:
        """Return the standard errors, but the estimates' range for rows that only bound θ."""
        span = np.where(
            self.high > self.low + 4 * np.spacing(abs(self.low)), self.high - self.low, 1
        )
        return np.where(self.width < UNBOUNDED_ERROR / 2, self.width, span[:, None] / 4)


def locate(part: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the rows' estimates and standard errors, each of shape (components, rows)."""
    shape = (len(part.likelihood._ranges()), len(part))
    centre, width = (np.broadcast_to(found, shape) for found in part.likelihood.locate())
    return centre, width


def _located(part: InMemoryRows) -> Sketch:
    centre, width = locate(part)
    usable = np.isfinite(centre) & (width > 0) & (width < np.inf)
    if not usable.all():
        raise RowError(
            int(usable.all(axis=0).argmin()),
            "its own estimate of θ, or that estimate's standard error, is not a finite number; "
            "rescale the data",
        )
    # Rows of one width fill a line of cells. Otherwise they fill a plane, and cells must be wider.
    fineness = 128.0 if (width == width[:, :1]).all() else 16.0 / len(width) ** 2
    return Sketch(part, centre, width, centre.min(axis=1), centre.max(axis=1), fineness)


def _coordinates(survey: Sketch, fineness: float) -> Floats:
    """Return the rows' places in units of a cell."""
    level = np.log2(survey.width) * fineness
    return np.vstack((level, survey.centre * np.exp2(-np.floor(level) / fineness) * fineness))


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


def _thinned(survey: Sketch, most: int, spare: bool = False) -> Sketch:
    """Keep one row per cell, widening the cells until there are few enough."""
    fineness = survey.fineness
    while True:
        coordinates = _coordinates(survey, fineness)
        firsts, cell = group_whole_numbers(np.floor(coordinates))
        if len(firsts) <= 0.7 * most or fineness <= 2:
            break
        fineness /= 2
    if spare:
        firsts, cell = _sparing(cell, survey.rows.weights, most)
    rows, totals = survey.rows, np.bincount(cell, survey.rows.weights)

    def means(lines: Any) -> Floats:
        return np.array([np.bincount(cell, rows.weights * line) for line in lines]) / totals

    if (averageable := rows.likelihood._averageable()) is not None:
        long = {name: values for name, values in averageable._columns().items() if values.ndim}
        likelihood = averageable._replace(**dict(zip(long, means(long.values()), strict=True)))
        kept = InMemoryRows(likelihood, totals, rows.take(firsts).numbers)
    else:
        distance = ((coordinates - means(coordinates)[:, cell]) ** 2).sum(axis=0)
        least = np.full(len(firsts), np.inf)
        np.minimum.at(least, cell, distance)
        nearest = np.flatnonzero(distance == least[cell])
        firsts[cell[nearest]] = nearest
        kept = rows.take(firsts, totals)
    centre, width = means(survey.centre), means(survey.width)
    return Sketch(kept, centre, width, survey.low, survey.high, fineness)


def _sketch_part(part: InMemoryRows) -> list[Sketch]:
    return [_thinned(_located(part), 2 * _SKETCH_ROWS[1])]


def _joined(surveys: list[Sketch]) -> Sketch:
    return Sketch(
        joined([survey.rows for survey in surveys]),
        np.hstack([survey.centre for survey in surveys]),
        np.hstack([survey.width for survey in surveys]),
        np.min([survey.low for survey in surveys], axis=0),
        np.max([survey.high for survey in surveys], axis=0),
        min(survey.fineness for survey in surveys),
    )


def _merged(surveys: list[Sketch]) -> list[Sketch]:
    return [_thinned(_joined(surveys), 2 * _SKETCH_ROWS[1], spare=True)]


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
    stride = -(-len(rows) // most)

    def thin(part: InMemoryRows) -> list[InMemoryRows]:
        kept = np.arange(0, len(part), stride)
        return [part.take(kept, np.add.reduceat(part.weights, kept))]

    return joined(rows.reduce(thin, operator.add))
