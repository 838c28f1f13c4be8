import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import table

BATTING = table("lahman_2018")[["unit", "x", "se", "successes", "trials", "pitcher"]][::8]
NORMAL = "--prior normal --no-precision"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BATTING.to_csv("in.csv", index=False)

    def run(line, text=None):
        if text is not None:
            Path("new.csv").write_text(text)
        return cli.main(shlex.split(line)), *capsys.readouterr()

    return run


def test_fit_save_and_predict(run):
    status, out, err = run(
        "shrink 'successes ~ pitcher' in.csv --trials trials --out o.csv --plot p.svg "
        "--save f.json --above 0.25 --level 0.9"
    )
    assert (status, err) == (0, "")
    fit, written = rb.shrink("successes ~ pitcher", BATTING, trials="trials"), pd.read_csv("o.csv")
    assert out.startswith(fit.summary())
    assert_allclose(written.upper, fit.posterior().interval(0.9)[1])
    assert_allclose(written.q_value, rb.select(fit, above=0.25).q_value)
    assert "pitcher" in Path("p.svg").read_text()
    assert_allclose(rb.load("f.json").predict(BATTING), written.posterior_mean)

    out = run("predict f.json new.csv", "pitcher,successes,trials\n0,30,100\n1,,\n")[1]
    rows = {"pitcher": [0, 1], "successes": [30, 0], "trials": [100, 0]}
    assert_allclose(pd.read_csv(io.StringIO(out)).posterior_mean, fit.predict(rows))
    _, out, err = run("predict f.json new.csv", "name,pitcher\nnew,1\n")
    assert_allclose(pd.read_csv(io.StringIO(out)).posterior_mean, fit.predict(rows)[1])
    assert "no data yet" in err
    assert "line 3" in run("predict f.json new.csv", "pitcher,successes,trials\n0,3,9\n1,,5\n")[2]
    assert "--sigma is not an option" in run("predict f.json in.csv --sigma se")[2]


def test_groups_missing_values_and_json(run):
    BATTING.assign(x=BATTING.x.mask(BATTING.index == 8)).to_csv("in.csv", index=False)
    line = f"shrink 'x ~ 1' in.csv --sigma se {NORMAL} --by pitcher --json --out o.csv"
    assert "line 3" in run(line)[2]
    status, out, _ = run(f"{line} --drop-missing")
    assert status == 0
    for facts in json.loads(out):
        rows = BATTING.drop(8).query(f"pitcher == {facts['group']}")
        fit = rb.shrink("x ~ 1", rows, sigma="se", prior="normal", precision=False)
        assert facts["bse"] == pytest.approx(fit.bse.to_dict())
    assert list(pd.read_csv("o.csv").posterior_mean.isna()) == list(BATTING.index == 8)


def test_long_form_writes_a_row_for_each_unit(run):
    text = "film,stars,code\n10,5,01\n10,5,01\n9,1,02\n9,3,02\n9,2,02\n7,4,01\n"
    line = f"shrink 'stars ~ C(code)' new.csv --unit film {NORMAL} --out o.csv --save f.json"
    assert run(line, text)[0] == 0
    written = pd.read_csv("o.csv")
    assert list(written.film) == [7, 9, 10]
    assert pd.read_csv(io.StringIO(run("predict f.json new.csv")[1])).equals(written)


def test_a_term_of_python_is_refused_before_anything_is_written(run):
    line = f"shrink 'x ~ I(trials.rank())' in.csv --sigma se {NORMAL} --out o.csv --save f.json"
    assert "can't be saved" in run(line)[2]
    assert not Path("o.csv").exists()


def test_a_bad_cell_is_named_by_its_line(run):
    assert "line 4" in run("shrink 'x ~ 1' new.csv --sigma 1", "x,z\n1,0\n2,0\n#DIV/0!,0\n4,0\n")[2]


def test_fit_names_shrink(run):
    assert "rebayes shrink" in run("fit glmix in.csv --x x --sigma se --solver newton")[1]
