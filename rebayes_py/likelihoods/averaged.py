"""A panel's likelihood for its means or its variances, given the prior of the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Ints, distance_to
from ..solvers.matrix import LARGEST_FACTORS, NEGLIGIBLE, FastProducts, exp_in_place
from .base import SamplingModel
from .evaluation import BlockEvaluator
from .gauss_transform import GaussTransform
from .location_scale import NormalPanel

# Likelihoods whose log is above this are summed as they are, with no fear of underflow.
_FAR = -250.0
# With fewer points, or units times points, the plain sums are as quick as the Gauss transform.
_LEAST_POINTS, _LEAST_ENTRIES = 150, 1 << 20


@dataclass(frozen=True, eq=False)
class Averaged(SamplingModel):
    """The likelihood of one coordinate, averaged over the prior of the other."""

    t: Floats
    s: Floats
    m: Floats
    precision: Floats
    log_weights: Floats
    floor: float
    coordinate: int
    #: The other coordinate's prior.
    atoms: Floats
    masses: Floats

    settings = ("floor", "coordinate", "atoms", "masses")

    @classmethod
    def of(cls, units: NormalPanel, coordinate: int, atoms: Floats, masses: Floats) -> "Averaged":
        return cls(**vars(units), coordinate=coordinate, atoms=atoms, masses=masses)

    def _units(self) -> NormalPanel:
        return NormalPanel(self.t, self.s, self.m, self.precision, self.log_weights, self.floor)

    def ranges(self) -> Floats:
        return self._units().ranges()[[self.coordinate]]

    def search_ranges(self) -> Floats:
        return self._units().search_ranges()[[self.coordinate]]

    def locate(self) -> tuple[Floats, Floats]:
        atoms, own = self.atoms, self._units()._own_variance()
        if self.coordinate == 0:
            return self.t, np.sqrt(np.clip(own / 2, atoms[0], atoms[-1]) / self.precision)
        squares = (self.m - 1) * self.s + self.precision * distance_to(atoms, self.t) ** 2
        own = np.maximum(squares / self.m, self.floor)
        return own, own / np.sqrt(self.m / 2 + 1)

    def kernel(self, theta: Floats) -> Floats:
        count, sides = len(self.masses), (theta, self.atoms)
        pairs = np.stack(np.broadcast_arrays(*sides), axis=-1).reshape(-1, 2)
        pairs = pairs[:, ::-1] if self.coordinate else pairs
        found = np.empty((len(theta), len(self.t)))
        for rows, logs in BlockEvaluator(self._units()).blocks(pairs):
            sums = self.masses @ exp_in_place(logs).reshape(len(theta), count, -1)
            np.log(sums, out=found[:, rows])
        # The kernel is at most 0. Only a row that is far from every pair needs its logs shifted.
        if len(far := np.flatnonzero(found.max(axis=0) < _FAR)):
            for rows, logs in BlockEvaluator(self._units().take(far)).blocks(pairs):
                logs = logs.reshape(len(theta), count, -1) + np.log(self.masses)[:, None]
                found[:, far[rows]] = np.logaddexp.reduce(logs, axis=1)
        return found

    def constant(self) -> Floats:
        return self._units().constant()

    @cached_property
    def _curves(self) -> tuple[Floats, Ints, Floats, GaussTransform] | None:
        """Write each unit's likelihood of its mean as a Normal curve for each atom of variance.

        Returns each unit's peak, the unit and the log height of each curve that shows, and those.
        """
        at_own_mean = np.broadcast_arrays(self.t, self.atoms[:, None])
        heights = self._units().kernel(np.array(at_own_mean)) + np.log(self.masses)[:, None]
        atom, unit = np.nonzero(heights > heights.max(axis=0) + NEGLIGIBLE)
        curves = self.t[unit], self.atoms[atom] / self.precision[unit]
        if not GaussTransform.serves(*curves):
            return None
        return np.exp(heights).sum(axis=0), unit, heights[atom, unit], GaussTransform(*curves)

    def fast_products(self, points: Floats) -> FastProducts | None:
        few = len(points) < _LEAST_POINTS or len(points) * len(self.t) < _LEAST_ENTRIES
        if self.coordinate or few or self._curves is None:
            return None
        peaks, unit, heights, transform = self._curves
        sums = transform.at(points)

        def over_rows(factors: Floats) -> Floats:
            if factors @ peaks < LARGEST_FACTORS:
                return sums.over_curves(heights + np.log(factors)[unit])
            # Some unit is so unlikely that the tails of its curves matter.
            blocks = BlockEvaluator(self).blocks(points)
            return np.sum([np.exp(logs) @ factors[rows] for rows, logs in blocks], axis=0)

        def over_columns(masses: Floats) -> Floats:
            found, held = np.zeros(len(peaks)), masses > 0
            if np.count_nonzero(held) > _LEAST_POINTS:
                found += np.bincount(unit, sums.over_points(heights, masses), len(peaks))
            plain = np.flatnonzero(found * LARGEST_FACTORS <= peaks)
            for rows, logs in BlockEvaluator(self.take(plain)).blocks(points[held]):
                found[plain[rows]] = masses[held] @ np.exp(logs)
            return found

        return FastProducts(over_rows, over_columns)
