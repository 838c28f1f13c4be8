"""Lifetimes in the commands."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import table


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table("cosmesis").replace(np.inf, np.nan).to_csv("visits.csv", index=False)
    table("lung").to_csv("lung.csv", index=False)
    table("kidney").to_csv("kidney.csv", index=False)


def run(line):
    return cli.main(shlex.split(line))


def test_turnbull_by_group_with_empty_right_ends(capsys):
    words = "fit turnbull visits.csv --left left --right right --by treatment --json"
    assert run(f"{words} --curves curves.csv --level 0.8 --simultaneous") == 0
    printed = capsys.readouterr()
    assert "(38 in all) are taken as right-censored" in printed.err
    assert [round(fit["loglik"], 3) for fit in json.loads(printed.out)] == [-58.06, -65.637]
    rows, arm = (
        t[t.iloc[:, c] == "Rad"]
        for t, c in ((pd.read_csv("curves.csv"), 0), (table("cosmesis"), 2))
    )
    fit = rb.turnbull(arm.left, arm.right)
    band = fit.confidence_band("survival", rows.time, 0.8, simultaneous=True)
    assert_allclose(rows[["survival_lower", "survival_upper"]].T, band, atol=1e-8)


def test_a_saved_curve_is_read_at_new_times():
    assert run("fit gamma_frailty lung.csv --x days --event died --save fit.json") == 0
    assert run("predict fit.json kidney.csv --x days --out scored.csv") == 0
    rows, fit = pd.read_csv("scored.csv"), rb.gamma_frailty(table("lung").days, table("lung").died)
    assert_allclose(rows.survival, fit.survival(rows.days))
    assert_allclose(rows.hazard_upper, fit.confidence_band("hazard", rows.days)[1], rtol=1e-6)


def test_if_one_group_has_a_cured_share_all_report_frailty(capsys):
    words = "fit weibullmix lung.csv --x days --event died --alpha 2 --solver newton --by female"
    assert run(f"{words} --out out.csv --json --save fits.json") == 0
    men, women = json.loads(capsys.readouterr().out)
    assert (men["atoms"][0], "cured" in men, "cured" in women) == (None, True, False)
    rows = pd.read_csv("out.csv")
    assert (rows.frailty_mean > 0).all()
    assert ((rows.cured > 0) == (rows.died + rows.female == 0)).all()
    assert run("predict fits.json lung.csv --out again.csv") == 0
    assert_allclose(pd.read_csv("again.csv").frailty_mean, rows.frailty_mean)


def test_help_leaves_out_what_only_python_can_pass(capsys):
    with pytest.raises(SystemExit):
        run("fit weibullmix --help")
    words = " ".join(capsys.readouterr().out.split())
    assert "a prior of any shape" in words
    assert "`" not in words
    assert "take settings" not in words


def test_curves_have_no_units_to_report(capsys):
    assert run("fit turnbull visits.csv --left left --right right --report r.html") == 2
    assert "use --curves" in capsys.readouterr().err


def test_a_covariate_named_group_leaves_the_label_of_by():
    table("lung").rename(columns={"age": "group"}).to_csv("g.csv", index=False)
    words = "regress 'days ~ group' g.csv --family weibull --event died --by female --curves c.csv"
    assert run(f"{words} --curves-for group=60") == 0
    assert np.unique(pd.read_csv("c.csv").iloc[:, :2], axis=0).tolist() == [[0, 60], [1, 60]]


def test_a_regressions_curves(capsys):
    words = "regress 'left ~ treatment' visits.csv --family weibull --right right --curves c.csv"
    assert run(words) == 2
    assert "--curves-for" in capsys.readouterr().err
    assert not Path("c.csv").exists()
    assert run(f"{words} --curves-for treatment=Rad,RadChem --plot-curves c.png") == 0
    fit = rb.glm("left ~ treatment", table("cosmesis"), "weibull", right="right")
    rows = pd.read_csv("c.csv").query("treatment == 'RadChem'")
    assert_allclose(rows.survival, fit.curves({"treatment": "RadChem"}).survival(rows.time))
    assert Path("c.png").stat().st_size
    assert run("regress 'days ~ age' lung.csv --curves c.csv") == 2


@pytest.mark.parametrize(
    "model", ["'days ~ female' --groups patient", "'days ~ female + (1 | patient)'"]
)
def test_a_known_groups_curves(model):
    formula, *more = shlex.split(model)
    words = "--family piecewise --cuts 30,130 --event infected --starts 0 --solver newton"
    words += " --curves c.csv --curves-for female=0 --curves-for patient=21"
    assert cli.main(["regress", formula, "kidney.csv", *more, *words.split()]) == 0
    options = {"event": "infected", "groups": "patient", "starts": 0, "solver": "newton"}
    fit = rb.npml("days ~ female", table("kidney"), "piecewise", cuts=[30, 130], **options)
    rows = pd.read_csv("c.csv")
    assert_allclose(
        rows.survival, fit.curves({"female": 0}, group=21).survival(rows.time), atol=1e-4
    )


def test_a_regression_with_cured_groups_writes_their_chances(rng):
    t = np.where(np.repeat(rng.random(60) < 0.6, 3), rng.exponential(size=180), np.inf)
    pd.DataFrame({"t": t.clip(0, 5), "e": 1 * (t < 5), "g": np.arange(180) // 3}).to_csv(
        "g.csv", index=False
    )
    assert (
        run("regress 't ~ (1 | g)' g.csv --family weibull --event e --solver newton --out o.csv")
        == 0
    )
    rows = pd.read_csv("o.csv")
    assert_allclose(rows.cured, t == np.inf, atol=0.01)
    assert abs(rows.posterior_intercept).max() < 1
