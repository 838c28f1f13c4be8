"""Workbooks, Parquet, Stata and R data; the limits; and files that are damaged."""

import contextlib
import gzip
import io
import lzma
import struct
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import rebayes_py as rb

from .test_reading import SAME, read

FRAME = pd.DataFrame({"id": ["007", "NA"], "loss": [1.234, -0.25], "n": [3, 1200]})
FORMATS = ("xlsx", "parquet", "dta", "rda", "rds")


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def r_file(write, value):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "file"), value, compression=None)
        return path.read_bytes()


@cache
def sample(kind):
    file, plain = io.BytesIO(), FRAME.astype({"id": object, "n": np.int32})
    if kind == "xlsx":
        return workbook(data=[["A title"], [], list(FRAME), *FRAME.to_numpy().tolist()])
    if kind == "rda":
        return r_file(rdata.write_rda, {"d": plain})
    if kind == "rds":
        return r_file(rdata.write_rds, plain)
    if kind == "dta":
        FRAME.to_stata(file, write_index=False, version=118, time_stamp=pd.Timestamp(2024, 1, 1))
    else:
        FRAME.to_parquet(file)
    return file.getvalue()


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format(kind):
    for data in (sample(kind), gzip.compress(sample(kind))):
        pd.testing.assert_frame_equal(read(data), FRAME, check_dtype=False)


def test_choosing_a_sheet_or_an_object():
    book = workbook(first=[["x"], [1]], Second=[["x"], [2]])
    objects = r_file(rdata.write_rda, {"first": np.ones(1), "Second": np.full(1, 2.0), "z": [1]})
    for data in (book, objects):
        with pytest.raises(rb.InputError, match=r"'first', 'Second'.*--sheet"):
            read(data)
        with pytest.raises(rb.InputError, match=r"choose from .*'Second'"):
            read(data, sheet="third")
        assert read(data, sheet="second").x.tolist() == [2]
    assert read(objects, sheet=2).x.tolist() == [2]


def test_a_sheets_text_and_errors():
    rows = [["a", "b"], [1.5, "2"], [], ["#DIV/0!", "3"], [2, "4"]]
    with pytest.warns(UserWarning, match="row 4: column 'a' holds '#DIV/0!'"):
        assert read(workbook(data=rows)).b.tolist() == [2, 3, 4]


def test_r_factors_and_missing_values():
    frame = pd.DataFrame({"f": pd.Categorical(["b", None]), "n": pd.array([None, 2], "Int32")})
    found = read(r_file(rdata.write_rds, frame))
    assert (found.f[0], found.n[1]) == ("b", 2)
    assert found.isna().to_numpy().tolist() == [[False, True], [True, False]]


def test_old_stata_files_take_an_encoding():
    frame = pd.DataFrame({"a": ["Ж".encode("cp1251").decode("latin-1")]})
    frame.to_stata(file := io.BytesIO(), write_index=False, version=114)
    assert read(file.getvalue(), encoding="cp1251").a[0] == "Ж"


def test_a_missing_extra_is_named(monkeypatch):
    data = sample("xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(rb.InputError, match=r"pip install 'rebayes-py\[excel\]'"):
        read(data)


def huge_files():
    """Yield small files that stand for more than the limits allow."""
    yield gzip.compress(b"1\n" * 2**22) * 400
    yield lzma.compress(b"RDX3\n" + bytes(2**23), preset=0) * 400
    yield b"a," * 50_000 + b"\n1\n"
    yield b"a," * 10_000 + b"\n" * 10**6
    yield workbook(data=[["a"], *[[]] * 20_000, {"XFD": 1}])
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        member.writelines([bytes(2**20)] * 260)
    yield file.getvalue()
    codes = pa.array(np.zeros(10**5, np.int32))
    for cells in (
        pa.DictionaryArray.from_arrays(codes, ["a" * 10**5]),
        pa.chunked_array([pa.nulls(10**6, pa.float64())] * 40),
    ):
        parquet.write_table(pa.table({"a": cells}), file := io.BytesIO(), store_schema=False)
        yield file.getvalue()

    def symbol(name):
        return struct.pack(">4i", 2, 1, 0x40009, len(name)) + name

    # 1:2e9, which R stores as a length, a start and a step.
    head = b"X\n" + struct.pack(">4i", 3, 0x40300, 0x30500, 5) + b"UTF-8" + struct.pack(">i", 238)
    kind = symbol(b"compact_intseq") + symbol(b"base") + struct.pack(">5i", 2, 13, 1, 13, 254)
    yield head + kind + struct.pack(">2i3di", 14, 3, 2e9, 1, 1, 254)


CAPPED = """
import resource, sys, pandas, openpyxl, rdata, pyarrow.parquet, rebayes_py as rb
rb.read_table(sys.argv[1])
used = int(open("/proc/self/status").read().split("VmData:")[1].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 200 * 10**6,) * 2)
for path in sys.argv[2:]:
    try:
        rb.read_table(path)
    except rb.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_the_limits_refuse_before_allocating(tmp_path):
    paths = [tmp_path / "small.csv", tmp_path / "sparse"]
    paths[0].write_text("a\n1\n")
    with paths[1].open("wb") as file:
        file.truncate(5 * 10**9)
    for place, data in enumerate(huge_files()):
        paths.append(tmp_path / str(place))
        paths[-1].write_bytes(data)
    command = [sys.executable, "-c", CAPPED, *paths]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) == len(paths) - 1
    assert [line for line in lines if "the limit" not in line] == []


def ends_well(data, **options):
    with contextlib.suppress(rb.InputError):
        assert len(read(data, **options)) > 0


PIECES = [*",;\t \"\r\n.-%|'€−\x1f", "\n", "\n", "1", "234", "007", "e9", "a", "NA", "yes", "inf"]
OPTIONS = st.fixed_dictionaries(
    {}, optional={"header": st.integers(0, 3), "decimal": st.sampled_from(".,")}
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300)
@given(st.binary() | st.lists(st.sampled_from(PIECES), min_size=4).map("".join), OPTIONS)
def test_any_text_is_a_table_or_an_input_error(data, options):
    ends_well(data, **options)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::UnicodeWarning")
@settings(max_examples=200)
@given(st.sampled_from([*FORMATS, "gzip", "utf-16"]), st.data())
def test_any_damage_is_a_table_or_an_input_error(kind, data):
    file = bytearray(SAME.get(kind) or sample(kind))
    place = data.draw(st.integers(0, len(file)))
    file[place : place + data.draw(st.sampled_from([1, 1, 4, 10**6]))] = data.draw(
        st.binary(min_size=1, max_size=1) | st.binary(max_size=4)
    )
    ends_well(bytes(file))


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
)
def test_numbers_are_read_exactly_or_called_ambiguous(rows, signs):
    frame = pd.DataFrame(rows, columns=["a", "b"])
    text = frame.to_csv(sep=signs[0], decimal=signs[1], index=False)
    try:
        found = read(text)
    except rb.InputError:
        found = read(text, decimal=signs[1])
    assert found.to_numpy().tolist() == frame.to_numpy().tolist()
