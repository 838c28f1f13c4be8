"""One coordinate of a distribution on points or cells: its tails and its quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import Floats
from .base import QUANTILE_SLACK


def threshold(tail: float, upper: bool) -> float:
    """Return what a running sum from one end must reach, at a quantile that leaves this tail."""
    return float(np.nextafter(tail / QUANTILE_SLACK if upper else tail * QUANTILE_SLACK, 1))


def inside(start: Floats, end: Floats, share: Floats) -> Floats:
    """Return the points that are this share of the way through cells."""
    # Equal rows can differ in their last bits, by their place in a block, and must not here.
    share = np.rint(np.fmin(np.fmax(share, 0), 1) * 2.0**26) / 2.0**26
    return start + share * (end - start)


@dataclass(frozen=True)
class Margin:
    """Sorted pieces that don't overlap. Each is a point, or an interval of even density.

    The methods take the probabilities of the prior's own atoms, with shape (atoms, rows).
    """

    low: Floats
    high: Floats
    #: The share of each atom that falls in each piece, or None if the pieces are the atoms.
    shares: Any = None

    @classmethod
    def of(cls, low: Floats, high: Floats) -> "Margin":
        """Cut the atoms' intervals, which may overlap or repeat, into pieces."""
        if (low[1:] >= high[:-1]).all() and (high[1:] > low[:-1]).all():
            return cls(low, high)
        # Piece 2i is the i-th edge, and piece 2i + 1 is the interval after it.
        edges = np.unique(np.append(low, high))
        first, last = edges.searchsorted(low), edges.searchsorted(high)
        counts = np.maximum(last - first, 1)
        atom = np.repeat(np.arange(len(low)), counts)
        edge = first[atom] + np.arange(len(atom)) - (counts.cumsum() - counts)[atom]
        wide = (last > first)[atom]
        lengths = np.append(np.diff(edges), 0)[edge]
        share = np.divide(lengths, (high - low)[atom], out=np.ones(len(atom)), where=wide)
        used, piece = np.unique(2 * edge + wide, return_inverse=True)
        return cls(edges[used // 2], edges[(used + 1) // 2], csr_array((share, (piece, atom))))

    def on_pieces(self, probabilities: Floats) -> Floats:
        """Turn the probabilities of the atoms into those of the pieces."""
        return probabilities if self.shares is None else self.shares @ probabilities

    def tail(self, probabilities: Floats, cut: float, upper: bool, closed: bool) -> Floats:
        widths, beyond = self.high - self.low, self.high - cut if upper else cut - self.low
        whole = 1.0 * (beyond >= 0 if closed else beyond > 0)
        inside = np.divide(beyond, widths, out=whole, where=widths > 0).clip(0, 1)
        inside = inside if self.shares is None else inside @ self.shares
        return np.minimum(inside @ probabilities, 1)

    def quantile(self, probabilities: Floats, level: float) -> Floats:
        # Summing from the nearer end keeps a level such as 1 - 1e-12 from being lost in rounding.
        pieces, start, end = self.on_pieces(probabilities), self.low, self.high
        if upper := level > 0.5:
            pieces, start, end, level = pieces[::-1], end[::-1], start[::-1], 1 - level
        passed = np.cumsum(pieces, axis=0)
        at = (passed[:-1] < threshold(level, upper)).sum(axis=0), np.arange(pieces.shape[1])
        return inside(start[at[0]], end[at[0]], 1 - (passed[at] - level) / pieces[at])

    def mode(self, probabilities: Floats, widths: Floats | None = None) -> Floats:
        """Return where the density is highest, unless a point holds half of the probability.

        ``widths`` are those of the cells that points stand for, if they do.
        """
        pieces, middles = self.on_pieces(probabilities), self.low + (self.high - self.low) / 2
        widths = self.high - self.low if widths is None else widths
        if not widths.any():
            return middles[pieces.argmax(axis=0)]
        points = (widths == 0)[:, None]
        heights = np.where(points, np.where(pieces >= 0.5, np.inf, 0), pieces / widths[:, None])
        return middles[heights.argmax(axis=0)]

    def own_cdf(self, masses: Floats, cuts: Floats) -> Floats:
        pieces = self.on_pieces(masses)
        before = np.concatenate(([0], np.cumsum(pieces[:-1]), [1]))
        whole = np.searchsorted(self.high, cuts, side="right")
        following = np.minimum(whole, len(pieces) - 1)
        widths = (self.high - self.low)[following]
        part = (cuts - self.low[following]).clip(0, widths) / np.where(widths > 0, widths, 1)
        return np.minimum(before[whole] + part * pieces[following], 1)

    def own_quantile(self, masses: Floats, levels: Floats) -> Floats:
        passed = np.cumsum(pieces := self.on_pieces(masses))
        at = np.searchsorted(passed[:-1], np.where(levels == 1, np.inf, levels * QUANTILE_SLACK))
        within = np.where(levels == 1, 1, 1 - (passed[at] - levels) / pieces[at]).clip(0, 1)
        return self.low[at] + within * (self.high - self.low)[at]
