"""The automatic grid for multivariate Normal rows, after Soloff, Guntuboyina and Sen.

No lattice can cover many dimensions, so support points are sought from the rows. Each round ascends
the gradient function D from many rows, adds the peaks above 1, solves for the masses, and then
moves atoms and masses together. The moves are EM's, accelerated by L-BFGS. Many rows are approached
through growing samples of them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Floats, Ints
from ..observations.base import InMemoryRows, Rows
from ..observations.matrix import grid_matrix
from ..observations.subsample import subsample
from ..priors.base import log_marginal
from ..priors.discrete import Prior
from ..solvers.newton import newton_from
from ..solvers.problem import StoppingRule
from ..solvers.quasi_newton import ascend
from .normal_sums import NormalSums, Sums

# The samples hold at most so many rows.
_STAGES = 6000, 25_000, 100_000
# The search ends when a round gains less than this much log-likelihood for each row.
_LEAST_GAIN = 2e-6
# A sample that is not the last needs no more than this.
_ROUGH_GAIN = 1e-3
# It is cut short at this much work for each sample, which is some ten seconds.
_WORK = 2.5e9
_ROUNDS = 30
# With more atoms than this, Newton's steps on the masses cost more than the moves that they save.
_NEWTON_ATOMS, _NEWTON_PASSES = 250, 10
# A new atom starts with this share of a row's weight.
_NEW_MASS = 0.3
# An atom is dropped when its mass falls to this share of the lightest row's.
_FADED = 0.01
# Ascents start from as many rows as make this many entries, or from two for each atom.
_START_ENTRIES, _FEWEST_STARTS = 1_000_000, 100
# Passes over the rows in an ascent, and in a round's moves as the work left allows.
_ASCENT_STEPS, _MOVES = 12, (20, 60)
# A peak of D that is this high needs an atom.
_HIGH_PEAK = 1.5
# Peaks, and atoms, count as one within so many standard errors.
_SAME_PEAK, _SAME_ATOM = 0.3, 0.1
# The solver's Hessian costs rows × atoms², which is held to this: an atom each for 5,000 rows.
_HESSIAN_WORK, _FEWEST_ALLOWED = 1.25e11, 400


class Search(NamedTuple):
    """What the search found."""

    prior: Prior
    #: Other points that might have had mass: the last peaks of D, and rows.
    rivals: Floats
    #: Whether it ran out of work or of room for atoms while there was much to gain.
    cut_short: bool


def search_support(rows: Rows, total: float, rule: StoppingRule, start: Prior | None) -> Search:
    """Return atoms that nearly maximise the likelihood over all priors."""
    most = int(max(np.sqrt(_HESSIAN_WORK / len(rows)), _FEWEST_ALLOWED))
    stages = [size for size in _STAGES[:-1] if 1.5 * size < len(rows)] + [_STAGES[-1]]
    for size in stages:
        sample = NormalSums(subsample(rows, total, size, start and partial(nearness, start)))
        least = _LEAST_GAIN if size == stages[-1] else _ROUGH_GAIN
        found = _Searcher(sample, most, least, rule).run(start)
        start = found.prior
    return found


def nearness(prior: Any, rows: InMemoryRows) -> Floats:
    """Return the log of each row's marginal density, as a share of the most that it could be."""
    return log_marginal(prior, rows) - rows.likelihood.constant()


@dataclass
class _Searcher:
    sample: NormalSums
    most_atoms: int
    least_gain: float
    rule: StoppingRule

    def run(self, start: Prior | None) -> Search:
        sample, rng = self.sample, np.random.default_rng(0)
        own, count = sample.own_points(), len(sample)
        if start is None:
            start = Prior(sample.centre[None], np.ones(1))
        atoms, masses = start.atoms, start.masses
        marginals, gain = sample.responsibilities(atoms, masses)[0], np.inf
        for turn in range(_ROUNDS):
            # At the maximum no row adds more than 1 to D. Capping it keeps the peaks apart.
            factors = np.exp(np.minimum(np.log(sample.weights / count) - marginals, 1))
            starts = self._starts(own, factors, len(atoms), rng)
            peaks, heights = self._peaks(starts, factors)
            added = peaks[heights > 1 + self.least_gain][: self.most_atoms - len(atoms)]
            atoms, masses = self._reweighed(atoms, masses, added)
            atoms, masses = self._moved(atoms, masses, max(self.least_gain, min(gain, 1) / 100))
            before = marginals
            marginals, sums = sample.responsibilities(atoms, masses)
            gain = float(sample.weights @ (marginals - before)) / count
            self.rule.show("grid", turn, float(np.log(heights.max())))
            atoms, masses = _merged(atoms, masses, sums)
            if gain < self.least_gain or sample.work > _WORK:
                break
        full = len(atoms) + len(peaks[heights > _HIGH_PEAK]) > self.most_atoms
        rivals = own[:0] if full else self._apart(np.vstack((peaks, starts)), atoms, factors)
        return Search(Prior(atoms, masses), rivals, full or gain > _ROUGH_GAIN)

    def _starts(self, own: Floats, factors: Floats, atoms: int, rng: np.random.Generator) -> Floats:
        """Choose rows to ascend from: half the worst explained, and half at random."""
        wanted, room = max(_START_ENTRIES // len(own), 2 * atoms), self.most_atoms - atoms
        count = max(min(wanted, 2 * room), _FEWEST_STARTS)
        order = rng.permutation(len(own))
        order = order[np.argsort(-factors[order], kind="stable")]
        return own[
            np.append(order[: count // 2], rng.permutation(order[count // 2 :])[: count // 2])
        ]

    def _apart(self, points: Floats, atoms: Floats, factors: Floats) -> Floats:
        """Drop the points that are all but atoms, and would only split an atom's mass."""
        both = np.vstack((atoms, points))
        ranks = -np.arange(len(both))
        metrics = self.sample.gradient(both, factors).metrics()
        return points[_leaders(both, metrics, ranks, _SAME_ATOM)[len(atoms) :] >= len(atoms)]

    def _peaks(self, starts: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """Return D's distinct peaks, highest first. EM's steps are stretched by the secant rule."""
        points, sums = starts.copy(), self.sample.gradient(starts, factors)
        lengths, live = np.ones(len(points)), np.arange(len(points))
        for _ in range(_ASCENT_STEPS):
            here = Sums(*(part[live] for part in sums))
            steps = here.steps()
            slopes = np.einsum("ki,ki->k", steps, here.scores) / here.totals
            # No step is stretched beyond one standard error.
            length = np.minimum(lengths[live], np.maximum(slopes**-0.5, 1))
            there = self.sample.gradient(moved := points[live] + length[:, None] * steps, factors)
            better = there.totals >= here.totals
            fall = 1 - np.einsum("ki,ki->k", steps, there.scores) / there.totals / slopes
            lengths[live] = np.where(better, np.maximum(length / fall.clip(0.25, None), 1), 1)
            points[live[better]] = moved[better]
            for part, new in zip(sums, there, strict=True):
                part[live[better]] = new[better]
            live = live[slopes * lengths[live] > self.least_gain]
            live = _distinct(points, sums, live)
            if not len(live):
                break
        kept = _distinct(points, sums, np.arange(len(points)))
        kept = kept[np.argsort(-sums.totals[kept])]
        return points[kept], sums.totals[kept]

    def _reweighed(self, atoms: Floats, masses: Floats, added: Floats) -> tuple[Floats, Floats]:
        """Add points, improve the masses, and drop the atoms that are left without any."""
        rows, atoms = self.sample.rows, np.vstack((atoms, added))
        masses = np.append(masses, np.full(len(added), _NEW_MASS / len(rows)))
        masses = self.sample.responsibilities(atoms, masses)[1].totals / len(rows)
        if len(atoms) > _NEWTON_ATOMS:
            return atoms, masses
        matrix = grid_matrix(rows, atoms, rows.weights.sum())
        masses = newton_from(matrix, masses / masses.sum(), StoppingRule(self.least_gain, 2)).masses
        self.sample.work += self.sample.cost(len(atoms)) * _NEWTON_PASSES
        return atoms[masses > 0], masses[masses > 0]

    def _moved(self, atoms: Floats, masses: Floats, least_gain: float) -> tuple[Floats, Floats]:
        """Move atoms and masses together, in coordinates where a gradient step is one of EM."""
        sample, count = self.sample, len(self.sample)
        first, sums = sample.responsibilities(atoms, masses)
        # An atom with next to no mass may yet gain some, and must not fly off meanwhile.
        scales = np.linalg.inv(np.linalg.cholesky(sums.metrics()))
        scales /= np.sqrt(np.maximum(sums.totals, 0.1))[:, None, None]

        def placed(point: Floats) -> tuple[Floats, Floats]:
            moves, changes = point[len(atoms) :].reshape(atoms.shape), point[: len(atoms)]
            roots = np.sqrt(masses * count) + changes / 2
            return atoms + np.einsum("kij,ki->kj", scales, moves), roots

        def objective(point: Floats) -> tuple[float, Floats]:
            moved, roots = placed(point)
            marginals, sums = sample.responsibilities(moved, roots**2 / count)
            value = sample.weights @ (marginals - first) - roots @ roots
            along = np.einsum("kij,kj->ki", scales, sums.scores)
            return value, np.append(sums.totals / roots - roots, along)

        steps = int(np.clip((_WORK - sample.work) / sample.cost(len(atoms)), *_MOVES))
        found = ascend(objective, len(atoms) + atoms.size, least_gain * count / 4, steps)[0]
        moved, roots = placed(found)
        kept = roots**2 > _FADED * sample.weights.min()
        return moved[kept], roots[kept] ** 2 / (roots[kept] @ roots[kept])


def _distinct(points: Floats, sums: Sums, among: Ints) -> Ints:
    """Keep those of some points that are not on the slope of a higher one's peak."""
    some = Sums(*(part[among] for part in sums))
    return among[np.unique(_leaders(points[among], some.metrics(), some.totals, _SAME_PEAK))]


def _leaders(points: Floats, metrics: Floats, merits: Floats, radius: float) -> Ints:
    """Return for each point the best of itself and its nearest neighbours within the radius."""
    if len(points) < 2:
        return np.arange(len(points))
    units = np.sqrt(np.median(metrics.diagonal(axis1=1, axis2=2), axis=0))
    near = KDTree(scaled := (points - points[0]) * units).query(scaled, min(len(points), 8))[1]
    offsets = points[near] - points[:, None]
    close = np.einsum("kni,kni->kn", offsets @ metrics, offsets) < radius**2
    close &= np.einsum("kni,knij,knj->kn", offsets, metrics[near], offsets) < radius**2
    ranks = np.argsort(np.argsort(merits))
    return near[np.arange(len(near)), np.where(close, ranks[near], -1).argmax(axis=1)]


def _merged(atoms: Floats, masses: Floats, sums: Sums) -> tuple[Floats, Floats]:
    """Put the mass of atoms that have all but met at their mean."""
    leaders = _leaders(atoms, sums.metrics(), masses, _SAME_ATOM)
    kept, group = np.unique(leaders, return_inverse=True)
    totals = np.bincount(group, masses)
    shifts = [np.bincount(group, line) for line in (atoms - atoms[leaders]).T * masses]
    return atoms[kept] + np.transpose(shifts) / totals[:, None], totals
