"""``rebayes shrink FORMULA FILE``."""

import argparse
from typing import TYPE_CHECKING, Any

from ..report.shrinkage import shrink_section
from ..shrinkage.fit import ShrinkFit
from ..shrinkage.shrink import PRIORS, shrink
from ..shrinkage.summary import summary_of
from .arguments import Arguments, arguments
from .formulas import formula_frame, read_formulas, variables
from .options import add_arguments, new_command
from .posteriors import Method, add_posterior_outputs, run_method
from .results import selection_options
from .rows import Group, add_input, read_input

if TYPE_CHECKING:
    import pandas as pd


EXAMPLE = 'rebayes shrink "successes ~ pitcher" data/lahman_2018.csv --trials trials --out o.csv'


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
    add_posterior_outputs(parser, "the prior against precision and each covariate", several=False)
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

    def fit_group(group: Group) -> ShrinkFit:
        data, named = group_data(given, options, frame, group)
        fit = shrink(data=data, **options.fixed | named)
        if given.save:
            fit._layout.to_dict()  # This refuses a term of Python before any file is written.
        return fit

    method = Method(fit_group, summary_of, _facts, _panels, _response, shrink_section)
    return run_method(given, table, columns_needed(options, frame, columns), choice, method)


def _panels(fit: ShrinkFit) -> tuple[int, bool]:
    return fit._panels(), False


def _response(fit: ShrinkFit) -> str:
    return " and ".join(fit._layout.response.columns)


def columns_needed(options: Arguments, frame: "pd.DataFrame", columns: dict[str, Any]) -> Arguments:
    """Return all the columns that rows need. The unit's is "id", as a panel's is."""
    needed = variables(frame, columns)
    for name in options.columns:
        key = "id" if name == "unit" else name
        needed.columns[key], needed.sources[key] = options.columns[name], options.sources[name]
    return needed


def group_data(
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
