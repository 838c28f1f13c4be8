"""Turnbull's estimate of survival, from lifetimes that are censored in any way."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..base.arrays import (
    Column,
    Floats,
    as_flag,
    as_total_weight,
    frozen,
    require,
    require_nonnegative,
)
from ..base.errors import InputError
from ..base.progress import progress_line
from ..base.threads import numerics
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..observations.ties import group_rows
from ..solvers.dispatch import Problem, SolverOptions, run, warn_unless_converged
from ..solvers.matrix import Matrix
from ..solvers.newton import newton
from ..solvers.problem import OUT_OF_ITERATIONS, REACHED, SolverResult, StoppingRule
from .innermost import Innermost, IntervalMatrix
from .turnbull_fit import TurnbullFit, error_root

# Newton's method holds a square matrix for the support, which with more intervals takes minutes.
_MOST_NEWTON_COLUMNS = 2000
# A mass under this share of the lightest row's is what a solver left of 0.
_TRACE = 1e-7


@dataclass(frozen=True, eq=False)
class _Intervals(SamplingModel):
    """An event at the time θ, which is known to lie in (left, right], or at both if they agree."""

    left: Column
    right: Column

    def kernel(self, theta: Floats) -> Floats:
        inside = ((self.left < theta) | (self.right == theta)) & (theta <= self.right)
        return np.where(inside, 0.0, -np.inf)

    def check(self) -> None:
        require_nonnegative("left", self.left)
        remedy = "it ends the interval that left begins, so it can't be less than left"
        require(self.right >= self.left, "right", self.right, remedy)

    def informative(self) -> np.ndarray:
        return (self.left > 0) | (self.right < np.inf)


@dataclass(frozen=True)
class _ConvexMinorant:
    """Newton's method with a diagonal Hessian, which the usual one follows if that stalls."""

    support: Innermost
    weights: Floats

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        if start is not None:  # It is another solver's answer, to be polished.
            return newton(matrix, start, rule)
        masses, steps = self.support.convex_minorant(self.weights, rule.tol / 10, rule.max_iter)
        if np.log(matrix.evaluate(masses).gradient.max()) <= rule.tol:
            return SolverResult(masses, steps, f"{REACHED} by the convex minorant")
        if rule.max_iter or np.count_nonzero(masses) > _MOST_NEWTON_COLUMNS:
            return SolverResult(masses, steps, OUT_OF_ITERATIONS)
        return newton(matrix, masses, rule)


def turnbull(
    left: Column,
    right: Column,
    *,
    weights: Column = None,
    solver: str = "auto",
    tol: float = 1e-9,
    polish: bool = True,
    max_iter: int | None = None,
    progress: bool = False,
) -> TurnbullFit:
    """Estimate survival with no model, from interval-censored lifetimes.

    Parameters
    ----------
    left : array of shape (n,)
        The event came after this time. It is 0 for a left-censored row.
    right : array of shape (n,)
        The event had come by this time. It is inf for a right-censored row, and equal to left for a
        time that was seen exactly.
    weights : array of shape (n,), optional
        How often each row was seen.
    solver : str
        "newton", which "auto" means here, or "clarabel", "em" or another cvxpy solver's name.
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
    TurnbullFit
        The masses, their certificate, and the curves with their confidence bands.

    See Also
    --------
    Weibullmix : Smooth curves from the same rows, by ``right=``.

    Notes
    -----
    Mass can lie only on the innermost intervals, each from a left end to a right end with no end
    between. Their masses solve the usual mixture problem, on the matrix that is 1 where a row
    contains an interval. With exact and right-censored rows alone, this is the Kaplan-Meier curve.

    References
    ----------
    Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored
    and truncated data. Journal of the Royal Statistical Society B 38, 290-295.

    Wellner, J. A. and Zhan, Y. (1997). A hybrid algorithm for computation of the nonparametric
    maximum likelihood estimator from censored data. Journal of the American Statistical
    Association 92, 945-959.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> treated = rb.datasets.load("cosmesis").query("treatment == 'Rad'")
    >>> rb.turnbull(treated.left, treated.right).survival([12, 25]).round(3)
    array([0.761, 0.668])
    """
    solving = SolverOptions.checked("newton" if solver == "auto" else solver, tol, polish, max_iter)
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        given = InMemoryRows.checked(_Intervals(left, right), weights)
        if not len(rows := given.distinct()):
            raise InputError("there are no rows with weight and a finite time, so nothing to fit")
        ends = cast(_Intervals, rows.likelihood)
        starts, stops = np.broadcast_arrays(ends.left, ends.right)
        total, support = as_total_weight(rows.weights.sum()), Innermost.of(starts, stops)
        # Rows that contain the same intervals are one row to the solvers.
        firsts, group = group_rows([support.first.astype(float), support.stop.astype(float)])
        support = replace(support, first=support.first[firsts], stop=support.stop[firsts])
        counts = np.bincount(group, rows.weights)
        matrix, minorant = IntervalMatrix(support, counts / total), _ConvexMinorant(support, counts)
        solution = run(Problem(matrix, total, 0.0, minorant), solving, {}, report)
        kept = solution.masses > _TRACE * counts.min() / total
        groups, root = error_root(support, solution.masses * kept, counts)
    warn_unless_converged(solution, solving.tol * total)
    return TurnbullFit(
        intervals=frozen(np.column_stack((support.left, support.right))[kept]),
        masses=frozen(solution.masses[kept] / solution.masses[kept].sum()),
        loglik=solution.loglik,
        gap=solution.gap,
        converged=solution.converged,
        solver=solution.solver,
        attempts=solution.attempts,
        nobs=total,
        _last=float(np.where(stops < np.inf, stops, starts).max()),
        _groups=groups,
        _root=root,
    )
