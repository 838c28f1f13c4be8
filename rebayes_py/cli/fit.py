"""``rebayes fit MODEL FILE``: one command for every registered model."""

import argparse
import inspect
from dataclasses import asdict
from typing import Any

import numpy as np

from ..base.arrays import Columns, Covariances, Pair
from ..inference.selection import select
from ..mixture.fit import Fit
from ..mixture.summary import summary_of
from ..models.frailty_fit import FrailtyFit
from ..models.multivariate import PLOTTED_COORDINATES, MultivariateFit
from ..models.registry import MODELS, parts_of
from ..prior_classes.multivariate import CLASSES
from ..report.findings import selection_finding
from ..report.mixtures import mixture_section
from .curves import add_curves, curves_of, wants_curves, write_curves
from .lifetimes import add_lifetime_models, with_frailty
from .options import add_arguments, flag, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, check_plot, print_each, save_plot
from .priors import add_prior_settings, apply_prior_settings
from .report import Labeller, add_report, posterior_estimates, quantities, save_report
from .results import (
    COLUMNS,
    add_results,
    results_of,
    selection_facts,
    selection_options,
    selection_text,
    write_results,
)
from .rows import Group, add_input, arguments, each, groups, read_input
from .saving import add_save, save_fits

EXAMPLE = "rebayes fit glmix data/schools.csv --x score --sigma se --out shrunk.csv --plot fit.png"


def add_command(commands: Any) -> None:
    command = new_command(commands, "fit", "Fit a mixture to the rows of a table.", EXAMPLE)
    models = command.add_subparsers(metavar="MODEL", required=True)
    for name, model in MODELS.items():
        likelihood, result = parts_of(name)
        components = np.ndim(likelihood.bounds)
        parser = new_command(models, name.lower(), inspect.getdoc(model) or "", _example(model))
        priors = list(CLASSES) if result is MultivariateFit else []
        add_arguments(parser, model, components=components, priors=priors)
        if components == 1 and "prior" in inspect.signature(model).parameters:
            add_prior_settings(parser)
        add_input(parser)
        output = add_outputs(parser, COLUMNS, "the fit")
        output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
        add_save(output)
        add_report(output)
        add_results(parser, output, several=components > 1)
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
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    frames, curves, texts, facts, sections = [], [], {}, [], []
    labeller = given.report and Labeller(table, parts, found.sources.get("id", [None])[0])

    def work(group: Group) -> Fit:
        fit = given.model(**found.of(group.rows))
        selection = select(fit, **choice) if choice else None
        texts[group.title] = summary_of(fit, given.calibrate)
        facts.append(
            ({} if group.by is None else {"group": group.label}) | _facts(fit, given.calibrate)
        )
        if selection is not None:
            facts[-1] |= (chosen := selection_facts(fit, selection))
            texts[group.title] += f"\n\n{selection_text(chosen)}"
        if given.out or given.report:
            frames.append(frame := results_of(fit, given, selection))
        if given.report:
            observed = next(iter(found.sources.values()))[0]
            names = quantities(fit, observed.heading.strip() if observed else "")
            estimates = posterior_estimates(frame, names)
            units = labeller.units(group, frame, estimates, fit._rows.in_memory().weights)
            said = [selection_finding(choice, chosen)] if choice else []
            sections.append(mixture_section(group.title, fit, units, given.calibrate, said))
        if wants_curves(given):
            curves.extend(curves_of(given, fit, group.label))
        return fit

    fits = each(given, table, parts, work)
    write_curves(given, curves, table)
    if given.out:
        write_results(given, given.out, table, found, parts, with_frailty(fits, frames))
    if given.save:
        words = {name: np.ravel(getattr(given, name)).tolist() for name in found.columns}
        save_fits(given, parts, [fit._recording(columns=words) for fit in fits])
    if given.plot:
        drawings: dict[str, Any] = {g.title: fit.plot for g, fit in zip(parts, fits, strict=True)}
        if isinstance(fits[0], MultivariateFit):
            count = min(fits[0].grid.shape[1], PLOTTED_COORDINATES)
            save_plot(given.plot, drawings, count, square=True)
        else:
            save_plot(given.plot, drawings, 3)
    if given.report:
        save_report(given, table, sections)
    if given.json:
        print(as_json(facts[0] if given.by is None else facts))
    else:
        print_each(texts)
    return 0 if all(fit.converged for fit in fits) else NOT_CONVERGED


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
