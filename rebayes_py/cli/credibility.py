"""``rebayes credibility FILE``."""

import argparse
import inspect
import warnings
from functools import partial
from typing import Any

from ..applied.credibility import credibility, plot_credibility
from ..base.errors import ConvergenceWarning
from .options import add_arguments, new_command
from .output import NOT_CONVERGED, add_outputs, check_plot, print_each, save_plot, write_rows
from .rows import add_input, arguments, each, groups, in_file_order, read_input

EXAMPLE = (
    "rebayes credibility data/motor_insurance.csv --claims claims --exposure holders --out o.csv"
)


def add_command(commands: Any) -> None:
    parser = new_command(commands, "credibility", inspect.getdoc(credibility) or "", EXAMPLE)
    add_arguments(parser, credibility)
    add_input(parser)
    add_outputs(parser, "their premiums", "the NPMLE premiums against the Gamma ones")
    parser.set_defaults(run=_run)


def _run(given: argparse.Namespace) -> int:
    table = read_input(given)
    found = arguments(given, credibility, table)
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    caught: list[warnings.WarningMessage] = []
    try:  # The premiums are a plain table, so only a warning tells of a fit that fell short.
        with warnings.catch_warnings(record=True) as caught:
            frames = each(given, table, parts, lambda group: credibility(**found.of(group.rows)))
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
    if given.out:
        write_rows(given, table, in_file_order(table, parts, frames))
    shown = {
        group.title: frame.set_axis(table.lines[group.rows]).rename_axis(columns=table.unit)
        for group, frame in zip(parts, frames, strict=True)
    }
    if given.plot:
        named = {title: f.rename(index=f"{table.unit} {{}}".format) for title, f in shown.items()}
        save_plot(given.plot, {t: partial(plot_credibility, f) for t, f in named.items()}, 1)
    style = {"max_rows": 10 if given.out else None, "float_format": "{:.5g}".format}
    print_each({title: frame.to_string(**style) for title, frame in shown.items()})
    return NOT_CONVERGED if any(w.category is ConvergenceWarning for w in caught) else 0
