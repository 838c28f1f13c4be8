"""Tables as offices and programs export them. The samples and all their values are made up."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import rebayes_py as rb
from rebayes_py.tables.choices import Choices
from rebayes_py.tables.reading import open_table
from rebayes_py.tables.writing import write_table

from .test_reading import read
from .test_reading_formats import workbook

SAMPLES = Path(__file__).parent / "samples"
HEAD, ROWS = "area,deaths,pop\n", "North,3,1000\nSouth,4,1500\nEast,9,2100\nWest,1,700\n"
CLEAN = HEAD + ROWS


def read_and_warnings(text, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        frame = read(text.read_bytes() if isinstance(text, Path) else text, **options)
    return frame, " | ".join(str(warning.message) for warning in seen)


def passed_through(data, path):
    table = open_table(data if isinstance(data, Path) else io.StringIO(data), Choices())
    write_table(path, pd.DataFrame({"r": [0.5] * len(table)}), table)
    return pd.read_parquet(path) if path.suffix == ".parquet" else path.read_text("utf-8-sig")


EXPORTS = {
    "source": (CLEAN + "Source: state registry,,\n", "line 6 on is skipped"),
    "commas in a note": (CLEAN + "Source: Office, 2024, table 3, revised\n", "line 6 on"),
    "a sentence": (CLEAN + "Counts below ten have been rounded to protect privacy,,\n", "line 6"),
    "a footnote": (CLEAN + "* Provisional,,\n(a) Includes the islands,,\n", "line 6"),
    "a query's count": (CLEAN + "\n(4 rows affected)\n", "line 7"),
    "a download stamp": (CLEAN + ",,\nData from database: Health,,\nLast Updated: 1/2/24,,\n", "7"),
    "numbered footnotes": (
        '"Deaths by area 1 2"\n"Frequency: Annual"\n\n'
        + CLEAN
        + '\n\nSymbol legend:\n"x","suppressed"\n\nFootnotes:\n1,"Counts are rounded."\n'
        + '2,"Two lines,\nwith a break."\n\n"How to cite: Table 13, 2024"\n',
        "line 11 on",
    ),
    "German": (
        "Tabelle: 12613-0001\nGestorbene: Kreise, Jahre;;\nStatistik;;\n"
        + (HEAD + ",Anzahl,Anzahl\n" + ROWS + "Insgesamt,17,5300\n").replace(",", ";")
        + '__________\n"Ab 2011: Zensus,\nrevidiert."\n© Amt, 2024\nStand: 01.02.2024 / 10:00\n',
        "line 5 has words.*line 11 on.*'Insgesamt'",
    ),
    "more notes than rows": (
        CLEAN.replace(",", "\t") + '"---"\n' + '"Years: 2018, 2019, 2020"\n"Help: a, b"\n' * 150,
        "line 6 on",
    ),
    "comments": ("# made 2024-01-01, run 2\n# seed = 3\n" + CLEAN + "# end of file\n", "line 8 on"),
    "a form above": ("Year,2024\nRun,3\nVersion,2\n\n" + CLEAN, "--header 5"),
    "units": (HEAD + ",(count),(persons)\n" + ROWS, "line 2 has words"),
    "descriptions": (HEAD + "Area name,All deaths,Residents\n" + ROWS, "--header 2"),
    "total first": (HEAD + "Total,17,5300\n" + ROWS, "line 2 is labelled 'Total'.*left out"),
    "all": (CLEAN + "All areas,17,5300\n", "'All areas'.*left out"),
    "subtotals": (
        CLEAN.replace("East", "A Total,7,2500\nEast") + "B Total,10,2800\nGrand Total,17,5300\n",
        "line 4.*2 more",
    ),
    "after a total": (CLEAN + "Total,17,5300\nPrepared by J. Doe,,\n", "line 7 on"),
    "a short sentence": (CLEAN + "Data are provisional.,,\n", "line 6 on"),
    "aligned": (
        "The Monthly Report\n\n" + CLEAN.replace(",", "   ") + "\nSource: the registry of deaths\n",
        "line 9 on",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_as_its_clean_form(name):
    text, message = EXPORTS[name]
    with pytest.warns(UserWarning) as seen:  # noqa: PT030
        assert_frame_equal(read(text), read(CLEAN))
    assert pd.Series(" ".join(str(w.message) for w in seen)).str.contains(message).item()


@pytest.mark.parametrize(
    ("text", "rows", "message"),
    [
        (CLEAN + "Isle of Man,,\n", 5, ""),
        (CLEAN + "St. Kitts and Nevis,NA,NA\n", 5, ""),
        (CLEAN + "\nIsle of Man,,\n", 5, ""),
        (CLEAN + "Korea: South,,12\n", 5, ""),
        (CLEAN + "Isle of Man,Suppressed,Suppressed\n", 5, '--na "Suppressed"'),
        (HEAD + "Isle of Man,Suppressed,Not Available\n" + ROWS, 5, "--na"),
        (HEAD + "Isle of Man,<5,1o0\n" + ROWS, 5, "line 2"),
        (CLEAN + "Total,2,900\n", 5, "read as data"),
        (CLEAN + "Average,4,1325\n", 5, "read as data"),
        ("a,n\nx,1\ny,2\nAll,3\n", 3, ""),
        ("a,n\nu,Inf\n" + "v,2\n" * 6, 7, ""),
        ("a,n\nu,4\n" + "v,Suppressed\n" * 6, 7, "--na"),
        ("a,n\nu,4\n" + "v,(2.5)\n" * 6, 7, "no brackets"),
        (CLEAN + "All Saints,2,900\n", 5, ""),
        (CLEAN + "Mid,1,10\nNation,18,5310\n", 6, "line 7 is the sum"),
        ("sex,n\nM,1\nF,2\nTotal,3\nM,4\nF,5\nTotal,9\n", 6, "read as data"),
        ("x,remark\n1,a\n2,b\n,the scale was out of order on that day\n", 3, ""),
    ],
)
def test_observations_are_never_taken_for_notes_or_totals(text, rows, message):
    frame, said = read_and_warnings(text)
    assert len(frame) == rows
    assert message in said if message else not said


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("acs.csv", (10, 4), "second header row"),
        ("wb.csv", (10, 5), ""),
        ("wonder.txt", (12, 6), "'Total'. It adds up"),
        ("form.xlsx", (5, 4), "row 2: column 'rate' holds a formula with no saved value"),
    ],
)
def test_samples(name, shape, message):
    frame, said = read_and_warnings(SAMPLES / name)
    assert frame.shape == shape
    assert message in said


def test_subtotals_and_a_total_in_different_columns():
    text = "state,county,n\nAL,a,1\nAL,b,2\nAL,Total,3\nAK,c,4\nAK,d,5\nAK,Total,9\nTotal,,12\n"
    assert read_and_warnings(text)[0].n.tolist() == [1, 2, 4, 5]


def test_a_hint_names_the_headers_line():
    with pytest.raises(rb.InputError, match="--header 5"):
        rb.read_table(SAMPLES / "wb.csv", header=1)
    with pytest.raises(rb.InputError, match="on line 5"):
        rb.read_table(SAMPLES / "wb.csv", header=4)


def test_notes_under_a_long_table_and_under_a_list():
    frame, said = read_and_warnings(HEAD + '"a\nb",1,2\n' * 30_000 + "Source: us\n")
    assert (len(frame), "line 60002 on" in said) == (30_000, True)
    assert read_and_warnings("x\n1.5\n2.5\n3\n\nSource: us, 2024\n")[0].x.tolist() == [1.5, 2.5, 3]


LABELS = st.sampled_from(["Kent", "New York", "Isle of Man", "A7", "St. Paul, MN", "NA", "Zoë"])
ABOVE = ["Table 3. Deaths, by area", "", "Released: March 2024", "# exported by the registry"]
BELOW = ["Source: Office, 2024", "Note: rounded.", "* Provisional figures", "© 2024 Office", "---"]


@settings(max_examples=40)
@example([("Kent", 21, 0.0), ("NA", 9, 1.0), ("A7", 87, 1.0)], ABOVE[:1], BELOW[:1] * 5, None, "\t")
@example([("Kent", 63, 1.0), ("Zoë", 2, 0.4), ("A7", 1, 2.5)], ABOVE[2:], BELOW[3:4] * 5, None, ";")
@given(
    st.lists(st.tuples(LABELS, st.integers(1, 99), st.floats(0, 9)), min_size=3, max_size=9),
    st.lists(st.sampled_from(ABOVE), max_size=4),
    st.lists(st.sampled_from([*BELOW, ""]), max_size=12),
    st.none() | st.integers(0, 9),
    st.sampled_from([",", ";", "\t", "padded", "xlsx"]),
)
def test_titles_totals_and_notes_change_nothing(rows, above, below, total, form):
    def written(lines):
        if form == "xlsx":
            return workbook(data=lines)
        if form == "padded":
            return pd.DataFrame([[*line, "", ""][:3] for line in lines]).to_csv(
                index=False, header=False
            )
        quoted = ([f'"{c}"' if form in str(c) else str(c) for c in line] for line in lines)
        return "".join(form.join(line) + "\n" for line in quoted)

    rows = [[label, count, round(rate, 2)] for label, count, rate in rows]
    header, body = ["area", "deaths", "rate"], list(rows)
    if total is not None:
        body.insert(total, ["Total", sum(row[1] for row in rows), 4.5])
    dressed = [*([line] for line in above), header, *body, *([line] for line in below)]
    found, said = read_and_warnings(written(dressed))
    assert_frame_equal(found, read(written([header, *rows])))
    assert ("as notes" in said, "left out" in said) == (any(below), total is not None)


def column(text, name):
    """Return a column's numbers and any warnings, or None if the decimal mark is asked for."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        table = open_table(io.StringIO(text), Choices())
        try:
            return table.numbers(table.find(name)).tolist(), bool(seen)
        except rb.InputError as error:
            if "--decimal" not in str(error):
                raise
    return None


UNUSED = {
    "footnotes": lambda r, n: r.choice(["", "", "", "1,2", "5", "3,4"], n),
    "pairs": lambda r, n: [f"{a},{b}" for a, b in r.integers(1, 40, (n, 2))],
    "sections": lambda r, n: [f"1.{i + 1}" for i in range(n)],
    "diagnoses": lambda r, n: r.choice(["250.1", "250.10", "401.9"], n),
    "dates": lambda r, n: [f"{day}.02.2024" for day in r.integers(1, 28, n)],
    "words": lambda r, n: r.choice(["total cost", "NA", "a, b", "", "yes"], n),
}


@pytest.mark.parametrize("kind", UNUSED)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_an_unused_column_never_changes_a_number(kind, delimiter):
    r = np.random.default_rng(0)
    counts, rates = np.r_[r.integers(1000, 99_999, 9), 45_100, 980], r.uniform(1, 9, 11).round(3)
    forms = [
        (counts, [f"{n:,}" for n in counts]),
        (counts, [f"{n:,}".replace(",", ".") for n in counts]),
        (rates, [f"{x:.3f}" for x in rates]),
        (rates, [f"{x:.3f}".replace(".", ",") for x in rates]),
        (rates / 10, [f"{x / 10:.4f}".replace(".", ",") for x in rates]),
    ]
    for wanted, cells in forms:
        frame = pd.DataFrame({"x": cells, "n": 1, "other": UNUSED[kind](r, len(cells))})
        alone, beside = (
            column(part.to_csv(sep=delimiter, index=False), "x")
            for part in (frame[["x", "n"]], frame)
        )
        if alone and beside:
            assert beside[0] == alone[0]
        for found in filter(None, (alone, beside)):
            values, warned = found
            assert values == pytest.approx(wanted) or warned


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ('f,x\n,"12,345"\n"1,2",980\n,"45,100"\n', None),
        ("f\tx\n34,19\t1.809\n15,2\t1.050\n", None),
        ("f;x\n1.1;12.345\n1.2;980\n1.3;45.100\n", None),
        ("f;x\n1.1;12.345\n1.2;1.980\n1.3;45.100\n", None),
        ("f\tx\na\t12.345\nb\t980\n", None),
        ("f,x\n0.5,12.345\n0.5,980\n0.5,45.100\n", None),
        ('f,x\na,1.809\nb,1.050\nc,"1,5"\n', None),
        ("f\tx\na\t12.345\nb\t1.980\n", ([12.345, 1.98], True)),
        ("f;x\n12,5;12.345\n3,1;1.980\n", ([12345, 1980], True)),
        ("f;x\n12,5;12.345\n3,1;980\n", ([12345, 980], False)),
        ("f;x\n0,5;12.345\n3,1;1.980\n", ([12345, 1980], False)),
        ("f\tx\n-2,5\t12.345\n3,1\t1.980\n", ([12345, 1980], False)),
        ("f\tx\tse\n34,19\t1.809\t0.2\n15,2\t1.050\t0.3\n", ([1.809, 1.05], False)),
        ('f,x\n12.5,"12,345"\n3.1,"1,980"\n', ([12345, 1980], False)),
        ('f,x\na," $   913.36 "\nb," $ -   "\nc," $   1,113.56 "\n', ([913.36, 0, 1113.56], False)),
    ],
)
def test_evidence_for_the_decimal_mark(text, wanted):
    assert column(text, "x") == wanted


def test_words_and_codes_for_missing():
    text = "g,x\nUnknown,1\na,too few\nb,-999.0\nc,4\n"
    found = read(text, na=["Too Few", -999, "unknown"])
    assert found.isna().to_numpy().T.tolist() == [[1, 0, 0, 0], [0, 1, 1, 0]]
    stored = pd.DataFrame({"x": [1, -999], "g": pd.Categorical(["a", "?"])}).to_parquet()
    assert read(stored, na=["-999", "?"]).isna().to_numpy().tolist() == [[0, 0], [1, 1]]
    assert read(workbook(a=[["x"], [1.234], [":"], [980]]), na=":").x.sum() == 981.234
    assert "--na '$(x)'" in read_and_warnings("x\n1\n2\n$(x)\n")[1]
    with pytest.raises(rb.InputError, match="na is"):
        read(text, na={"x": "a"})


@pytest.mark.parametrize("delimiter", ", \t")
def test_r_quotes_the_text_na_and_not_the_missing_value(delimiter, tmp_path):
    text = '"g","y"\n"NA",1\nNA,2\n"is_NA_too",NA\n'.replace(",", delimiter).replace("_", " ")
    assert read(text).g.fillna("missing").tolist() == ["NA", "missing", "is NA too"]
    assert "\nNA,2," in passed_through(text, tmp_path / "o.csv")


def test_quotes_behind_a_backslash():
    for name in ("wt.txt", "wt_tab.txt"):
        assert rb.read_table(SAMPLES / name).name[4] == 'x "q"'
    assert read('a,b\n"C:\\",1\n"x\\""y",2\n').a.tolist() == ["C:\\", 'x\\"y']


def test_typed_cells_pass_through(tmp_path):
    assert rb.read_table(SAMPLES / "addna.rds").g[:2].tolist() == ["lo", "NA"]
    for name in ("date9999.rds", "date9999.dta"):
        assert ",9999-12-31," in passed_through(SAMPLES / name, tmp_path / "o.csv")
        assert passed_through(SAMPLES / name, tmp_path / "o.parquet").g[1] == "hi"
    assert "\n2024-01," in passed_through(SAMPLES / "period.parquet", tmp_path / "o.csv")
    months = passed_through(SAMPLES / "period.parquet", tmp_path / "o.parquet").month
    assert months[0] == pd.Period("2024-01")


def test_stata_keeps_codes_and_labels(tmp_path):
    found = rb.read_table(SAMPLES / "date9999.dta")
    assert (found.g[1], found.attrs["value_labels"]) == (2, {"g": {1: "lo", 2: "hi"}})
    pd.DataFrame({"age": [30, 99]}).to_stata(
        path := tmp_path / "a.dta", write_index=False, value_labels={"age": {99: "refused"}}
    )
    assert passed_through(path, tmp_path / "o.csv") == "age,age_label,r\n30,,0.5\n99,refused,0.5\n"


def test_text_that_a_number_would_change_stays_text(tmp_path):
    text = "x\tp\ticd\tnotes\n0.10\t0.5\t250.1\t1,2\n2.50\t1E-400\t250.10\t3\n"
    found = passed_through(text, tmp_path / "o.parquet")
    assert found.iloc[1].tolist() == [2.5, "1E-400", "250.10", "3", 0.5]
    assert "'1E-400'; that is beyond the range" in read_and_warnings(text)[1]
