"""The cells in which rows are compressed, and the Chebyshev nodes of each.

A row has a value and a precision. Precisions are cut into bands at the powers of two, and values
into cells at most one standard error wide. The cuts don't depend on the data, so every part of a
table finds the same cells, and sums over cells add.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..likelihoods.base import Coordinates

#: Nodes along each side of a cell. With 14 a likelihood is interpolated to 1e-11 of its peak.
ORDER = 14
#: The key of a row that is too extreme for any cell.
NO_CELL = -1
# Counts and degrees of freedom take few values. So each multiple of a half that is below this many
# halves has a band to itself, which needs a single node.
_EXACT_BANDS = 32
# Further from 0 than this many cells, or as finely cut, the nodes would lose too many digits.
_FURTHEST, _MOST_HALVINGS = 2.0**36, 30
# Values and precisions must stay ordinary numbers when they are multiplied.
_SMALLEST, _LARGEST = 1e-140, 1e140
# A key holds the band above these bits, and the cell's place within the band in them.
_PLACE_BITS = 44
# Of a double.
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_CHEBYSHEV = -np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)


class Cells(NamedTuple):
    """The middles and half-widths of cells, each of shape (2, cells): value, then precision."""

    middle: Floats
    radius: Floats

    def flat(self) -> Mask:
        """Return which cells have a single precision."""
        return self.radius[1] == 0

    def node_counts(self) -> Ints:
        return np.where(self.flat(), ORDER, ORDER**2)

    def at(self, value: Floats, precision: Floats) -> Floats:
        """Return the points at places from -1 to 1 in every cell, as (2, cells, places)."""
        places = np.array([value, precision], dtype=float)
        return self.middle[..., None] + self.radius[..., None] * places[:, None]

    def scale(self) -> Floats:
        """Return what turns a distance from the middle into a place, with shape (2, cells)."""
        return 1 / np.where(self.radius > 0, self.radius, np.inf)

    def nodes(self) -> Floats:
        """Return the nodes with shape (2, nodes), cell by cell."""
        sides = self.at(_CHEBYSHEV.repeat(ORDER), np.tile(_CHEBYSHEV, ORDER))
        return sides.reshape(2, -1, ORDER, ORDER)[:, self._used()]

    def node_weights(self, moments: Floats) -> Floats:
        """Return the weights on `nodes` that have these moments, shaped (cells, ORDER, ORDER).

        Far from 0 the nodes are rounded, so the equations are those of the nodes as they are.
        """
        places = (self.at(_CHEBYSHEV, _CHEBYSHEV) - self.middle[..., None]) * self.scale()[
            ..., None
        ]
        by_value, by_precision = places[:, :, None] ** np.arange(ORDER)[:, None]
        by_precision[self.flat()] = np.eye(ORDER)
        half = np.linalg.solve(by_value, moments).transpose(0, 2, 1)
        return np.linalg.solve(by_precision, half).transpose(0, 2, 1)[self._used()]

    def _used(self) -> Mask:
        used = np.ones((self.middle.shape[1], ORDER, ORDER), dtype=bool)
        used[self.flat(), :, 1:] = False
        return used


@dataclass(frozen=True)
class Lattice:
    """Numbers the cells of one likelihood."""

    #: Whether standard errors are proportional to the values.
    relative: bool
    #: The precision, if the rows were given a single one.
    common: float | None

    @classmethod
    def of(cls, rows: Coordinates) -> "Lattice":
        return cls(rows.relative, None if rows.precision.ndim else float(rows.precision))

    def keys(self, value: Floats, precision: Floats) -> Ints:
        """Return each row's cell. Keys sort by band, and within a band neighbours are adjacent."""
        exponent, halves = _exponent(precision), 2 * precision
        exact = (halves < _EXACT_BANDS) & (halves == np.rint(halves))
        halvings = self._halvings(exponent)
        usable = (precision < _LARGEST) & ((precision > _SMALLEST) | (exact & self.relative))
        # The rest is done in place, as fresh arrays would leave the cache.
        if self.relative:
            # The leading bits of a double cut each power of two into equal parts.
            place = value.view(np.int64) >> (_FRACTION_BITS - halvings)
            usable &= (halvings <= _MOST_HALVINGS) & (abs(value) > _SMALLEST)
            usable &= abs(value) < _LARGEST
        else:
            scaled = _power_of_two(halvings)
            scaled *= value
            place = np.floor(scaled, out=scaled).astype(np.int64)
            usable &= np.abs(scaled, out=scaled) < _FURTHEST
        keys = np.add(exponent, _EXPONENT_BIAS + _EXACT_BANDS, out=exponent)
        np.copyto(keys, halves, casting="unsafe", where=exact)
        keys <<= _PLACE_BITS
        keys += place
        keys += 1 << _PLACE_BITS - 1
        keys[~usable] = NO_CELL
        return keys

    def cells(self, keys: Ints) -> Cells:
        band = keys >> _PLACE_BITS
        place = keys - (band << _PLACE_BITS) - (1 << _PLACE_BITS - 1)
        exact = band < _EXACT_BANDS
        low = np.where(exact, band / 2, _power_of_two(band - _EXPONENT_BIAS - _EXACT_BANDS))
        halvings, ends = self._halvings(_exponent(low)), np.array([place, place + 1])
        if self.relative:
            edges = (ends << (_FRACTION_BITS - halvings)).view(float)
        else:
            edges = ends * _power_of_two(-halvings)
        if self.common is not None:
            low, exact = np.full(len(keys), self.common), np.ones_like(exact)
        radius = np.array([abs(edges[1] - edges[0]) / 2, np.where(exact, 0, low / 2)])
        return Cells(np.array([edges.mean(axis=0), low + radius[1]]), radius)

    def _halvings(self, exponent: Ints) -> Ints:
        """Return how often a unit must be halved to be within a band's largest standard error."""
        halvings = (exponent + 1) >> 1
        return halvings.clip(0, _MOST_HALVINGS + 1) if self.relative else halvings


def _exponent(positive: Floats) -> Ints:
    return (positive.view(np.int64) >> _FRACTION_BITS) - _EXPONENT_BIAS


def _power_of_two(exponent: Ints) -> Floats:
    return ((exponent + _EXPONENT_BIAS) << _FRACTION_BITS).view(float)
