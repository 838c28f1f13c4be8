"""Cells that cover the range of θ, each as narrow as the rows near it are precise.

A box is bisected, along one coordinate at a time, for as long as some row lies within a few
standard errors of it and is too precise for it. So cells widen gradually away from the rows, and a
far outlier costs a few dozen. All this is done on a scale that roughly stabilises the variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.base import SamplingModel
from .ties import group_rows

# A double has 52 bits, so no cell can usefully be bisected more often in one coordinate.
_MOST_BISECTIONS = 60


@dataclass(frozen=True)
class Stabiliser:
    """A change of scale for one coordinate, after which standard errors vary little with θ.

    It is the log for a scale, the root of the distance from a single bound, as for Poisson rates,
    the arcsine root between two bounds, as for proportions, and otherwise no change.
    """

    low: float
    high: float
    is_scale: bool = False

    def __call__(self, theta: Floats) -> Floats:
        theta = np.clip(theta, self.low, self.high)
        if self.is_scale:
            return np.log(theta)
        if np.isfinite(self.high - self.low):
            return np.arcsin(np.sqrt((theta - self.low) / (self.high - self.low)))
        if np.isfinite(self.low):
            return np.sqrt(theta - self.low)
        return -np.sqrt(self.high - theta) if np.isfinite(self.high) else theta

    def inverse(self, values: Floats) -> Floats:
        if self.is_scale:
            return np.exp(values.clip(-700, 700))
        if np.isfinite(self.high - self.low):
            return (self.low + (self.high - self.low) * np.sin(values) ** 2).clip(None, self.high)
        if np.isfinite(self.low):
            return self.low + values**2
        return self.high - values**2 if np.isfinite(self.high) else values

    def rows(self, estimate: Floats, std_error: Floats) -> tuple[Floats, Floats]:
        """Return estimates and their standard errors on the new scale."""
        centre = self(estimate)
        if not np.isfinite([self.low, self.high]).any():
            return centre, std_error
        # A step toward the nearer bound might reach it, so the error is measured away from it.
        away = np.where(estimate - self.low <= self.high - estimate, std_error, -std_error)
        return centre, np.maximum(abs(self(estimate + away) - centre), 1e-15 * abs(centre))


def stabilisers(likelihood: SamplingModel) -> list[Stabiliser]:
    return [
        Stabiliser(low, high, coordinate in likelihood.scale_coordinates)
        for coordinate, (low, high) in enumerate(likelihood.ranges())
    ]


class Boxes(NamedTuple):
    """The corners of cells, each of shape (cells, coordinates)."""

    low: Floats
    high: Floats


def bisected(whole: Boxes, estimate: Floats, widest: Floats, reach: Floats) -> Boxes:
    """Split one box until no cell within ``reach`` of a row is wider than that row's ``widest``.

    The rows' arrays have shape (rows, coordinates).
    """
    low, high = whole
    dimension = low.shape[1]
    near, far, widest = _distinct_demands(whole, estimate, widest, reach)
    # Each pair is a cell, and a row that is near enough to have it split.
    cell, row = np.zeros(len(near), dtype=np.intp), np.arange(len(near))
    for turn in range(_MOST_BISECTIONS * dimension):
        too_wide = (high - low)[cell] > widest[row]
        live = too_wide.any(axis=1)
        cell, row, axis = cell[live], row[live], turn % dimension
        if not len(cell):
            break
        split = np.unique(cell[too_wide[live, axis]])
        middle = (low[split, axis] + high[split, axis]) / 2
        twin = np.zeros(len(low), dtype=np.intp)
        twin[split] = len(low) + np.arange(len(split))
        low, high = np.vstack((low, low[split])), np.vstack((high, high[split]))
        high[split, axis] = low[twin[split], axis] = middle
        halved = twin[cell] > 0
        cell, row = np.append(cell, twin[cell[halved]]), np.append(row, row[halved])
        touches = (low[cell, axis] <= far[row, axis]) & (high[cell, axis] >= near[row, axis])
        cell, row = cell[touches], row[touches]
    return Boxes(low, high)


def _distinct_demands(
    whole: Boxes, estimate: Floats, widest: Floats, reach: Floats
) -> tuple[Floats, Floats, Floats]:
    """Round each row's stretch out to the cells that it asks for, and drop the repeats."""
    span = whole.high - whole.low
    widest = np.maximum(widest, 16 * np.spacing(abs(estimate)))
    # The margin keeps a change of units from tipping a ratio that is exactly a power of two.
    step = span * np.exp2(np.minimum(np.floor(np.log2(widest / span) + 1e-6), 0))
    ends = [(estimate + side * reach).clip(*whole) - whole.low for side in (-1, 1)]
    first, last = (
        np.floor(end / (2 * step) + 1e-6).clip(None, span / step / 2 - 0.5) for end in ends
    )
    kept, _ = group_rows([*step.T, *first.T, *last.T])
    near, far = (whole.low + 2 * step[kept] * (end[kept] + 0.25) for end in (first, last))
    return near, far, 1.5 * step[kept]


def subdivided(cells: Boxes, parts: int) -> Boxes:
    """Cut every cell into so many equal parts along each coordinate."""
    dimension = cells.low.shape[1]
    places = np.indices((parts,) * dimension).reshape(dimension, -1).T
    low, high = cells.low[:, None], cells.high[:, None]
    corners = (
        np.where(at == parts, high, low + (high - low) * (at / parts))
        for at in (places, places + 1)
    )
    return Boxes(*(corner.reshape(-1, dimension) for corner in corners))
