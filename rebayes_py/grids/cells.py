"""The cells of a histogram prior."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.base import SamplingModel
from ..observations.cells import Boxes, Stabiliser, bisected, stabilisers, subdivided
from ..observations.sketch import Sketch
from .initial import require_few


class _Fineness(NamedTuple):
    #: Cells are from a half to the whole of this many standard errors wide...
    width: float
    #: ...within so many standard errors of each row's own estimate.
    reach: float
    #: Where that makes few cells, they are cut again until there are about this many.
    least: int


# In two dimensions cells are coarser, as their count is squared. That only widens intervals a
# little.
_FINENESS = {1: _Fineness(0.6, 5.0, 160), 2: _Fineness(1.6, 2.5, 200)}
# Without limits, the cells end this many standard errors beyond the last estimates.
_MARGIN = 6.0


class Cells(NamedTuple):
    """Cells on the scale of θ, with shape (m,) or (m, d), and on the stabilised one, as (m, d)."""

    atoms: Floats
    low: Floats
    high: Floats
    stabilised: Floats
    #: Their shares of the whole volume on the stabilised scale.
    volumes: Floats

    def where(self, kept: np.ndarray) -> "Cells":
        return Cells(*(part[kept] for part in self))


def automatic_cells(sketch: Sketch, limits: Floats | None) -> Cells:
    """Cover the rows' likelihoods, or with ``limits`` of shape (d, 2) exactly that box."""
    likelihood = sketch.rows.likelihood
    scales, fineness = stabilisers(likelihood), _FINENESS[likelihood.dimension()]
    pairs = [
        s.rows(*row) for s, *row in zip(scales, sketch.estimate, sketch.std_error, strict=True)
    ]
    estimate, error = np.transpose(pairs, (1, 2, 0))
    allowed = likelihood.search_ranges() if limits is None else limits
    ends = np.transpose([scale(pair) for scale, pair in zip(scales, allowed, strict=True)])
    estimate = estimate.clip(*ends)
    box = np.array([(estimate - _MARGIN * error).min(0), (estimate + _MARGIN * error).max(0)])
    box = box.clip(*ends) if limits is None else np.where(np.isfinite(ends), ends, box)
    whole, widest, reach = Boxes(box[:1], box[1:]), fineness.width * error, fineness.reach * error
    if limits is not None:
        # A user's grid may hold a second peak of the rows' likelihoods, so none of it is left
        # coarse.
        span = box[1:] - box[:1]
        step = span / fineness.least ** (1 / len(scales)) * 2
        estimate, widest, reach = map(
            np.vstack, ((estimate, box[:1]), (widest, step), (reach, span))
        )
    cells = bisected(whole, estimate, widest, reach)
    require_few(len(cells.low))
    parts = round((fineness.least / len(cells.low)) ** (1 / len(scales)) + 0.2)
    cells = subdivided(cells, max(parts, 1))
    volumes = (cells.high - cells.low).prod(axis=1)
    # θ may lie exactly on a bound, as a rate of 0 does, so each cell that touches one gets a face
    # there.
    for side, coordinate in np.argwhere(box == ends):
        touching = cells[side][:, coordinate] == box[side, coordinate]
        faces = [corner[touching] for corner in cells]
        faces[1 - side][:, coordinate] = box[side, coordinate]
        cells = Boxes(*map(np.vstack, zip(cells, faces, strict=True)))
        volumes = np.append(volumes, volumes[touching])
    low, high = (_on_own_scale(corner, scales, ends, allowed) for corner in cells)
    if len(scales) == 1:
        low, high = low[:, 0], high[:, 0]
    atoms = low + (high - low) / 2
    order = np.unique(atoms, axis=0, return_index=True)[1]
    return Cells(atoms, low, high, (cells.low + cells.high) / 2, volumes / volumes.sum()).where(
        order
    )


def _on_own_scale(
    corners: Floats, scales: list[Stabiliser], ends: Floats, allowed: Floats
) -> Floats:
    found = np.column_stack([s.inverse(line) for s, line in zip(scales, corners.T, strict=True)])
    for end, exact in zip(ends, allowed.T, strict=True):
        found = np.where(corners == end, exact, found)
    return found.clip(*allowed.T)


def cells_around(grid: Floats, likelihood: SamplingModel) -> Cells:
    """Give each point of a user's grid an equal share, and the cell halfway to its neighbours."""
    points, corners = grid.reshape(len(grid), likelihood.dimension()), []
    for line in points.T:
        axis, place = np.unique(line, return_inverse=True)
        edges = np.concatenate((axis[:1], axis[:-1] + np.diff(axis) / 2, axis[-1:]))
        corners.append((edges[place], edges[place + 1], place.astype(float)))
    low, high, places = np.transpose(corners, (1, 2, 0))
    even = np.full(len(grid), 1 / len(grid))
    return Cells(grid, low.reshape(grid.shape), high.reshape(grid.shape), places, even)
