"""rebayes fit mglmix, and predict on what it saves."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import table

pytestmark = pytest.mark.filterwarnings("ignore:the NPMLE does not pay")
FIT = "fit mglmix in.csv --x intercept,slope"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table("school_lines")[:40].to_csv("in.csv", index=False)
    return lambda line: (cli.main(shlex.split(line)), *capsys.readouterr())


def test_fit_and_predict_give_what_the_function_gives(run):
    lines = pd.read_csv("in.csv")
    fit = rb.MGLmix(lines[["intercept", "slope"]], lines[["v11", "v12", "v22"]])
    more = "--top 0.1 --coordinate slope --covariances"
    assert run(f"{FIT} --cov v11,v12,v22 {more} --out o.csv --save f.json --plot p.png")[0] == 0
    written, wanted = pd.read_csv("o.csv"), fit.posterior().to_frame()
    assert_allclose(written[wanted.columns], wanted)
    assert_allclose(written.posterior_cov_1_2, fit.posterior().cov()[:, 0, 1])
    assert written.selected.equals(rb.select(fit, top=0.1, coordinate=1).selected)
    fit.save("python.json")
    for saved in ("f.json", "python.json"):
        assert run(f"predict {saved} in.csv {more} --out again.csv")[0] == 0
        pd.testing.assert_frame_equal(pd.read_csv("again.csv"), written)


def test_variances_and_numbers_stand_for_a_matrix(run):
    lines = pd.read_csv("in.csv")
    for words, cov in [
        ("v11 v22", lines[["v11", "v22"]]),
        ("2,-1,3", np.array([[2, -1], [-1, 3]])),
    ]:
        found = json.loads(run(f"{FIT} --cov {words} --prior normal --json")[1])
        fit = rb.MGLmix(lines[["intercept", "slope"]], cov, prior="normal")
        assert found["loglik"] == pytest.approx(fit.loglik)
        assert found["interval_prior"] == "normal_mixture"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --cov v11,v22,v12", "line 3"),
        (f"{FIT} --cov v11", "the 3 of the upper triangle"),
        (f"{FIT} --cov v11,v22 --above 1", "one of 'intercept', 'slope'"),
        ("fit mglmix in.csv --x slope --cov v22", "two or more columns"),
    ],
)
def test_faults_are_named(run, line, message):
    status, _, error = run(line)
    assert status == 2
    assert message in error
