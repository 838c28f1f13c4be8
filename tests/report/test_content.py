"""What a report says, held against the table that the same command writes."""

import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rebayes_py import cli
from rebayes_py.report import unit_table
from rebayes_py.report.content import Estimates

from ..helpers import ROOT, ignore_model_warnings, table

GLMIX = ["fit", "glmix"]


def words_and_columns(page):
    html = page.read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])
    columns = {c["name"]: c.get("numbers", c.get("text")) for c in data["columns"]}
    return unescape(re.sub("<.*?>", " ", html[: html.index("</main>")])), columns


def test_the_findings_are_those_of_the_table(report):
    page, out = report(GLMIX, table("schools"), "--x score --sigma se --above 15 --level 0.9")
    (words, columns), wanted = words_and_columns(page), pd.read_csv(out)
    assert columns["school"] == wanted.school.astype(str).tolist()
    for name, source in {"Estimate": "posterior_mean", "Lower": "lower", "Upper": "upper"}.items():
        assert_allclose(columns[name], wanted[source], atol=1e-4)
    best, mean = wanted.loc[wanted.posterior_mean.idxmax()], wanted.posterior_mean.mean()
    assert f"{best.posterior_mean:.1f}, for school {best.school} (90% interval" in words
    above, below = (wanted.lower > mean).sum(), (wanted.upper < mean).sum()
    assert f"{above} are clearly above the average and {below} are clearly below" in words
    assert f"{wanted.selected.sum()} are selected as truly lying above 15" in words
    assert "need attention" not in words


def test_warnings_and_uncalibrated_intervals_lead_the_page(report, tmp_path):
    rows = table("schools").assign(se=lambda d: d.se.mask(d.index == 4))
    page, _ = report(GLMIX, rows, "--x score --sigma se --drop-missing --no-calibrate")
    words, columns = words_and_columns(page)
    assert words.index("need attention") < words.index("What was found")
    assert "dropped 1 of 160 rows" in words
    assert "not calibrated" in words
    assert len(columns["school"]) == 159
    assert str(tmp_path) not in words


@ignore_model_warnings
def test_groups_and_weights(report):
    rows = pd.DataFrame({"kind": list("aaabbb"), "x": [0, 1, 9] * 2, "n": [50, 20, 5, 1, 1, 1]})
    page, _ = report(["fit", "pmix"], rows, "--x x --weights n --by kind")
    words, columns = words_and_columns(page)
    assert re.search("kind = a.*Of 75 units, 5 are clearly above.*kind = b.*Of 3 ", words, re.S)
    assert (columns["kind"], columns["line"]) == (list("aaabbb"), list("234567"))


def test_a_panel_has_a_row_for_each_unit_and_an_estimate_for_each_coordinate(report):
    rows = table("students")[:400]
    page, out = report(["fit", "wglvmix"], rows, "--y score --id school --solver newton --grid 12")
    columns, wanted = words_and_columns(page)[1], pd.read_csv(out, index_col="school")
    found = pd.Series(columns["Estimate: variance"], map(int, columns["school"]))
    assert_allclose(found[wanted.index], wanted.posterior_mean_2, atol=1e-3)


@ignore_model_warnings
def test_with_a_cured_share_every_group_is_reported_by_frailty(report):
    options = "--x days --event died --alpha 2 --solver newton --by female"
    page, out = report(["fit", "weibullmix"], table("lung"), options)
    words, columns = words_and_columns(page)
    wanted = pd.read_csv(out).sort_values("female", kind="stable")
    assert_allclose(columns["Estimate"], wanted.frailty_mean, rtol=1e-2, atol=1e-9)
    assert_allclose(columns["Chance of being cured"], wanted.cured, atol=1e-3)
    assert "of the units are cured" in words
    assert "The median estimated frailty" in words


def test_long_intervals_leave_the_estimates_their_digits():
    values = np.array([-0.6, 1.3])
    assert Estimates("threshold", values, values - 10, values + 10).spelled(1.3) == "1.3"


@ignore_model_warnings
def test_several_coordinates_get_one_pairs_plot(report):
    options = "--x intercept,slope --cov v11,v12,v22 --prior normal"
    page, _ = report(["fit", "mglmix"], table("school_lines")[:40], options)
    assert re.findall("<figure.*?>", page.read_text(encoding="utf-8")) == ['<figure class="wide">']


@pytest.mark.parametrize(("origin", "unit"), [(1e9, 1), (0, 1e-12)])
def test_units_are_told_apart_at_any_origin_and_scale(report, origin, unit):
    rows = pd.DataFrame({"x": origin + unit * np.array([1.0, 20, 40])})
    words, _ = words_and_columns(report(GLMIX, rows, f"--x x --sigma {unit}")[0])
    ends = re.search(r"highest is (\S+), .* lowest is (\S+), ", words).groups()
    found = [float(end.replace(",", "").replace("−", "-")) for end in ends]
    assert_allclose(found, rows.x[[2, 0]], rtol=0, atol=0.1 * unit)


def test_alike_units_are_not_ranked_in_words(report):
    words, _ = words_and_columns(report(GLMIX, pd.DataFrame({"x": [1.1, 1, 0.9]}), "--x x")[0])
    assert "no difference between the units" in words


def test_too_many_units_leave_the_two_ends(report, monkeypatch):
    monkeypatch.setattr(unit_table, "MOST_UNITS", 4)
    page, _ = report(GLMIX, pd.DataFrame({"x": 10.0 * np.arange(9)}), "--x x")
    assert words_and_columns(page)[1]["x"] == [0, 10, 70, 80]
    assert '"rows":4,"total":9' in page.read_text(encoding="utf-8")


def test_another_suffix_is_refused(capsys, tmp_path):
    words = [str(ROOT / "data/schools.csv"), "--x", "score", "--report", str(tmp_path / "r.pdf")]
    assert cli.main([*GLMIX, *words]) == 2
    assert "must end in .html" in capsys.readouterr().err


@pytest.mark.parametrize("unit", [False, True])
def test_shrink(report, rng, unit):
    rows = pd.DataFrame({"shop": [f"shop {i % 40}" for i in range(120 if unit else 40)]})
    rows["size"] = rows.index % 40 / 10
    rows["sales"] = rng.normal(-2 * rows["size"])
    page, out = report(["shrink", "sales ~ size"], rows, "--unit shop" if unit else "--sigma 1")
    (words, columns), wanted = words_and_columns(page), pd.read_csv(out, index_col="shop")
    assert_allclose(columns["Estimate"], wanted.posterior_mean[columns["shop"]], atol=1e-3)
    assert "the true sales is clearly lower with size" in words


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (
            "hachemeister",
            "--claims ratio --exposure weight --kind ratios --risk unit --period period",
        ),
        ("auto_claims", "--claims claims --weights policies --level 0.9"),
    ],
)
def test_credibility(report, name, options):
    page, out = report(["credibility"], table(name), options)
    (words, columns), wanted = words_and_columns(page), pd.read_csv(out)
    assert_allclose(columns["Estimate"], wanted.premium, rtol=1e-3)
    assert_allclose(columns["Linear rule"], wanted.buhlmann_straub)
    assert ("back-test on period 12" in words) == ("--period" in options)
    assert ("Of 9,461 units" in words, "90% interval" in words) == ("--level" in options,) * 2
