"""``rebayes fit MODEL FILE``: one command for every registered model."""

import argparse
import inspect
from dataclasses import asdict
from typing import Any

from ..base.arrays import as_probability
from ..mixture.fit import Fit
from ..models import MODELS
from ..models.survival import FrailtyFit
from .curves import add_curves, curves_of, write_curves
from .options import add_arguments, flag, new_command
from .output import (
    NOT_CONVERGED,
    add_outputs,
    as_json,
    check_plot,
    print_each,
    save_plot,
    write_rows,
)
from .rows import Group, add_input, arguments, each, groups, in_file_order, read_input

EXAMPLE = "rebayes fit glmix data/schools.csv --x score --sigma se --out shrunk.csv --plot fit.png"


def add_command(commands: Any) -> None:
    command = new_command(commands, "fit", "Fit a mixture to the rows of a table.", EXAMPLE)
    models = command.add_subparsers(metavar="MODEL", required=True)
    for name, model in MODELS.items():
        parser = new_command(models, name.lower(), inspect.getdoc(model) or "", _example(model))
        add_arguments(parser, model)
        add_input(parser)
        output = add_outputs(parser, "posterior_mean, posterior_sd, lower and upper", "the fit")
        output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
        output.add_argument(
            "--level", type=float, default=0.95, help="The intervals' level. (default: 0.95)"
        )
        if inspect.signature(model).return_annotation is FrailtyFit:
            add_curves(parser.add_argument_group("curves"))
        parser.set_defaults(run=_run, model=model, curves=None)


def _example(model: Any) -> str:
    """Return a command with the options that this model can't do without."""
    needed = [p for p in inspect.signature(model).parameters.values() if p.default is p.empty]
    options = " ".join(f"{flag(p.name)} {p.name if p.annotation is Any else 2}" for p in needed)
    return f"rebayes fit {model.__name__.lower()} table.csv {options} --out o.csv --plot fit.png"


def _run(given: argparse.Namespace) -> int:
    as_probability("--level", given.level)
    table = read_input(given)
    found = arguments(given, given.model, table)
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    frames, curves = [], []

    def work(group: Group) -> Fit:
        fit = given.model(**found.of(group.rows))
        if given.out:
            frames.append(fit.posterior().to_frame(given.level))
        if given.curves:
            curves.append(curves_of(fit, group, given.term, dict(given.curves_for)))
        return fit

    fits = list(zip(parts, each(given, table, parts, work), strict=True))
    if given.out:
        write_rows(given, table, in_file_order(table, parts, frames))
    if given.curves:
        write_curves(given.curves, curves, table)
    if given.plot:
        save_plot(given.plot, {group.title: fit.plot for group, fit in fits}, 3)
    if not given.json:
        print_each({group.title: fit.summary() for group, fit in fits})
    elif given.by is None:
        print(as_json(_facts(fits[0][1])))
    else:
        print(as_json([{"group": group.label} | _facts(fit) for group, fit in fits]))
    return 0 if all(fit.converged for _, fit in fits) else NOT_CONVERGED


def _facts(fit: Fit) -> dict[str, Any]:
    return {
        "model": fit.model,
        "nobs": fit.nobs,
        "loglik": fit.loglik,
        "gap": fit.gap,
        "converged": fit.converged,
        "solver": fit.solver,
        "attempts": [asdict(attempt) for attempt in fit.attempts],
        "atoms": fit.prior.atoms.tolist(),
        "masses": fit.prior.masses.tolist(),
        "notes": list(fit._notes),
    }
