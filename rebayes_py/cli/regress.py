"""``rebayes regress FORMULA FILE``."""

import argparse
import inspect
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..formulas.syntax import Formula
from ..regression.finite import alldist, allvc
from ..regression.glm import glm
from ..regression.lifetime_family import BASELINES
from ..regression.npml import npml
from ..regression.random_effect import RandomEffectFit
from ..regression.results import Regression
from ..regression.scale_mixture import scale_mixture_regression
from .curves import add_curves, add_level, regression_curves, write_curves
from .formulas import formula_frame, read_formulas
from .options import add_arguments, flag, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, progress, save_plot, write_rows
from .rows import add_input, arguments, read_input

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
    add_input(parser, by=False)
    output = add_outputs(parser, "fitted, residual and any posterior_intercept", "the diagnostics")
    output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
    add_level(add_curves(parser, "female=0,1 or patient=21"))
    parser.set_defaults(run=_run)


def _takes(method: str) -> set[str]:
    return set(inspect.signature(_METHODS[method]).parameters)


def _method(given: argparse.Namespace, formula: Formula) -> str:
    options = set(vars(given)) & set().union(*map(_takes, _METHODS))
    grouped, order = "groups" in options or bool(formula.groups), list(_METHODS)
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
    import pandas as pd

    table = read_input(given)
    formulas, columns = read_formulas((given.formula, getattr(given, "random", "1")), table)
    function = _METHODS[_method(given, formulas[0])]
    options = arguments(given, function, table, labels=("groups",)).of(slice(None))
    if formulas[0].groups == (getattr(given, "groups", None),):
        del options["groups"]  # The formula says the same.
    if given.drop_missing:
        options["missing"] = "drop"
    with table.naming_lines(), progress(given, "fitting"):
        fit = function(**options, data=(frame := formula_frame(formulas, columns, table)))
    write_curves(given, regression_curves(given, fit, frame), table)
    if given.out:
        results = pd.DataFrame({"fitted": fit.fitted, "residual": fit.residuals()})
        if isinstance(fit, RandomEffectFit):
            means = fit.posterior().mean().reshape(fit._design.units, -1)[:, 0]
            results["posterior_intercept"] = fit._design.by_row(means)
        write_rows(given, table, results.reindex(pd.RangeIndex(len(table))))
    if given.plot:
        save_plot(given.plot, {"": fit.plot}, len(fit._panels()))
    print(as_json(_facts(fit)) if given.json else fit.summary())
    return 0 if fit.converged else NOT_CONVERGED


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
