"""``rebayes fit turnbull`` and ``gamma_frailty``, whose results are curves and not posteriors."""

import argparse
import inspect
from typing import Any

import numpy as np

from ..applied.gamma_frailty import gamma_frailty
from ..models.cure import CuredPrior, frailty_columns
from ..models.turnbull import turnbull
from .curves import (
    Labelled,
    add_curves,
    add_level,
    curves_at,
    curves_of,
    write_curves,
)
from .options import ColumnName, add_arguments, new_command
from .output import NOT_CONVERGED, as_json, print_each
from .rows import Group, add_input, arguments, each, groups, read_input
from .saving import add_save, save_fits

_EXAMPLES: dict[Any, str] = {
    turnbull: "data/cosmesis.csv --left left --right right --by treatment --plot survival.png",
    gamma_frailty: "data/lung.csv --x days --event died --curves curves.csv",
}


def add_lifetime_models(models: Any) -> None:
    for model, example in _EXAMPLES.items():
        name, about = model.__name__, inspect.getdoc(model) or ""
        parser = new_command(models, name, about, f"rebayes fit {name} {example}")
        add_arguments(parser, model)
        add_input(parser)
        output = add_curves(parser, "entry=60", plot="--plot")
        add_level(output)
        output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
        add_save(output)
        parser.set_defaults(run=_run, model=model)


def _run(given: argparse.Namespace) -> int:
    table = read_input(given)
    found = arguments(given, given.model, table)
    parts, curves = groups(given, table, found), []

    def work(group: Group) -> Any:
        fit = given.model(**found.of(group.rows))
        curves.extend(curves_of(given, fit, group.label))
        return fit

    fits = dict(zip([part.title for part in parts], each(given, table, parts, work), strict=True))
    write_curves(given, curves, table)
    if given.save:
        save_fits(given, parts, list(fits.values()))
    if not given.json:
        print_each({title: fit.summary() for title, fit in fits.items()})
    elif given.by is None:
        print(as_json(fits[""]._json()))
    else:
        print(as_json([{"group": part.label} | fits[part.title]._json() for part in parts]))
    return 0 if all(fit.converged for fit in fits.values()) else NOT_CONVERGED


def curves_at_new_times(given: argparse.Namespace, table: Any) -> tuple[Any, ...]:
    """For ``predict``: return the column read, the complete rows, and what reads their curves."""
    given.x = getattr(given, "x", ColumnName("x"))
    found = arguments(given, gamma_frailty, table)
    options = argparse.Namespace(term=1.0, simultaneous=False, level=given.level)

    def read(fit: Any, group: Group) -> Any:
        times = np.asarray(found.of(group.rows)["x"], dtype=float)
        return curves_at(options, Labelled({}, fit, {}), times)

    return found, groups(given, table, found), read


def with_frailty(fits: list[Any], frames: list[Any]) -> list[Any]:
    """If any group's table describes frailty itself, for a cured share, make them all do so."""
    if not any(isinstance(fit.prior, CuredPrior) for fit in fits):
        return frames
    return [
        frame.assign(**frailty_columns(fit.posterior(), frame["lower"], frame["upper"]))
        for fit, frame in zip(fits, frames, strict=True)
    ]
