"""From a likelihood to a fit."""

from typing import Any, TypedDict

from ..base.arrays import Column, as_flag
from ..base.errors import InputError, ModelWarning, warn
from ..base.progress import progress_line
from ..base.threads import numerics
from ..likelihoods.protocol import Likelihood
from ..solvers.chain import Method, warn_unless_converged
from .classes import PriorClass, Request
from .doubts import unexplained_rows
from .fit import Fit
from .grids import requested_grid
from .posing import Data
from .prior import Prior
from .rows import Rows, checked_rows
from .spline import Spline
from .unrestricted import Unrestricted

_CLASSES = {"npmle": Unrestricted(), "spline": Spline()}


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
    method = Method.checked(solver, tol, polish, max_iter)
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
    rows: Rows, kind: PriorClass, grid: Any, method: Method, progress: bool, weighted: bool
) -> Fit:
    """The one fitting path."""
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        data = Data(rows)
        if grid is not None:
            grid = requested_grid(grid, rows.likelihood._ranges(), lambda: data.survey)
        found = kind._estimate(data, Request(grid, method, report))
        if weighted:
            lost = unexplained_rows(rows, Prior(found.grid, found.solution.masses))
            found = found._replace(doubts=(*found.doubts, *lost))
    warn_unless_converged(found.solution, method.tol * data.total)
    for doubt in found.doubts:
        warn(doubt, ModelWarning)
    return Fit(
        model=type(rows.likelihood).__name__,
        nobs=data.total,
        _rows=rows,
        _sizes=(len(rows), len(data.rows)),
        _request=Request(grid, method),
        **Fit._fields_for(kind, found),
    )
