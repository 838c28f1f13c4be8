"""Reading clean CSV files, in units of pandas' read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rebayes_py as rb

from .measure import at_most, header, in_new_process, race, row

ROWS = 10**6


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


def measure(name, columns, folder):
    small, large = folder / "small.csv", folder / "large.csv"
    names, body = pd.DataFrame(columns).to_csv(index=False).encode().split(b"\n", 1)
    small.write_bytes(names + b"\n" + body)
    with large.open("wb") as file:
        file.writelines([names + b"\n", *[body] * 10])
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
    with tempfile.TemporaryDirectory() as folder:
        for name, columns in _kinds(np.random.default_rng(0)).items():
            measure(name, columns, Path(folder))
