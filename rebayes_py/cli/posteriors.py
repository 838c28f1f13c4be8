"""The path that ``fit`` and ``shrink`` share, from each group's fit to all of their outputs."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..inference.selection import select
from ..report.content import Section, Units
from ..report.findings import selection_finding
from .arguments import Arguments
from .curves import Labelled, curves_of, wants_curves, write_curves
from .fits import add_json_and_save, exit_status, plot_fits, print_fits, save_fits
from .output import add_outputs, check_plot
from .report import Labeller, add_report, posterior_estimates, save_report
from .results import (
    COLUMNS,
    add_results,
    any_cured,
    results_of,
    selection_facts,
    selection_text,
    with_frailty,
    write_results,
)
from .rows import Group, each, groups

if TYPE_CHECKING:
    from ..tables.tables import Table


class Method(NamedTuple):
    """What differs between the commands."""

    fit: Callable[[Group], Any]
    #: These two take a fit, and whether its intervals are calibrated.
    summary: Callable[[Any, bool], str]
    facts: Callable[[Any, bool], dict[str, Any]]
    #: The number of panels across a fit's figure, and whether there are as many down.
    panels: Callable[[Any], tuple[int, bool]]
    #: The heading of what a fit observed, and the fit's part of a report.
    observed: Callable[[Any], str]
    section: Callable[[str, Any, Units, bool, list[str]], Section]


def add_posterior_outputs(parser: argparse.ArgumentParser, plot: str, several: bool) -> None:
    """Add the options that `run_method` reads. With ``several``, θ has several coordinates."""
    output = add_outputs(parser, COLUMNS, plot)
    add_json_and_save(output)
    add_report(output)
    add_results(parser, output, several)


def run_method(
    given: argparse.Namespace,
    table: "Table",
    found: Arguments,
    choice: dict[str, Any],
    method: Method,
) -> int:
    """Fit each group, select its units by ``choice``, write the outputs and return the status."""
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    curves: list[Labelled] = []
    frames, shown, selections = [], [], []

    def work(group: Group) -> Any:
        fit = method.fit(group)
        selection = select(fit, **choice) if choice else None
        selections.append({} if selection is None else selection_facts(fit, selection))
        shown.append(_shown(given, method, fit, selections[-1]))
        if given.out or given.report:
            frames.append(results_of(fit, given, selection))
        if wants_curves(given):
            curves.extend(curves_of(given, fit, group))
        return fit

    fits = each(given, table, parts, work)
    if any_cured(fits):
        frames = list(map(with_frailty, fits, frames))
    write_curves(given, curves, table)
    if given.out:
        write_results(given, given.out, table, found, parts, frames)
    if given.save:
        save_fits(given.save, parts, fits)
    if given.plot:
        plot_fits(given.plot, parts, fits, *method.panels(fits[0]))
    if given.report:
        labeller, sections = Labeller(table, parts, found.source("id")), []
        for group, fit, frame, selected in zip(parts, fits, frames, selections, strict=True):
            estimates = posterior_estimates(fit, frame, method.observed(fit))
            units = labeller.units(group, frame, estimates, fit._rows.in_memory().weights)
            findings = [selection_finding(choice, selected, units)] if choice else []
            sections.append(method.section(group.title, fit, units, given.calibrate, findings))
        save_report(given, table, sections)
    print_fits(given, parts, shown)
    return exit_status(fits)


def _shown(given: argparse.Namespace, method: Method, fit: Any, selected: dict[str, Any]) -> Any:
    if given.json:
        return method.facts(fit, given.calibrate) | selected
    summary = method.summary(fit, given.calibrate)
    return f"{summary}\n\n{selection_text(selected)}" if selected else summary
