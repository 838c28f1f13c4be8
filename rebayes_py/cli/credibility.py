"""``rebayes credibility FILE``."""

import argparse
import inspect
import re
import textwrap
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..applied.credibility import credibility, plot_credibility
from ..base.errors import ConvergenceWarning, InputError
from ..report.content import Estimates
from ..report.credibility import COLUMNS, credibility_section
from .arguments import Arguments, arguments
from .formulas import as_variable, warn_of_near_twins
from .options import add_arguments, new_command
from .output import NOT_CONVERGED, add_outputs, check_plot, print_each, save_plot
from .report import Labeller, add_report, save_report
from .results import write_results
from .rows import Group, add_input, each, groups, read_input

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

EXAMPLE = (
    "rebayes credibility data/hachemeister.csv --claims ratio --exposure weight --kind ratios "
    "--risk unit --period period --trend --out o.csv"
)
_PANELS = ("rules", "experience", "curve")
# Rating factors are among a function's columns under their own names, after this prefix.
_FACTOR = "factor "


def add_command(commands: Any) -> None:
    parser = new_command(commands, "credibility", inspect.getdoc(credibility) or "", EXAMPLE)
    add_arguments(parser, credibility, omit=("factors",))
    parser.add_argument(
        "--factors",
        action="append",
        default=[],
        dest="rating_factors",
        metavar="A,B",
        help="Columns of rating factors. Text gets a multiplier for each value, and a number a "
        "log-linear term. For numbers that are codes, write 'factor(NAME)'.",
    )
    add_input(parser)
    outputs = add_outputs(
        parser,
        "their premiums, or with --risk a row for each risk",
        "the rules, the premiums and the premium curve",
    )
    about = "Write the premium against claims, with its confidence band, for three sizes of risk."
    outputs.add_argument("--curves", type=Path, metavar="FILE", help=about)
    add_report(outputs)
    parser.set_defaults(run=_run, level=0.95)


def _run(given: argparse.Namespace) -> int:
    table = read_input(given)
    found = arguments(given, credibility, table)
    _add_factors(given.rating_factors, table, found)
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    caught: list[warnings.WarningMessage] = []
    try:  # The premiums are a plain table, so only a warning tells of a fit that fell short.
        with warnings.catch_warnings(record=True) as caught:
            frames = each(given, table, parts, partial(_premiums, table, found))
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
    if given.curves:
        _write_curves(given.curves, table, parts, frames)
    if given.out:
        write_results(given, given.out, table, found, parts, frames, "risk")
    shown = {group.title: frame for group, frame in zip(parts, frames, strict=True)}
    if given.plot:
        drawings: dict[str, Any] = {title: partial(_draw, frame) for title, frame in shown.items()}
        save_plot(given.plot, drawings, len(_PANELS))
    converged = not any(warning.category is ConvergenceWarning for warning in caught)
    if given.report:
        _report(given, table, found, list(zip(parts, frames, strict=True)), converged)
    print_each({title: _text(frame, bool(given.out)) for title, frame in shown.items()})
    return 0 if converged else NOT_CONVERGED


def _add_factors(options: list[str], table: "Table", found: Arguments) -> None:
    words = [word for text in options for word in ([text] if table.find(text) else text.split(","))]
    for word in map(str.strip, words):
        coded = not table.find(word) and re.fullmatch(r"(?:factor|C)\((.+)\)", word)
        column = table.column(coded[1] if coded else word, "--factors")
        values: Any = None
        if not (coded or column.value_labels):
            with table.naming_lines():
                values = as_variable(word, column, table)
        if values is None or np.asarray(values).dtype.kind not in "iuf":
            values = column.labels()
            warn_of_near_twins(word, values.dropna().unique())
        name = _FACTOR + column.heading.strip()
        found.columns[name], found.sources[name] = np.asarray(values), [column]


def _premiums(table: "Table", found: Arguments, group: Group) -> "pd.DataFrame":
    """Return a group's table, indexed by the risks in the file's order, or else by its lines."""
    import pandas as pd

    named = found.of(group.rows)
    factors = {n.removeprefix(_FACTOR): named.pop(n) for n in list(named) if n.startswith(_FACTOR)}
    frame = credibility(**named, factors=factors or None)
    if "risk" not in named:
        return frame.set_axis(pd.Index(table.lines[group.rows], name=table.unit))
    column = found.source("risk")
    heading = column.heading.strip() if column else ""
    return frame.loc[pd.unique(named["risk"])].rename_axis(heading or "risk")


def _write_curves(path: Path, table: "Table", parts: list[Group], frames: list[Any]) -> None:
    import pandas as pd

    from ..tables.writing import write_table

    curves = [
        pd.DataFrame(curve if group.by is None else {"group": group.label} | curve)
        for group, frame in zip(parts, frames, strict=True)
        if (curve := frame.attrs["curve"])
    ]
    if not curves:
        raise InputError("there are no claims, so there is no premium curve for --curves")
    write_table(path, pd.concat(curves), table, rows=False)


def _report(
    given: argparse.Namespace,
    table: "Table",
    found: Arguments,
    results: list[tuple[Group, "pd.DataFrame"]],
    converged: bool,
) -> None:
    parts, sections = [group for group, _ in results], []
    labeller = Labeller(table, parts, found.source("risk"))
    for group, frame in results:
        named = found.of(group.rows)
        weights = np.broadcast_to(named.get("weights", 1.0), len(group.rows))
        if "risk" in named:  # The risks are in the order of their first rows.
            weights = weights[np.sort(np.unique(named["risk"], return_index=True)[1])]
        premium = Estimates("premium", *frame[["premium", "lower", "upper"]].to_numpy().T)
        more = [(name, frame[key].to_numpy()) for key, name in COLUMNS.items() if key in frame]
        units = labeller.units(group, frame, [premium], weights, more)
        draw, calibrate = partial(_draw, frame), named.get("calibrate", True)
        sections.append(credibility_section(group.title, frame, units, draw, converged, calibrate))
    save_report(given, table, sections, "Credibility premiums")


def _draw(frame: "pd.DataFrame", axes: Any) -> None:
    named = frame.rename(index=lambda label: f"{frame.index.name} {label}")
    for show, ax in zip(_PANELS, axes, strict=True):
        plot_credibility(named, ax, show=show)


def _text(frame: "pd.DataFrame", brief: bool) -> str:
    """Return the premiums, and after them the account."""
    rows = frame.rename_axis(index=None, columns=frame.index.name).to_string(
        max_rows=10 if brief else None, float_format="{:.5g}".format
    )
    return "\n\n".join([rows, *(textwrap.fill(text, 100) for text in frame.attrs["account"])])
