"""Where the rows lie: a few of them, reweighted, that stand for all.

Rows are binned by their own estimate of θ and its standard error, in cells that are a small part
of that error wide. Each cell keeps the real row nearest its middle, so outliers stay, and any
likelihood can be sketched without knowing what its columns mean.
"""

import operator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.errors import RowError
from .rows import Part, Rows, joined
from .ties import group_rows

#: Rows are thinned to at most this many, unless they are too spread out for that.
SKETCH_ROWS = 6000
_FINEST = 128.0


@dataclass(frozen=True)
class Survey:
    """Representative rows. The arrays have shape (components, rows), or (components,)."""

    rows: Part
    centre: Floats
    width: Floats
    #: The range of the estimates of all rows.
    low: Floats
    high: Floats
    #: Cells per standard error.
    fineness: float = _FINEST


def locate(part: Part) -> tuple[Floats, Floats]:
    """Return the rows' estimates and standard errors, each of shape (components, rows)."""
    shape = (len(part.likelihood._ranges()), len(part))
    centre, width = (np.broadcast_to(found, shape) for found in part.likelihood.locate())
    return centre, width


def _located(part: Part) -> Survey:
    centre, width = locate(part)
    usable = np.isfinite(centre) & (width > 0) & (width < np.inf)
    if not usable.all():
        raise RowError(
            int(usable.all(axis=0).argmin()),
            "its own estimate of θ, or that estimate's standard error, is not a finite number; "
            "rescale the data",
        )
    return Survey(part, centre, width, centre.min(axis=1), centre.max(axis=1))


def _cells(survey: Survey, fineness: float) -> tuple[Floats, Floats]:
    """Return the rows' coordinates in units of a cell, and the cells' corners."""
    level = np.log2(survey.width) * fineness
    corner = np.floor(level)
    place = survey.centre * np.exp2(-corner / fineness) * fineness
    return np.vstack((level, place)), np.vstack((corner, np.floor(place)))


def _thinned(survey: Survey, most: int) -> Survey:
    """Keep one row per cell, widening the cells until there are few enough."""
    fineness = survey.fineness
    while True:
        coordinates, corners = _cells(survey, fineness)
        firsts, cell = group_rows(list(corners))
        if len(firsts) <= most or fineness == 1:
            break
        fineness /= 2
    weights = survey.rows.weights
    totals = np.bincount(cell, weights)

    def means(lines: Floats) -> Floats:
        return np.array([np.bincount(cell, weights * line) for line in lines]) / totals

    inside = coordinates - corners
    distance = ((inside - means(inside)[:, cell]) ** 2).sum(axis=0)
    least = np.full(len(firsts), np.inf)
    np.minimum.at(least, cell, distance)
    nearest = np.flatnonzero(distance == least[cell])
    chosen = firsts.copy()
    chosen[cell[nearest]] = nearest
    centre, width = means(survey.centre), means(survey.width)
    rows = survey.rows.take(chosen, totals)
    return Survey(rows, centre, width, survey.low, survey.high, fineness)


def _survey_part(part: Part) -> list[Survey]:
    found = _located(part)
    # Rows of one width fill a line of cells. Otherwise they fill a plane, and fewer will do.
    common = (found.width == found.width[:, :1]).all()
    start = _FINEST if common else 16.0 if len(found.width) == 1 else 4.0
    found = Survey(part, found.centre, found.width, found.low, found.high, start)
    return [_thinned(found, 4 * SKETCH_ROWS)]


def _merged(surveys: list[Survey], most: int) -> Survey:
    together = Survey(
        joined([survey.rows for survey in surveys]),
        np.hstack([survey.centre for survey in surveys]),
        np.hstack([survey.width for survey in surveys]),
        np.min([survey.low for survey in surveys], axis=0),
        np.max([survey.high for survey in surveys], axis=0),
        min(survey.fineness for survey in surveys),
    )
    return _thinned(together, most)


def _gathered(first: list[Survey], second: list[Survey]) -> list[Survey]:
    both = first + second
    return both if len(both) < 32 else [_merged(both, 4 * SKETCH_ROWS)]


def survey_rows(rows: Rows) -> Survey:
    if len(rows) <= SKETCH_ROWS:
        return rows.reduce(_located, lambda a, b: _merged([a, b], SKETCH_ROWS))
    return _merged(rows.reduce(_survey_part, _gathered), SKETCH_ROWS)


def sampled(rows: Rows, most: int = SKETCH_ROWS) -> Part:
    """Keep about ``most`` evenly spaced rows, each with the weight of those that it skips."""
    stride = -(-len(rows) // most)

    def thin(part: Part) -> list[Part]:
        kept = np.arange(0, len(part), stride)
        return [part.take(kept, np.add.reduceat(part.weights, kept))]

    return joined(rows.reduce(thin, operator.add))
