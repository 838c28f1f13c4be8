"""Posteriors under a prior on points, or on cells within which the likelihood is constant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Mask
from ..likelihoods.evaluation import BlockEvaluator, as_argument, bands
from ..observations.base import InMemoryRows
from ..solvers.matrix import IMPOSSIBLE, POSTERIOR_ENTRIES, exp_in_place
from .base import Target, refuse_impossible
from .margins import Margin

# Below this log, exp underflows, and is then several times slower.
_UNDERFLOW = -700
# Means and sds skip atoms whose log-likelihood is below the first number, for rows whose log
# marginal is above the second. That moves an sd by under 1e-10 of the row's standard error.
_FAR, _LEAST_MARGINAL = -75.0, -20.0


class Support(NamedTuple):
    """Where a prior's masses are."""

    #: Shape (k,) or (k, d).
    atoms: Floats
    masses: Floats
    margins: list[Margin]
    #: The variance of each coordinate within each cell, with shape (d, k).
    inner_variance: Floats | None = None
    #: The widths of the cells that points stand for, if they are a density.
    widths: Floats | None = None


def grid_posteriors(support: Support, rows: InMemoryRows) -> Iterator["GridPosterior"]:
    log_masses = np.log(support.masses)[:, None]
    if not len(rows):
        yield GridPosterior(support, rows, slice(0, 0), np.empty(0), log_masses[:, :0])
        return
    for some, logs in BlockEvaluator(rows.likelihood, POSTERIOR_ENTRIES).blocks(support.atoms):
        # Shifting comes first: added to a huge log-likelihood, a log mass would be rounded away.
        logs -= (shift := np.maximum(logs.max(axis=0), IMPOSSIBLE))
        logs += log_masses
        if min(logs[0].min(), logs[-1].min()) > _UNDERFLOW:
            np.exp(logs, out=logs)
        else:
            nonzero = logs > _UNDERFLOW
            np.exp(np.maximum(logs, _UNDERFLOW, out=logs), out=logs)
            logs *= nonzero
        yield GridPosterior(support, rows, some, shift, logs)


def quick_moments(support: Support, rows: InMemoryRows) -> tuple[Floats, Mask] | None:
    """Return means and sds from the atoms near each row, and the rows for which they hold."""
    if (groups := bands(rows.likelihood, support.atoms, _FAR)) is None:
        return None
    found, marginal = np.empty((len(rows), 1, 2)), np.zeros(len(rows))
    for some, run in groups:
        if run.stop == run.start:
            continue
        atoms, masses = support.atoms[run], support.masses[run]
        inner = 0 * masses if support.inner_variance is None else support.inner_variance[0, run]
        sums, unit = masses * np.array([np.ones(len(atoms)), atoms, inner]), np.ptp(atoms) or 1.0
        evaluator = BlockEvaluator(rows.likelihood.take(some), POSTERIOR_ENTRIES)
        for block, logs in evaluator.blocks(atoms):
            total, mean, within = sums @ (entries := exp_in_place(logs))
            mean = (mean / total).clip(atoms[0], atoms[-1])
            # Two passes, as in `GridPosterior.sd`.
            deviations = atoms[:, None] - mean
            deviations *= 1 / unit
            first = masses @ np.multiply(entries, deviations, out=entries) / total
            second = masses @ np.multiply(entries, deviations, out=entries) / total
            sd = np.hypot(unit * np.sqrt(np.maximum(second - first**2, 0)), np.sqrt(within / total))
            found[some[block], 0], marginal[some[block]] = np.column_stack((mean, sd)), total
    return found, (marginal > np.exp(_LEAST_MARGINAL)) & np.isfinite(found).all(axis=(1, 2))


@dataclass
class GridPosterior:
    """A `PosteriorBlock` for some of the rows. Mass times likelihood is ``joint * exp(shift)``."""

    support: Support
    rows: InMemoryRows
    some: slice
    shift: Floats
    joint: Floats
    #: The sums of ``joint``, once it has been divided by them.
    _sums: Floats | None = None

    def log_marginal(self) -> Floats:
        sums = self.joint.sum(axis=0) if self._sums is None else self._sums
        return np.where(self.shift > IMPOSSIBLE, self.shift + np.log(sums), -np.inf)

    def responsibilities(self) -> Floats:
        if self._sums is None:
            if (impossible := self.shift <= IMPOSSIBLE).any():
                refuse_impossible(impossible, self.rows.take(self.some), self.some.start)
                self.joint[:, impossible] = self.support.masses[:, None]
            self._sums = self.joint.sum(axis=0)
            self.joint *= 1 / self._sums
        return self.joint

    def _coordinates(self) -> Floats:
        return self.support.atoms.reshape(len(self.joint), -1).T

    def mean(self) -> Floats:
        values = self._coordinates()
        return (values @ self.responsibilities()).T.clip(values.min(axis=1), values.max(axis=1))

    def sd(self) -> Floats:
        # Two passes, as E θ² - (E θ)² would cancel. The second term mends the mean's own rounding.
        probabilities, found = self.responsibilities(), self.mean()
        for coordinate, values in enumerate(self._coordinates()):
            unit = np.ptp(values) or 1.0
            deviations = values[:, None] - found[:, coordinate]
            deviations *= 1 / unit
            first = np.einsum("kn,kn->n", deviations, probabilities)
            second = np.einsum("kn,kn,kn->n", deviations, deviations, probabilities)
            found[:, coordinate] = unit * np.sqrt(np.maximum(second - first**2, 0))
        if (inner := self.support.inner_variance) is None:
            return found
        return np.hypot(found, np.sqrt(inner @ probabilities).T)

    def cov(self) -> Floats:
        probabilities = self.responsibilities().T[:, None]
        deviations = self._coordinates() - self.mean()[:, :, None]
        deviations -= (deviations * probabilities).sum(axis=2, keepdims=True)
        deviations *= np.sqrt(probabilities)
        found = deviations @ deviations.transpose(0, 2, 1)
        if (inner := self.support.inner_variance) is None:
            return found
        return found + (probabilities @ inner.T) * np.eye(len(inner))

    def mode(self) -> Floats:
        probabilities, widths = self.responsibilities(), self.support.widths
        return np.column_stack([each.mode(probabilities, widths) for each in self.support.margins])

    def quantile(self, level: float) -> Floats:
        probabilities = self.responsibilities()
        return np.column_stack([m.quantile(probabilities, level) for m in self.support.margins])

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        pairs = zip(self.support.margins, cuts, strict=True)
        return np.column_stack(
            [m.tail(self.responsibilities(), c, upper, closed) for m, c in pairs]
        )

    def at(self, value: float) -> Floats:
        found = []
        for margin in self.support.margins:
            exact = (margin.low == value) & (margin.high == value)
            found.append(exact @ margin.on_pieces(self.responsibilities()))
        return np.minimum(np.column_stack(found), 1)

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        return self.responsibilities().T @ function(self.support.atoms)

    def expect_target(self, target: Target) -> Floats:
        values = target(as_argument(self.support.atoms), self.rows.take(self.some))
        return (self.responsibilities() * values).sum(axis=0)
