"""Masses that maximise the log-likelihood less a penalty that keeps each of them above 0.

The objective is Σ_i w_i log g_i + Σ_j (a_j log f_j - c_j f_j), over the simplex. It is concave.
With c constant it is a Dirichlet prior's log-posterior, and a point on the central path of the
NPMLE.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Floats
from .penalised_hessian import system_solver
from .problem import OUT_OF_ITERATIONS, REACHED, STALLED, SolverResult, StoppingRule

_NEWTON_STEPS, _EM_STEPS = 200, 10_000
# Newton's steps stop this near the boundary, and aim at this share of the present complementarity.
_TO_BOUNDARY, _CENTRING = 0.95, 0.1
# The pseudo-counts start at no less than this share of the weight, and shrink to their own size.
_FIRST_SHARE = 0.03
# Steps without a better gap, after which it is taken to be at rounding error.
_PATIENCE = 8


@dataclass(frozen=True)
class PenalisedProblem:
    """The objective, per unit of weight."""

    #: Likelihoods with shape (columns, rows), dense or sparse.
    entries: Any
    #: The rows' shares of the weight.
    weights: Floats
    #: The pseudo-counts a, and the costs c.
    counts: Floats
    costs: Floats

    def gradient(self, masses: Floats) -> Floats:
        """Return the gradient function D, which is the log-likelihood's gradient."""
        return self.entries @ (self.weights / (masses @ self.entries))

    def gap(self, masses: Floats, gradient: Floats) -> float:
        """Bound what any other masses could gain, given D at these.

        The log-likelihood lies under its tangent, and the tangent plus the penalty has a maximum in
        closed form for each multiplier of the constraint on the sum. Two multipliers are tried.
        """
        excess = gradient - self.costs
        slack = self.counts.sum() + masses @ excess - excess
        bounds = []
        for lift in (0, max((self.counts / masses - slack).max(), 0) + 1e-16):
            change = masses * (slack + lift) / self.counts - 1
            bounds.append(
                self.counts @ (change - np.log1p(change)) if change.min() > -1 else np.inf
            )
        return float(min(bounds))

    def em_step(self, masses: Floats) -> Floats:
        expected, least = masses * self.gradient(masses) + self.counts, self.costs.min()
        # The multiplier that makes the masses sum to 1 is found by Newton's method from below.
        multiplier = expected[self.costs.argmin()] - least
        for _ in range(100):
            masses = expected / (multiplier + self.costs)
            if (total := masses.sum()) < 1 + 1e-12:
                break
            multiplier += total * (total - 1) / (masses / (multiplier + self.costs)).sum()
        return masses / total

    def em(self, masses: Floats, rule: StoppingRule) -> SolverResult:
        limit = rule.max_iter or _EM_STEPS
        for iteration in range(limit):
            if iteration % 10 == 0 and self.gap(masses, self.gradient(masses)) <= rule.tol:
                return SolverResult(masses, iteration, REACHED)
            masses = self.em_step(masses)
        return SolverResult(masses, limit, OUT_OF_ITERATIONS)

    def newton(self, masses: Floats, rule: StoppingRule) -> SolverResult:
        """A primal-dual interior-point method, whose barrier stops at the pseudo-counts."""
        counts, limit = self.counts, rule.max_iter or _NEWTON_STEPS
        gap = self.gap(masses, self.gradient(masses))
        duals = counts / masses * max(1, min(_FIRST_SHARE, gap) / counts.sum())
        best, waited = (np.inf, masses), 0
        solve = system_solver(self.entries, counts.sum())
        for iteration in range(limit + 1):
            gap = self.gap(masses, gradient := self.gradient(masses))
            rule.show("newton", iteration, gap)
            best, waited = ((gap, masses), 0) if gap < best[0] else (best, waited + 1)
            if gap <= rule.tol or iteration == limit or (waited >= _PATIENCE and best[0] < 1e-10):
                break
            target = counts * max(1, _CENTRING * (masses @ duals) / counts.sum())
            residual = gradient - self.costs + target / masses
            residual -= masses @ residual
            # Steps are relative to the masses. The second solve keeps their sum at 1.
            sides = np.column_stack((masses * residual, masses))
            by_row = np.sqrt(self.weights) / (masses @ self.entries)
            free, along = solve(by_row, masses, masses * duals, sides).T
            step = free - along * (masses @ free) / (masses @ along)
            dual_step = target / (masses * duals) - 1 - step
            masses, duals = (
                values * (1 + change * _TO_BOUNDARY / max(-change.min(), _TO_BOUNDARY))
                for values, change in ((masses, step), (duals, dual_step))
            )
            masses /= masses.sum()
        status = OUT_OF_ITERATIONS if iteration == limit else STALLED
        return SolverResult(best[1], iteration, REACHED if best[0] <= rule.tol else status)

    def conic(self, solver: str, centre: Floats, rule: StoppingRule) -> SolverResult:
        """State the problem in cvxpy, in multiples of the masses ``centre``, and solve it."""
        import cvxpy as cp

        multiples, rows = cp.Variable(len(centre)), len(self.weights)
        shares = sparse.csr_array(self.entries * centre[:, None] / (centre @ self.entries))
        shares.data[shares.data < 1e-12] = 0
        objective = self.weights @ cp.log(shares.T @ multiples) + self.counts @ cp.log(multiples)
        objective -= (self.costs * centre) @ multiples
        problem = cp.Problem(cp.Maximize(rows * objective), [centre @ multiples == 1])
        settings = (
            {"max_step_fraction": 0.8, "accept_unknown": True} if solver == "clarabel" else {}
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver.upper(), **settings)
        if multiples.value is None:
            raise ArithmeticError(f"status {problem.status}")
        # The lightest cells weigh less than the solver's tolerance. An EM step keeps them above 0.
        masses = self.em_step(centre * np.maximum(multiples.value, 1e-12))
        reached = self.gap(masses, self.gradient(masses)) <= rule.tol
        return SolverResult(masses, problem.solver_stats.num_iters, REACHED if reached else STALLED)
