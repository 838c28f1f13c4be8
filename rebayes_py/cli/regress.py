"""``rebayes regress FORMULA FILE``."""

import argparse
import inspect
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, RowError, warn
from ..formulas.rows import UnknownColumnError
from ..formulas.syntax import Formula, parse
from ..regression.finite import alldist, allvc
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

EXAMPLE = 'rebayes regress "height ~ age + (1 | boy)" data/oxboys.csv --out o.csv'
_METHODS: dict[str, Any] = {
    f.__name__: f for f in (glm, alldist, allvc, npml, scale_mixture_regression)
}


def add_command(commands: Any) -> None:
    about = "Fit a regression, with or without a random effect, to the rows of a table."
    parser = new_command(commands, "regress", about, EXAMPLE)
    parser.add_argument(
        "formula",
        help='Write the model as in R, such as "y ~ x + log(z) + (1 | group)". A term may call '
        "Python, so don't take formulas from strangers.",
    )
    parser.add_argument(
        "--method",
        choices=list(_METHODS),
        help="By default the formula and the options decide. Groups or the weibull family give "
        "npml, or allvc with --k or a random slope. Otherwise --k gives alldist, --min-variance "
        "gives scale_mixture_regression, and the rest is glm.",
    )
    add_arguments(parser, *_METHODS.values(), skip=2)
    add_input(parser, by=False)
    output = add_outputs(parser, "fitted, residual and any posterior_intercept", "the diagnostics")
    output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
    parser.set_defaults(run=_run)


def _takes(method: str) -> set[str]:
    return set(inspect.signature(_METHODS[method]).parameters)


def _method(given: argparse.Namespace, formula: Formula) -> str:
    options = set(vars(given)) & set().union(*map(_takes, _METHODS))
    grouped, order = "groups" in options or bool(formula.groups), list(_METHODS)
    if formula.random is not None and formula.random.expressions:
        order = ["allvc"]
    elif grouped or getattr(given, "family", "") == "weibull":
        order = ["npml", "allvc"]
    method = given.method or next((name for name in order if options <= _takes(name)), order[0])
    if unknown := sorted(options - _takes(method)):
        raise InputError(f"{flag(unknown[0])} is not an option of --method {method}")
    if method == "allvc" and not grouped:
        raise InputError("--method allvc needs --groups, or (1 | group) in the formula")
    return method


def _run(given: argparse.Namespace) -> int:
    import pandas as pd

    table = read_input(given)
    formulas, columns = _read_formulas((given.formula, getattr(given, "random", "1")), table)
    function = _METHODS[_method(given, formulas[0])]
    options = arguments(given, function, table, labels=("groups",)).of(slice(None))
    if formulas[0].groups == (getattr(given, "groups", None),):
        del options["groups"]  # The formula says the same.
    if given.drop_missing:
        options["missing"] = "drop"
    with table.naming_lines(), progress(given, "fitting"):
        fit = function(**options, data=_frame(formulas, columns, table))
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


def _read_formulas(
    texts: tuple[str, ...], table: "Table"
) -> tuple[list[Formula], dict[str, "Column"]]:
    """Return the formulas, and the table's columns under the names that the formulas give them."""
    columns = dict(zip(table.names, table.columns, strict=True))
    respelt: set[str] = set()
    while True:
        try:
            return [parse(text, list(columns)) for text in texts], columns
        except UnknownColumnError as error:
            column = table.column(error.name, "the formula")
            respelt.add(error.name)
            # So that "." doesn't take the column again, under the file's spelling.
            columns = {n: c for n, c in columns.items() if c is not column or n in respelt}
            columns[error.name] = column


def _frame(formulas: list[Formula], columns: dict[str, "Column"], table: "Table") -> Any:
    """Return the columns that the formulas use."""
    import pandas as pd

    used = {name for formula in formulas for name in formula.columns}
    categorical = {name for formula in formulas for name in formula.categorical}
    found = {}
    for name, column in columns.items():
        if name in formulas[0].groups and name not in formulas[0].terms.columns:
            found[name] = column.labels()
        elif name in categorical:
            found[name] = _categories(name, column, table)
        elif name in used:
            found[name] = _variable(name, column, table)
    frame = pd.DataFrame(found, index=pd.RangeIndex(len(table)))
    for name in frame.columns[[kind.kind == "O" for kind in frame.dtypes]]:
        _warn_of_near_twins(name, frame[name].dropna().unique())
    return frame


def _warn_of_near_twins(name: str, labels: Any) -> None:
    """Warn of two categories that differ only in case, Unicode form or a final full stop."""
    seen: dict[str, Any] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", str(label)).casefold().strip(" .")
        if (first := seen.setdefault(key, label)) != label:
            twins = f"{first!a} and {label!a}"
            warn(f"{name} holds both {twins}, which are kept as two categories", UserWarning)
            return


def _categories(name: str, column: "Column", table: "Table") -> Any:
    """Return codes as numbers, which sort as numbers, unless that would merge some of them."""
    import pandas as pd

    values, fault = table.values(column)
    if fault:
        return column.labels()
    if values.dtype.kind != "f":
        return values
    labels = column.labels().mask(np.asarray(pd.isna(values)))
    spellings = labels.groupby(np.asarray(values)).unique()
    if (merged := spellings[spellings.map(len) > 1]).empty:
        return values
    first, second = merged.iloc[0][:2]
    warn(f"{name} holds both {first} and {second}, which are kept as two categories", UserWarning)
    return labels


def _variable(name: str, column: "Column", table: "Table") -> Any:
    """Return a column as numbers, or as categories if it holds text."""
    values, fault = table.values(column)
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
