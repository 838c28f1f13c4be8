"""What commands print and write."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..base.files import check_outputs, whole_file
from ..base.progress import Report, progress_line
from .options import flag

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

NOT_CONVERGED = 3
_MAX_PLOTTED = 30
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_outputs(parser: argparse.ArgumentParser, out: str, plot: str = "") -> Any:
    """Add --out and perhaps --plot, and return their group."""
    group = parser.add_argument_group("output")
    about = f"Write the rows with {out}. The name ends in .csv, .tsv, .csv.gz, .xlsx or .parquet."
    group.add_argument("--out", type=Path, metavar="FILE", help=about)
    if plot:
        about = f"Draw {plot}. The name ends in .png, .svg, .pdf or .jpg."
        group.add_argument("--plot", type=Path, metavar="FILE", help=about)
    return group


def check_paths(given: argparse.Namespace, rows: int = 0) -> None:
    """Refuse outputs that can't be written, or can't hold that many rows."""
    from ..tables.writing import check_format

    paths = {name: path for name, path in vars(given).items() if isinstance(path, Path)}
    inputs = [paths.pop(name) for name in ("file", "fit") if name in paths]
    # Standard input may be redirected from the very file that an output names.
    check_outputs(
        list(paths.values()), [Path("/dev/stdin") if str(p) == "-" else p for p in inputs]
    )
    for name in ("plot", "plot_curves"):
        if name in paths and paths[name].suffix.lower() not in _PICTURES:
            option = flag(name) if "plot" in given else "--plot"  # Some fits draw only curves.
            raise InputError(f"{option} {paths[name]} must end in .png, .svg, .pdf or .jpg")
    if "report" in paths and given.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {given.report} must end in .html")
    for name, count in (("out", rows), ("curves", 0)):
        if name in paths:
            check_format(paths[name], count)


def check_plot(given: argparse.Namespace, groups: int) -> None:
    if given.plot and groups > _MAX_PLOTTED:
        raise InputError(f"--plot draws up to {_MAX_PLOTTED} groups, and --by makes {groups}")


def shows_progress(given: argparse.Namespace) -> bool:
    return getattr(given, "progress", sys.stderr.isatty())


@contextmanager
def progress(given: argparse.Namespace, stage: str) -> Iterator[Report]:
    """Show the stage on a terminal while it lasts."""
    with progress_line(shows_progress(given)) as report:
        report(stage)
        yield report


def write_rows(given: argparse.Namespace, table: "Table", results: "pd.DataFrame") -> None:
    """Write --out: the input's cells, with the results after them."""
    from ..tables.writing import write_table

    with progress(given, f"writing {given.out.name}"):
        write_table(given.out, results, table)


def save_plot(
    path: Path, drawings: dict[str, Callable[[Any], Any]], panels: int, square: bool = False
) -> None:
    """Save a row or a square of panels for each drawing, under its title if it has one."""
    from matplotlib.figure import Figure

    from ..plots.axes import plain
    from ..plots.pairs import pairs_width

    width, height = (pairs_width(panels),) * 2 if square else (max(4.2 * panels, 6), 4)
    figure = Figure(figsize=(width, height * len(drawings)), layout="constrained")
    rows = figure.subfigures(len(drawings), squeeze=False)[:, 0]
    for row, (title, draw) in zip(rows, drawings.items(), strict=True):
        draw(row.subplots(panels if square else 1, panels))
        if title:
            row.suptitle(plain(title), fontweight="bold")
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=130)


def print_each(texts: dict[str, str]) -> None:
    """Print each text, under its title if it has one."""
    print("\n\n".join(f"{title}\n{text}" if title else text for title, text in texts.items()))


def as_json(value: Any) -> str:
    return json.dumps(_finite(value), indent=2)


def _finite(value: Any) -> Any:
    """Replace infinities and NaN, which JSON lacks, with null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
