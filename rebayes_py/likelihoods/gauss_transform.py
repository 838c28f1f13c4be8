"""Sums of many Normal curves at many points, in time linear in both: a fast Gauss transform.

A Normal curve is the convolution of two narrower ones, and the trapezoidal rule gives that integral
to rounding error. So curves of like width are spread on a lattice, whose sums are spread again on
the points. Every term is positive, and tails below exp(`NEGLIGIBLE`) of a curve's peak are cut off.

References
----------
Greengard, L. and Strain, J. (1991). The fast Gauss transform. SIAM Journal on Scientific and
Statistical Computing 12, 79-94.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.threads import in_threads
from ..solvers.matrix import NEGLIGIBLE, block_slices

_REACH = np.sqrt(-2 * NEGLIGIBLE)
# Entries in a task. Fewer would make threads queue for the GIL.
_TASK_ENTRIES = 1 << 18
# Further from 0 than this many sds, the lattice would not be exact.
_FURTHEST = 2.0**46


@dataclass(frozen=True)
class _Level:
    """The curves whose variances lie between two neighbouring powers of two."""

    #: The curves, in the order of their nearest nodes.
    curves: Ints
    #: A curve's log at o steps from its nearest node is ``powers[o] @ coefficients``.
    powers: Floats
    coefficients: Floats
    #: For each curve, the place among ``nodes`` of the first one that it reaches.
    firsts: Ints
    nodes: Floats
    step: float
    #: The variance that is left for the way from the nodes to the points.
    variance: float

    @classmethod
    def of(cls, level: int, curves: Ints, centres: Floats, variances: Floats) -> "_Level":
        # The step is at most 3/8 of the least sd, where the rule errs by 2 exp(-35), and has so
        # few bits that the nodes are exact.
        step, shared = (0.375, 0.5)[level % 2] * 2.0 ** (level // 2), 2.0 ** (level - 1)
        curves = curves[centres[curves].argsort()]
        nearest, own = np.rint(centres[curves] / step), variances[curves] - shared
        reach = int(_REACH * np.sqrt(own.max()) / step + 1)
        offsets = np.arange(-reach, reach + 1.0)
        nodes = np.unique(np.unique(nearest)[:, None] + offsets)
        away, sharpness = (centres[curves] - nearest * step) / step, step * step / own
        height = np.log(sharpness * (variances[curves] / shared) / (2 * np.pi)) / 2
        coefficients = [height - sharpness * away * away / 2, sharpness * away, -sharpness / 2]
        powers, firsts = offsets[:, None] ** np.arange(3), nodes.searchsorted(nearest - reach)
        return cls(curves, powers, np.array(coefficients), firsts, nodes, step, shared)

    def _spread(self, log_heights: Floats, some: slice) -> Floats:
        coefficients = self.coefficients[:, some].copy()
        coefficients[0] += log_heights[self.curves[some]]
        return np.exp(entries := self.powers @ coefficients, out=entries)

    def on_nodes(self, log_heights: Floats, some: slice) -> Floats:
        starts = np.flatnonzero(np.diff(firsts := self.firsts[some], prepend=-1))
        sums = np.add.reduceat(self._spread(log_heights, some), starts, axis=1)
        places = firsts[starts] + np.arange(len(sums))[:, None]
        return np.bincount(places.ravel(), sums.ravel(), len(self.nodes))

    def from_nodes(self, log_heights: Floats, some: slice, values: Floats) -> Floats:
        reached = sliding_window_view(values, len(self.powers))[self.firsts[some]]
        return np.einsum("on,no->n", self._spread(log_heights, some), reached)

    def to_points(self, points: Floats) -> sparse.csr_array:
        reach = _REACH * np.sqrt(self.variance)
        first, last = (self.nodes * self.step).searchsorted([points - reach, points + reach])
        ends, counts = np.append(0, (last - first).cumsum()), last - first
        node = np.arange(ends[-1]) + (first - ends[:-1]).repeat(counts)
        away = points.repeat(counts) - self.nodes[node] * self.step
        entries = np.exp(away * away / (-2 * self.variance))
        return sparse.csr_array((entries, node, ends), shape=(len(points), len(self.nodes)))


class GaussTransform:
    """Normal curves, each with a peak of 1, made ready to be summed."""

    def __init__(self, centres: Floats, variances: Floats) -> None:
        levels = np.frexp(variances)[1] - 1
        self._levels = [
            _Level.of(level, np.flatnonzero(levels == level), centres, variances)
            for level in np.unique(levels).tolist()
        ]

    @staticmethod
    def serves(centres: Floats, variances: Floats) -> bool:
        ordinary = (variances > 1e-280) & (variances < 1e280)
        return bool((ordinary & (abs(centres) < _FURTHEST * np.sqrt(variances))).all())

    def at(self, points: Floats) -> "GaussSums":
        return GaussSums(
            [
                (level, matrix, some)
                for level, matrix in ((each, each.to_points(points)) for each in self._levels)
                for some in block_slices(len(level.curves), len(level.powers), _TASK_ENTRIES)
            ]
        )


@dataclass(frozen=True)
class GaussSums:
    """Curves at some points, as blocks of curves that each have their level's way to the points."""

    blocks: list[tuple[_Level, sparse.csr_array, slice]]

    def over_curves(self, log_heights: Floats) -> Floats:
        """Return the sum of the curves at each point."""
        parts = in_threads(lambda b: b[1] @ b[0].on_nodes(log_heights, b[2]), self.blocks)
        return np.sum(parts, axis=0)

    def over_points(self, log_heights: Floats, masses: Floats) -> Floats:
        """Return each curve's sum over the points, with these masses on them."""
        found = np.empty(len(log_heights))
        for level, matrix, some in self.blocks:
            found[level.curves[some]] = level.from_nodes(log_heights, some, masses @ matrix)
        return found
