"""``rebayes fit MODEL FILE``: one command for every registered model."""

import argparse
import inspect
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import as_probability
from ..base.errors import InputError
from ..mixture.fit import Fit
from ..models import MODELS
from ..models.survival import FrailtyFit
from .options import add_arguments, arguments, naming_lines, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, read_input, save_plot, write_rows

EXAMPLE = "rebayes fit glmix data/schools.csv --x score --sigma se --out shrunk.csv --plot fit.png"


def add_command(commands: Any) -> None:
    command = new_command(commands, "fit", "Fit a mixture to the rows of a CSV file.", EXAMPLE)
    models = command.add_subparsers(metavar="MODEL", required=True)
    for name, model in MODELS.items():
        parser = new_command(models, name.lower(), inspect.getdoc(model) or "", EXAMPLE)
        parser.add_argument("file", type=Path, help="A CSV file with a header line.")
        add_arguments(parser, model)
        output = add_outputs(parser, "posterior_mean, posterior_sd, lower and upper", "the fit")
        output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
        output.add_argument(
            "--level", type=float, default=0.95, help="The intervals' level. (default: 0.95)"
        )
        if inspect.signature(model).return_annotation is FrailtyFit:
            _add_curves(parser.add_argument_group("curves"))
        parser.set_defaults(run=_run, model=model, curves=None)


def _add_curves(group: Any) -> None:
    def setting(text: str) -> tuple[str, float]:
        name, _, value = text.partition("=")
        return name, float(value)

    text = "Write survival, hazard, cumulative_hazard, premium and remaining_life at 101 times."
    group.add_argument("--curves", type=Path, metavar="FILE", help=text)
    group.add_argument("--term", type=float, default=1.0, help="The premium's term. (default: 1)")
    group.add_argument(
        "--curves-for",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="The value that the curves are for, where an option was a column, such as lam=2.",
    )


def _run(given: argparse.Namespace) -> int:
    from ..io.tables import write_csv

    as_probability("--level", given.level)
    table = read_input(given)
    with naming_lines(given.file, table):
        fit = given.model(**arguments(given, given.model, table))
        curves = _curves(fit, given.term, dict(given.curves_for)) if given.curves else None
        if given.out:
            write_rows(given.out, table, fit.posterior().to_frame(given.level))
    if curves is not None:
        write_csv(given.curves, curves[[]], curves)
    if given.plot:
        save_plot(given.plot, fit.plot, 3)
    print(as_json(_facts(fit)) if given.json else fit.summary())
    return 0 if fit.converged else NOT_CONVERGED


def _curves(fit: FrailtyFit, term: float, fixed: dict[str, float]) -> Any:
    import pandas as pd

    try:
        time = np.linspace(fit._population(fixed).entry, fit._ranges["x"][1], 101)
    except (InputError, TypeError) as error:
        raise InputError(f"{error}; give it with --curves-for") from None
    curves = {
        "time": time,
        "survival": fit.survival(time, **fixed),
        "hazard": fit.hazard(time, **fixed),
        "cumulative_hazard": fit.cumulative_hazard(time, **fixed),
        "premium": fit.premium(time, term, **fixed),
        "remaining_life": fit.remaining_life(time, **fixed),
    }
    return pd.DataFrame(curves)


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
