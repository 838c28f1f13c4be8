"""Reading clean CSV files beside pandas, and the command's reading and writing beside pyarrow."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import rebayes_py as rb
from rebayes_py.cli.rows import Group, in_file_order
from rebayes_py.tables.choices import Choices
from rebayes_py.tables.reading import open_table
from rebayes_py.tables.writing import write_table

from .measure import at_most, header, in_new_process, race, row

ROWS = 10**6
RESULTS = ("posterior_mean", "posterior_sd", "lower", "upper")


def _kinds(rng):
    x, sigma = rng.normal(0, 2, ROWS), rng.uniform(0.5, 2, ROWS)
    regions = rng.choice(["north", "south", "east", "west"], ROWS)
    rounded = {"x": x.round(4), "sigma": sigma.round(4)}
    return {
        "Two floats, 17 digits": {"x": x, "sigma": sigma},
        "Id, label, two floats": {"id": np.arange(ROWS), "region": regions, **rounded},
        "Two counts": {"claims": rng.poisson(2, ROWS), "years": rng.integers(1, 40, ROWS)},
    }


def _read(path):
    return len(rb.read_table(path))


def _files(columns, folder):
    small, large = folder / "small.csv", folder / "large.csv"
    names, body = pd.DataFrame(columns).to_csv(index=False).encode().split(b"\n", 1)
    small.write_bytes(names + b"\n" + body)
    with large.open("wb") as file:
        file.writelines([names + b"\n", *[body] * 10])
    return small, large


def _results(rows):
    """Stand in for the posteriors, whose cost the suites on fitting measure."""
    rng = np.random.default_rng(0)
    return {name: rng.random(rows) for name in RESULTS}


def _by_pyarrow(path):
    table = csv.read_csv(path)
    for name, values in _results(len(table)).items():
        table = table.append_column(name, pa.array(values))
    csv.write_csv(table, path.with_name("theirs.csv"))


def _by_command(path):
    """Do what ``rebayes fit --out`` does before and after the fit, on the last two columns."""
    table = open_table(path, Choices())
    for column in table.columns[-2:]:
        table.numbers(column)
    frames = [pd.DataFrame(_results(len(table)), copy=False)]
    results = in_file_order(table, [Group(np.arange(len(table)))], frames)
    write_table(path.with_name("ours.csv"), results, table)


def measure_command(name, small, large):
    (theirs, ours), _ = race(lambda: _by_pyarrow(small), lambda: _by_command(small))
    written = (csv.read_csv(small.with_name(file)) for file in ("ours.csv", "theirs.csv"))
    assert next(written).equals(next(written))
    (tenfold,), _ = race(lambda: _by_command(large), repeats=1)
    peaks = [round(in_new_process(_by_command, path)[1]) for path in (small, large)]
    row(name, theirs, ours, at_most(ours / theirs, 2), at_most(tenfold / ours, 12), *peaks)


def measure(name, small, large):
    (theirs, ours), (wanted, found) = race(lambda: pd.read_csv(small), lambda: rb.read_table(small))
    pd.testing.assert_frame_equal(found, wanted)
    (tenfold,), _ = race(lambda: _read(large), repeats=2)
    peak = round(in_new_process(_read, large)[1])
    row(name, theirs, ours, at_most(ours / theirs, 2), tenfold, at_most(tenfold / ours, 12), peak)


def main():
    header(
        "Columns",
        "read_csv, 10⁶ rows (s)",
        "read_table (s)",
        "Ratio",
        "10⁷ rows (s)",
        "10⁷ / 10⁶",
        "Peak MB at 10⁷",
    )
    kinds = _kinds(np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        for name, columns in kinds.items():
            measure(name, *_files(columns, Path(folder)))
        print()
        header(
            "Columns, and four of results",
            "pyarrow reads and writes 10⁶ rows (s)",
            "The command does (s)",
            "Ratio",
            "10⁷ / 10⁶",
            "Peak MB at 10⁶",
            "Peak MB at 10⁷",
        )
        for name, columns in kinds.items():
            measure_command(name, *_files(columns, Path(folder)))
