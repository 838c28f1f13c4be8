"""Saved regressions, and their commands. The files under saved/ must never change."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb
from rebayes_py.base.documents import checksum

from ..cli.test_cli import run  # noqa: F401
from ..helpers import ROOT, ignore_model_warnings, table

pytestmark = ignore_model_warnings
SAMPLES = ROOT / "tests/saved"
EXPECTED = json.loads((SAMPLES / "expected-2-regressions.json").read_text())
LIFE = "Surv(days, infected) ~ female"
#: For each kind of result: its function, data, formula and options.
FITS = {
    "glm": (
        rb.glm,
        "motor_insurance",
        "claims ~ engine + offset(log(holders))",
        {"family": "poisson"},
    ),
    "alldist": (
        rb.alldist,
        "hospital",
        "duration ~ poly(age, 2)",
        {"family": "gamma", "link": "log", "k": 2, "tol": 0.5},
    ),
    "allvc": (rb.allvc, "oxboys", "height ~ age + (age | boy)", {"k": 3, "tol": 0.5}),
    "normal": (
        rb.allvc,
        "oxboys",
        "height ~ age + (age | boy)",
        {"random_distribution": "normal", "k": 2},
    ),
    "npml": (
        rb.npml,
        "epilepsy",
        "seizures ~ log(baseline) + (1 | patient)",
        {"family": "poisson", "starts": 0},
    ),
    "scale_mixture": (rb.scale_mixture_regression, "trees", "volume ~ scale(girth)", {}),
    "gompertz": (rb.glm, "kidney", LIFE, {"family": "gompertz"}),
    "frailty": (rb.npml, "kidney", f"{LIFE} + (1 | patient)", {"family": "weibull", "starts": 0}),
    "piecewise": (
        rb.npml,
        "kidney",
        f"{LIFE} + (1 | patient)",
        {"family": "piecewise", "starts": 0},
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_round_trip_changes_no_result(name, tmp_path):
    method, data, formula, options = FITS[name]
    fit, path = method(formula, d := table(data), **options), tmp_path / "fit.json"
    fit.save(path)
    written, copy = path.read_bytes(), rb.load(path)
    copy.save(path)
    assert path.read_bytes() == written
    assert (type(copy), copy.summary(), repr(copy)) == (type(fit), fit.summary(), repr(fit))
    assert copy.conf_int().equals(fit.conf_int())
    assert copy.pvalues.equals(fit.pvalues)
    assert_array_equal(copy.predict(d), fit.predict(d))
    for effect in ("population", "observed", "mean") if hasattr(fit, "rsdev") else ():
        assert_array_equal(copy.predict(d, effect=effect), fit.predict(d, effect=effect))
    for group in ([None, 21] if method is rb.npml else [None]) if data == "kidney" else ():
        curves = (f.curves({"female": 1}, group=group) for f in (copy, fit))
        assert_allclose(*(c.confidence_band("survival", [20, 200]) for c in curves))
        assert copy.curves({"female": 0}).plot_survival().has_data()
    for needs_rows in (copy.predict, copy.residuals, copy.plot, lambda: rb.bootstrap(copy, len)):
        with pytest.raises(rb.InputError, match="holds none of the rows"):
            needs_rows()


@pytest.mark.parametrize("name", FITS)
def test_version_2_keeps_opening(name):
    fit = rb.load(SAMPLES / f"version-2/regression-{name}.json")
    assert_allclose(fit.predict(table(FITS[name][1])[:3]), EXPECTED[name]["predictions"])
    assert_allclose(fit.bse, EXPECTED[name]["bse"])


def test_fits_by_group_keep_opening():
    fits = rb.load(SAMPLES / "version-2/groups.json")
    assert (fits.by, list(fits)) == ("treated", ["0", "1"])
    means = table("epilepsy").groupby("treated").seizures.mean()
    assert_allclose([np.exp(fit.params["Intercept"]) for fit in fits.values()], means)


def test_python_is_neither_saved_nor_loaded(tmp_path):
    path = tmp_path / "fit.json"
    with pytest.raises(rb.InputError, match="runs Python"):
        rb.glm("volume ~ girth.clip(0, 15)", table("trees")).save(path)
    assert not path.exists()
    for key, value in (("params", [1.0]), ("root", [[1]]), ("family", "t"), ("kind", "code")):
        content = json.loads((SAMPLES / "version-2/regression-glm.json").read_text())
        del content["sha256"]
        content[key] = value
        path.write_text(json.dumps(content | {"sha256": checksum(content)}))
        with pytest.raises(rb.InputError, match="damaged"):
            rb.load(path)


def test_the_commands_save_and_predict_by_group(run):  # noqa: F811
    d = table("epilepsy").assign(size=lambda d: np.log(d.baseline))
    line = "regress 'seizures ~ factor(period)' in.csv --family poisson --offset size --k 2 --tol 1"
    line += " --groups patient --by treated --save f.json --out o.csv"
    status, text, _ = run(line, d.to_csv(index=False))
    assert (status, text.count("allvc: poisson")) == (0, 2)
    new = d.drop(columns="seizures")[::-1].assign(patient=lambda d: d.patient.replace(1, 99))
    status, _, said = run("predict f.json in.csv --out p.csv", new.to_csv(index=False))
    found, fitted = pd.read_csv("p.csv").prediction[::-1].to_numpy(), pd.read_csv("o.csv").fitted
    assert (status, "such as 99" in said) == (0, True)
    assert_allclose(found[4:], fitted[4:], rtol=1e-5)
    assert_allclose(found[:4], rb.load("f.json")["0"].predict(d[:4], effect="population"), 1e-5)
    assert "no fit for treated = 2" in run("predict f.json in.csv", d.assign(treated=2).to_csv())[2]
    assert (
        "--effect population" in run("predict f.json in.csv", d.drop(columns="patient").to_csv())[2]
    )
    assert run("predict f.json in.csv --effect population")[0] == 0
    assert "--sigma is not an option" in run("predict f.json in.csv --sigma 2")[2]


def test_the_command_scores_a_fit_from_python_and_names_its_own_option(run):  # noqa: F811
    boys, sample = table("oxboys"), SAMPLES / "version-2/regression-normal.json"
    holed = boys.assign(age=boys.age.mask(boys.index == 3)).to_csv(index=False)
    assert "--drop-missing" in run("regress 'height ~ age' in.csv", holed)[2]
    assert "--drop-missing" in run(f"predict {sample} in.csv")[2]
    assert run(f"predict {sample} in.csv --drop-missing --out p.csv")[0] == 0
    wanted = rb.load(sample).predict(boys).mask(boys.index == 3)
    assert_allclose(pd.read_csv("p.csv").prediction, wanted, rtol=1e-5)


@pytest.mark.parametrize(
    "command", ["fit glmix in.csv --x score", "shrink score~1 in.csv --prior normal --no-precision"]
)
def test_mixtures_are_saved_by_group(command, run):  # noqa: F811
    d = table("schools")[:40].assign(half=np.arange(40) % 2)
    line = f"{command} --sigma se --by half --save f.json --out o.csv"
    assert run(line, d.to_csv(index=False))[0] == 0
    assert run("predict f.json in.csv --out p.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), pd.read_csv("o.csv"))


def test_curves_are_saved_by_group(run):  # noqa: F811
    d = table("cosmesis")
    line = "fit turnbull in.csv --left left --right right --by treatment --save f.json"
    assert run(line, d.to_csv(index=False))[0] == 0
    new = d.drop_duplicates("treatment")[["treatment"]].assign(x=60)
    assert run("predict f.json in.csv --out p.csv", new.to_csv(index=False))[0] == 0
    fits = (rb.turnbull(part.left, part.right) for _, part in d.groupby("treatment", sort=False))
    assert_allclose(pd.read_csv("p.csv").survival, [f.survival(60) for f in fits], atol=1e-5)
