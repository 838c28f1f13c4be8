"""From a likelihood to a fit."""

from dataclasses import replace
from typing import Any, TypedDict

from ..base.arrays import Column, as_flag
from ..base.errors import ModelWarning, RowError, warn
from ..base.progress import progress_line
from ..base.threads import numerics
from ..grids.specified import requested_grid
from ..likelihoods.base import Likelihood
from ..observations.base import Rows
from ..observations.checking import checked_rows
from ..observations.compression import NODE
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions, PriorClass, prior_class
from ..prior_classes.diagnostics import unexplained_rows
from ..prior_classes.staggered_entry import estimate_prior
from ..priors.base import MixingDistribution
from ..solvers.dispatch import SolverOptions, warn_unless_converged
from .fit import Fit
from .record import Record, fit_fields


class Options(TypedDict, total=False):
    """The keywords of `npmle`, which every model takes."""

    grid: Any
    weights: Column
    prior: str | PriorClass | MixingDistribution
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
    prior: str | PriorClass | MixingDistribution = "npmle",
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
        The rows and their distribution. `Likelihood` has an example.
    grid : array, int, or a pair of either, optional
        The values that θ may take, or a count of even points over the rows' own estimates. By
        default it is chosen so that loglik is within 0.01 of the best over all priors.
    weights : array of shape (n,), optional
        How often each row was seen. A row of weight 0 is left out of the fit but gets a posterior.
    prior : str or class of prior
        "npmle" for a prior of any shape, "dirichlet" for its companion histogram, "spline" for a
        smooth one, "unimodal" for effects of which many are 0, or a family of `Parametric`, such as
        "normal". `Dirichlet`, `Spline`, `Unimodal` and `Parametric` take settings. A `Prior` is
        used as it is, and nothing is fitted.
    solver : str
        "clarabel", "newton", "em", another cvxpy solver's name, or "auto", which starts with
        Clarabel up to 1,000 distinct rows and Newton above, and tries the others if that fails.
    tol : float
        The fit has converged when its gap per observation is at most this.
    polish : bool
        End Clarabel's or EM's answer with Newton steps, for exact zeros and the last digits.
    max_iter : int, optional
        The most iterations that a solver may take.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Fit
        The estimated mixing distribution, its certificate, and the way to posteriors.

    See Also
    --------
    solve : The same problem, for a matrix of log-likelihoods.

    Notes
    -----
    The mixing distribution G maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ). The problem is convex, and
    its solution is discrete, with no more support points than there are distinct rows.

    References
    ----------
    Kiefer, J. and Wolfowitz, J. (1956). Consistency of the maximum likelihood estimator in the
    presence of infinitely many incidental parameters. Annals of Mathematical Statistics 27,
    887-906.

    Koenker, R. and Gu, J. (2017). REBayes: an R package for empirical Bayes mixture methods.
    Journal of Statistical Software 82(8), 1-26.
    """
    solving = SolverOptions.checked(solver, tol, polish, max_iter)
    with numerics():
        rows = checked_rows(likelihood, weights)
    return fit_rows(rows, prior_class(prior), grid, solving, progress, weights is not None)


def fit_rows(
    rows: Rows, kind: PriorClass, grid: Any, solving: SolverOptions, progress: bool, weighted: bool
) -> Fit:
    """The one fitting path."""
    kind._require_dimension(rows.likelihood.dimension())
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        data, options = PreparedData(rows), FitOptions(None, solving)
        if grid is not None:
            points, limits = requested_grid(grid, rows.likelihood.ranges(), lambda: data.sketch)
            options = FitOptions(points, solving, limits=limits)
        try:
            found = estimate_prior(kind, data, replace(options, report=report))
        except RowError as error:
            if error.row != NODE:
                raise
            data = PreparedData(rows, compress=False)
            found = estimate_prior(kind, data, replace(options, report=report))
        left_out = weighted and len(data.rows) < len(rows)
        notes = (*found.notes, *(unexplained_rows(rows, found.prior) if left_out else ()))
    warn_unless_converged(found.solution, solving.tol * data.total_weight)
    for note in notes:
        warn(note, ModelWarning)
    record = Record(kind, options, len(rows), len(data.rows), len(found.grid), notes)
    name = type(rows.likelihood.declaration()).__name__
    return Fit(model=name, nobs=data.total_weight, **fit_fields(found, record, rows, data))
