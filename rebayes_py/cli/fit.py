"""``rebayes fit MODEL FILE``: one command for every registered model."""

import argparse
import inspect
from dataclasses import asdict
from typing import Any

import numpy as np

from ..base.arrays import Columns, Covariances, Pair
from ..mixture.fit import Fit
from ..mixture.summary import summary_of
from ..models.frailty_fit import FrailtyFit
from ..models.multivariate import MultivariateFit
from ..models.registry import MODELS, parts_of
from ..prior_classes.multivariate import CLASSES
from ..report.mixtures import mixture_section, panels_of
from .arguments import arguments
from .curves import add_curves
from .lifetimes import add_lifetime_models
from .options import add_arguments, flag, new_command
from .posteriors import Method, add_posterior_outputs, run_method
from .priors import add_prior_settings, apply_prior_settings
from .results import selection_options
from .rows import Group, add_input, read_input

EXAMPLE = "rebayes fit glmix data/schools.csv --x score --sigma se --out shrunk.csv --plot fit.png"


def add_command(commands: Any) -> None:
    command = new_command(commands, "fit", "Fit a mixture to the rows of a table.", EXAMPLE)
    models = command.add_subparsers(metavar="MODEL", required=True)
    for name, model in MODELS.items():
        likelihood, result = parts_of(name)
        dimension = np.ndim(likelihood.bounds)
        parser = new_command(models, name.lower(), inspect.getdoc(model) or "", _example(model))
        priors = list(CLASSES) if result is MultivariateFit else []
        add_arguments(parser, model, dimension=dimension, priors=priors)
        if dimension == 1 and "prior" in inspect.signature(model).parameters:
            add_prior_settings(parser)
        add_input(parser)
        add_posterior_outputs(parser, "the fit", several=dimension > 1)
        if result is FrailtyFit:
            add_curves(parser, "lam=2, where --lam is a column")
        parser.set_defaults(run=_run, model=model)
    add_lifetime_models(models)


def _example(model: Any) -> str:
    """Return a command with the options that this model can't do without."""
    needed = [p for p in inspect.signature(model).parameters.values() if p.default is p.empty]
    lists = {Pair: "{0}1,{0}2", Columns: "{0}1,{0}2", Covariances: "v11,v12,v22"}
    options = " ".join(
        f"{flag(p.name)} {lists.get(p.annotation, '{0}').format(p.name)}" for p in needed
    )
    return f"rebayes fit {model.__name__.lower()} table.csv {options} --out o.csv --plot fit.png"


def _run(given: argparse.Namespace) -> int:
    choice = selection_options(given)
    apply_prior_settings(given)
    table = read_input(given)
    found = arguments(given, given.model, table)
    words = {name: np.ravel(getattr(given, name)).tolist() for name in found.columns}
    observed = found.source(next(iter(found.sources)))

    def fit(group: Group) -> Fit:
        return given.model(**found.of(group.rows))._recording(columns=words)

    heading = observed.heading.strip() if observed else ""
    method = Method(fit, summary_of, _facts, panels_of, lambda _: heading, mixture_section)
    return run_method(given, table, found, choice, method)


def _facts(fit: Fit, calibrate: bool) -> dict[str, Any]:
    return {
        "model": fit.model,
        "nobs": fit.nobs,
        "loglik": fit.loglik,
        "gap": fit.gap,
        "converged": fit.converged,
        "solver": fit.solver,
        "attempts": [asdict(attempt) for attempt in fit.attempts],
        **fit.prior._facts(),
        "interval_prior": fit._record.prior_class._companion_title.lower().replace(" ", "_")
        if calibrate and fit._calibration.has_companion()
        else "fitted",
        "notes": list(fit._remarks()),
    }
