"""``rebayes regress FORMULA FILE``."""

import argparse
import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..regression.finite import alldist, allvc
from ..regression.formulas import variables
from ..regression.glm import glm
from ..regression.mixed import MixedFit
from ..regression.npml import npml
from ..regression.results import Regression
from ..regression.scale_mixture import scale_mixture_regression
from .options import add_arguments, arguments, naming_lines, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, read_input, save_plot, write_rows

if TYPE_CHECKING:
    from ..io.tables import Table

EXAMPLE = 'rebayes regress "height ~ age" data/oxboys.csv --method npml --groups boy --out o.csv'
_METHODS: dict[str, Any] = {
    f.__name__: f for f in (glm, alldist, allvc, npml, scale_mixture_regression)
}


def add_command(commands: Any) -> None:
    about = "Fit a regression, with or without a random effect, to the rows of a CSV file."
    parser = new_command(commands, "regress", about, EXAMPLE)
    parser.add_argument("formula", help='Such as "y ~ x + log(z)". Its terms are run as Python.')
    parser.add_argument("file", type=Path, help="A CSV file with a header line.")
    parser.add_argument(
        "--method",
        choices=list(_METHODS),
        help="By default, the first of these that takes all the options given, but npml for "
        "--groups without --k, and for the weibull family.",
    )
    add_arguments(parser, *_METHODS.values(), skip=2)
    output = add_outputs(parser, "fitted, residual and any posterior_intercept", "the diagnostics")
    output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
    parser.set_defaults(run=_run)


def _takes(method: str) -> set[str]:
    return set(inspect.signature(_METHODS[method]).parameters)


def _method(given: argparse.Namespace) -> str:
    options = set(vars(given)) & set().union(*map(_takes, _METHODS))
    order = list(_METHODS)
    if "groups" in options or getattr(given, "family", "") == "weibull":
        order = ["npml", "allvc"]
    method = given.method or next((name for name in order if options <= _takes(name)), order[0])
    if unknown := sorted(options - _takes(method)):
        raise InputError(f"--{unknown[0].replace('_', '-')} is not an option of --method {method}")
    if method == "allvc" and "groups" not in options:
        raise InputError("--method allvc needs --groups")
    return method


def _run(given: argparse.Namespace) -> int:
    import pandas as pd

    function = _METHODS[_method(given)]
    table = read_input(given)
    with naming_lines(given.file, table):
        options = arguments(given, function, table, gaps=True, text=("groups",))
        fit = function(**options, data=_frame(given, table))
    if given.out:
        results = pd.DataFrame({"fitted": fit.fitted, "residual": fit.residuals()})
        if isinstance(fit, MixedFit):
            means = fit.posterior().mean().reshape(fit._design.units, -1)[:, 0]
            results["posterior_intercept"] = fit._design.by_row(means)
        write_rows(given.out, table, results.reindex(table.cells.index))
    if given.plot:
        save_plot(given.plot, fit.plot, len(fit._panels()))
    print(as_json(_facts(fit)) if given.json else fit.summary())
    return 0 if fit.converged else NOT_CONVERGED


def _frame(given: argparse.Namespace, table: "Table") -> Any:
    """Return the cells, with the formulas' columns as numbers or as categories."""
    frame = table.cells.rename(columns=str.strip)
    for formula in (given.formula, getattr(given, "random", "1")):
        for name in variables(formula, frame):
            if (place := table.find(name)) is not None:
                frame[name] = table.values(place)
    return frame


def _facts(fit: Regression) -> dict[str, Any]:
    names = (
        "method",
        "nobs",
        "loglik",
        "disparity",
        "deviance",
        "dispersion",
        "df_resid",
        "aic",
        "bic",
        "converged",
    )
    facts = {name: getattr(fit, name) for name in names}
    facts |= {"params": fit.params.to_dict(), "bse": fit.bse.to_dict()}
    if prior := getattr(fit, "prior", None):
        facts |= {"atoms": prior.atoms.tolist(), "masses": prior.masses.tolist()}
    for name in ("sdev", "shape", "gap", "solver"):
        if hasattr(fit, name):
            facts[name] = np.asarray(getattr(fit, name)).tolist()
    return facts
