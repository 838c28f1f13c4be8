"""A use of each dependency from end to end, which is also run on their lowest versions."""

import ast
import io
import runpy
import sys
import tomllib

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import rebayes_py as rb

from .helpers import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SCHOOLS = rb.datasets.load("schools")


def test_every_import_has_a_lower_bound():
    pins = runpy.run_path(str(ROOT / ".ci/lowest.py"))["lowest"](SETTINGS)
    promised = {pin.split("==")[0].split("[")[0] for pin in pins} | {"distributed"}
    imported = set()
    for path in (ROOT / "rebayes_py").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names <= promised


def test_clarabel_solves_the_default_fit_which_is_then_drawn():
    fit = rb.GLmix(SCHOOLS.score, SCHOOLS.se)
    assert [attempt.solver for attempt in fit.attempts] == ["clarabel"]
    assert "failed" not in fit.attempts[0].status
    figure = np.ravel(fit.plot())[0].figure
    figure.savefig(picture := io.BytesIO(), format="png")
    assert picture.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", [{"shape": "concave"}, {"penalty": 0.1, "alpha": 0.5}], ids=str)
def test_clarabel_solves_a_density_which_is_then_drawn(kind):
    fit = rb.medde(SCHOOLS.score, grid=100, **kind)
    assert [attempt.solver for attempt in fit.attempts] == ["clarabel"]
    assert np.array_equal(fit.plot().lines[0].get_ydata(), fit.pdf(fit.grid))


@pytest.mark.parametrize("method", ["dkw", "chi2"])
def test_no_solver_fails_on_an_interval(method):
    fit = rb.Bmix(np.arange(5), k=4, weights=[6, 25, 40, 25, 6], grid=21)
    found = rb.confidence_interval(fit, [1], k=4, method=method)
    assert not found.failures
    assert found.low < fit.posterior([1], k=4).mean() < found.high


def test_a_cluster_gives_the_fit_in_memory(rng):
    table = pd.DataFrame({"x": rng.normal(0, 2, 2000), "se": rng.uniform(0.5, 2, 2000)})
    frame, options = dd.from_pandas(table, npartitions=2), {"grid": 30, "solver": "newton"}
    with Client(processes=False, n_workers=1, dashboard_address=None):
        fit = rb.GLmix(frame.x, frame.se, **options)
    assert fit.loglik == pytest.approx(rb.GLmix(table.x, table.se, **options).loglik)
