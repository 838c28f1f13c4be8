"""Delimited text, as people have it."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import rebayes_py as rb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CLEAN = "id,region,loss,n\n007,NA,1234.5,3\n012,Zoë,-0.25,1200\n"
WANTED = pd.DataFrame(
    {"id": ["007", "012"], "region": ["NA", "Zoë"], "loss": [1234.5, -0.25], "n": [3, 1200]}
)
SAME = {
    "clean": CLEAN,
    "mark": "\ufeff" + CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", "\n\n")},
    **{f"parts {sign!r}": CLEAN.replace(",", sign) for sign in (";", "\t", "|", " ", " , ")},
    "mixed ends": CLEAN.replace("\n", "\r", 2),
    "no last end": CLEAN.strip(),
    "stated delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Losses, by region\nMarch 2024\n\n" + CLEAN,
    "padded title": "Losses,,,\n,,,\n" + CLEAN + ",,,\n",
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty cells after the header": CLEAN.replace("n\n", "n,,\n"),
    "empty cells after the rows": CLEAN.replace("3\n", "3,\n").replace("00\n", "00,\n"),
    "aligned": " id  region    loss     n\n007  NA      1234.5     3\n012  Zoë      -0.25  1200\n",
    "German": "id;region;loss;n\n007;NA;1.234,5;3\n012;Zoë;-0,25;1.200\n",
    "French": "id;region;loss;n\n007;NA;1\u202f234,5 €;3\n012;Zoë;−0,25 €;1\u00a0200\n",
    "Swiss": "id;region;loss;n\n007;NA;1'234.5;3\n012;Zoë;-.25;1'200\n",
    "American": 'id,region,loss,n\n007,NA,"$1,234.50",3\n012,Zoë,-$0.25,"1,200"\n',
    "percent": "id,region,loss,n\n007,NA,123450%,3\n012,Zoë,-25 %,1200\n",
    "write.csv": '"","id","region","loss","n"\n"1","007","NA",1234.5,3\n"2","012","Zoë",-.25,1200',
    "write.table": '"id" "region" "loss" "n"\n"1" "007" "NA" 1234.5 3\n"2" "012" "Zoë" -.25 1200',
}


def read(text, **options):
    return rb.read_table(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


@pytest.mark.parametrize("name", SAME)
def test_the_same_as_the_clean_file(name):
    assert_frame_equal(read(SAME[name]), WANTED)


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("1.5\n2\n", {}, {"x": [1.5, 2]}),
        ("1,5\n2\n", {}, {"x": [1.5, 2]}),
        ("a\n1,5\n2,25\n", {}, {"a": [1.5, 2.25]}),
        ("Title\n\na\n1\n\n2\n\n\n", {}, {"a": [1, np.nan, 2]}),
        ("a\n9.172\n", {}, {"a": [9.172]}),
        ("a\n9.172\n", {"decimal": ","}, {"a": [9172]}),
        ("a\n1,234\n", {"decimal": ","}, {"a": [1.234]}),
        ("a\n1,234\n", {"decimal": "."}, {"a": [1234]}),
        ("a\n1,234\n1,234,567\n12,34,567\n", {}, {"a": [1234, 1234567, 1234567]}),
        ("a;b\n1.234;0.5\n", {}, {"a": [1.234], "b": [0.5]}),
        ("1,5\n2,3\n", {"header": 0}, {"V1": [1, 2], "V2": [5, 3]}),
        ("1,5\n2,3\n", {"decimal": ","}, {"x": [1.5, 2.3]}),
        ("1,5\n2,3\n", {"header": 1}, {"1": [2], "5": [3]}),
        ("a,b\nc,d\n1,2\n", {"header": 2}, {"c": [1], "d": [2]}),
        ("firm,2023\nA,1\n", {}, {"firm": ["A"], "2023": [1]}),
        ("a,b\nYes,TRUE\nno,\n", {}, {"a": [1, 0], "b": [1, np.nan]}),
        ("a,b\nF,NO\nF,SE\n", {}, {"a": ["F", "F"], "b": ["NO", "SE"]}),
        ("a,b\n12345678901234567891,1\n", {}, {"a": ["12345678901234567891"], "b": [1]}),
        ("city\nNew York\nSan Jose\n", {}, {"city": ["New York", "San Jose"]}),
        (
            "city       n\nNew York   1\nRome       2\n",
            {},
            {"city": ["New York", "Rome"], "n": [1, 2]},
        ),
        ('a,b\n"x\n""y""",1\n5" pipe,2\n', {}, {"a": ['x\n"y"', '5" pipe'], "b": [1, 2]}),
        ("a,b\nЖ,1\n".encode("cp1251"), {"encoding": "cp1251"}, {"a": ["Ж"], "b": [1]}),
    ],
)
def test_readings(text, options, wanted):
    assert_frame_equal(read(text, **options), pd.DataFrame(wanted))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("a\n5\n1,234\n", {}, "line 3: column 'a' holds '1,234'.*--decimal.*decimal="),
        ("a;b\n1.234;5\n", {}, "line 2: column 'a' holds '1.234'.*--decimal"),
        ('a,b\n9.172,"1,2"\n', {}, "line 2: column 'a' holds '9.172'.*--decimal"),
        ("1,2\n3,4\n", {}, "--header 0"),
        ("A,1.5\nB,2.5\n", {}, "--header 0"),
        ("id,x\nA,1,5\nB,2,5\n", {}, "line 2 has 3 cells, but line 1 has 2"),
        ("a,b\n1,2\n3,4\n5\n", {}, "line 4 has 1 cell"),
        ('a,b\n1,"x\n2,y\n', {}, "line 2 .*quote"),
        ('a,b\n1,"x\n2,"y\n', {}, "line 2 .*quote"),
        ('a,b\n1,2\n3,"4', {}, "line 3 .*quote"),
        (b"a\n\xff\n", {"encoding": "utf-8"}, "not in the encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", {}, "not text"),
        (b"\xd0\xcf\x11\xe0\0", {}, "save it as CSV or xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged"),
        (CLEAN, {"encoding": "hex"}, "no encoding"),
        (CLEAN, {"decimal": ";"}, "decimal is"),
        (CLEAN, {"header": True}, "header is"),
        (CLEAN, {"header": 9}, "header is 9"),
        (CLEAN, {"sheet": "a"}, "sheet has no meaning"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(rb.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message", "wanted"),
    [
        ("a,b\nZoë,1\n".encode("cp1252"), "line 2 has 'Zoë'.*--encoding", {"a": ["Zoë"], "b": [1]}),
        ("a,a\n1,2\n", "'a#1', 'a#2'", {"a#1": [1], "a#2": [2]}),
        ("Year,2024\n\na,b\n1,2\n", "line 1 could be.*--header 3", {"a": [1], "b": [2]}),
        ("Losses,draft\n\na,b\n1,2\n", "line 1 could be", {"a": [1], "b": [2]}),
        ("a,b\nx,1\nTotal,1\n", "line 3 is labelled", {"a": ["x", "Total"], "b": [1, 1]}),
        ("a\n1\n2o\n3\n", "line 3: column 'a' holds '2o'", {"a": [1, "2o", 3]}),
        ("a\n1\nn\n3\n", "line 3: column 'a' holds 'n'", {"a": [1, "n", 3]}),
        ("a\n5%\n6\n7%\n", "line 3.*another unit", {"a": [0.05, "6", 0.07]}),
        ("a\n$5\n€6\n$7\n", "line 3.*another unit", {"a": [5, "€6", 7]}),
        ("a;b\n1,5;1\n2.5;1\n3,5;1\n", "line 3.*'2.5'", {"a": [1.5, "2.5", 3.5], "b": [1, 1, 1]}),
    ],
)
def test_ambiguities_are_warned_of(text, message, wanted):
    with pytest.warns(UserWarning, match=message):
        assert read(text).to_dict("list") == wanted


def test_the_frame_can_be_changed():
    frame = read("a,b\n1,1.5\n")
    frame.loc[0] = 2
    assert frame.to_dict("list") == {"a": [2], "b": [2]}


def test_row_names_become_the_index():
    assert read(",a\nKent,1\nFife,2\n").a.to_dict() == {"Kent": 1, "Fife": 2}


def test_a_long_file_is_exact_and_its_last_line_is_checked(rng):
    frame = pd.DataFrame({"a": rng.normal(size=30_000), "b": np.arange(30_000)})
    text = frame.to_csv(index=False)
    assert_frame_equal(read(text), frame, check_exact=True)
    assert read(text + "1,007\n").b.iloc[-1] == "007"
    with pytest.raises(rb.InputError, match="line 30002 has 3 cells"):
        read(text + "1,2,3\n")
    with pytest.warns(UserWarning, match="line 30003: column 'b' holds '0x1F'"):
        read(text + "\n1,0x1F\n")


def test_sources(tmp_path, monkeypatch):
    (path := tmp_path / "misnamed.xlsx").write_text(CLEAN, "utf-8")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        assert_frame_equal(rb.read_table(source), WANTED)
    with pytest.raises(rb.InputError, match="pass a path"):
        rb.read_table(3)
