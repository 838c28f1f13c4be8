"""``rebayes regress FORMULA FILE``."""

import argparse
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, RowError
from ..formulas.rows import DROP_REMEDY
from ..formulas.syntax import Formula
from ..models.cure import CuredPrior
from ..regression.finite import alldist, allvc
from ..regression.glm import glm
from ..regression.lifetime_family import BASELINES
from ..regression.npml import npml
from ..regression.random_effect import RandomEffectFit
from ..regression.reading import in_brackets
from ..regression.results import Regression
from ..regression.scale_mixture import scale_mixture_regression
from .arguments import Arguments, arguments
from .curves import add_curves, add_level, regression_curves, write_curves
from .fits import add_json_and_save, exit_status, plot_fits, print_fits, save_fits
from .formulas import formula_frame, read_formulas
from .options import add_arguments, flag, new_command
from .output import (
    add_outputs,
    check_plot,
    write_rows,
)
from .rows import Group, add_input, each, groups, in_file_order, read_input

if TYPE_CHECKING:
    import pandas as pd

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
        help="By default the formula and the options decide. Groups, or a given --shape, give "
        "npml, or allvc with --k or a random slope. Otherwise --k gives alldist, --min-variance "
        "gives scale_mixture_regression, and the rest is glm.",
    )
    add_arguments(parser, *_METHODS.values(), skip=2)
    add_input(parser)
    output = add_outputs(parser, "fitted, residual and any posterior_intercept", "the diagnostics")
    add_json_and_save(output)
    add_level(add_curves(parser, "female=0,1 or patient=21"))
    parser.set_defaults(run=_run)


def _takes(method: str) -> set[str]:
    return set(inspect.signature(_METHODS[method]).parameters)


def _method(given: argparse.Namespace, formulas: list[Formula]) -> str:
    formula = formulas[0]
    options = set(vars(given)) & set().union(*map(_takes, _METHODS))
    grouped, order = "groups" in options or any(f.groups for f in formulas), list(_METHODS)
    if formula.random is not None and formula.random.expressions:
        order = ["allvc"]
    elif grouped or ("shape" in options and getattr(given, "family", "") in BASELINES):
        order = ["npml", "allvc"]
    method = given.method or next((name for name in order if options <= _takes(name)), order[0])
    if unknown := sorted(options - _takes(method)):
        raise InputError(f"{flag(unknown[0])} is not an option of --method {method}")
    if method == "allvc" and not grouped:
        raise InputError("--method allvc needs --groups, or (1 | group) in the formula")
    return method


def _run(given: argparse.Namespace) -> int:
    given.drop_missing |= getattr(given, "missing", None) == "drop"
    table = read_input(given)
    taken = [table.column(given.by, "--by")] if given.by else []
    formulas, columns = read_formulas(
        (given.formula, in_brackets(getattr(given, "random", "1"))), table, taken
    )
    function = _METHODS[_method(given, formulas)]
    options = arguments(given, function, table, labels=("groups",))
    if formulas[0].groups == (getattr(given, "groups", None),):
        del options.columns["groups"]  # The formula says the same.
    if given.drop_missing:
        options.fixed["missing"] = "drop"
    with table.naming_lines():
        frame = formula_frame(formulas, columns, table)
    parts = groups(given, table, Arguments({}, {}, {}))
    check_plot(given, len(parts))
    frames, curves, shown = [], [], []

    def work(group: Group) -> Regression:
        with _naming_our_option():
            fit = function(**options.of(group.rows), data=frame.iloc[group.rows])
        curves.extend(regression_curves(given, fit, frame, group))
        if given.out:
            frames.append(_results(fit).reindex(group.rows))
        shown.append(_facts(fit) if given.json else fit.summary())
        return fit

    fits = each(given, table, parts, work)
    if given.save:  # First, as a term of Python is refused.
        words = {name: str(getattr(given, name)) for name in options.columns}
        save_fits(given.save, parts, [fit._naming_columns(words) for fit in fits])
    write_curves(given, curves, table)
    if given.out:
        write_rows(given, table, in_file_order(table, parts, frames))
    if given.plot:
        plot_fits(given.plot, parts, fits, len(fits[0]._panels()))
    print_fits(given, parts, shown)
    return exit_status(fits)


@contextmanager
def _naming_our_option() -> Iterator[None]:
    try:
        yield
    except RowError as error:
        remedy = "give --drop-missing to leave out such rows"
        raise RowError(error.row, error.problem.replace(DROP_REMEDY, remedy)) from None


def _results(fit: Regression) -> "pd.DataFrame":
    import pandas as pd

    results = pd.DataFrame({"fitted": fit.fitted, "residual": fit.residuals()})
    if isinstance(fit, RandomEffectFit):
        means = fit.posterior().mean().reshape(fit._design.units, -1)[:, 0]
        results["posterior_intercept"] = fit._design.by_row(means)
        if isinstance(fit.prior, CuredPrior):
            for name, values in fit.posterior().to_frame().filter(regex="^frailty|^cured").items():
                results[name] = fit._design.by_row(values.to_numpy())
    return results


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
    facts["pvalues"] = fit.pvalues.to_dict()
    if prior := getattr(fit, "prior", None):
        facts |= prior._facts()
    if isinstance(fit, RandomEffectFit):
        facts["random_coefficients"] = fit.random_coefficients().to_dict("index")
        facts["errors"] = fit._errors.source
    if hasattr(fit, "baseline"):
        facts["baseline"] = fit.baseline.to_dict()
    for name in ("sdev", "shape", "rsdev", "never_respond", "always_respond", "gap", "solver"):
        if hasattr(fit, name):
            facts[name] = np.asarray(getattr(fit, name)).tolist()
    return facts
