"""Masses proportional to exp(basis @ α), by Newton's method with a penalty on the length of α."""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Floats, Ints
from .matrix import Matrix
from .problem import OUT_OF_ITERATIONS, REACHED, STALLED, SolverResult, StoppingRule

_MAX_ITER = 200


def _scatter(terms: Floats, ratios: Floats, weights: Floats) -> Floats:
    scores = terms.T @ ratios
    return (scores * weights) @ scores.T


@dataclass(frozen=True)
class LogLinear:
    """Maximises the mean log-likelihood less ``penalty * |α|``. That is not a concave problem."""

    basis: Floats
    #: The log masses at α = 0.
    offset: Floats
    penalty: float
    #: Where each group of columns starts, and its fixed share of the mass.
    starts: Ints
    shares: Floats

    def _within_groups(self, reduction: np.ufunc, values: Floats) -> Floats:
        """Reduce each group's values, and give the result to all its columns."""
        sizes = np.diff(self.starts, append=len(values))
        return np.repeat(reduction.reduceat(values, self.starts), sizes, axis=0)

    def _centred(self, values: Floats, masses: Floats) -> Floats:
        sums = self._within_groups(np.add, masses[:, None] * values)
        return values - sums / self._within_groups(np.add, masses)[:, None]

    def masses(self, alpha: Floats) -> Floats:
        logs = self.offset + self.basis @ alpha
        # A row must stay possible however far out it lies.
        masses = np.maximum(np.exp(logs - self._within_groups(np.maximum, logs)), 1e-100)
        shares = np.repeat(self.shares, np.diff(self.starts, append=len(masses)))
        return shares * masses / self._within_groups(np.add, masses)

    def value(self, matrix: Matrix, alpha: Floats) -> float:
        length = float(np.linalg.norm(alpha))
        return matrix.evaluate(self.masses(alpha)).mean_loglik - self.penalty * length

    def _step(self, matrix: Matrix, sketch: Matrix, alpha: Floats) -> tuple[Floats, float]:
        """Return Newton's step and the gain that it promises. The Hessian comes from the sketch."""
        masses = self.masses(alpha)
        centred = self._centred(self.basis, masses)
        gradient = centred.T @ (masses * matrix.evaluate(masses).gradient)
        ratios = sketch.ratios(masses, np.arange(len(masses)))
        hessian = ratios(partial(_scatter, centred * masses[:, None]), operator.add)
        excess = self._centred(sketch.evaluate(masses).gradient[:, None], masses)[:, 0]
        hessian -= (centred.T * (masses * excess)) @ centred
        # The penalty has a corner at 0, which is a maximum if it is steeper than the gradient.
        length = float(np.linalg.norm(alpha))
        if length == 0 and np.linalg.norm(gradient) <= self.penalty:
            return np.zeros_like(alpha), 0.0
        away = alpha / length if length else gradient / np.linalg.norm(gradient)
        gradient -= self.penalty * away
        hessian += self.penalty / max(length, 1e-9) * (np.eye(len(alpha)) - np.outer(away, away))
        values, vectors = np.linalg.eigh(hessian)
        step = vectors @ (gradient @ vectors / np.maximum(abs(values), 1e-13 * abs(values).max()))
        return step, float(gradient @ step) / 2

    def solve(
        self, matrix: Matrix, sketch: Matrix, alpha: Floats, rule: StoppingRule
    ) -> tuple[Floats, float, SolverResult]:
        """Maximise from α. Return the last α, the gain that another step promises, and masses."""
        limit, status = rule.max_iter or _MAX_ITER, OUT_OF_ITERATIONS
        for iteration in range(limit + 1):
            step, promise = self._step(matrix, sketch, alpha)
            rule.show("newton", iteration, promise)
            if promise <= rule.tol or iteration == limit:
                status = REACHED if promise <= rule.tol else status
                break
            before = self.value(matrix, alpha)
            step *= min(1, (2 + np.linalg.norm(alpha)) / np.linalg.norm(step))
            trials = [alpha + step / 2**halvings for halvings in range(40)]
            if (alpha + step) @ alpha < 0:
                trials.insert(0, np.zeros_like(alpha))
            better = next((trial for trial in trials if self.value(matrix, trial) > before), None)
            if better is None:
                status = STALLED
                break
            alpha = better
        return alpha, promise, SolverResult(self.masses(alpha), iteration, status)
