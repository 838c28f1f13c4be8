"""The distinct rows of a fit, posed as a problem for the engines on any grid."""

import copy
import operator
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ..base.arrays import Floats, Ints, as_total_weight
from ..base.errors import InputError
from ..likelihoods.base import ClosedForm
from ..solvers.dispatch import Problem
from ..solvers.matrix import CACHED_ENTRIES, CachedMatrix, Matrix
from ..solvers.sketched_newton import Correction, SketchedNewton
from ..solvers.sketched_working_set import SketchedWorkingSet
from .base import InMemoryRows, Rows, joined
from .matrix import Components, NullPenalty, grid_matrix
from .sketch import FEW_ROWS, Sketch, sampled, sketch_rows

# A smaller matrix than this is solved sooner than it is sketched.
_GUIDED_ENTRIES = 1 << 20


def _totals(part: InMemoryRows) -> Floats:
    return np.array([part.weights.sum(), (part.weights * part.likelihood.constant()).sum()])


def _snapped(grid: Floats, part: InMemoryRows) -> list[InMemoryRows]:
    return [
        replace(
            part, likelihood=cast(ClosedForm, part.likelihood.closed_form()).snapped(grid)
        ).distinct()
    ]


def _sketch_on(sketch: InMemoryRows, grid: Floats, total: float, columns: Ints) -> Matrix:
    return grid_matrix(sketch, grid[columns], total, cached_entries=4 * CACHED_ENTRIES)


class PreparedData:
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
        self.total_weight = as_total_weight(total)
        self.correction = Correction()

    @cached_property
    def sketch(self) -> Sketch:
        return sketch_rows(self.rows)

    @cached_property
    def stand_ins(self) -> InMemoryRows | None:
        """Return a few rows that stand for all, unless there are few already."""
        if len(self.rows) <= FEW_ROWS or self.rows.likelihood.closed_form():
            return None
        try:
            few = self.sketch.rows
        except InputError:  # The rows can't be located, which with a given grid only costs time.
            return sampled(self.rows)
        return few if 2 * len(few) < len(self.rows) else None

    def few_rows(self, grid: Floats) -> InMemoryRows:
        """Return rows in memory that stand for all on this grid, and are few if that can be."""
        if self.rows.likelihood.closed_form() is None:
            return self.stand_ins or self.rows.in_memory()
        return joined(self.rows.reduce(partial(_snapped, grid), operator.add))

    def without_correction(self) -> "PreparedData":
        """Return a copy that a fit can keep, without what only its solver needed."""
        kept = copy.copy(self)
        kept.correction = Correction()
        return kept

    def closed_form_masses(self, grid: Floats) -> Floats | None:
        """Return the best masses on the grid, for a likelihood that has them in closed form."""
        if self.rows.likelihood.closed_form() is None:
            return None
        few = self.few_rows(grid)
        atoms, masses = cast(ClosedForm, few.likelihood.closed_form()).exact_support(few.weights)
        return np.bincount(grid[:-1].searchsorted(atoms), masses, len(grid))

    def problem_on_components(self, components: Components, null: NullPenalty | None) -> Problem:
        """Pose the problem of the components' masses. Their entries are dear, so they are kept."""
        total = self.total_weight + (null.weight if null else 0)
        matrix = grid_matrix(self.rows, components, total, null=null)
        if isinstance(matrix, CachedMatrix) or self.stand_ins is None:
            return Problem(matrix, total, self.offset)
        sketch = grid_matrix(self.stand_ins, components, total, null=null)
        sketched = SketchedNewton(sketch, np.arange(len(components), dtype=float), Correction())
        return Problem(matrix, total, self.offset, sketched)

    def problem_on(self, grid: Floats) -> Problem:
        if len(self.rows) * len(grid) < _GUIDED_ENTRIES or self.stand_ins is None:
            return Problem(
                grid_matrix(self.rows, grid, self.total_weight), self.total_weight, self.offset
            )
        sketched: SketchedNewton | SketchedWorkingSet
        if grid.ndim == 1:
            sketched = SketchedNewton(
                grid_matrix(self.stand_ins, grid, self.total_weight), grid, self.correction
            )
        else:
            sketched = SketchedWorkingSet(
                partial(_sketch_on, self.stand_ins, grid, self.total_weight)
            )
        matrix = grid_matrix(self.rows, grid, self.total_weight, cache=False)
        return Problem(matrix, self.total_weight, self.offset, sketched)
