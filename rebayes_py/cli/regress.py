"""``rebayes regress FORMULA FILE``."""

import argparse
import inspect
import keyword
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, RowError, warn
from ..regression.finite import alldist, allvc
from ..regression.formulas import variables
from ..regression.glm import glm
from ..regression.mixed import MixedFit
from ..regression.npml import npml
from ..regression.results import Regression
from ..regression.scale_mixture import scale_mixture_regression
from .options import add_arguments, flag, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, progress, save_plot, write_rows
from .rows import add_input, arguments, read_input

if TYPE_CHECKING:
    from ..tables.columns import Column
    from ..tables.tables import Table

EXAMPLE = 'rebayes regress "height ~ age" data/oxboys.csv --method npml --groups boy --out o.csv'
# A quoted name, or a bare one that is no function, keyword argument or attribute.
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*(?:\(|=[^=]))")
_BUILT_IN = ("np.", "contr.", "Treatment", "Poly", "Sum", "Helmert", "Diff")
_METHODS: dict[str, Any] = {
    f.__name__: f for f in (glm, alldist, allvc, npml, scale_mixture_regression)
}


def add_command(commands: Any) -> None:
    about = "Fit a regression, with or without a random effect, to the rows of a table."
    parser = new_command(commands, "regress", about, EXAMPLE)
    parser.add_argument("formula", help='Such as "y ~ x + log(z)". Its terms are run as Python.')
    parser.add_argument(
        "--method",
        choices=list(_METHODS),
        help="By default, the first of these that takes all the options given, but npml for "
        "--groups without --k, and for the weibull family.",
    )
    add_arguments(parser, *_METHODS.values(), skip=2)
    add_input(parser, by=False)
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
        raise InputError(f"{flag(unknown[0])} is not an option of --method {method}")
    if method == "allvc" and "groups" not in options:
        raise InputError("--method allvc needs --groups")
    return method


def _run(given: argparse.Namespace) -> int:
    import pandas as pd

    function = _METHODS[_method(given)]
    table = read_input(given)
    options = arguments(given, function, table, labels=("groups",)).of(slice(None))
    if given.drop_missing:
        options["missing"] = "drop"
    formulas = (given.formula, getattr(given, "random", "1"))
    with table.naming_lines(), progress(given, "fitting"):
        fit = function(**options, data=_frame(formulas, table))
    if given.out:
        results = pd.DataFrame({"fitted": fit.fitted, "residual": fit.residuals()})
        if isinstance(fit, MixedFit):
            means = fit.posterior().mean().reshape(fit._design.units, -1)[:, 0]
            results["posterior_intercept"] = fit._design.by_row(means)
        write_rows(given, table, results.reindex(pd.RangeIndex(len(table))))
    if given.plot:
        save_plot(given.plot, {"": fit.plot}, len(fit._panels()))
    print(as_json(_facts(fit)) if given.json else fit.summary())
    return 0 if fit.converged else NOT_CONVERGED


def _frame(formulas: tuple[str, ...], table: "Table") -> Any:
    """Return the columns that the formulas use, under the names that the formulas give them."""
    import pandas as pd

    text = " ".join(formulas)
    columns = dict(zip(table.names, table.columns, strict=True))
    for quoted, bare in _NAME.findall(re.sub(r"""(["']).*?\1""", "", text)):
        name = quoted or bare
        if name not in columns and not (keyword.iskeyword(bare) or bare.startswith(_BUILT_IN)):
            column = table.column(name, "the formula")
            # So that "." doesn't take the column again, under the file's spelling.
            columns = {n: c for n, c in columns.items() if c is not column or n in text}
            columns[name] = column
    empty = pd.DataFrame(columns=list(columns))
    used = dict.fromkeys(name for formula in formulas for name in variables(formula, empty))
    found = {name: _variable(name, columns[name], text, table) for name in used}
    return pd.DataFrame(found, index=pd.RangeIndex(len(table)))


def _variable(name: str, column: "Column", formulas: str, table: "Table") -> Any:
    """Return a column as numbers or as categories."""
    values, fault = table.values(column)
    if re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formulas):
        return column.labels() if fault else values
    if fault:
        raise RowError(fault.row, f"{fault.problem}, or write C({name}) for categories")
    if values.dtype.kind == "O" and column.holds_numbers():
        row = column.first_code() or 0  # Codes such as 007, or digits that the file calls text.
        doubt = column.fault(row, f"it is taken as categories: confirm that with C({name})")
        warn(f"{table.place(row)}: {doubt.problem}", UserWarning)
    return values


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
