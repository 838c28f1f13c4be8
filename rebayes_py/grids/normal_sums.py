"""Sums over multivariate Normal rows at many points at once, each as two matrix products."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.evaluation import as_argument
from ..likelihoods.multivariate_normal import MultivariateNormal
from ..observations.base import InMemoryRows
from ..solvers.matrix import block_slices

# The product form loses about size × 1e-16 to cancellation. A search can bear more than a
# certificate can. Rows beyond this size are evaluated directly.
_LARGEST_TERM = 1e7
# Logs are kept above this, where exp is several times quicker than at underflow.
_FLOOR = -300.0
# An entry's exp and sweeps cost about as much as this many terms of its two products.
_OVERHEAD = 60


class Sums(NamedTuple):
    """At each point θ, the sums over the rows of r, r P (x - θ) and r P, for some factors r."""

    totals: Floats
    scores: Floats
    precisions: Floats

    def steps(self) -> Floats:
        """Return the moves to the rows' precision-weighted means, which are EM's steps."""
        return np.linalg.solve(self.precisions, self.scores[..., None])[..., 0]

    def metrics(self) -> Floats:
        """Return the mean precision of the rows near each point."""
        return self.precisions / self.totals[:, None, None]


class NormalSums:
    """Rows in memory, with weights whose mean is 1."""

    def __init__(self, rows: InMemoryRows) -> None:
        self.rows, self.likelihood = rows, cast(MultivariateNormal, rows.likelihood)
        self.weights = rows.weights / rows.weights.mean()
        self.centre = self.likelihood.centre()
        statistics, self._natural, size = self.likelihood.exponential_family()
        self._statistics = np.vstack((statistics, np.ones(len(rows))))
        self._far = ~(size < _LARGEST_TERM)
        #: What the passes so far have cost, in entries of a matrix in two dimensions.
        self.work = 0.0

    def __len__(self) -> int:
        return len(self.weights)

    def own_points(self) -> Floats:
        """Return the rows' estimates, with the centre for coordinates that were not observed."""
        seen = np.inf > self.likelihood.variances().T
        return np.where(seen, self.likelihood.estimates().T, self.centre)

    def cost(self, points: int) -> float:
        return points * len(self) * (1 + len(self._statistics) / _OVERHEAD)

    def responsibilities(self, atoms: Floats, masses: Floats) -> tuple[Floats, Sums]:
        """Return each row's log marginal less its constant, and sums of responsibilities."""
        marginals, sums = np.empty(len(self)), np.zeros((len(atoms), len(self._statistics)))
        for rows, logs in self._blocks(atoms, np.log(masses)):
            logs -= (shift := logs.max(axis=0))
            totals = np.exp(np.maximum(logs, _FLOOR, out=logs), out=logs).sum(axis=0)
            marginals[rows] = shift + np.log(totals)
            sums += logs @ (self._statistics[:, rows] * (self.weights[rows] / totals)).T
        return marginals, self._unpacked(sums, atoms)

    def gradient(self, points: Floats, factors: Floats) -> Sums:
        """Return the sums of exp(kernel) times factors. For w / (n g), their totals are D."""
        sums = np.zeros((len(points), len(self._statistics)))
        for rows, logs in self._blocks(points, np.zeros(len(points))):
            np.exp(np.maximum(logs, _FLOOR, out=logs), out=logs)
            sums += logs @ (self._statistics[:, rows] * factors[rows]).T
        return self._unpacked(sums, points)

    def _blocks(self, points: Floats, offsets: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the kernel plus each point's offset, with shape (points, rows)."""
        self.work += self.cost(len(points))
        natural = np.column_stack((self._natural(points), np.ones(len(points)), offsets))
        for rows in block_slices(len(self), len(points)):
            logs = natural @ self._statistics[:, rows]
            if len(far := np.flatnonzero(self._far[rows])):
                direct = self.likelihood.take(rows.start + far).kernel(as_argument(points))
                logs[:, far] = direct + offsets[:, None]
            yield rows, logs

    def _unpacked(self, sums: Floats, points: Floats) -> Sums:
        count, dimension = points.shape
        totals, places = sums[:, -1], np.arange(dimension)
        if self.likelihood.shares_cov():
            precisions = totals[:, None, None] * self.likelihood.precisions()[..., 0]
        else:
            first, second = np.triu_indices(dimension)
            precisions = np.empty((count, dimension, dimension))
            precisions[:, first, second] = precisions[:, second, first] = sums[:, dimension:-2]
        scores = sums[:, :dimension] - np.einsum("kij,kj->ki", precisions, points - self.centre)
        # A ridge, against rounding. It can slow a step, but never moves where the scores are 0.
        precisions[:, places, places] *= 1 + 1e-13
        return Sums(totals, scores, precisions)
