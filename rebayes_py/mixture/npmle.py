"""From a likelihood to a fit."""

import operator
from functools import cache, cached_property, partial
from typing import Any, TypedDict

import numpy as np

from ..base.arrays import Column, Floats, as_flag, frozen
from ..base.errors import InputError, ModelWarning, warn
from ..base.progress import progress_line
from ..base.threads import numerics
from ..likelihoods.protocol import Likelihood
from ..solvers.bare import total_weight
from ..solvers.chain import Method, Problem, run
from ..solvers.engine import Goal
from ..solvers.matrix import HELD_ENTRIES
from . import doubts
from .fit import Fit
from .grids import requested_grid
from .lattice import first_grid
from .prior import Prior
from .refine import Placed, Refiner, off_grid_target
from .rows import Part, Rows, checked_rows
from .survey import SKETCH_ROWS, sampled, survey_rows


class Options(TypedDict, total=False):
    """The keywords of `npmle`, which every model takes."""

    grid: Any
    weights: Column
    solver: str
    tol: float
    polish: bool
    max_iter: int | None
    progress: bool


def npmle(
    likelihood: Likelihood,
    *,
    grid: Any = None,
    weights: Column = None,
    solver: str = "auto",
    tol: float = 1e-9,
    polish: bool = True,
    max_iter: int | None = None,
    progress: bool = False,
) -> Fit:
    """Estimate the distribution of θ behind the rows of any `Likelihood`.

    Parameters
    ----------
    likelihood : Likelihood
        The rows and their law. `Likelihood` has an example.
    grid : array, int, or a pair of either, optional
        The values that θ may take, or a count of even points over the rows' own estimates. By
        default it is chosen so that loglik is within 0.01 of the best over all priors.
    weights : array of shape (n,), optional
        How often each row was seen. A row of weight 0 is left out of the fit but gets a posterior.
    solver : str
        "clarabel", "newton", "em", another cvxpy solver's name, or "auto", which starts with
        Clarabel up to 1,000 distinct rows and Newton above, and tries the others if that fails.
    tol : float
        The fit has converged when its gap per observation is at most this.
    polish : bool
        End Clarabel's or EM's answer with Newton steps, for exact zeros and the last digits.
    max_iter : int, optional
        The most iterations that an engine may take.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Fit
    """
    method = Method.checked(solver, tol, polish, max_iter)
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        given = checked_rows(likelihood, weights)
        data = _Data(given)
        engines = method.engines(len(data.rows))
        notes, starts = [], {}
        if grid is None:
            placed = data.place(Goal(method.tol, method.max_iter, report))
            points, problem = placed.grid, placed.problem
            # The other engines start afresh, so that the answer is their own.
            starts = {name: placed.masses for name in engines if name == "newton"}
        else:
            points = requested_grid(grid, likelihood._ranges(), data.survey)
            problem = data.pose(points)
        solution = run(problem, method, starts, report)
        prior = Prior(points, solution.masses)

        if grid is not None:
            notes += doubts.grid_too_narrow(data.rows, points, solution.masses, data.total)
        elif solution.converged and placed.shortfall > max(0.01 / data.total, 1e-11):
            notes.append(
                "the automatic grid did not settle, so a prior off the grid may beat loglik by up "
                f"to {placed.shortfall * data.total:.2g}; raise max_iter, or pass grid"
            )
        notes += doubts.not_identified(problem.matrix, solution, data.total)
        if weights is not None:
            notes += doubts.unexplained_rows(given, prior)
    for note in notes:
        warn(note, ModelWarning)
    return Fit(
        model=type(likelihood).__name__,
        prior=prior,
        loglik=solution.loglik,
        gap=solution.gap,
        converged=solution.converged,
        solver=solution.solver,
        attempts=solution.attempts,
        grid=frozen(points),
        gradient=solution.gradient,
        nobs=data.total,
        _rows=given,
        _distinct=len(data.rows),
        _notes=tuple(notes),
    )


def _totals(part: Part) -> Floats:
    return np.array([part.weights.sum(), (part.weights * part.likelihood._constant()).sum()])


class _Data:
    """The distinct rows of a fit, which can be posed as a problem on any grid."""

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
        self.survey = cache(partial(survey_rows, self.rows))

    @cached_property
    def sketch(self) -> Part:
        try:
            return self.survey().rows
        except InputError:  # The rows can't be located, which with a given grid only costs time.
            return sampled(self.rows)

    def pose(self, grid: Floats) -> Problem:
        count = len(self.rows)
        tall = count > SKETCH_ROWS and count * len(grid) > HELD_ENTRIES
        helps = tall and 1.5 * len(self.sketch) < count
        sketch = self.sketch.matrix(grid, self.total) if helps else None
        return Problem(self.rows.matrix(grid, self.total), self.total, self.offset, sketch)

    def place(self, goal: Goal) -> Placed:
        """Choose the grid, first for the sketch if there is one, which is far quicker."""
        base, rough = first_grid(self.survey()), None
        if 1.5 * len(self.sketch) < len(self.rows):

            def rehearse(grid: Floats) -> Problem:
                return Problem(self.sketch.matrix(grid, self.total), self.total)

            rough = Refiner(base, rehearse, 1e-8, goal).refine()
        refiner = Refiner(base, self.pose, off_grid_target(self.total), goal)
        return refiner.tidy(refiner.refine(rough))
