"""Priors for the rates, and the parameters of the periods, by marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammainc, gammaincc

from ...base.arrays import Floats
from ...base.errors import ConvergenceWarning, warn
from ...grids.cells import Cells
from ...likelihoods.base import SamplingModel
from ...observations.base import InMemoryRows
from ...observations.matrix import grid_matrix
from ...prior_classes.dirichlet import Dirichlet, penalised_problem
from ...solvers.newton import newton
from ...solvers.problem import StoppingRule
from .cells import rate_cells, relative_errors
from .period_models import Histories, PeriodModel

# The prior and the parameters are fitted in turn, until a turn gains under this log-likelihood.
_ROUNDS, _SETTLED = 8, 0.5
# The NPMLE is solved to within this log-likelihood.
_GAP = 1e-3
# The top atom needs this many periods with claims behind it, or to gain this much log-likelihood.
_FEWEST_LOSSES, _COMPELLING = 1.9, 15.0
# Within a turn, the search stops about this many standard errors from the maximum.
_GRADIENT_TOL = 0.05
# The step of a numerical derivative in a parameter.
_DIFFERENCE = 1e-5
# An atom's standard error in log θ is taken as at most this, as the correction for it is local.
_LARGEST_BLUR = 0.1


@dataclass(frozen=True, eq=False)
class _Tabulated(SamplingModel):
    """Risks whose log-likelihoods at some points are known. ``x`` is the risk's number."""

    x: Any
    points: Floats
    logs: Floats

    settings = ("points", "logs")

    def kernel(self, theta: Floats) -> Floats:
        return self.logs[self.x].T[self.points.searchsorted(theta.ravel())]


class GridLikelihood:
    """The risks' likelihoods at the atoms of some cells."""

    def __init__(self, histories: Histories, model: PeriodModel, cells: Cells) -> None:
        self.cells, self._portfolio, self.weights = cells, histories.rows, histories.rows.repeats
        self._rule = StoppingRule(max(_GAP / max(self.weights.sum(), 1), 1e-10))
        self.logs = histories.logs(model, cells.atoms)
        self.logs -= self.logs.max(axis=1, keepdims=True)
        likelihood = _Tabulated(np.arange(len(self.logs)), cells.atoms, self.logs)
        self._rows = InMemoryRows(likelihood, self.weights, range(len(self.logs)))

    def npmle(self) -> Floats:
        """Return the NPMLE's masses, with no top atom that one large period alone calls for.

        Such an atom would charge a risk its one giant loss in every period to come, when nothing
        shows that it recurs.
        """
        atoms, rows = self.cells.atoms, self._portfolio
        masses, loglik = self._best_on(len(atoms))
        losses = np.maximum(rows.repeats, 1) * rows.by_risk(rows.claims > 0)
        while rows.replicates and len(support := np.flatnonzero(masses)) > 1:
            shares = posteriors(self.logs[:, support], masses[support])[1]
            if shares[-1] @ losses >= _FEWEST_LOSSES or not atoms[support[-2]]:
                break
            without, lower = self._best_on(support[-2] + 1)
            if loglik - lower > _COMPELLING:
                break
            masses, loglik = without, lower
        return masses

    def _best_on(self, count: int) -> tuple[Floats, float]:
        """Return the best masses on the lowest ``count`` cells, and their log-likelihood."""
        total = self.weights.sum()
        matrix = grid_matrix(self._rows, self.cells.atoms[:count], total)
        found = matrix.evaluate(newton(matrix, None, self._rule).masses)
        if found.gradient.max() - 1 > 100 * self._rule.tol:
            warn("the NPMLE of the risks' rates did not converge", ConvergenceWarning)
        return np.pad(found.masses, (0, len(self.cells.atoms) - count)), found.mean_loglik * total

    def loglik(self, masses: Floats) -> float:
        """Return a prior's log-likelihood, up to a constant."""
        return float(self.weights @ np.log(floored_exp(self.logs) @ masses))

    def dirichlet(self) -> tuple[Floats, Floats]:
        """Return the masses of the NPMLE's companion prior, and each cell's pseudo-count."""
        kept, problem, base = penalised_problem(self._rows, self.cells, Dirichlet().strength)
        total, (masses, counts) = self.weights.sum(), np.zeros((2, len(kept)))
        masses[kept] = problem.newton(problem.em_step(base), self._rule).masses
        counts[kept] = problem.counts * total
        return masses, counts

    def gamma(self, npmle: Floats) -> tuple[Floats, float, float]:
        """Return the masses, shape and mean of the best Gamma prior, searching from the NPMLE's."""
        likelihoods, cells = floored_exp(self.logs), self.cells
        mean = npmle @ cells.atoms
        variance = npmle @ (cells.atoms / mean - 1) ** 2

        def masses(point: Floats) -> Floats:
            shape = np.exp(point[0])
            edges = np.append(cells.low, cells.high[-1]) * (shape / mean / np.exp(point[1]))
            below, above = np.diff(gammainc(shape, edges)), -np.diff(gammaincc(shape, edges))
            return np.maximum(np.where(edges[1:] < shape, below, above), 1e-200)

        def loss(point: Floats) -> float:
            return -self.weights @ np.log(likelihoods @ masses(point)) / self.weights.sum()

        start = [np.clip(-np.log(variance + 1e-3), -1, 7), 0]
        bounds = [(-7, 16), (-5, 5)]
        found = minimize(loss, start, bounds=bounds, options={"ftol": 1e-11, "gtol": 1e-7}).x
        return masses(found), float(np.exp(found[0])), float(mean * np.exp(found[1]))


def floored_exp(logs: Floats) -> Floats:
    """Exponentiate logs of at most 0, off the slow path of underflow."""
    return np.exp(np.maximum(logs, -230))


def posteriors(logs: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """From logs of shape (risks, atoms), return log marginals, and posteriors as (atoms, risks)."""
    logs = np.add(logs.T, np.log(masses)[:, None], order="C")
    peaks = logs.max(axis=0)
    joint = floored_exp(logs - peaks)
    sums = joint.sum(axis=0)
    return peaks + np.log(sums), joint / sums


def derivatives(function: Callable[[Floats], Floats], point: Floats) -> tuple[Floats, Floats]:
    """Return a function's values, and their derivatives with shape (parameters, values)."""
    values, steps = function(point), _DIFFERENCE * np.eye(len(point))
    return values, np.array([function(point + step) - values for step in steps]) / _DIFFERENCE


def profiled(histories: Histories, model: PeriodModel) -> PeriodModel:
    """Maximise the marginal likelihood over the model's parameters and a prior of any shape."""
    for _ in range(_ROUNDS):
        grid = GridLikelihood(histories, model, rate_cells(histories.rows, model))
        masses = grid.npmle()
        atoms, masses, logs = (v[..., masses > 0] for v in (grid.cells.atoms, masses, grid.logs))
        precision = grid.weights / relative_errors(histories.rows, model) ** 2
        information = posteriors(logs, masses)[1] @ precision
        blur = np.minimum(information**-0.5, _LARGEST_BLUR)
        model, gain = _improved(histories, model, atoms, masses, blur)
        if gain < _SETTLED * max(grid.weights.mean(), 1):
            break
    return model


def _improved(
    histories: Histories, model: PeriodModel, atoms: Floats, masses: Floats, blur: Floats
) -> tuple[PeriodModel, float]:
    """Fit the parameters for given masses, and return the gain in log-likelihood too.

    The atoms may shift and spread in log θ, since a wider prior competes with noisier periods.
    Each atom's log-likelihood is averaged at one standard error, ``blur``, to either side. As in
    REML, that restores the degree of freedom that the atom took, which matters where precise risks
    have one each.
    """
    weights = histories.rows.repeats
    relative = atoms / model.mean
    centre, sd = np.r_[model.centre, 0, 1], np.r_[model.prior_sd, 1, 1]

    def parts(point: Floats) -> tuple[Any, Floats, Floats | float]:
        trial = model.at(point[:-2])
        theta = model.mean * np.exp(point[-2]) * relative ** point[-1]
        table = histories.table(trial, np.r_[theta * np.exp(blur), theta * np.exp(-blur)])
        table = (table[:, : len(atoms)] + table[:, len(atoms) :]) / 2
        return histories.design(trial), table, trial.constant(histories.rows)

    def marginals(point: Floats) -> Floats:
        design, table, constant = parts(point)
        return posteriors(design @ table, masses)[0] + constant

    # The search is in units of rough standard errors.
    start = np.r_[model.parameters, 0, 1]
    first, scores = derivatives(marginals, start)
    scale = np.sqrt(scores**2 @ weights + 1 / sd**2)

    def loss(steps: Floats) -> tuple[float, Floats]:
        point = start + steps / scale
        design, table, constant = parts(point)
        values, shares = posteriors(design @ table, masses)
        shares = (shares * weights).T.copy()
        statistics = design.T @ shares

        def expected(near: Floats) -> Floats:
            """Return EM's expected log-likelihood, whose gradient here is the marginal one's."""
            other, table, constant = parts(near)
            sums = statistics if other is design else other.T @ shares
            return np.vdot(sums, table) + np.sum(weights * constant)

        penalty = (((point - centre) / sd) ** 2 - ((start - centre) / sd) ** 2).sum() / 2
        gradient = (point - centre) / sd**2 - derivatives(expected, point)[1]
        return penalty - weights @ (values + constant - first), gradient / scale

    bounds = (np.vstack((model.bounds, [-1, 1], [0.5, 2])) - start[:, None]) * scale[:, None]
    options = {"gtol": _GRADIENT_TOL * max(weights.mean(), 1) ** 0.5, "ftol": 1e-4, "maxiter": 40}
    found = minimize(loss, np.zeros(len(start)), jac=True, bounds=bounds, options=options)
    return model.at((start + found.x / scale)[:-2].clip(*model.bounds.T)), -found.fun
