"""From a likelihood to a fit."""

from typing import Any, TypedDict

from ..base.arrays import Column, as_flag
from ..base.errors import InputError, ModelWarning, warn
from ..base.progress import progress_line
from ..base.threads import numerics
from ..grids.specified import requested_grid
from ..likelihoods.base import Likelihood
from ..observations.base import Rows, checked_rows
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions, PriorClass
from ..prior_classes.diagnostics import unexplained_rows
from ..prior_classes.log_spline import Spline
from ..prior_classes.nonparametric import Nonparametric
from ..priors.discrete import Prior
from ..solvers.dispatch import SolverOptions, warn_unless_converged
from .fit import Fit

_CLASSES = {"npmle": Nonparametric(), "spline": Spline()}


class Options(TypedDict, total=False):
    """The keywords of `npmle`, which every model takes."""

    grid: Any
    weights: Column
    prior: str | Spline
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
    prior: str | Spline = "npmle",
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
    prior : str or Spline
        "npmle" for a prior of any shape, or "spline" for a smooth one.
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
    method = SolverOptions.checked(solver, tol, polish, max_iter)
    with numerics():
        rows = checked_rows(likelihood, weights)
    return fit_rows(rows, prior_class(prior), grid, method, progress, weights is not None)


def prior_class(prior: Any) -> PriorClass:
    if isinstance(prior, PriorClass):
        return prior
    if not isinstance(prior, str) or prior not in _CLASSES:
        raise InputError(f"prior is {prior!r:.60}; choose 'npmle', 'spline' or a rebayes_py.Spline")
    return _CLASSES[prior]


def fit_rows(
    rows: Rows, kind: PriorClass, grid: Any, method: SolverOptions, progress: bool, weighted: bool
) -> Fit:
    """The one fitting path."""
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        data = PreparedData(rows)
        if grid is not None:
            grid = requested_grid(grid, rows.likelihood.ranges(), lambda: data.sketch)
        found = kind._estimate(data, FitOptions(grid, method, report))
        if weighted:
            lost = unexplained_rows(rows, Prior(found.grid, found.solution.masses))
            found = found._replace(notes=(*found.notes, *lost))
    warn_unless_converged(found.solution, method.tol * data.total_weight)
    for doubt in found.notes:
        warn(doubt, ModelWarning)
    return Fit(
        model=type(rows.likelihood.declaration()).__name__,
        nobs=data.total_weight,
        _rows=rows,
        _sizes=(len(rows), len(data.rows)),
        _options=FitOptions(grid, method),
        **Fit._fields_for(kind, found),
    )
