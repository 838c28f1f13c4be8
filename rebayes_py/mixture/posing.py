"""The distinct rows of a fit, posed as a problem for the engines on any grid."""

import operator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..solvers.bare import total_weight
from ..solvers.chain import Problem
from ..solvers.engine import OUT_OF_ITERATIONS, Goal
from ..solvers.guided import Correction, Guide, Scaled, rescaled
from .lattice import first_grid
from .refine import Placed, Refiner
from .rows import Part, Rows
from .slabs import grid_matrix
from .survey import FEW_ROWS, Survey, sampled, survey_rows

# In log-likelihood. The promise for the automatic grid is 0.01; the rest is margin.
_ALLOWED_LOSS = 0.004
# A smaller matrix than this is solved sooner than it is sketched.
_GUIDED_ENTRIES = 1 << 20


def _totals(part: Part) -> Floats:
    return np.array([part.weights.sum(), (part.weights * part.likelihood._constant()).sum()])


class Data:
    """The rows that count, with what is learnt of them in the course of one fit."""

    def __init__(self, given: Rows) -> None:
        self.rows = given.distinct()
        if not len(self.rows):
            raise InputError(
                "every row has weight 0 or says nothing about θ, so there is nothing to fit"
                if len(given)
                else "there are no rows to fit; pass at least one"
            )
        total, self.offset = map(float, self.rows.reduce(_totals, operator.add))
        self.total = total_weight(total)
        self.correction = Correction()

    @cached_property
    def survey(self) -> Survey:
        return survey_rows(self.rows)

    @cached_property
    def sketch(self) -> Part | None:
        """Return a few rows that stand for all, unless there are few already."""
        if len(self.rows) <= FEW_ROWS:
            return None
        try:
            few = self.survey.rows
        except InputError:  # The rows can't be located, which with a given grid only costs time.
            return sampled(self.rows)
        return few if 2 * len(few) < len(self.rows) else None

    def pose(self, grid: Floats) -> Problem:
        if len(self.rows) * len(grid) < _GUIDED_ENTRIES or self.sketch is None:
            return Problem(grid_matrix(self.rows, grid, self.total), self.total, self.offset)
        return self._guided(self.sketch, grid)[0]

    def _guided(self, sketch: Part, grid: Floats) -> tuple[Problem, Guide]:
        few = grid_matrix(sketch, grid, self.total)
        if grid.ndim == 1:
            guide = Guide(few, grid, self.correction)
        else:
            guide = Guide(few, np.arange(len(grid), dtype=float), Correction())
        matrix = grid_matrix(self.rows, grid, self.total, hold=False)
        return Problem(matrix, self.total, self.offset, guide), guide

    def place(self, goal: Goal) -> Placed:
        """Choose the automatic grid."""
        base, target = first_grid(self.survey), max(_ALLOWED_LOSS / self.total, 1e-12)
        if self.sketch is None:
            # Few rows are cheap to refine further, to a bound that doesn't depend on the weights'
            # scale, so that scaling them moves no atom.
            refiner = Refiner(
                base, self.pose, min(target, 1e-9) if len(self.rows) > 200 else 1e-12, goal
            )
            return refiner.tidy(refiner.refine())
        return self._place_by_sketch(self.sketch, base, min(target, 1e-6), goal)

    def _place_by_sketch(self, sketch: Part, base: Floats, target: float, goal: Goal) -> Placed:
        """Refine on the corrected sketch, so that no pass over the real rows covers a whole mesh.

        The shortfall is then what the sketch, made exact on the final grid, can still gain.
        """
        correction = self.correction

        def pose(grid: Floats) -> Problem:
            matrix = Scaled(grid_matrix(sketch, grid, self.total), correction(grid))
            return Problem(matrix, self.total)

        refiner = Refiner(base, pose, target / 4, goal, least_stake=1e-3)
        mesh = replace(refiner, target=1e-5).refine()
        for _ in range(6):
            real, guide = self._guided(sketch, mesh.grid)
            masses = rescaled(mesh.masses, correction(mesh.grid))
            correction.update(guide.sketch, real.matrix, mesh.grid, masses, whole=False)
            if correction.expected_error() <= 4 * target:
                break
            loose = max(refiner.target, correction.expected_error() / 10)
            mesh = replace(refiner, target=loose).refine((mesh.grid, mesh.masses))
        mesh = refiner.refine((mesh.grid, mesh.masses))

        for _ in range(8):
            grid, masses, *_ = refiner.tidy(mesh)
            real, guide = self._guided(sketch, grid)
            strict = replace(goal, tol=min(goal.tol, target / 2))
            outcome = real.newton(rescaled(masses, correction(grid)), strict)
            correction.update(guide.sketch, real.matrix, grid, outcome.masses, whole=True)
            masses = rescaled(outcome.masses, 1 / correction(grid))
            before = Scaled(guide.sketch, correction(grid)).evaluate(masses).mean_loglik
            mesh = refiner.refine((grid, masses))
            gain = mesh.problem.matrix.evaluate(mesh.masses).mean_loglik - before + mesh.shortfall
            if gain <= target or outcome.status == OUT_OF_ITERATIONS:
                break
        return Placed(grid, outcome.masses, real, gain)
