"""``rebayes moderate``, and ``rebayes fit`` under the priors for sparse effects."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb

from .test_cli import run  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def genes(rng):
    se = np.sqrt(rng.chisquare(4, 80) / rng.chisquare(6, 80))
    x = rng.normal((rng.random(80) < 0.3) * rng.normal(0, 5, 80), se)
    return pd.DataFrame({"x": x, "se": se}, index=[f"gene{i}" for i in range(80)])


@pytest.mark.parametrize(
    ("columns", "options", "warning"),
    [
        ({"log2FoldChange": "x", "lfcSE": "se"}, "--df 4", "shrunk already"),
        ({"logFC": "x", "t": "x / se", "P.Value": "0.5"}, "--df 4", "moderated already"),
        ({"b": "x", "s": "se", "n": "4"}, "--x b --sigma s --df n", ""),
        (
            {"coefficients": "x", "stdev.unscaled": ".5", "sigma": "2*se", "df.residual": "4"},
            "",
            "",
        ),
    ],
)
def test_moderate_reads_the_usual_tables(run, genes, columns, options, warning):
    text = genes.assign(**{name: genes.eval(v) for name, v in columns.items()})[list(columns)]
    status, out, err = run(f"moderate in.csv {options} --prior limma --out o.csv", text.to_csv())
    wanted = rb.moderated_t(genes.x, genes.se, 4, "limma")
    assert (status, warning in err, bool(err)) == (0, True, bool(warning))
    assert_allclose(pd.read_csv("o.csv")[list(wanted)], wanted)
    assert f"{(wanted.q_value <= 0.05).sum()} of 80 rows" in out


def test_moderate_names_what_is_missing(run, genes):
    assert "give --df" in run("moderate in.csv", genes.to_csv())[2]
    genes.iloc[3] = np.nan
    assert "line 5" in run("moderate in.csv --df 4", genes.to_csv(na_rep="NA"))[2]
    assert run("moderate in.csv --df 4 --drop-missing --out o.csv")[0] == 0
    assert list(np.flatnonzero(pd.read_csv("o.csv").q_value.isna())) == [3]


def test_a_unimodal_fit_writes_sign_rates_and_predicts_the_same(run, genes):
    line = "fit glmix in.csv --x x --sigma se --prior unimodal --components normal --solver newton"
    status, out, _ = run(f"{line} --above 0 --out o.csv --save f.json --json", genes.to_csv())
    fit = rb.GLmix(genes.x, genes.se, prior=rb.Unimodal(components="normal"), solver="newton")
    written = pd.read_csv("o.csv")
    assert status == 0
    assert_allclose(written.lfsr, fit.posterior().lfsr())
    assert_allclose(written.svalue, fit.posterior().svalue())
    assert json.loads(out)["components"]["mass"] == pytest.approx(fit.prior.masses)
    assert run("predict f.json in.csv --above 0 --out p.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), written)
    assert "--mode needs --prior unimodal or" in run("fit glmix in.csv --x x --mode 1")[2]
