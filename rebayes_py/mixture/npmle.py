"""From a likelihood to a fit."""

from typing import Any, TypedDict

from ..base.arrays import Column, Floats, as_flag, frozen
from ..base.errors import ModelWarning, warn
from ..base.progress import progress_line
from ..base.threads import numerics
from ..likelihoods.protocol import Likelihood
from ..solvers.chain import Method, run
from ..solvers.engine import Goal
from . import doubts
from .fit import Fit
from .grids import requested_grid
from .lattice import first_grid
from .posing import Data
from .prior import Prior
from .refine import Refiner
from .rows import checked_rows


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
        data = Data(given)
        engines = method.engines(len(data.rows))
        notes, starts = [], {}
        if grid is None:
            placed = data.place(Goal(method.tol, method.max_iter, report))
            points, problem = placed.grid, placed.problem
            # The other engines start afresh, so that the answer is their own.
            starts = {name: placed.masses for name in engines if name == "newton"}
        else:
            points = requested_grid(grid, likelihood._ranges(), lambda: data.survey)
            problem = data.pose(points)
        solution = run(problem, method, starts, report)
        prior = Prior(points, solution.masses)

        if grid is not None:
            few = data.rows if problem.guide is None else data.sketch or data.rows
            notes += doubts.grid_too_narrow(few, points, solution.masses, data.total)
        elif solution.converged and placed.shortfall > max(0.01 / data.total, 3e-11):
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


def quick_prior(likelihood: Likelihood, weights: Floats, rough: bool) -> Prior:
    """Return the NPMLE for the package's own loops: by Newton, and with no doubts raised.

    Its log-likelihood is within 1e-4 of the best over all priors, or if ``rough`` within about 1.
    """
    data = Data(checked_rows(likelihood, weights))
    target = max((1.0 if rough else 1e-4) / data.total, 1e-11)
    refiner = Refiner(first_grid(data.survey), data.pose, target, Goal(target), 1e-3)
    placed = refiner.tidy(refiner.refine())
    return Prior(placed.grid, placed.masses)
