"""What commands print and write."""

import argparse
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..io.files import check_outputs, whole_file

if TYPE_CHECKING:
    import pandas as pd

    from ..io.tables import Table

NOT_CONVERGED = 3


def add_outputs(parser: argparse.ArgumentParser, out: str, plot: str) -> Any:
    """Add --out and --plot, and return their group."""
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, metavar="FILE", help=f"Write the rows with {out}.")
    group.add_argument("--plot", type=Path, metavar="FILE", help=f"Draw {plot}: png, svg or pdf.")
    return group


def read_input(given: argparse.Namespace) -> "Table":
    """Check every output's path, and then read the file."""
    from ..io.tables import read_csv

    paths = [
        path for name, path in vars(given).items() if isinstance(path, Path) and name != "file"
    ]
    check_outputs(paths, [given.file])
    if given.plot and given.plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"--plot {given.plot} must end in .png, .svg, .pdf or .jpg")
    return read_csv(given.file)


def write_rows(path: Path, table: "Table", results: "pd.DataFrame") -> None:
    """Write the input's cells with the results after them, under names that aren't taken."""
    from ..io.tables import write_csv

    names = {}
    for name in results.columns:
        names[name] = name
        while names[name] in table.cells.columns:
            names[name] += "_new"
        if names[name] != name:
            message = f"the file has a column {name}, so the result is {names[name]}"
            warnings.warn(message, stacklevel=1)
    write_csv(path, table.cells, results.rename(columns=names))


def save_plot(path: Path, draw: Callable[[Any], Any], panels: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(4.2 * panels, 6), 4), layout="constrained")
    draw(figure.subplots(1, panels))
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=130)


def as_json(value: Any) -> str:
    return json.dumps(_finite(value), indent=2)


def _finite(value: Any) -> Any:
    """Replace infinities and NaN, which JSON lacks, with null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
