"""The distinct rows of a fit, posed as a problem for the engines on any grid."""

import operator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..solvers.bare import total_weight
from ..solvers.chain import Problem
from ..solvers.engine import Goal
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
        sketch = grid_matrix(self.sketch, grid, self.total)
        if grid.ndim == 1:
            guide = Guide(sketch, grid, self.correction)
        else:
            guide = Guide(sketch, np.arange(len(grid), dtype=float), Correction())
        matrix = grid_matrix(self.rows, grid, self.total, hold=False)
        return Problem(matrix, self.total, self.offset, guide)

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
        refiner = Refiner(base, self.pose, min(target, 1e-6), goal, least_stake=1e-3)
        return refiner.tidy(refiner.refine(self._rehearse(self.sketch, refiner)))

    def _rehearse(self, sketch: Part, real: Refiner) -> tuple[Floats, Floats]:
        """Refine for the corrected sketch, with only a short pass over the real rows in between."""
        correction = self.correction

        def pose(grid: Floats) -> Problem:
            return Problem(
                Scaled(grid_matrix(sketch, grid, self.total), correction(grid)), self.total
            )

        found = None
        for _ in range(10):
            error = correction.expected_error()
            target = max(real.target / 3, min(error / 10, 1e-5))
            placed = replace(real, pose=pose, target=target).refine(found)
            grid, scaled = placed.grid, placed.problem.matrix
            assert isinstance(scaled, Scaled)
            found = grid, rescaled(placed.masses, scaled.scales)
            if error <= real.target / 4:
                break
            matrix = grid_matrix(self.rows, grid, self.total, hold=False)
            correction.update(scaled.plain, matrix, grid, found[1], whole=False)
        assert found is not None
        return found
