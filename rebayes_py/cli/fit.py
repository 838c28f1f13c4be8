"""``rebayes fit MODEL FILE``: one command for every registered model."""

import argparse
import json
import math
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..base.arrays import as_probability
from ..base.errors import InputError
from ..io.files import check_outputs, whole_file
from ..mixture.fit import Fit
from ..models import MODELS
from .options import add_arguments, arguments, headline, naming_lines

NOT_CONVERGED = 3
EXAMPLE = "rebayes fit glmix data/schools.csv --x score --sigma se --out shrunk.csv --plot fit.png"


def add_command(commands: Any) -> None:
    about = "Fit a mixture to the rows of a CSV file."
    epilog = f"Each COLUMN is a column's name, or a number for all rows.\n\nexample:\n  {EXAMPLE}"
    command = commands.add_parser("fit", help=about, description=about, epilog=epilog)
    models = command.add_subparsers(metavar="MODEL", required=True)
    models.type = str.lower
    for name, model in MODELS.items():
        about = headline(model)
        parser = models.add_parser(name.lower(), help=about, description=about, epilog=epilog)
        parser.add_argument("file", type=Path, help="A CSV file with a header line.")
        add_arguments(parser, model)
        output = parser.add_argument_group("output")
        output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
        output.add_argument(
            "--out",
            type=Path,
            metavar="FILE",
            help="Write the rows with posterior_mean, posterior_sd, lower and upper.",
        )
        output.add_argument(
            "--level", type=float, default=0.95, help="The intervals' level. (default: 0.95)"
        )
        output.add_argument(
            "--plot", type=Path, metavar="FILE", help="Draw the fit: png, svg, pdf."
        )
        parser.set_defaults(run=_run, model=model)


def _run(given: argparse.Namespace) -> int:
    from ..io.tables import read_csv, write_csv

    as_probability("--level", given.level)
    check_outputs([path for path in (given.out, given.plot) if path], [given.file])
    if given.plot and given.plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"--plot {given.plot} must end in .png, .svg, .pdf or .jpg")
    table = read_csv(given.file)
    with naming_lines(given.file, table):
        fit = given.model(**arguments(given, given.model, table))
        if given.out:
            results = fit.posterior().to_frame(given.level)
            results.columns = [_unused(name, list(table.cells.columns)) for name in results.columns]
            write_csv(given.out, table.cells, results)
    if given.plot:
        _save_plot(fit, given.plot)
    print(json.dumps(_finite(_facts(fit)), indent=2) if given.json else fit.summary())
    return 0 if fit.converged else NOT_CONVERGED


def _unused(name: str, taken: list[str]) -> str:
    free = name
    while free in taken:
        free += "_new"
    if free != name:
        warnings.warn(f"the file has a column {name}, so the result is {free}", stacklevel=1)
    return free


def _save_plot(fit: Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12.6, 3.8), layout="constrained")
    fit.plot(figure.subplots(1, 3))
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=130)


def _facts(fit: Fit) -> dict[str, Any]:
    return {
        "model": fit.model,
        "nobs": fit.nobs,
        "loglik": fit.loglik,
        "gap": fit.gap,
        "converged": fit.converged,
        "solver": fit.solver,
        "attempts": [asdict(attempt) for attempt in fit.attempts],
        "atoms": fit.prior.atoms.tolist(),
        "masses": fit.prior.masses.tolist(),
        "warnings": list(fit._notes),
    }


def _finite(value: Any) -> Any:
    """Replace infinities, which JSON lacks, with null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
