"""``rebayes predict FIT.json FILE``: score new rows by a saved fit."""

import argparse
import inspect
import shutil
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..applied.gamma_frailty import GammaFrailtyFit
from ..base.arrays import Column, Columns, Covariances, Labels, Pair
from ..base.errors import InputError, RowError
from ..inference.selection import select
from ..mixture.fit import Fit
from ..models import MODELS
from ..models.turnbull_fit import TurnbullFit
from ..regression.results import Regression
from ..saved import FitsByGroup, load
from ..shrinkage.fit import ShrinkFit
from . import predict_regression, predict_shrink
from .arguments import Arguments, arguments
from .lifetimes import curves_at_new_times
from .options import ColumnName, flag, new_command
from .output import add_outputs
from .results import (
    COLUMNS,
    add_results,
    any_cured,
    results_of,
    selection_facts,
    selection_options,
    selection_text,
    with_frailty,
    write_results,
)
from .rows import Group, add_input, each, groups, read_input

EXAMPLE = "rebayes predict fit.json new.csv --x score --sigma se --out scored.csv"


def _data_options(model: Any) -> list[str]:
    parameters = inspect.signature(model).parameters.values()
    own = (p for p in parameters if p.kind is not p.KEYWORD_ONLY)
    return [p.name for p in own if p.annotation in (Column, Pair, Columns, Covariances, Labels)]


_OPTIONS = sorted({*predict_shrink.DATA_OPTIONS}.union(*map(_data_options, MODELS.values())))


def add_command(commands: Any) -> None:
    about = "Score new rows by a saved fit. Without --out, print them as CSV."
    parser = new_command(commands, "predict", about, EXAMPLE)
    parser.add_argument("fit", type=Path, help="A file from --save, or from fit.save.")
    add_input(parser, by=False)
    about = "For fits saved with --by, the column that chooses each row's. By default, the same."
    parser.add_argument("--by", metavar="COLUMN", help=about)
    data = parser.add_argument_group(
        "data",
        "The saved model's own options. Each defaults to the column or the number that the\n"
        "fit had, and otherwise to the column of its own name. Several columns are A,B.",
    )
    for name in _OPTIONS:
        data.add_argument(flag(name), type=ColumnName, metavar="COLUMN", default=argparse.SUPPRESS)
    predict_regression.add_options(parser)
    add_results(parser, add_outputs(parser, COLUMNS), several=True)
    parser.set_defaults(run=_run)


def _refuse_others(given: argparse.Namespace, own: list[str], model: str) -> None:
    options = (*_OPTIONS, *predict_regression.OWN_OPTIONS)
    if foreign := [name for name in options if name in given and name not in own]:
        raise InputError(
            f"{flag(foreign[0])} is not an option of {model}, which takes "
            f"{', '.join(map(flag, own)) or 'no other'}"
        )


def _name_columns(given: argparse.Namespace, fit: Fit) -> None:
    """Fill in the data options that were left out, and refuse those of other models."""
    _refuse_others(given, own := _data_options(MODELS[fit.model]), fit.model)
    # B2mix keeps each of its pairs as two columns, such as x1 and x2.
    per_row = {name.rstrip("12") for name in fit._description()["per_row"]}
    for name in own:
        if name in per_row and name not in given:
            words = fit._record.columns.get(name) or [name]
            setattr(given, name, ColumnName(words[0]) if len(words) == 1 else words)


def _new_rows(given: argparse.Namespace, fits: list[Any]) -> tuple[Any, ...]:
    """Return the table, the columns read, its complete rows, and what scores a group of those."""
    fit, choice = fits[0], selection_options(given)
    if isinstance(fit, GammaFrailtyFit | TurnbullFit):
        _refuse_others(given, ["x"], "a saved curve")
        if choice:
            raise InputError("a saved curve is read at the times --x, and has no units to select")
        return (table := read_input(given)), *curves_at_new_times(given, table)
    if isinstance(fit, Regression):
        _refuse_others(given, predict_regression.options_of(fit), "this regression")
        if choice or given.covariances:
            raise InputError("a regression predicts a mean for each row, and has no selection")
        return (table := read_input(given)), *predict_regression.new_rows(given, fit, table)
    if isinstance(fit, ShrinkFit):
        _refuse_others(given, list(fit._layout.arguments), "this fit of shrink")
        found, parts, with_rows = predict_shrink.new_rows(given, fit, table := read_input(given))
    else:
        _name_columns(given, fit)
        found = arguments(given, MODELS[fit.model], table := read_input(given))
        del found.fixed["progress"]
        parts, with_rows = groups(given, table, found), partial(_with_rows, found)

    def score(fit: Any, group: Group) -> Any:
        scored = with_rows(fit, group)
        selection = select(scored, **choice) if choice else None
        if selection is not None:
            text = selection_text(selection_facts(scored, selection))
            print(f"{group.title}\n{text}" if group.title else text, file=sys.stderr)
        frame = results_of(scored, given, selection)
        return with_frailty(scored, frame) if any_cured(fits) else frame

    return table, found, parts, score


def _with_rows(found: Arguments, fit: Any, group: Group) -> Any:
    return replace(fit, _rows=fit._new_rows(**found.of(group.rows)))


def _fits(given: argparse.Namespace) -> dict[Any, Any]:
    """Return the saved fits under the labels of their groups, or the only one under None."""
    if isinstance(saved := load(given.fit), FitsByGroup):
        given.by = given.by or saved.by
        return saved
    if given.by:
        raise InputError(f"{given.fit} holds one fit for all rows; leave --by out")
    return {None: saved}


def _fit_for(fits: dict[Any, Any], group: Group) -> Any:
    if group.label not in fits:
        raise RowError(0, f"there is no fit for {group.title}, only for {', '.join(fits):.200}")
    return fits[group.label]


def _run(given: argparse.Namespace) -> int:
    fits = _fits(given)
    table, found, parts, score = _new_rows(given, list(fits.values()))
    frames = each(given, table, parts, lambda group: score(_fit_for(fits, group), group))
    if given.out:
        write_results(given, given.out, table, found, parts, frames)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        write_results(given, path := Path(folder, "results.csv"), table, found, parts, frames)
        with path.open(encoding="utf-8-sig") as text:
            shutil.copyfileobj(text, sys.stdout)
    return 0
