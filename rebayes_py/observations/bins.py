"""A rough quadrature rule with positive weights, for the sketch of compressed rows.

Each cell is cut into a few bins, and a bin's rows give way to four points that have their mean and
covariance. If the rows are spread evenly, those are the 2 × 2 Gauss points.
"""

import numpy as np

from ..base.arrays import Floats
from .lattice import Cells
from .lines import Lines

#: The bins of a cell, by value and by precision. Wider ones are unions of them.
SHAPES = (4, 2), (2, 2), (2, 1)
#: The most points that stand for a bin.
POINTS = 4
# In squared half-widths of a cell. Rows with less variance than this are at one point.
_NO_VARIANCE = 1e-8


def bin_sums(count: int, lines: Lines) -> Floats:
    """Return the weighted sums of 1, u, v, u², uv, v² and u³, with shape (7, cells, *bins)."""
    (u, v), (across, up) = lines.places, SHAPES[0]
    number = np.minimum((u + 1) * (across / 2), across - 1).astype(np.intp)
    number += across * lines.cell[:, None]
    number = (up * number + (v > 0)).ravel()
    by_u, by_v = lines.weights * lines.places
    terms = lines.weights, by_u, by_v, (squares := by_u * u), by_u * v, by_v * v, squares * u
    sums = [np.bincount(number, term.ravel(), count * across * up) for term in terms]
    return np.reshape(sums, (len(terms), count, across, up))


def bin_points(cells: Cells, sums: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Return the points that stand for bins of this shape, as (2, points), and their weights."""
    terms, count, across, up = sums.shape
    sums = sums.reshape(terms, count, shape[0], across // shape[0], shape[1], up // shape[1])
    sums = sums.sum(axis=(3, 5))
    cell = (used := np.nonzero(sums[0] > 0))[0]
    weight = sums[0][used]
    u, v, uu, uv, vv, uuu = (line[used] / weight for line in sums[1:])
    variance = uu - u * u
    spread = np.where(variance > _NO_VARIANCE, np.sqrt(variance), np.inf)
    skewness, slope = (uuu - u * (3 * variance + u * u)) / spread**3, (uv - u * v) / spread
    rest = vv - v * v - slope * slope
    sides = np.array([-1.0, 1])[:, None]
    # The two Gauss points of the standardised values, and their shares.
    z = skewness / 2 + sides * np.sqrt(1 + skewness * skewness / 4)
    shares = np.where(spread < np.inf, 1 / (1 + z * z), sides > 0)
    halves = np.where(rest > _NO_VARIANCE, 0.5, sides > 0)[:, None]
    across_cell = u + z * np.where(spread < np.inf, spread, 0)
    up_cell = v + z * slope + (sides * np.sqrt(np.where(rest > _NO_VARIANCE, rest, 0)))[:, None]
    places = np.array(np.broadcast_arrays(across_cell, up_cell)).clip(-1, 1)
    points = cells.middle[:, None, None, cell] + cells.radius[:, None, None, cell] * places
    weights = (weight * shares * halves).T
    return points.T[weights > 0].T, weights[weights > 0]
