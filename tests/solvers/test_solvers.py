"""Each solver alone, the fallback between them, and what happens when one breaks."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb
from rebayes_py.solvers import dispatch, newton

from ..helpers import SOLVERS, judged

X = np.repeat([0, 3], 40) + np.random.default_rng(0).normal(size=80)
LOGS = stats.norm.logpdf(X[:, None], np.linspace(-3, 6, 90))


def broken(*arguments, **named):
    raise RuntimeError("broken on purpose")


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 2), st.integers(0, 10**6))
def test_any_matrix_is_certified_by_every_solver(rows, columns, spread, seed):
    rng = np.random.default_rng(seed)
    logs = 10**spread * rng.normal(size=(rows, columns))
    logs[(rng.random(logs.shape) < 0.3) & (logs < logs.max(axis=1, keepdims=True))] = -np.inf
    weights = 10 ** rng.uniform(-2, 2, rows)
    for solver in SOLVERS:
        found = rb.solve(logs, weights, solver=solver)
        loglik, gap = judged(logs, found.masses, weights)
        assert found.loglik == pytest.approx(loglik)
        assert gap <= 1e-9 * weights.sum()


@pytest.mark.parametrize(("solver", "tol"), [("clarabel", 1e-7), ("scs", 1e-4), ("em", 1e-6)])
def test_an_solver_stands_alone(monkeypatch, solver, tol):
    monkeypatch.setattr(dispatch, "newton", broken)
    found = rb.solve(LOGS, solver=solver, polish=False, tol=tol)
    assert found.solver == solver
    assert judged(LOGS, found.masses)[1] <= tol * 80


def test_polish_gives_exact_zeros():
    best = rb.solve(LOGS, solver="newton").masses
    for solver in ("clarabel", "em"):
        masses = rb.solve(LOGS, solver=solver).masses
        assert np.array_equal(masses > 0, best > 0)


@pytest.mark.parametrize(("rows", "solver"), [(1000, "clarabel"), (1001, "newton")])
def test_auto_chooses_by_distinct_rows(rng, rows, solver):
    assert rb.GLmix(np.tile(rng.normal(size=rows), 3), grid=20).solver == solver


class Panic(BaseException):
    pass


def panics(self, **named):
    raise Panic("called Result::unwrap() on an Err value")


def answers(multipliers):
    def solve(self, **named):
        scale = self.objective.args[0].args[0].value.sum()
        self.constraints[0].save_dual_value(scale * multipliers(self.constraints[0].size))

    return solve


FAULTS = {
    "raises": broken,
    "panics": panics,
    "returns nothing": lambda self, **named: None,
    "stalls": answers(lambda size: np.full(size, 1 / size)),
    "returns negative masses": answers(lambda size: np.append([2, -1], np.zeros(size - 2))),
    "returns NaN": answers(lambda size: np.full(size, np.nan)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_when_clarabel_breaks(monkeypatch, fault):
    monkeypatch.setattr(cvxpy.Problem, "solve", FAULTS[fault])
    with pytest.warns(UserWarning, match="clarabel failed, and seems to be broken.*pip install"):
        fit = rb.GLmix(X)
    assert fit.converged
    assert [attempt.solver for attempt in fit.attempts] == ["clarabel", "newton"]
    assert fit.attempts[0].status in fit.summary()
    with (
        pytest.warns(UserWarning, match="the solver clarabel"),
        pytest.warns(rb.ConvergenceWarning, match="clarabel failed.* with gap"),
    ):
        named = rb.solve(LOGS, solver="clarabel")
    assert (named.converged, named.solver, len(named.attempts)) == (False, "clarabel", 1)
    assert named.gap == pytest.approx(judged(LOGS, named.masses)[1])


def test_em_is_the_last_resort(monkeypatch):
    monkeypatch.setattr(cvxpy.Problem, "solve", broken)
    monkeypatch.setattr(newton, "nonnegative_step", broken)
    with pytest.warns(UserWarning, match="broken on purpose"):
        fit = rb.GLmix(X, grid=90, tol=1e-5)
    assert fit.converged
    assert [attempt.solver for attempt in fit.attempts] == ["clarabel", "newton", "em"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_max_iter_gives_an_honest_gap(solver):
    with pytest.warns(rb.ConvergenceWarning, match="max_iter"):
        found = rb.solve(LOGS, solver=solver, max_iter=1, polish=False)
    assert not found.converged
    assert_allclose((found.loglik, found.gap), judged(LOGS, found.masses))


def test_a_start_at_the_answer_needs_no_step():
    best = rb.solve(LOGS, solver="newton")
    assert rb.solve(LOGS, solver="newton", start=5 * best.masses).attempts[0].iterations == 0


def test_hundreds_of_atoms(rng):
    x = np.arange(600) * 2.5 + rng.normal(size=600)
    logs = stats.norm.logpdf(x[:, None], np.linspace(-3, 1503, 2500))
    found = rb.solve(logs, solver="newton")
    assert np.count_nonzero(found.masses) > 400
    assert judged(logs, found.masses)[1] <= 600e-9


def test_a_matrix_too_large_to_copy(rng):
    logs = stats.norm.logpdf(rng.normal(0, 2, (30_000, 1)), np.linspace(-8, 8, 150))
    assert judged(logs, rb.solve(logs).masses)[1] <= 30_000e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"log_likelihoods": [1, 2]}, "pass a matrix"),
        ({"log_likelihoods": [[0, 1], [0, np.nan]]}, "row 1 "),
        ({"log_likelihoods": [[0, np.inf]]}, "row 0 "),
        ({"log_likelihoods": [[0, 1]], "start": [1]}, "start must be 2"),
        ({"log_likelihoods": [[0, 1]], "start": [0, 0]}, "start must be 2"),
        ({"log_likelihoods": [[0, 1]], "weights": [0]}, "weights sum to 0"),
    ],
)
def test_bad_matrices(arguments, message):
    with pytest.raises(rb.InputError, match=message):
        rb.solve(**arguments)


def test_progress_is_shown_only_when_asked(capsys):
    rb.GLmix(X)
    assert capsys.readouterr() == ("", "")
    rb.GLmix(X, progress=True)
    assert "gap per observation" in capsys.readouterr().err


def test_ctrl_c_is_not_taken_for_a_broken_solver(monkeypatch):
    def interrupted(self, **named):
        raise KeyboardInterrupt

    monkeypatch.setattr(cvxpy.Problem, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rb.GLmix(X)


def test_ctrl_c_abandons_a_pass(rng, request):
    # A job that a shell starts in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    seen, once = [], threading.Lock()

    @dataclass
    class Slow(rb.Likelihood):
        x: object

        def locate(self):
            return self.x, 1.0

        def log_density(self, theta):
            if threading.current_thread() is not threading.main_thread() or len(seen) > 200:
                if once.acquire(blocking=False):
                    _thread.interrupt_main()
                time.sleep(0.005)
            seen.append(len(self.x) * once.locked())
            return -0.5 * (self.x - theta) ** 2

    with pytest.raises(KeyboardInterrupt):
        rb.npmle(Slow(rng.normal(size=400_000)), grid=100)
    assert sum(seen) < 400_000


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_limits_are_refused_before_memory_is_taken():
    script = """if True:
        import resource, cvxpy, numpy as np, rebayes_py as rb
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + 600 * 2**20,) * 2)
        spread = np.arange(80_000) % 400 * 100.0 + np.linspace(0, 1, 80_000)
        for call in (
            lambda: rb.GLmix([1, 2], grid=10**10),
            lambda: rb.GLVmix([1, 2], [1, 2], 5, grid=10**5),
            lambda: rb.GLmix(np.linspace(0, 9, 300_000), solver="clarabel"),
            lambda: rb.GLmix(spread, grid=np.arange(800) * 50, solver="clarabel"),
            lambda: rb.medde([1, 2], "concave", grid=10**10),
            lambda: rb.bootstrap(rb.GLmix([1, 2], solver="newton"), len, 10**12),
        ):
            try:
                call()
            except rb.InputError as error:
                print(error)
    """
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    assert (done.stderr, len(done.stdout.splitlines())) == ("", 6)
    assert "25,000,000 entries" in done.stdout


def test_too_many_atoms_are_refused(monkeypatch):
    monkeypatch.setattr("rebayes_py.solvers.newton.MAX_COLUMNS", 20)
    with pytest.raises(rb.InputError, match="next to nothing to shrink"):
        rb.GLmix(np.arange(60) * 10.0, solver="newton")
