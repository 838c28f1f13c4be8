"""The distinct rows of a fit, posed as a problem for the solvers on any grid."""

import copy
import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats, Ints, as_total_weight
from ..base.errors import InputError
from ..likelihoods.base import ClosedForm
from ..solvers.dispatch import Problem, Shortcut
from ..solvers.matrix import CACHED_ENTRIES, CachedMatrix, Matrix
from ..solvers.problem import SolverResult, StoppingRule
from ..solvers.sketched_newton import Correction, SketchedNewton
from ..solvers.sketched_working_set import SketchedWorkingSet
from .base import InMemoryRows, Rows, joined
from .compressed_matrix import CompressedMatrix, RecentredNewton
from .compression import Quadrature, Tally, by_cell
from .matrix import Components, NullPenalty, grid_matrix
from .sketch import FEW_ROWS, Sketch, sampled, sketch_rows

# A smaller matrix than this is solved sooner than it is sketched.
_SKETCHED_ENTRIES = 1 << 20
# The error of a quadrature rule's gradient function, for a solver to expect.
_RULE_ERROR = 1e-9


def _first_reading(compress: bool, part: InMemoryRows) -> tuple[Any, ...]:
    """Return the weight, the log-likelihood's constant, any late entry, and perhaps the tally."""
    model = part.likelihood
    late = model.truncated_by_entry and model.hazard_before_entry() is not None
    totals = part.weights.sum(), (part.weights * model.constant()).sum(), late
    return (*totals, Tally.of(part)) if compress else totals


def _added(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(operator.add, first, second))


def _pooled(reading: tuple[Any, ...]) -> tuple[Any, ...]:
    return (*reading[:3], *(tally.pooled() for tally in reading[3:]))


def _snapped(grid: Floats, part: InMemoryRows) -> list[InMemoryRows]:
    return [
        replace(
            part, likelihood=cast(ClosedForm, part.likelihood.closed_form()).snapped(grid)
        ).distinct()
    ]


def _working_set_on(sketch: InMemoryRows, grid: Floats, total: float, columns: Ints) -> Matrix:
    return grid_matrix(sketch, grid[columns], total, cached_entries=4 * CACHED_ENTRIES)


class PreparedData:
    """The rows that count, with what is learnt of them in the course of one fit."""

    def __init__(self, given: Rows, compress: bool = True) -> None:
        self.rows = given.distinct()
        if not len(self.rows):
            raise InputError(
                "every row has weight 0 or says nothing about θ, so there is nothing to fit"
                if len(given)
                else "there are no rows to fit; pass at least one"
            )
        many = compress and len(self.rows) > FEW_ROWS
        compress = many and self.rows.likelihood.take(slice(0, 0)).compressible() is not None
        total, offset, late, *tally = self.rows.reduce(
            partial(_first_reading, compress), _added, _pooled, light=True
        )
        self.total_weight, self.offset = as_total_weight(float(total)), float(offset)
        #: Whether the rows are lifetimes that enter at different times.
        self.staggered = bool(late)
        rule = Quadrature.of(*tally) if compress else None
        self._rough = rule.sketch() if rule else None
        if isinstance(self.rows, InMemoryRows):
            idle = rule is None or 2 * len(rule) >= len(self.rows)
        else:  # If no cell is crowded, the rows have shown that they fit in memory.
            idle = rule is not None and not len(rule.weights)
        if compress and idle:
            self.rows, rule = by_cell(self.rows.in_memory()), None
        #: The compressed rows, if they are far fewer than the real ones, or those are on Dask.
        self.quadrature = rule
        self.correction = Correction()
        self._last_sketch: tuple[Floats, Matrix] | None = None

    @cached_property
    def sketch(self) -> Sketch:
        return self._rough or sketch_rows(self.rows)

    @property
    def close_rows(self) -> Rows:
        """The quadrature rule, or else the real rows. Only sums over them have a meaning."""
        return self.quadrature.rows if self.quadrature else self.rows

    @cached_property
    def stand_ins(self) -> InMemoryRows | None:
        """Return a few rows that stand for all, unless there are few already."""
        if len(self.rows) <= FEW_ROWS or self.rows.likelihood.closed_form():
            return None
        try:
            few = self.sketch.rows
        except InputError:  # The rows can't be located, which with a given grid only costs time.
            return sampled(self.rows)
        return few if self.quadrature or 2 * len(few) < len(self.rows) else None

    def few_rows(self, grid: Floats) -> InMemoryRows:
        """Return rows in memory that stand for all on this grid, and are few if that can be."""
        if self.rows.likelihood.closed_form() is None:
            return self.stand_ins or self.rows.in_memory()
        return joined(self.rows.reduce(partial(_snapped, grid), operator.add))

    def without_correction(self) -> "PreparedData":
        """Return a copy that a fit can keep, without what only its solver needed."""
        kept = copy.copy(self)
        kept.correction, kept._last_sketch = Correction(), None
        return kept

    def compressed(self) -> "PreparedData":
        """Return these data with `close_rows` for their rows, for a search with many passes."""
        if self.quadrature is None:
            return self
        kept = self.without_correction()
        kept.rows, kept.quadrature, kept.stand_ins = self.close_rows, None, self.stand_ins
        return kept

    def closed_form_masses(self, grid: Floats) -> Floats | None:
        """Return the best masses on the grid, for a likelihood that has them in closed form."""
        if self.rows.likelihood.closed_form() is None:
            return None
        few = self.few_rows(grid)
        atoms, masses = cast(ClosedForm, few.likelihood.closed_form()).exact_support(few.weights)
        return np.bincount(grid[:-1].searchsorted(atoms), masses, len(grid))

    def problem_on_components(
        self, components: Components, null: NullPenalty | None, newton: bool
    ) -> Problem:
        """Pose the problem of the components' masses.

        Their entries are dear, so they are kept, unless Newton's method can solve the quadrature
        rule and pass over the real rows only to certify.
        """
        total, once = self.total_weight + (null.weight if null else 0), newton and self.quadrature
        matrix = grid_matrix(self.rows, components, total, cache=not once, null=null)
        if isinstance(matrix, CachedMatrix) or self.stand_ins is None:
            return Problem(matrix, total, self.offset)
        few = self.quadrature.rows if self.quadrature else self.stand_ins
        correction = Correction(errors=[_RULE_ERROR] if self.quadrature else [])
        sketch = grid_matrix(few, components, total, null=null)
        sketched = SketchedNewton(sketch, np.arange(len(components), dtype=float), correction)
        return Problem(matrix, total, self.offset, sketched)

    def sketch_on(self, grid: Floats) -> Matrix:
        """Return the matrix of the `stand_ins`. The last is kept, as rounds often share a grid."""
        if self._last_sketch is None or not np.array_equal(grid, self._last_sketch[0]):
            self._last_sketch = None
            matrix = grid_matrix(cast(InMemoryRows, self.stand_ins), grid, self.total_weight)
            self._last_sketch = grid, matrix
        return self._last_sketch[1]

    def matrix_on(self, grid: Floats) -> Matrix:
        """Return the real rows' matrix, for a few passes."""
        if self.quadrature is None:
            return grid_matrix(self.rows, grid, self.total_weight, cache=False)
        return CompressedMatrix(self.rows, self.quadrature, grid, self.total_weight)

    def problem_on(self, grid: Floats) -> Problem:
        """Pose the real rows' problem, with the quickest way to solve it."""
        if len(self.rows) * len(grid) < _SKETCHED_ENTRIES or self.stand_ins is None:
            return Problem(
                grid_matrix(self.rows, grid, self.total_weight), self.total_weight, self.offset
            )
        uncompressed = partial(self._sketched_problem, self.rows, grid)
        if self.quadrature is None:
            return uncompressed()
        solver = RecentredNewton(partial(self.problem_on_rule, grid=grid), uncompressed)
        return Problem(self.matrix_on(grid), self.total_weight, self.offset, solver)

    def problem_on_rule(self, rule: Quadrature, grid: Floats) -> Problem:
        """Pose the problem of a quadrature rule, whose certificate is not that of the real rows."""
        return self._sketched_problem(rule.rows, grid)

    def _sketched_problem(self, rows: Rows, grid: Floats) -> Problem:
        few, total = cast(InMemoryRows, self.stand_ins), self.total_weight
        sketched: Shortcut
        if grid.ndim == 1:
            sketched = _OnSketch(self, grid)
        else:
            sketched = SketchedWorkingSet(partial(_working_set_on, few, grid, total))
        return Problem(grid_matrix(rows, grid, total, cache=False), total, self.offset, sketched)


@dataclass(frozen=True)
class _OnSketch:
    """`SketchedNewton`, whose matrix is made only when needed, so that no two are held at once."""

    data: PreparedData
    grid: Floats

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        solver = SketchedNewton(self.data.sketch_on(self.grid), self.grid, self.data.correction)
        return solver.newton(matrix, start, rule)
