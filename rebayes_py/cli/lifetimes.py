"""``rebayes fit turnbull`` and ``gamma_frailty``, whose results are curves and not posteriors."""

import argparse
import inspect
from typing import Any

import numpy as np

from ..applied.gamma_frailty import gamma_frailty
from ..base.errors import InputError
from ..models.turnbull import turnbull
from .arguments import arguments
from .curves import (
    add_curves,
    add_level,
    curves_at,
    curves_of,
    write_curves,
)
from .fits import add_json_and_save, exit_status, print_fits, save_fits
from .options import ColumnName, add_arguments, new_command
from .rows import Group, add_input, each, groups, read_input

_EXAMPLES: dict[Any, str] = {
    turnbull: "data/cosmesis.csv --left left --right right --by treatment --plot survival.png",
    gamma_frailty: "data/lung.csv --x days --event died --curves curves.csv",
}
# The other models' outputs that these lack. They are taken only to say what to ask for instead.
_OF_UNITS = ("--out", "--report")


def add_lifetime_models(models: Any) -> None:
    for model, example in _EXAMPLES.items():
        name, about = model.__name__, inspect.getdoc(model) or ""
        parser = new_command(models, name, about, f"rebayes fit {name} {example}")
        add_arguments(parser, model)
        add_input(parser)
        output = add_curves(parser, "entry=60", plot="--plot")
        add_level(output)
        add_json_and_save(output)
        for option in _OF_UNITS:
            parser.add_argument(option, help=argparse.SUPPRESS)
        parser.set_defaults(run=_run, model=model)


def _run(given: argparse.Namespace) -> int:
    if given.out or given.report:
        raise InputError(
            f"{given.model.__name__} estimates curves and nothing for each unit, so it has no "
            "--out or --report; use --curves for a table, or --plot for a figure"
        )
    table = read_input(given)
    found = arguments(given, given.model, table)
    parts, curves = groups(given, table, found), []

    def work(group: Group) -> Any:
        fit = given.model(**found.of(group.rows))
        curves.extend(curves_of(given, fit, group))
        return fit

    fits = each(given, table, parts, work)
    write_curves(given, curves, table)
    if given.save:
        save_fits(given.save, parts, fits)
    print_fits(given, parts, [fit._json() if given.json else fit.summary() for fit in fits])
    return exit_status(fits)


def curves_at_new_times(given: argparse.Namespace, table: Any) -> tuple[Any, ...]:
    """For ``predict``: return the column read, the complete rows, and what reads their curves."""
    given.x = getattr(given, "x", ColumnName("x"))
    found = arguments(given, gamma_frailty, table)
    options = argparse.Namespace(term=1.0, simultaneous=False, level=given.level)

    def read(fit: Any, group: Group) -> Any:
        times = np.asarray(found.of(group.rows)["x"], dtype=float)
        return curves_at(options, fit, {}, times)

    return found, groups(given, table, found), read
