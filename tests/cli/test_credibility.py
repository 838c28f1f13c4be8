import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import cli

LINE = "credibility in.csv --claims claims --risk policy --period year"


@pytest.fixture
def policies(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    d = pd.DataFrame({"policy": np.repeat(np.arange(60), 4), "year": np.tile([8, 9, 10, 11], 60)})
    d["zone"], d["use"] = d.policy % 3, np.where(d.policy < 30, "private", "trade")
    d["claims"] = rng.poisson(rng.gamma(2, 1, 60)[d.policy] * (1 + (d.zone == 1)))
    d.to_csv("in.csv", index=False)
    return d


def test_the_command_writes_risks_and_curves(policies, capsys):
    options = "--factors use,factor(zone) --trend --balance --out o.csv --curves c.csv --plot p.svg"
    assert cli.main(shlex.split(f"{LINE} {options}")) == 0
    d, factors = policies, policies[["use", "zone"]].astype("category")
    wanted = rb.credibility(
        d.claims, risk=d.policy, period=d.year, factors=factors, trend=True, balance=True
    )
    pd.testing.assert_frame_equal(pd.read_csv("o.csv", index_col=0), wanted, rtol=1e-3)
    assert_allclose(pd.read_csv("c.csv"), pd.DataFrame(wanted.attrs["curve"]), rtol=1e-3)
    assert "predicting period 11" in " ".join(capsys.readouterr().out.split())


def test_groups_have_their_own_risks(policies):
    assert cli.main(shlex.split(f"{LINE} --by use --out o.csv")) == 0
    found, d = pd.read_csv("o.csv"), policies[policies.use == "trade"]
    assert found.policy.tolist() == list(range(60))
    wanted = rb.credibility(d.claims, risk=d.policy, period=d.year)
    assert_allclose(found.premium[found.use == "trade"], wanted.premium, rtol=1e-3)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("year", 8, "risk 1 has period 8 a second time"), ("zone", "", "--drop-missing")],
)
def test_a_fault_is_named_by_its_line(policies, capsys, column, value, message):
    d = policies.astype(object)
    d.loc[5, column] = value
    d.to_csv("in.csv", index=False)
    assert cli.main(shlex.split(f"{LINE} --factors zone")) == 2
    error = capsys.readouterr().err
    assert "line 7" in error
    assert message in error


def test_a_misspelt_category_gets_a_warning(policies, capsys):
    policies.loc[policies.claims.idxmax(), "use"] = "Trade"
    policies.to_csv("in.csv", index=False)
    assert cli.main(shlex.split(f"{LINE} --factors use")) == 0
    assert "kept as two categories" in capsys.readouterr().err
