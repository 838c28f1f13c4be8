"""The automatic grid, by adaptive mesh refinement around the support points.

The certificate holds off the grid too: no prior at all can beat a fit by more than N log sup D(θ),
where D is the gradient function. D is smooth, so a parabola through three grid points bounds it
between them. Each round solves on the grid, and lays a graded mesh wherever D comes near 1, until
that bound is negligible. The last grid has a single point for each atom.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, distance_to
from ..solvers.active_set import local_maxima, sparse_start
from ..solvers.certificate import certify
from ..solvers.dispatch import Problem
from ..solvers.problem import REACHED, STALLED, StoppingRule
from .specified import masses_on

#: Below this, a bound that has stopped falling is rounding error.
ROUNDING = 3e-11
# Three to six rounds are usual. Each drops the mesh before it, to keep passes short. In case that
# cycles, later rounds keep the old mesh, and add to it only where the bound is not yet met.
_FRESH_ROUNDS, _MOST_ROUNDS = 10, 40
# While the mesh is still wrong there is no point in the last digits. So the solver's tolerance
# starts here, and is then this share of the bound.
_FIRST_TOL, _TOL_SHARE = 1e-6, 1e-3
# A long base grid starts with an atom in so many points, so that every row has one within reach.
_START_STRIDE, _FEW_ATOMS = 15, 20
# A mesh's distances from its centre, in units of its finest step.
_OFFSETS = np.concatenate(([1.0, 2.0], 4 * 3.0 ** np.arange(30)))
# The finest step is this share of the one that would just meet the target.
_STEP_MARGIN = 0.7
# Peaks of D without mass get a mesh too: twice as many as there are atoms, and this many more.
_SPARE_PEAKS = 20
# The rest are in steps of the base grid. A mesh ends this far from its centre.
_MESH_REACH = 0.6
# A peak of D this near an atom is rounding error, and support points this near are one atom.
_FALSE_PEAK, _SAME_ATOM = 1e-3, 0.1
# The mass within this distance of a point is what an excess of D there could move.
_STAKE_REACH = 6
# A new point gives way to a kept one if it is nearer than this share of the steps on either side.
_CROWDED = 0.02


class GridSolution(NamedTuple):
    """A grid with masses on it, and what any prior could gain on them, per unit of weight."""

    grid: Floats
    masses: Floats
    problem: Problem
    off_grid_gap: float


@dataclass(frozen=True)
class Refiner:
    """Refines the grid ``base`` for the problem that ``problem_on`` makes of any grid."""

    base: Floats
    problem_on: Callable[[Floats], Problem]
    target: float
    rule: StoppingRule
    least_stake: float = 1.0

    def refine(self, earlier: tuple[Floats, Floats] | None = None) -> GridSolution:
        """Refine until the bound is met, from the base or from the answer to a similar problem."""
        grid, masses = (self.base, None) if earlier is None else earlier
        tol, before = _FIRST_TOL if earlier is None else 0.0, np.inf
        turn = 0
        while True:
            problem = self.problem_on(grid)
            if masses is None and (even := len(grid) // _START_STRIDE) > _FEW_ATOMS:
                masses = sparse_start(problem.matrix, None, even)
            outcome = problem.newton(masses, replace(self.rule, tol=max(tol, self.target / 2)))
            found, fresh = certify(problem.matrix, outcome.masses), turn < _FRESH_ROUNDS
            off_grid_gap, mesh = self._mesh(grid, found.masses, found.gradient, fresh)
            solved = GridSolution(grid, found.masses, problem, off_grid_gap)
            if off_grid_gap <= self.target or outcome.status not in (REACHED, STALLED):
                return solved
            turn += 1
            if before / 2 < off_grid_gap < ROUNDING or turn == _MOST_ROUNDS:
                return solved
            before, support = off_grid_gap, found.masses > 0
            grid = _united(grid[support], _united(self.base if fresh else grid, mesh))
            masses = masses_on(grid, solved.grid[support], found.masses[support])
            tol = min(tol / 10, off_grid_gap * _TOL_SHARE)
            del problem, solved  # The old matrix is let go before the next is made.

    def off_grid_gap(self, grid: Floats, masses: Floats) -> float:
        """Return what any prior could gain on these masses, per unit of weight."""
        return self._mesh(grid, masses, self.problem_on(grid).matrix.evaluate(masses).gradient)[0]

    def merge_close_atoms(self, solved: GridSolution) -> GridSolution:
        """Merge the near-identical points that share an atom's mass, unless that costs too much."""
        if len(self.base) < 3 or solved.off_grid_gap > max(self.target, ROUNDING):
            return solved
        points, shares = solved.grid[solved.masses > 0], solved.masses[solved.masses > 0]
        spacing = self._spacing(points)
        apart = np.append(
            True, np.diff(points) > _SAME_ATOM * np.minimum(spacing[1:], spacing[:-1])
        )
        atoms, totals = _pooled(points, shares, apart)
        steps = np.diff(self.base)
        room = 0.5 * np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
        grid = np.union1d(atoms, self.base[distance_to(atoms, self.base) > room])
        problem = self.problem_on(grid)
        rule = replace(self.rule, tol=min(self.rule.tol, self.target))
        masses = problem.newton(masses_on(grid, atoms, totals), rule).masses
        before = certify(solved.problem.matrix, solved.masses).mean_loglik
        if certify(problem.matrix, masses).mean_loglik < before - max(self.target, ROUNDING):
            return solved
        return GridSolution(grid, masses, problem, solved.off_grid_gap)

    def _spacing(self, points: Floats) -> Floats:
        """Return the widest step of the base grid at each point."""
        steps = np.diff(self.base)
        sides = (
            np.searchsorted(self.base, points, "left"),
            np.searchsorted(self.base, points, "right"),
        )
        return np.maximum(*(steps[(side - 1).clip(0, len(steps) - 1)] for side in sides))

    def _stakes(self, grid: Floats, masses: Floats, points: Floats) -> Floats:
        """Return how much an excess of D over 1 counts at each point, from `least_stake` to 1.

        The gain is at most the mean of D - 1 under the best prior, so where there is little mass
        D may be higher. Counting that mass once for every atom keeps the total within the target.
        """
        reach, below = _STAKE_REACH * self._spacing(points), np.append(0, np.cumsum(masses))
        around = below[np.searchsorted(grid, points + reach)]
        around -= below[np.searchsorted(grid, points - reach)]
        return np.clip(around * np.count_nonzero(masses), self.least_stake, 1)

    def _mesh(
        self, grid: Floats, masses: Floats, gradient: Floats, everywhere: bool = True
    ) -> tuple[float, Floats]:
        """Bound sup D - 1, and grade a mesh where D may reach 1, or only where it may pass it."""
        if len(grid) < 3:
            return 0.0, grid
        support = np.flatnonzero(masses)
        peaks = local_maxima(gradient)
        peaks = peaks[masses[peaks] == 0]
        # Where D is flat to rounding error, as beside an atom, many points look like peaks. They
        # share the atom's mesh, but what the solver left of their excess still counts.
        apart = distance_to(grid[support], grid[peaks]) > _FALSE_PEAK * self._spacing(grid[peaks])
        left, peaks = gradient[peaks[~apart]].max(initial=1) - 1, peaks[apart]
        peaks = peaks[np.argsort(-gradient[peaks])[: 2 * len(support) + _SPARE_PEAKS]]
        places = np.concatenate((support, peaks))
        step, curvature, top = _parabolas(grid, gradient, places)
        slack = 1 - gradient[places]
        stake = self._stakes(grid, masses, grid[places])
        excess = stake * (curvature / 8 - slack)
        room = self.target / stake + np.maximum(slack, 0)
        finest = _STEP_MARGIN * step * np.sqrt(room / curvature)
        if not everywhere:
            finest[excess <= self.target / 2] = np.inf

        # Mass shared by two neighbours stands for one atom, very near their weighted mean.
        order = np.arange(len(support))
        run_start = np.maximum.accumulate(order * (np.diff(support, prepend=-2) > 1))
        leads = (order - run_start) % 2 == 0
        atoms = _pooled(grid[support], masses[support], leads)[0]
        # An atom on one point is nearer the top of its parabola than the point.
        atoms = np.where(np.append(leads[1:], True)[leads], top[order[leads]], atoms)
        at_atoms = np.minimum.reduceat(finest[: len(support)], order[leads])
        centre = np.concatenate((atoms, top[len(support) :]))
        finest = np.concatenate((at_atoms, finest[len(support) :]))

        # The base can have a short step beside a long one. The mesh must fill the long one too.
        steps = np.pad(np.diff(self.base), 2)
        beside = self.base.searchsorted(centre)
        reach = np.max([steps[beside + side] for side in range(3)], axis=0)
        offsets = np.maximum(finest, 2 * np.spacing(abs(centre)))[:, None] * _OFFSETS
        offsets[offsets > _MESH_REACH * reach[:, None]] = 0
        mesh = np.unique((centre[:, None] + np.hstack((-offsets, offsets)))[finest < reach])
        return float(excess.max() + left), mesh[(mesh > self.base[0]) & (mesh < self.base[-1])]


def _parabolas(grid: Floats, values: Floats, places: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Return the wider step at each place, the curvature in units of that step, and the top."""
    middle = places.clip(1, len(grid) - 2)
    before, after = grid[middle] - grid[middle - 1], grid[middle + 1] - grid[middle]
    step = np.maximum(before, after)
    before, after = before / step, after / step
    rise = (values[middle] - values[middle - 1]) / before
    fall = (values[middle + 1] - values[middle]) / after
    curvature = np.maximum(2 * abs(fall - rise) / (before + after), 1e-300)
    top = grid[middle] + step * (rise / curvature - before / 2)
    ends = grid[np.maximum(places - 1, 0)], grid[np.minimum(places + 1, len(grid) - 1)]
    return step, curvature, top.clip(*ends)


def _pooled(points: Floats, shares: Floats, leads: np.ndarray) -> tuple[Floats, Floats]:
    """Return the weighted mean and the total of each run of points that begins at a lead."""
    run = np.cumsum(leads) - 1
    totals = np.bincount(run, shares)
    first = points[leads]
    return first + np.bincount(run, shares * (points - first[run])) / totals, totals


def _united(kept: Floats, extra: Floats) -> Floats:
    """Add points, but none all but on top of a kept point: it would make the slopes noisy."""
    both = np.union1d(kept, extra)
    gaps = np.concatenate(([np.inf] * 2, np.diff(both), [np.inf] * 2))
    tiny = gaps[2:-2] < _CROWDED * np.minimum(gaps[1:-3], gaps[3:-1])
    is_kept = np.zeros(len(both), dtype=bool)
    is_kept[np.searchsorted(both, kept)] = True
    crowded = np.append(False, tiny & is_kept[:-1]) | np.append(tiny & is_kept[1:], False)
    return both[is_kept | ~crowded]
