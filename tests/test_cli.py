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
from rebayes_py.io.files import whole_file
from rebayes_py.models.registry import model

from .helpers import MODELS, ROOT, ignore_doubts, simulated, table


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


@ignore_doubts
@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_what_its_function_gives(run, name, rng):
    function, arguments, _, _ = simulated(name, 50, rng)
    columns = {key: v for key, v in arguments.items() if isinstance(v, np.ndarray)}
    words = {key: key if key in columns else str(v).strip("()") for key, v in arguments.items()}
    options = " ".join(f"--{key} {word}" for key, word in words.items())
    text = pd.DataFrame(columns).to_csv(index=False)
    status, out, _ = run(f"fit {function.__name__} in.csv {options} --json", text)
    found, fit = json.loads(out), function(**arguments)
    assert (status, found["converged"], found["solver"]) == (0, True, fit.solver)
    assert (found["loglik"], found["gap"]) == (fit.loglik, fit.gap)
    assert_allclose(found["atoms"], fit.prior.atoms)
    assert_allclose(found["masses"], fit.prior.masses)


def test_a_new_model_needs_no_command_line_code(run):
    def Doubled(x: Column, times: Column = 2, **options) -> rb.Fit:
        """Scale first."""
        return rb.GLmix(x * times, **options)

    model(Doubled)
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
        ("fit pmix in.csv --x a", "a\n1\n-2\n", "line 3: x is -2"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, text, message):
    status, out, err = run(line, text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    "text", ["\ufeffa,b\r\n1,2\r\n", " A ;b\n1;2\n\n", "a\tb\r1\t2", "a,b\n1,2".encode("utf-16")]
)
def test_common_dialects(run, text):
    assert json.loads(run("fit glmix in.csv --x a --json", text)[1])["atoms"] == [1]


def test_text_passes_through_as_text(run):
    run("fit glmix in.csv --x a --out o.csv", "=id,lower,a\n007,NA,-1.50\n=1+1,Zoë,2\n")
    rows = [line.split(",") for line in Path("o.csv").read_text("utf-8-sig").splitlines()]
    assert [row[:3] for row in rows] == [
        ["'=id", "lower", "a"],
        ["007", "NA", "-1.50"],
        ["'=1+1", "Zoë", "2"],
    ]
    assert "lower_new" in rows[0]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "o.csv"
    path.write_text("old")

    def write():
        with whole_file(path) as draft:
            draft.write_text("half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_help_of_the_real_command():
    command = [sys.executable, "-m", "rebayes_py", "fit", "pmix", "--help"]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(text in out for text in ("--exposure", "volume at risk", "--solver", "example"))
