"""Gauss-Legendre rules on cells that are fine wherever a slab or a row's likelihood changes."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.base import SamplingModel
from ..observations.cells import Boxes, bisected, stabilisers


class _Shape(NamedTuple):
    """Distances from a slab's centre, in scales."""

    #: The cells' width.
    step: float
    #: Where the density becomes negligible, unless some row lies out there.
    reach: float
    #: Where it underflows.
    limit: float


SHAPES = {
    "uniform": _Shape(1 / 8, 1.0, 1.0),
    "normal": _Shape(1 / 2, 9.0, 35.0),
    "exponential": _Shape(1.0, 36.0, 600.0),
}
# Four nodes in each cell, at most half a standard error wide, leave an error of about 1e-9 in
# marginals and moments. Tails and quantiles spread each node over its share of the cell, which
# leaves one of about 1e-4, except at the slabs' centre and ends.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_CELL_ERRORS, _ROW_REACH = 0.5, 7.0
# Beyond that reach a likelihood may have heavy tails, so a cell is at most this many times as wide
# as its neighbour.
_GROWTH = 2.5


def gauss_legendre(edges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the nodes, and the ends of the part of its cell that each has for its weight."""
    widths = np.diff(edges)[:, None]
    points = (edges[:-1, None] + widths * (_NODES + 1) / 2).ravel()
    # The weights' running sums separate the nodes, by the Chebyshev-Markov-Stieltjes theorem.
    low = (edges[:-1, None] + widths * (_WEIGHTS.cumsum() - _WEIGHTS) / 2).ravel()
    high = np.append(low[1:], edges[-1])
    return points.clip(low, high), low, high


def cell_edges(
    likelihood: SamplingModel | None,
    shape: str,
    centre: float,
    scales: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """Return the cells for slabs whose ends, less the centre, are low and high."""
    step, reach, limit = SHAPES[shape]
    told = None if likelihood is None else _informative(likelihood)
    reaches = reach * scales
    if told is not None:
        farthest = abs(told.locate()[0] - centre).max()
        reaches[scales == scales.max()] = min(reaches.max() + farthest, limit * scales.max())
    reaches = np.minimum(reaches, np.maximum(-low, high))
    start, end = np.maximum(low, -reaches).min(), np.minimum(high, reaches).max()
    widest = step * np.minimum(scales, high - low)
    offsets = _bisected(start, end, 0 * scales, widest, reaches)
    edges = centre + np.concatenate((offsets, low, high, [0])).clip(start, end)
    if told is not None:
        edges = np.append(edges, _edges_for_rows(told, edges.min(), edges.max()))
    if likelihood is not None:
        edges = edges.clip(*likelihood.ranges()[0])
    edges = np.unique(edges)
    return edges if len(edges) > 1 else np.append(edges, np.nextafter(edges[0], np.inf))


def _informative(likelihood: SamplingModel) -> SamplingModel | None:
    count = len(likelihood.first_column())
    told = np.flatnonzero(np.broadcast_to(likelihood.informative(), count))
    return likelihood.take(told) if len(told) else None


def _bisected(start: float, end: float, places: Floats, widest: Floats, reach: Floats) -> Floats:
    """Return edges that are at most ``widest`` apart within ``reach`` of each place."""
    whole = Boxes(np.array([[start]]), np.array([[end]]))
    cells = bisected(whole, places[:, None], widest[:, None], reach[:, None])
    return np.append(np.sort(cells.low[:, 0]), end)


def _graded(edges: Floats) -> Floats:
    """Bisect cells until none is far wider than a neighbour."""
    while True:
        widths = np.diff(edges := np.unique(edges))
        padded = np.concatenate(([np.inf], widths, [np.inf]))
        middles = edges[:-1] + widths / 2
        wide = (widths > _GROWTH * np.minimum(padded[:-2], padded[2:])) & (middles > edges[:-1])
        if not (wide := wide & (middles < edges[1:])).any():
            return edges
        edges = np.append(edges, middles[wide])


def _edges_for_rows(likelihood: SamplingModel, low: float, high: float) -> Floats:
    """Return edges from low to high that are close wherever some row's likelihood changes."""
    count = len(likelihood.first_column())
    (scale,) = stabilisers(likelihood)
    own, errors = (np.broadcast_to(np.ravel(v), count) for v in likelihood.locate())
    estimate, error = scale.rows(own, errors)
    reach = _ROW_REACH * error
    # The log of a scale has no lower end, so the rows' own reach sets one.
    start, end = scale(np.array([low, high]))
    start = start if np.isfinite(start) else min((estimate - reach).min(), end - 1)
    if not start < end:
        return np.empty(0)
    edges = scale.inverse(_graded(_bisected(start, end, estimate, _CELL_ERRORS * error, reach)))
    # A likelihood with a closed-form NPMLE jumps at each row's own estimate.
    return np.append(edges, own if likelihood.closed_form() else []).clip(low, high)
