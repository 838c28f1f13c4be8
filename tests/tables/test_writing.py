"""What --out writes."""

import datetime
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rebayes_py as rb
from rebayes_py.base.files import whole_file
from rebayes_py.tables.choices import Choices
from rebayes_py.tables.reading import open_table
from rebayes_py.tables.writing import check_format, write_table

from .test_reading_formats import FORMATS, sample

RISKY = 'id,=name,x\n007,NA,-1.50\n012,=1+1,2\n013,"-Zoë, ""Z""",\n'


@pytest.fixture
def written(tmp_path):
    def written(data, name="o.csv"):
        table = open_table(io.StringIO(data) if isinstance(data, str) else data, Choices())
        write_table(tmp_path / name, pd.DataFrame({"r": [-0.1 - 0.2] * len(table)}), table)
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("a,b\n-1.50, x \n", "a,b,r\n-1.50, x ,-0.30000000000000004\n"),
        ("a;b\n-1.234,5;x,y\n", "a;b;r\n-1.234,5;x,y;-0,30000000000000004\n"),
        ("a;b\n1.5;-\n", "a;b;r\n1.5;-;-0.30000000000000004\n"),
        ("a\tb\n1,5\t@x\n", "a;b;r\n1,5;'@x;-0,30000000000000004\n"),
        ('a,b\n"1,5",x;=1\n', 'a,b,r\n"1,5","x;=1","-0,30000000000000004"\n'),
        ("ID,b\n1,2\n", "\ufeffID,b,r\n1,2,-0.30000000000000004\n"),
    ],
)
def test_results_agree_with_the_cells_passed_through(written, text, wanted):
    assert written(text).read_bytes().decode() == wanted.replace("\n", "\r\n")


def test_formulas_stay_text_in_csv(written):
    assert [line.rpartition(",")[0] for line in written(RISKY).read_text("utf-8").splitlines()] == [
        "\ufeffid,'=name,x",
        "007,NA,-1.50",
        "012,'=1+1,2",
        '013,"\'-Zoë, ""Z""",',
    ]


def test_formulas_stay_text_in_a_sheet(written):
    rows = list(openpyxl.load_workbook(written(RISKY, "o.xlsx")).active)
    assert [cell.value for cell in rows[1]] == ["007", "NA", -1.5, -0.1 - 0.2]
    assert [(row[1].value, row[1].data_type) for row in rows[::2]] == [
        ("=name", "s"),
        ("=1+1", "s"),
    ]


def test_a_sheets_cells_keep_their_types_and_formats(written):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["day", "zip", "code", "flag"])
    book.active.append(row := [datetime.datetime(2024, 3, 1), "12345", 7, True])
    book.active["C2"].number_format = "000"
    book.save(file)
    cells = openpyxl.load_workbook(written(io.BytesIO(file.getvalue()), "o.xlsx")).active[2]
    assert ([cell.value for cell in cells[:4]], cells[2].number_format) == (row, "000")
    assert "2024-03-01,12345,007,TRUE," in written(io.BytesIO(file.getvalue())).read_text()


@pytest.mark.parametrize("name", ["o.csv", "o.TSV", "o.csv.gz", "o.xlsx", "o.parquet"])
def test_every_format_to_every_format(written, name):
    for data in (*map(sample, FORMATS), b"id;x\n007;1.234,5\nNA;NA\n"):
        wanted = rb.read_table(io.BytesIO(data)).assign(r=-0.1 - 0.2)
        found = rb.read_table(written(io.BytesIO(data), name))
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, check_exact=True)


def test_a_result_never_takes_a_columns_name(written):
    with pytest.warns(UserWarning, match="r_new"):
        assert written("R\n1\n").read_text().startswith("R,r_new\n")


@pytest.mark.parametrize("name", ["o.dta", "o.xls", "o.rds", "o.xlsx.gz", "-"])
def test_other_formats_are_refused(name):
    with pytest.raises(rb.InputError, match=r"end the name in \.csv"):
        check_format(Path(name))


def test_what_a_sheet_cannot_hold_leaves_no_file(written, tmp_path):
    with pytest.raises(rb.InputError, match="1,048,575 rows"):
        check_format(Path("o.xlsx"), 2**20)
    with pytest.raises(rb.InputError, match="control character"):
        written("a,b\nx\x07,1\n", "o.xlsx")
    assert not list(tmp_path.iterdir())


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


def test_a_long_file_keeps_every_cell(written, rng):
    words = np.array(["a", "", "-1.50", "Zoë", 'say "x", twice', "two\nlines", "-1-2", " =A1"])
    frame = pd.DataFrame({"n": np.arange(60_000).astype(str), "w": rng.choice(words, 60_000)})
    found = pd.read_csv(written(frame.to_csv(index=False)), dtype=str, keep_default_na=False)
    assert found.n.tolist() == frame.n.tolist()
    assert found.w.tolist() == frame.w.replace({"-1-2": "'-1-2", " =A1": "' =A1"}).tolist()
