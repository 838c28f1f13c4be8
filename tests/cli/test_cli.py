import io
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import cli, models
from rebayes_py.base.arrays import Column
from rebayes_py.likelihoods.normal import Normal
from rebayes_py.models.registry import model

from ..helpers import JOINT, MODELS, PANELS, ROOT, any_model, ignore_model_warnings, table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "data/schools.csv", tmp_path)

    def run(line, text=None):
        if text is not None:
            Path("in.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return cli.main(shlex.split(line)), *capsys.readouterr()

    return run


def test_the_demo(run):
    status, out, err = run("fit GLMix schools.csv --x score --sigma se --out o.csv --plot fit.png")
    assert (status, err) == (0, "")
    assert "-403.7699" in out
    schools = table("schools")
    wanted = schools.join(rb.GLmix(schools.score, schools.se).posterior().to_frame())
    pd.testing.assert_frame_equal(pd.read_csv("o.csv"), wanted)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@ignore_model_warnings
@pytest.mark.parametrize("name", MODELS + JOINT + PANELS)
def test_every_model_gives_what_its_function_gives(run, name, rng):
    function, arguments, _ = any_model(name, 9, rng)
    arguments["solver"] = "newton"
    columns, words = {}, {}
    for key, values in arguments.items():
        lines = np.atleast_2d(values.T) if isinstance(values, np.ndarray) else []
        columns |= (own := {f"the_{key}{place}": line for place, line in enumerate(lines)})
        words[key] = ",".join(own) or str(values).strip("()")
    options = " ".join(f"--{key} {word}" for key, word in words.items())
    text = pd.DataFrame(columns).to_csv(index=False)
    status, out, _ = run(f"fit {function.__name__} in.csv {options} --json --save f.json", text)
    found, fit = json.loads(out), function(**arguments)
    assert (status, found["converged"], found["solver"]) == (0, True, fit.solver)
    assert (found["loglik"], found["gap"]) == (fit.loglik, fit.gap)
    assert_allclose(found["atoms"], fit.prior.atoms)
    assert_allclose(found["masses"], fit.prior.masses)
    status, out, _ = run("predict f.json in.csv")
    wanted = fit.posterior().to_frame()
    assert status == 0
    written = pd.read_csv(io.StringIO(out), converters=dict.fromkeys(wanted.columns, float))
    assert_allclose(written[wanted.columns], wanted, rtol=1e-12)


def test_selection(run):
    line = "fit glmix schools.csv --x score --sigma se --above 15 --fdr 0.1"
    old, new = run(f"{line} --no-calibrate")[1], run(f"{line} --out o.csv --save f.json")[1]
    assert ("Selected: 23." in old, "NOT CALIBRATED" in old) == (True, True)
    assert ("Selected: 22." in new, "companion Dirichlet prior" in new) == (True, True)
    assert "A null was assumed" in run(f"{line} --null")[1]
    assert pd.read_csv("o.csv").selected.sum() == json.loads(run(f"{line} --json")[1])["selected"]
    assert run("predict f.json schools.csv --above 15 --fdr 0.1 --out p.csv")[0] == 0
    assert Path("p.csv").read_bytes() == Path("o.csv").read_bytes()
    assert "exactly one of" in run(f"{line} --top 0.1")[2]


def test_predict_takes_other_columns_and_refuses_what_it_cannot_use(run):
    fit = rb.GLmix([0, 1, 9], sigma=[1, 2, 1])
    fit.save("f.json")
    out = run("predict f.json in.csv --x a --sigma 2 --drop-missing", "a,b\n3,u\n,v\n")[1]
    found = pd.read_csv(io.StringIO(out)).posterior_mean
    assert_allclose(found, [fit.predict([3], sigma=2)[0], np.nan])
    assert "--sigma names 'sigma'" in run("predict f.json in.csv --x a")[2]
    assert "not an option of GLmix" in run("predict f.json in.csv --k 2")[2]
    assert "is the input file" in run("predict f.json in.csv --x a --sigma 2 --out f.json")[2]
    assert "no saved fit" in run("predict in.csv in.csv")[2]
    assert "leave --by out" in run("predict f.json in.csv --by b")[2]


def test_a_panel_is_written_by_unit(run):
    text = "g,u,y\n" + "".join(f"{g},{u},{y * u}\n" for g in "ab" for u in (10, 9) for y in (1, 2))
    assert run("fit wglvmix in.csv --y y --id u --by g --grid 4 1:60:9 --out o.csv", text)[0] == 0
    assert pd.read_csv("o.csv").iloc[:, :2].to_numpy().tolist() == [
        ["a", 9],
        ["a", 10],
        ["b", 9],
        ["b", 10],
    ]
    assert (
        "line 2: the 2 values of unit a are"
        in run("fit wgvmix in.csv --y y --id u", "u,y\na,1\na,1\n")[2]
    )


def test_a_new_model_needs_no_command_line_code(run):
    def Doubled(x: Column, times: Column = 2, **options) -> rb.Fit:
        """Scale first."""
        return rb.GLmix(x * times, **options)

    model(Normal)(Doubled)
    try:
        out = run("fit doubled in.csv --x a --times 3 --json", "a\n1\n")[1]
    finally:
        del models.MODELS["Doubled"]
    assert json.loads(out)["atoms"] == [3]


@pytest.mark.parametrize(
    ("grid", "atoms"), [("2", [-4, 4]), ("-5:5:3", [-5, 5]), ("-3,3", [-3, 3])]
)
def test_grids(run, grid, atoms):
    out = run(f"fit glmix in.csv --x a --sigma 2 --grid {grid} --json", "a\n-4\n4\n")[1]
    assert json.loads(out)["atoms"] == atoms


def test_only_the_models_name_loses_its_letter_case(run):
    Path("In.CSV").write_text("A,a\n1,2\n")
    assert json.loads(run("fit GLMIX In.CSV --x A --out Out.csv --json")[1])["atoms"] == [1]
    assert "Out.csv" in [path.name for path in Path().iterdir()]


def test_status_3_when_not_converged(run):
    status, out, err = run("fit glmix schools.csv --x score --solver em --max-iter 1 --json")
    assert (status, json.loads(out)["converged"]) == (3, False)
    assert "did not converge" in err


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("", None, "COMMAND"),
        ("fit nomix schools.csv", None, "invalid choice"),
        ("fit glmix schools.csv", None, "--x"),
        ("fit glmix nowhere.csv --x a", None, "nowhere.csv"),
        ("fit glmix schools.csv --x scor", None, "'score'"),
        ("fit glmix schools.csv --x score --sigma 0", None, "sigma is 0"),
        ("fit glmix schools.csv --x score --sig se", None, "--sig"),
        ("fit glmix schools.csv --x score --grid a:b", None, "--grid takes"),
        ("fit glmix schools.csv --x score --grid 0:1:200001", None, "from 1 to 200,000"),
        ("fit glmix schools.csv --x score --level 95", None, "from 0 to 1"),
        ("fit glmix schools.csv --x score --out schools.csv", None, "is the input"),
        ("fit glmix schools.csv --x score --out no/o.csv", None, "no folder"),
        ("fit glmix schools.csv --x score --plot fit.doc", None, ".png"),
        ("fit glmix in.csv --x a", "", "in.csv"),
        ("fit glmix in.csv --x a", "a,b\n1,2\n,3\n", "line 3: column 'a' is empty"),
        ("fit glmix in.csv --x a", "a\n1\n\n3\n", "line 3: column 'a' is empty"),
        (
            "fit glmix in.csv --x a",
            'a,b\n1,"two\nlines"\nten,3\n',
            "line 4: column 'a' holds 'ten'",
        ),
        ("fit glmix in.csv --x a", "a,b\n1,2\n1,2,3\n", "line 3"),
        ("fit glmix in.csv --x a", "a,a\n1,2\n", "2 columns are called"),
        ("fit glmix in.csv --x a", "a;b\n197;2\n1.680;3\n", "line 3: column 'a' holds '1.680'"),
        ("fit glmix schools.csv --x score --out o.dta", None, "end the name in"),
        ("fit glmix schools.csv --x score --by school --plot p.png", None, "up to 30 groups"),
        ("fit glmix schools.csv --x score --by scool", None, "the nearest: 'school'"),
        ("fit glmix in.csv --x a --by g", "g,a\nu,1\n,2\n", "line 3: column 'g' is empty"),
        ("fit glmix in.csv --x a --drop-missing", "a,b\nNA,1\n", "no complete rows"),
        ("fit glmix in.csv --x a --drop-missing", "a\n1\n2o\n", "line 3: column 'a' holds"),
        ("fit pmix in.csv --x a --by g", "g,a\nu,1\nv,2\nv,-2\n", "g = v: in.csv, line 4"),
        ("fit pmix in.csv --x a", "a\n1\n-2\n", "line 3: x is -2"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, text, message):
    status, out, err = run(line, text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


GROUPS = "g,a\n$x^$,1\nNA,10\n$x^$,\n,5\nNA,10\n$x^$,1\n"


def test_dropped_rows_stay_in_the_output(run):
    status, out, err = run("fit glmix in.csv --x a --drop-missing --out o.csv --json", GROUPS)
    assert (status, json.loads(out)["nobs"]) == (0, 5)
    assert "dropped 1 of 6 rows for missing values in a (1)" in err
    assert np.flatnonzero(pd.read_csv("o.csv").posterior_mean.isna()).tolist() == [2]


def test_one_prior_for_each_group(run):
    line = "fit glmix in.csv --x a --by G --drop-missing"
    status, out, _ = run(f"{line} --json --out o.csv --plot p.svg", GROUPS)
    assert status == 0
    assert [(fit["group"], fit["atoms"]) for fit in json.loads(out)] == [
        ("$x^$", [1]),
        ("NA", [10]),
    ]
    assert_allclose(pd.read_csv("o.csv").posterior_mean, [1, 10, np.nan, np.nan, 10, 1])
    assert "g = $x^$" in Path("p.svg").read_text("utf-8")
    assert "\n\ng = NA\n" in run(line)[1]


def test_the_worst_group_sets_the_status(run):
    text = "g,a\nu,-99\n" + "".join(f"v,{a}\n" for a in table("schools").score)
    line = (
        "fit glmix in.csv --x a --by g --grid -99,5,8,11,14,17 --solver em --max-iter 1 --tol 1e-6"
    )
    status, out, err = run(f"{line} --json", text)
    assert (status, [fit["converged"] for fit in json.loads(out)]) == (3, [True, False])
    assert "warning: g = v: the fit did not converge" in err


def test_credibility_by_group(run):
    d = table("motor_insurance").query("district < 3").sample(frac=1, random_state=0)
    line = "credibility in.csv --claims claims --exposure holders --by district --out o.csv"
    assert run(line, d.to_csv(index=False))[0] == 0
    for _, part in pd.read_csv("o.csv").groupby("district"):
        assert_allclose(part.npmle, rb.credibility(part.claims, part.holders).npmle)


@ignore_model_warnings
def test_every_way_to_write_events(run):
    text = "t,a,b,c,d\n1,1,Yes,2,dead\n2,0,no,1,alive\n4,1,TRUE,2,Dead\n"
    line = "fit weibullmix in.csv --x t --solver newton --alpha 1 --json --event"
    found = [json.loads(run(f"{line} {e}", text)[1])["loglik"] for e in ("a", "b", "c=2", "d=dead")]
    assert found == [found[0]] * 4
    assert "--event 'c=2'" in run(f"{line} c")[2]
    assert "has no cell '3'" in run(f"{line} c=3")[2]


@ignore_model_warnings
def test_curves_by_group(run):
    line = "fit weibullmix in.csv --x t --alpha 1 --solver newton --by g --curves c.csv"
    assert run(line, "g,t\nu,1\nv,2\nu,3\n")[0] == 0
    assert pd.read_csv("c.csv").group.tolist() == ["u"] * 101 + ["v"] * 101


def test_a_formula_reads_columns_as_options_do(run):
    text = "Y; Dose ;size;junk\n1,5;1;1;1,234\n2,5;2;2;x\n4;NA;2;\n4,5;4;3+;\n5;7;1;\n9;8;2;\n"
    status, out, _ = run("regress 'y ~ np.log(dose) + C(size)' in.csv --drop-missing --json", text)
    d = {"y": [1.5, 2.5, 4.5, 5, 9], "dose": [1, 2, 4, 7, 8], "size": ["1", "2", "3+", "1", "2"]}
    assert (status, json.loads(out)["loglik"]) == (0, rb.glm("y ~ log(dose) + size", d).loglik)
    assert "line 5: column 'size' holds '3+'" in run("regress 'y ~ size' in.csv")[2]
    assert "the nearest: 'Dose'" in run("regress 'y ~ dosse' in.csv")[2]


def test_digits_as_categories_are_warned_of(run):
    text = "y,a\n1,5\n2,05\n4,5\n3,05\n"
    assert "line 3: column 'a' holds '05'; it is taken as" in run("regress y~a in.csv", text)[2]
    assert run("regress y~C(a) in.csv")[2] == ""


def test_standard_input_and_reading_options(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("a;a\n1;1.234\n"))
    assert json.loads(run("fit glmix - --x a#2 --decimal , --json")[1])["atoms"] == [1234]


def test_progress_shows_only_on_a_terminal(run, monkeypatch):
    line = "credibility in.csv --claims a"
    assert run(line, "a\n1\n5\n")[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "reading in.csv" in run(line)[2]


@pytest.mark.parametrize(
    "command", ["", "fit", "credibility", "regress", *(f"fit {name}" for name in models.MODELS)]
)
def test_every_help_has_an_example(run, command, capsys):
    with pytest.raises(SystemExit):
        run(f"{command} --help")
    assert f"example:\n  rebayes {command.lower()}" in capsys.readouterr().out


def test_help_of_the_real_command():
    command = [sys.executable, "-m", "rebayes_py", "fit", "pmix", "--help"]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(text in out for text in ("--exposure", "volume at risk", "--solver", "example"))


def test_a_path_means_the_same_file_as_input_and_as_output(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    for source, out in (("~/in.csv", tmp_path / "in.csv"), ("in.csv", "~/in.csv")):
        assert "is the input file" in run(f"fit glmix {source} --x a --out '{out}'", "a\n1\n")[2]
    assert run("fit glmix ~/in.csv --x a --save ~/f.json --out=~/o.csv")[0] == 0
    assert "is the input file" in run("predict ~/f.json in.csv --out f.json")[2]
    rb.load("~/f.json").save("~/g.json")
    assert Path("g.json").exists()
    assert rb.read_table("~/o.csv").posterior_mean.tolist() == [1]


def test_words_for_missing_are_suggested_and_taken(run):
    line, text = "fit glmix in.csv --x a --drop-missing", "a,b\n1,u\nToo Few,v\n--,w\n1,x\n"
    assert '--na "Too Few" --na="--"' in run(line, text)[2]
    status, out, _ = run(f'{line} --na "Too Few" --na="--" --json --out o.csv')
    assert (status, json.loads(out)["nobs"]) == (0, 2)
    assert "\nToo Few,v,," in Path("o.csv").read_text()


def test_na_is_no_unit_among_numbers_and_is_warned_of_among_names(run):
    line = "fit glmix in.csv --x y --by id"
    assert "line 4: column 'id' holds 'NA'; fill it in" in run(line, "id,y\n1,1\n2,1\nNA,3\n")[2]
    assert "--na NA" in run(line, "id,y\nEU,1\nNA,3\n")[2]


def test_a_footnote_does_not_set_the_notation_of_results(run):
    run("fit glmix in.csv --x a --out o.csv", 'a,f\n1.5,"1,2"\n1.5,"3,4"\n')
    assert pd.read_csv("o.csv").posterior_mean.tolist() == [1.5, 1.5]


def test_stata_labels_and_unsaved_formulas(run):
    samples = ROOT / "tests/tables/samples"
    assert "g = 2 (hi)" in run(f"fit glmix '{samples}/date9999.dta' --x y --by g")[1]
    out = run(f"fit bmix '{samples}/date9999.dta' --x g=hi --k 3 --json")[1]
    assert out == run(f"fit bmix '{samples}/date9999.dta' --x g=2 --k 3 --json")[1] != ""
    assert "no saved value" in run(f"fit glmix '{samples}/form.xlsx' --x rate --drop-missing")[2]


def test_a_fit_imports_nothing_that_it_does_not_use(tmp_path):
    words = ["fit", "glmix", str(ROOT / "data/schools.csv"), "--x", "score", "--solver", "newton"]
    words += ["--out", str(tmp_path / "o.csv")]
    code = f"import sys, rebayes_py.cli as c; assert not c.main({words}); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    unused = {"rebayes_py.regression", "rebayes_py.formulas", "formulaic", "matplotlib", "cvxpy"}
    unused |= {"dask", "openpyxl", "rdata", "pooch", "pyarrow.parquet", "scipy.stats"}
    assert not unused.intersection(done.stdout.split())
