"""The intervals on which the NPMLE of censored lifetimes can have mass, and its matrix.

A row contains a run of neighbouring intervals, so products with the matrix are running sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from ..base.arrays import Floats, Ints, Mask
from ..solvers.matrix import Matrix, RowBlock, block_slices

# Tens of iterations are usual, and each costs a few passes over the rows.
_MAX_ITER = 2000
_HALVINGS = 20
# The method has stalled when the gap has not reached a new low for this many iterations.
_PATIENCE = 50


@dataclass(frozen=True)
class Innermost:
    """Intervals (left, right], or points, each from a left end to a right end with none between."""

    left: Floats
    right: Floats
    #: Row i contains the intervals from ``first[i]`` up to, but not including, ``stop[i]``.
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, left: Floats, right: Floats) -> Self:
        """Find them for events in (left, right], or at exactly that time where the two agree."""
        # At one time come first the starts of exact rows, then all ends, and then open starts.
        ends = np.concatenate((left, right))
        kinds = np.concatenate((np.where(left == right, 0, 2), np.ones(len(left), dtype=int)))
        order = np.lexsort((kinds, ends))
        opens = kinds[order] != 1
        is_start = np.append(opens[:-1] & ~opens[1:], False)
        starts, passed = np.flatnonzero(is_start), np.empty(len(ends), dtype=np.intp)
        passed[order] = np.cumsum(is_start) - is_start
        return cls(ends[order[starts]], ends[order[starts + 1]], *np.split(passed, 2))

    def chances(self, masses: Floats) -> Floats:
        """Return each row's probability. That of one interval keeps all its digits."""
        below = np.append(0, np.cumsum(masses))
        above = np.append(np.cumsum(masses[::-1])[::-1], 0)
        first, stop = self.first, self.stop
        sums = np.where(below[first] < 0.5, below[stop] - below[first], above[first] - above[stop])
        return np.where(stop - first == 1, masses[first], sums)

    def totals(self, values: Floats) -> Floats:
        """Return, for each interval, the sum of the values of the rows that contain it."""
        count = len(self.left) + 1
        changes = np.bincount(self.first, values, count) - np.bincount(self.stop, values, count)
        return np.cumsum(changes)[:-1]

    def convex_minorant(
        self, weights: Floats, tol: float, max_iter: int | None = None
    ) -> tuple[Floats, int]:
        """Alternate EM with the iterative convex minorant step (Wellner and Zhan 1997).

        Returns masses whose gap per observation is within ``tol`` if it can, and the iterations.
        """
        shares = weights / weights.sum()
        masses = np.full(len(self.left), 1 / len(self.left))
        best, waited = np.inf, 0
        for iteration in range(max_iter or _MAX_ITER):
            gradient = self.totals(shares / self.chances(masses))
            best, waited = (gap, 0) if (gap := gradient.max() - 1) < best else (best, waited + 1)
            if gap <= tol or waited > _PATIENCE:
                return masses, iteration
            masses = self._isotonic_step(masses * gradient / (masses @ gradient), shares)
        return masses, iteration + 1

    def _isotonic_step(self, masses: Floats, shares: Floats) -> Floats:
        """Take a Newton step in the CDF, with a diagonal Hessian and subject to its rising."""
        chances, count = self.chances(masses), len(masses) + 1
        gradient = -np.diff(self.totals(shares / chances))
        squares = shares / chances**2
        hessian = np.bincount(self.first, squares, count) + np.bincount(self.stop, squares, count)
        target = np.cumsum(masses)[:-1] + gradient / hessian[1:-1]
        cdf = isotonic_regression(target, weights=hessian[1:-1]).x.clip(0, 1)
        step = np.diff(cdf, prepend=0, append=1) - masses
        change = self.chances(step) / chances
        for length in 0.5 ** np.arange(_HALVINGS):
            # The gain is formed from relative changes, as near the end it is below rounding error.
            if (
                length * change.min() > -0.9
                and shares @ np.log1p(length * change) >= length * step.sum()
            ):
                return np.maximum(masses + length * step, 0)
        return masses


class IntervalMatrix(Matrix):
    """The matrix that is 1 where a row contains an innermost interval, and otherwise 0."""

    def __init__(self, support: Innermost, shares: Floats) -> None:
        block = _IntervalBlock(support, shares)
        super().__init__(lambda task, _: task(block), len(shares), len(support.left))
        self._support, self._shares = support, shares

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        chances = self._support.chances(masses)
        if chances.min() < 1e-12:  # A running sum would lose the other rows' digits.
            return super()._pass(masses)
        return float(self._shares @ np.log(chances)), self._support.totals(self._shares / chances)


@dataclass
class _IntervalBlock(RowBlock):
    support: Innermost
    weights: Floats

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        first, stop, places = self.support.first, self.support.stop, columns[:, None]
        for rows in block_slices(len(first), len(columns)):
            logs = np.where((first[rows] <= places) & (places < stop[rows]), 0.0, -np.inf)
            yield rows, logs if shift is None else logs - shift[rows]

    def reject(self, rows: Mask) -> None:
        raise ArithmeticError("a row contains no innermost interval")
