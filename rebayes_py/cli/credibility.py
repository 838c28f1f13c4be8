"""``rebayes credibility FILE``."""

import argparse
import inspect
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from ..applied.credibility import credibility, plot_credibility
from ..base.errors import ConvergenceWarning
from .options import add_arguments, arguments, naming_lines, new_command
from .output import NOT_CONVERGED, add_outputs, read_input, save_plot, write_rows

EXAMPLE = (
    "rebayes credibility data/motor_insurance.csv --claims claims --exposure holders --out o.csv"
)


def add_command(commands: Any) -> None:
    parser = new_command(commands, "credibility", inspect.getdoc(credibility) or "", EXAMPLE)
    parser.add_argument("file", type=Path, help="A CSV file with a header line.")
    add_arguments(parser, credibility)
    add_outputs(parser, "their premiums", "the NPMLE premiums against the Gamma ones")
    parser.set_defaults(run=_run)


def _run(given: argparse.Namespace) -> int:
    table = read_input(given)
    with naming_lines(given.file, table), warnings.catch_warnings(record=True) as caught:
        premiums = credibility(**arguments(given, credibility, table))
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    if given.out:
        write_rows(given.out, table, premiums)
    premiums.index = [f"line {line}" for line in table.lines]
    if given.plot:
        save_plot(given.plot, partial(plot_credibility, premiums), 1)
    print(premiums.to_string(max_rows=10 if given.out else None, float_format="{:.5g}".format))
    return NOT_CONVERGED if any(w.category is ConvergenceWarning for w in caught) else 0
