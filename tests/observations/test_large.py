"""The tuned path: exactness of its shortcuts, memory, threads and processes."""

import multiprocessing
import os
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import rebayes_py as rb
from rebayes_py.base.threads import in_threads
from rebayes_py.observations.ties import group_rows

from ..helpers import ignore_model_warnings, judged, on_grid, simulated


@ignore_model_warnings
@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("shape", ["smooth", "heavy", "cauchy", "two far clusters", "off the grid"])
def test_shortcuts_leave_the_certificate_exact(rng, common, shape):
    n = 40_000
    theta = {
        "smooth": rng.normal(size=n),
        "heavy": rng.standard_t(3, n),
        "cauchy": rng.standard_cauchy(n),
        "two far clusters": rng.choice([0, 3000], n),
        "off the grid": np.where(np.arange(n) % 9000, 0, 50),
    }[shape]
    sigma = 1.0 if common else rng.uniform(0.5, 2, n)
    x = theta + sigma * rng.normal(size=n)
    grid = np.linspace(-5, 5, 150) if shape == "off the grid" else 150
    fit = rb.GLmix(x, sigma, grid=grid, solver="newton")
    loglik, gap = judged(stats.norm.logpdf(x, fit.grid[:, None], sigma).T, on_grid(fit))
    assert fit.loglik == pytest.approx(loglik, rel=1e-12)
    assert fit.gap == pytest.approx(gap, abs=2e-11 * n)


@pytest.mark.parametrize("name", ["GVmix", "Pmix", "Weibullmix"])
def test_the_automatic_grid_keeps_its_promise_when_heavy_weights_strain_the_sketch(name, rng):
    model, arguments, _, _ = simulated(name, 12_000, rng)
    arguments["weights"] = rng.integers(1, 10_000, 12_000)
    fit = model(**arguments)
    fine = np.interp(np.arange(0, len(fit.grid) - 0.99, 1 / 8), np.arange(len(fit.grid)), fit.grid)
    assert fit.loglik > model(**arguments, grid=fine, tol=1e-11).loglik - 0.01


def test_the_matrix_is_never_held(rng):
    sigma = rng.uniform(0.5, 2, 200_000)
    x = rng.normal(size=200_000) * np.hypot(1, sigma)
    with threadpool_limits(2):
        tracemalloc.start()
        rb.GLmix(x, sigma, grid=300).posterior().interval()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 200_000 * 300 * 8 / 6


def test_a_bad_row_among_many_is_numbered_as_in_the_input(rng):
    x, exposure = np.zeros(50_000), rng.uniform(1, 2, 50_000)
    x[41_234] = 1
    with pytest.raises(rb.InputError, match="row 41234 "):
        rb.Pmix(x, exposure, grid=[0], weights=np.arange(50_000) % 3)


@given(st.lists(st.tuples(*[st.sampled_from([0.0, -0.0, 1.0, 1 + 2e-16, np.inf])] * 3), min_size=1))
def test_ties_are_exactly_the_equal_rows(rows):
    firsts, group = group_rows(list(np.array(rows).T))
    assert list(firsts[group]) == [rows.index(row) for row in rows]


def test_ties_among_many_rows(rng):
    values = rng.integers(0, 300, (2, 100_000)).astype(float)
    firsts, group = group_rows(list(values))
    assert_array_equal(firsts, np.sort(np.unique(values, axis=1, return_index=True)[1]))
    assert_array_equal(values[:, firsts[group]], values)


def threads_used():
    return set(in_threads(lambda _: threading.get_ident(), range(20)))


def test_thread_limits_are_respected_and_left_as_found(rng, monkeypatch):
    x, before = rng.normal(0, 2, 50_000), threadpool_info()
    fit = rb.GLmix(x)
    with threadpool_limits(1):
        assert threads_used() == {threading.get_ident()}
        assert rb.GLmix(x).loglik == fit.loglik
        assert {library["num_threads"] for library in threadpool_info()} == {1}
    assert all(library in threadpool_info() for library in before)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads_used() == {threading.get_ident()}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_cpu_affinity_is_respected():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert threads_used() == {threading.get_ident()}
    finally:
        os.sched_setaffinity(0, cores)


@pytest.mark.parametrize(
    "executor",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_fits_run_side_by_side(rng, executor):
    groups = [rng.normal(0, 2, n) for n in (30, 40, 50, 60, 3000, 20_000)]
    alone, before = [rb.GLmix(x).loglik for x in groups], threadpool_info()
    with executor(2) as pool:
        assert [fit.loglik for fit in pool.map(rb.GLmix, groups)] == pytest.approx(alone, abs=1e-9)
    assert threadpool_info() == before


def test_the_import_loads_nothing_heavy():
    code = "import sys, rebayes_py; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"cvxpy", "matplotlib", "pandas", "dask", "scipy.stats", "formulaic"}
    assert not heavy & set(loaded.stdout.split())
