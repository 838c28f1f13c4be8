"""Clarabel's rounds, and the record of those that fail."""

import os

import cvxpy
import numpy as np
import pytest
from scipy import stats

import rebayes_py as rb
from rebayes_py.solvers import conic, dispatch
from rebayes_py.solvers.worker import Worker

from ..helpers import judged

PRIORS = {
    "two atoms": lambda rng, n: rng.choice([0, 3], n),
    "normal": lambda rng, n: rng.normal(0, 2, n),
    "heavy tails": lambda rng, n: rng.standard_t(2, n),
}


def sample(prior, rng, n=300):
    sigma = rng.lognormal(0, 0.5, n)
    return PRIORS[prior](rng, n) + sigma * rng.normal(size=n), sigma


@pytest.mark.parametrize("prior", PRIORS)
def test_one_round_without_newton_finds_the_answer(prior, rng, monkeypatch):
    x, sigma = sample(prior, rng)
    logs = stats.norm.logpdf(x[:, None], rb.GLmix(x, sigma, solver="newton").grid, sigma[:, None])
    monkeypatch.delattr(dispatch, "newton")
    found = rb.solve(logs, solver="clarabel", polish=False, tol=1e-6)
    assert found.attempts[0].iterations == 1
    assert judged(logs, found.masses)[1] <= 1e-6 * len(x)


@pytest.mark.parametrize(
    ("failures", "solvers", "status"),
    [
        (1, ["clarabel"], "after repeating a round that failed"),
        (9, ["clarabel", "newton"], "failed"),
    ],
)
def test_a_hard_problem_is_recorded_without_a_warning(
    failures, solvers, status, rng, monkeypatch, recwarn
):
    honest, left = cvxpy.Problem.solve, [None] * failures

    def beaten(self, **named):
        if left and self.size_metrics.num_scalar_variables > 10:
            left.pop()
            raise cvxpy.SolverError("too hard")
        return honest(self, **named)

    monkeypatch.setattr(cvxpy.Problem, "solve", beaten)
    fit = rb.GLmix(*sample("normal", rng, 50))
    assert [attempt.solver for attempt in fit.attempts] == solvers
    assert all(text in fit.attempts[0].status for text in (status, "too hard"))
    assert not recwarn


def test_a_long_round_gives_the_same_answer_from_another_process(rng, monkeypatch):
    data = sample("normal", rng, 50)
    wanted = rb.GLmix(*data)
    monkeypatch.setattr(conic, "_LONG_ROUND_WORK", 0)
    monkeypatch.delattr(cvxpy.Problem, "solve")
    fit = rb.GLmix(*data)
    assert fit.solver == "clarabel"
    assert np.array_equal(fit.prior.masses, wanted.prior.masses)


def test_a_worker_passes_on_errors_and_its_own_death():
    with Worker() as worker:
        assert worker.call(print, "this is no reply") is None
        with pytest.raises(ZeroDivisionError):
            worker.call(divmod, 1, 0)
        with pytest.raises(ChildProcessError, match="status 7"):
            worker.call(os._exit, 7)
