"""The automatic grid when θ has two coordinates, by column generation.

A lattice shows roughly where the gradient function D peaks. Each round maximises D locally, from
the atoms and from the lattice's peaks, and solves again with those maxima added, until N log sup D
is negligible.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Floats, Ints
from ..observations.base import Rows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.certificate import certify
from ..solvers.dispatch import Problem
from ..solvers.matrix import block_slices
from ..solvers.problem import REACHED, STALLED, StoppingRule
from ..solvers.trust_region import maximise
from .initial import PlaneLattice, plane_lattice
from .refine_1d import ROUNDING, GridSolution
from .specified import as_points, keys_of, masses_on

_ROUNDS = 100
# Searches start from the lattice's peaks whose log D is above the first number. They start too from
# its highest points above the second, up to so many, and so many divided by the number of rows.
_PEAK_HEIGHT, _EXTRA_HEIGHT, _EXTRA_STARTS, _EXTRA_WORK = -1, -0.1, 500, 100_000
# The gaps per observation to which the lattice is solved, and then a sketch refined.
_LATTICE_TOL, _SKETCH_TARGET = 0.03, 1e-3
# Each round's solver, and the next search of the lattice, aim at this share of the present bound.
_PROGRESS = 1 / 30
# In steps of the lattice: maxima this near are one, and the radii at which atoms may be merged.
_SAME_PEAK, _MERGING_RADII = 0.2, (0.3, 0.05)


class _Atoms(NamedTuple):
    """Points with masses, and at each the lattice's steps."""

    points: Floats
    masses: Floats
    steps: Floats


def refine_in_plane(
    data: PreparedData, target: float, rule: StoppingRule, start: Prior | None
) -> GridSolution:
    lattice = plane_lattice(data.sketch)
    real = _Search(data.rows, data.problem_on, data.total_weight, lattice, target, rule)
    first = real
    if (sketch := data.stand_ins) is not None:

        def problem_on(grid: Floats) -> Problem:
            return Problem(grid_matrix(sketch, grid, data.total_weight), data.total_weight)

        first = replace(
            real, rows=sketch, problem_on=problem_on, target=max(target, _SKETCH_TARGET)
        )
    if start is None:
        masses = (
            first.problem_on(lattice.points).newton(None, replace(rule, tol=_LATTICE_TOL)).masses
        )
        atoms = _Atoms(*(part[masses > 0] for part in (lattice.points, masses, lattice.steps)))
    else:
        blocks = (start.atoms[some] for some in block_slices(len(start.atoms), len(lattice.points)))
        near = np.concatenate(
            [_distances(b, lattice.points, lattice.steps).argmin(1) for b in blocks]
        )
        atoms = _Atoms(start.atoms, start.masses, lattice.steps[near])
    if first is not real:
        atoms = first.refine(atoms)[0]
    atoms, off_grid_gap = real.refine(atoms)
    atoms = real.merge_close_atoms(atoms, off_grid_gap)
    grid = as_points(np.union1d(keys_of(lattice.points), keys_of(atoms.points)))
    return GridSolution(
        grid, masses_on(grid, atoms.points, atoms.masses), data.problem_on(grid), off_grid_gap
    )


@dataclass(frozen=True)
class _Search:
    rows: Rows
    problem_on: Callable[[Floats], Problem]
    total: float
    lattice: PlaneLattice
    target: float
    rule: StoppingRule

    def _heights(self, atoms: _Atoms, points: Floats) -> Floats:
        """Return log D at the points."""
        matrix = grid_matrix(self.rows, np.vstack((atoms.points, points)), self.total, cache=False)
        gradient = matrix.evaluate(np.append(atoms.masses, np.zeros(len(points)))).gradient
        return np.log(np.maximum(gradient[len(atoms.masses) :], 1e-300))

    def _tops(self, atoms: _Atoms, everywhere: bool) -> tuple[Floats, Floats, Floats]:
        """Maximise D from the atoms, and perhaps the lattice. Return points, heights and steps."""
        height_at, box = partial(self._heights, atoms), self.rows.likelihood.search_ranges()
        own = *maximise(height_at, atoms.points, atoms.steps, box, self.target / 10), atoms.steps
        if not everywhere:
            return own
        lattice, heights = self.lattice, height_at(self.lattice.points)
        starts = (heights >= heights[lattice.neighbours].max(axis=1)) & (heights > _PEAK_HEIGHT)
        # A narrow peak can hide between points, so there are as many more starts as are cheap.
        highest = np.argsort(-heights)[: min(_EXTRA_WORK // len(self.rows), _EXTRA_STARTS)]
        starts[highest] |= heights[highest] > _EXTRA_HEIGHT
        steps = lattice.steps[starts]
        tops, heights = maximise(height_at, lattice.points[starts], steps, box, self.target / 10)
        order = np.argsort(-heights)[: np.count_nonzero(heights > 0)]
        kept = order[
            np.unique(_groups(tops[order], steps[order], _SAME_PEAK), return_index=True)[1]
        ]
        return (
            np.vstack((own[0], tops[kept])),
            np.append(own[1], heights[kept]),
            np.vstack((own[2], steps[kept])),
        )

    def _solve(self, atoms: _Atoms, more: Floats, steps: Floats, tol: float) -> tuple[_Atoms, str]:
        keys, firsts = np.unique(keys_of(np.vstack((atoms.points, more))), return_index=True)
        grid, steps = as_points(keys), np.vstack((atoms.steps, steps))[firsts]
        start = masses_on(grid, atoms.points, atoms.masses)
        masses, _, status = self.problem_on(grid).newton(start, replace(self.rule, tol=tol))
        return _Atoms(*(part[masses > 0] for part in (grid, masses, steps))), status

    def refine(self, atoms: _Atoms) -> tuple[_Atoms, float]:
        """Return better atoms, and the highest log D that was found for them."""
        everywhere, due, status = True, np.inf, REACHED
        for turn in range(_ROUNDS):
            tops, heights, steps = self._tops(atoms, everywhere)
            if not everywhere and heights.max() <= max(self.target, due):
                tops, heights, steps = self._tops(atoms, everywhere := True)
            off_grid_gap = float(heights.max())
            self.rule.show("grid", turn, off_grid_gap)
            hopeless = status not in (REACHED, STALLED) or turn == _ROUNDS - 1
            if off_grid_gap <= max(self.target, ROUNDING) or hopeless:
                break
            # The lattice is costly, so it waits until the atoms' own shortfall has fallen well.
            due, everywhere = off_grid_gap * _PROGRESS if everywhere else due, False
            count = len(atoms.masses)
            merged = _merged(atoms, _groups(tops[:count], atoms.steps, _SAME_PEAK))
            more = [tops, merged.points, (tops[:count] + atoms.points) / 2]
            atoms, status = self._solve(
                atoms,
                np.vstack(more),
                np.vstack((steps, merged.steps, atoms.steps)),
                max(min(off_grid_gap, 1e-2) * _PROGRESS, self.target / 4),
            )
        return atoms, off_grid_gap

    def merge_close_atoms(self, atoms: _Atoms, off_grid_gap: float) -> _Atoms:
        """Merge the points that share an atom's mass, as far as that costs next to nothing."""

        def loglik(some: _Atoms) -> float:
            return certify(self.problem_on(some.points).matrix, some.masses).mean_loglik

        least, nothing = loglik(atoms) - max(self.target, ROUNDING), np.empty((0, 2))
        for radius in _MERGING_RADII if off_grid_gap <= max(self.target, ROUNDING) else ():
            merged = _merged(atoms, _groups(atoms.points, atoms.steps, radius))
            merged = self._solve(merged, nothing, nothing, min(self.rule.tol, self.target))[0]
            if loglik(merged) >= least:
                return merged
        return atoms


def _distances(points: Floats, others: Floats, steps: Floats) -> Floats:
    """Return the distance from each point to each other, in units of the other's steps."""
    first, second = (abs(points[:, [i]] - others[:, i]) / steps[:, i] for i in range(2))
    return np.maximum(first, second, out=first)


def _groups(points: Floats, steps: Floats, radius: float) -> Ints:
    near = _distances(points, points, steps) < radius
    return connected_components(coo_array(near & near.T), directed=False)[1]


def _merged(atoms: _Atoms, group: Ints) -> _Atoms:
    """Put each group's mass at its mean."""
    firsts = np.unique(group, return_index=True)[1]
    totals = np.bincount(group, atoms.masses)
    offsets = (atoms.points - atoms.points[firsts][group]).T * atoms.masses
    shifts = np.column_stack([np.bincount(group, line) / totals for line in offsets])
    return _Atoms(atoms.points[firsts] + shifts, totals, atoms.steps[firsts])
