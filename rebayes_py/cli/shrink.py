"""``rebayes shrink FORMULA FILE``, and ``rebayes predict`` for its saved fits."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import warn
from ..inference.selection import select
from ..report.findings import selection_finding
from ..report.shrinkage import shrink_section
from ..shrinkage.counts import FAMILIES
from ..shrinkage.fit import ShrinkFit
from ..shrinkage.shrink import PRIORS, shrink
from ..shrinkage.summary import summary_of
from .formulas import as_fitted, formula_frame, read_formulas
from .options import ColumnName, add_arguments, new_command
from .output import NOT_CONVERGED, add_outputs, as_json, check_plot, print_each, save_plot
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
from .rows import Arguments, Group, add_input, arguments, each, groups, read_input
from .saving import add_save, save_fits

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

EXAMPLE = 'rebayes shrink "successes ~ pitcher" data/lahman_2018.csv --trials trials --out o.csv'
#: The options that name columns.
DATA_OPTIONS = (*FAMILIES, "unit", "weights")


def add_command(commands: Any) -> None:
    about = "Shrink estimates or counts, by priors that move with covariates and precision."
    parser = new_command(commands, "shrink", about, EXAMPLE)
    parser.add_argument(
        "formula",
        help='The estimate or the count, and any covariates, as in "score ~ intake + C(region)" or '
        '"score ~ 1". A term may call Python, so don\'t take formulas from strangers.',
    )
    add_arguments(parser, shrink, skip=2, omit=("prior", "precision", "learner", "missing", "rng"))
    about = "The shape of the prior about its regression. By default the first three are stacked."
    parser.add_argument("--prior", choices=[*PRIORS[1:], PRIORS[0]], default="auto", help=about)
    about = (
        "Whether the prior depends on precision. By default both kinds are stacked. With "
        "--prior normal, --no-precision gives the Fay-Herriot model."
    )
    parser.add_argument(
        "--precision", action=argparse.BooleanOptionalAction, default="auto", help=about
    )
    about = "The seed of the folds. (default: 0)"
    parser.add_argument("--rng", "--seed", type=int, default=0, metavar="SEED", help=about)
    add_input(parser)
    output = add_outputs(parser, COLUMNS, "the prior against precision and each covariate")
    output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
    add_save(output)
    add_report(output)
    add_results(parser, output, several=False)
    parser.set_defaults(run=_run)


def _run(given: argparse.Namespace) -> int:
    choice = selection_options(given)
    table = read_input(given)
    options = arguments(given, shrink, table)
    taken = [column for sources in options.sources.values() for column in sources]
    taken += [table.column(given.by, "--by")] if given.by else []
    formulas, columns = read_formulas((given.formula,), table, taken)
    with table.naming_lines():
        frame = formula_frame(formulas, columns, table)
    found = _beside(options, frame, columns)
    parts = groups(given, table, found)
    check_plot(given, len(parts))
    frames, texts, facts, sections = [], {}, [], []
    labeller = given.report and Labeller(table, parts, found.sources.get("id", [None])[0])

    def work(group: Group) -> ShrinkFit:
        data, named = _data_of(given, options, frame, group)
        fit = shrink(data=data, **options.fixed | named)
        if given.save:
            fit._layout.to_dict()  # This refuses a term of Python before any file is written.
        selection = select(fit, **choice) if choice else None
        texts[group.title] = summary_of(fit, given.calibrate)
        facts.append(
            ({} if group.by is None else {"group": group.label}) | _facts(fit, given.calibrate)
        )
        if selection is not None:
            facts[-1] |= (chosen := selection_facts(fit, selection))
            texts[group.title] += f"\n\n{selection_text(chosen)}"
        if given.out or given.report:
            frames.append(results := results_of(fit, given, selection))
        if given.report:
            names = quantities(fit, " and ".join(fit._layout.response.columns))
            estimates = posterior_estimates(results, names)
            units = labeller.units(group, results, estimates, fit._rows.weights)
            said = [selection_finding(choice, chosen)] if choice else []
            sections.append(shrink_section(group.title, fit, units, given.calibrate, said))
        return fit

    fits = each(given, table, parts, work)
    if given.out:
        write_results(given, given.out, table, found, parts, frames)
    if given.save:
        save_fits(given, parts, fits)
    if given.plot:
        drawings: Any = {group.title: fit.plot for group, fit in zip(parts, fits, strict=True)}
        save_plot(given.plot, drawings, fits[0]._panels())
    if given.report:
        save_report(given, table, sections)
    if given.json:
        print(as_json(facts[0] if given.by is None else facts))
    else:
        print_each(texts)
    return 0 if all(fit.converged for fit in fits) else NOT_CONVERGED


def _beside(options: Arguments, frame: "pd.DataFrame", columns: dict[str, Any]) -> Arguments:
    """Return all the columns that rows need. The unit's is "id", as a panel's is."""
    values = {f"formula {name}": frame[name].to_numpy() for name in frame}
    sources = {f"formula {name}": [columns[name]] for name in frame}
    for name in options.columns:
        key = "id" if name == "unit" else name
        values[key], sources[key] = options.columns[name], options.sources[name]
    return Arguments({}, values, sources)


def _data_of(
    given: argparse.Namespace, options: Arguments, frame: "pd.DataFrame", group: Group
) -> tuple["pd.DataFrame", dict[str, Any]]:
    """Return a group's rows, and its options as columns of them, which a saved fit remembers."""
    data, named = frame.iloc[group.rows].copy(), {}
    for name, values in options.columns.items():
        if (word := str(getattr(given, name))) not in data:
            data[word] = values[group.rows]
        named[name] = word
    return data, named


def _facts(fit: ShrinkFit, calibrate: bool) -> dict[str, Any]:
    return {
        "model": fit.model,
        "formula": fit._record.formula,
        "nobs": fit.nobs,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "params": fit.params.to_dict(),
        "bse": fit.bse.to_dict(),
        "tau": fit.tau,
        "comparison": fit.comparison.to_dict("records"),
        **fit.prior._facts(),
        "interval_prior": fit.prior._companion_name if calibrate else "fitted",
        "notes": list(fit._record.notes),
    }


def new_rows(
    given: argparse.Namespace, fit: ShrinkFit, table: "Table"
) -> tuple[Arguments, Sequence[Group], Callable[[ShrinkFit, Group], ShrinkFit]]:
    """Return what ``rebayes predict`` reads of a file, and what gives a fit a group's rows."""
    import pandas as pd

    layout = fit._layout
    answered = any(table.find(name) for name in layout.response.columns)
    for name, value in layout.arguments.items():
        if name not in given and not isinstance(value, float):
            needed = answered and (name != "weights" or "unit" in layout.arguments)
            if needed or table.find(value or name):
                setattr(given, name, ColumnName(value or name))
    options = arguments(given, shrink, table)
    kinds = (layout.response.kinds if answered else {}) | layout.terms.kinds
    columns = {name: table.column(name, "the saved formula") for name in kinds}
    with table.naming_lines():
        read = {name: as_fitted(name, columns[name], kinds[name], table) for name in kinds}
    frame = pd.DataFrame(read, index=pd.RangeIndex(len(table)))
    found = _beside(options, frame, columns)

    # A row that has neither a response nor a precision is no fault: it has no data yet.
    responses = [f"formula {name}" for name in layout.response.columns if answered]
    sizes = [layout.family] * (layout.family in found.columns)
    blank = np.ones(len(table), dtype=bool)
    for key in responses:
        blank &= pd.isna(found.columns[key])
    for key in sizes * answered:
        blank &= pd.isna(size := found.columns[key]) | (size == FAMILIES[key].no_data)
    excused = {key: np.where(blank, 0, found.columns[key]) for key in responses + sizes}
    parts = groups(given, table, replace(found, columns=found.columns | excused))
    if not answered:
        absent = f"{table.source} has no column {layout.response.columns[0]}"
        warn(f"{absent}, so its units have no data yet, and get their priors", UserWarning)
    fixed = {name: options.fixed[name] for name in DATA_OPTIONS if name in options.fixed}

    def with_rows(fit: ShrinkFit, group: Group) -> ShrinkFit:
        data, named = _data_of(given, options, frame, group)
        return replace(fit, _rows=fit._rows_for(data, fixed | named))

    return found, parts, with_rows
