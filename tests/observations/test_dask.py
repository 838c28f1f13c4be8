"""Fits on a real cluster of two worker processes, on loopback."""

import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import rebayes_py as rb

from ..helpers import JOINT, MODELS, ignore_model_warnings, panel, simulated
from . import test_pairing

pytestmark = ignore_model_warnings


@pytest.fixture(scope="module", autouse=True)
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


def lazy(arguments, size):
    return {
        k: da.from_array(v, {0: size}) if isinstance(v, np.ndarray) else v
        for k, v in arguments.items()
    }


@pytest.mark.parametrize("name", [name for name in MODELS + JOINT if name != "Tncpmix"])
def test_the_same_fit_as_in_memory(name, rng):
    model, arguments, grid, _ = simulated(name, 24_000, rng)
    arguments["weights"] = rng.integers(0, 9, 24_000)
    local, remote = (model(**given, grid=grid) for given in (arguments, lazy(arguments, 12_000)))
    assert remote.converged
    assert remote.nobs == local.nobs
    assert remote.loglik == pytest.approx(local.loglik, abs=1e-4)
    means = remote.posterior().mean()
    assert isinstance(means, da.Array)
    assert_allclose(means.compute(), local.posterior().mean(), atol=1e-3)


@pytest.mark.parametrize("prior", ["unimodal", "point_laplace", rb.Prior([0, 2], [0.5, 0.5])])
def test_unimodal_parametric_and_given_priors(prior, rng):
    arguments = simulated("GLmix", 24_000, rng)[1]
    local, remote = (rb.GLmix(**rows, prior=prior) for rows in (arguments, lazy(arguments, 12_000)))
    assert remote.loglik == pytest.approx(local.loglik, abs=1e-3)
    assert_allclose(remote.posterior().lfdr().compute(), local.posterior().lfdr(), atol=1e-3)


def test_a_folder_of_parquet_files_with_the_automatic_grid(tmp_path, rng):
    frame = pd.DataFrame(simulated("GLmix", 45_000, rng)[1])
    for place, (start, stop) in enumerate([(0, 21_000), (21_000, 21_000), (21_000, 45_000)]):
        frame[start:stop].to_parquet(tmp_path / f"part{place}.parquet")
    rows = dd.read_parquet(tmp_path)
    remote, local = rb.GLmix(rows.x, sigma=rows.sigma), rb.GLmix(frame.x, sigma=frame.sigma)
    assert remote.loglik == pytest.approx(local.loglik, abs=0.01)
    results = remote.posterior().to_frame().compute()
    assert_allclose(results, remote.posterior(frame.x, frame.sigma).to_frame(), atol=1e-9)
    assert all(ax.has_data() for ax in remote.plot())


def test_columns_cut_differently_or_held_in_memory(rng):
    x, sigma, weights = rng.normal(0, 3, 500), rng.uniform(1, 2, 500), rng.integers(1, 3, 500)
    series = dd.from_pandas(pd.Series(sigma), npartitions=3)
    remote = rb.GLmix(da.from_array(x, 170), sigma=series, weights=weights)
    assert remote.loglik == rb.GLmix(x, sigma, weights=weights).loglik
    assert remote.solver == "clarabel"
    assert_allclose(remote.density(da.from_array(x, 99), sigma=1).compute(), remote.density(x, 1))
    with pytest.raises(rb.InputError, match="sigma has 500 values but x has 400"):
        rb.GLmix(da.from_array(x[:400], 170), sigma=series)


def test_bad_rows_are_reported_as_in_memory(rng):
    x = rng.normal(size=900)
    x[[612, 850]] = np.nan
    with pytest.raises(rb.InputError) as local:
        rb.GLmix(x)
    with pytest.raises(rb.InputError, match="row 612 ") as remote:
        rb.GLmix(da.from_array(x, 250))
    assert str(remote.value) == str(local.value)
    counts = {"x": 1.0 * (np.arange(50_000) == 41_234), "exposure": rng.uniform(1, 2, 50_000)}
    with pytest.raises(rb.InputError, match="row 41234 "):
        rb.Pmix(**lazy(counts, 25_000), grid=[0])


def test_a_worker_that_dies_part_way_changes_nothing(tmp_path, rng):
    _, arguments, grid, _ = simulated("GLmix", 45_000, rng)

    def fatal(block):
        """Let eight reads go by, and then end the worker that makes the ninth."""
        for count in range(9):
            try:
                (tmp_path / str(count)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if count == 8:
                os._exit(1)
            break
        return block

    columns = lazy(arguments, 15_000)
    calm = rb.GLmix(**columns, grid=grid)
    columns["x"] = columns["x"].map_blocks(fatal, meta=np.empty(0))
    shaken = rb.GLmix(**columns, grid=grid)
    assert (tmp_path / "8").exists()
    assert (shaken.loglik, shaken.gap) == (calm.loglik, calm.gap)


def test_models_and_tools_that_bring_the_rows_home(client, rng):
    arguments = simulated("Umix", 45_000, rng)[1]
    remote, local = rb.Umix(**lazy(arguments, 22_500)), rb.Umix(**arguments)
    assert remote.loglik == pytest.approx(local.loglik, abs=1e-6)
    assert rb.select(remote, top=0.1).selected.equals(rb.select(local, top=0.1).selected)
    arguments = panel(40, rng)
    fit = rb.WGVmix(**lazy(arguments, 50))
    assert fit.loglik == rb.WGVmix(**arguments).loglik
    there, here = (
        rb.bootstrap(fit, lambda f: f.loglik, 6, rng=1, executor=e) for e in (client, None)
    )
    assert there.tolist() == here.tolist()


@pytest.mark.parametrize(("step", "method"), [("merge", "p2p"), ("shuffle", "disk")])
def test_rows_stay_whole_on_a_cluster(step, method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        test_pairing.assert_rows_stay_whole(test_pairing.lazy(step))
