"""``rebayes predict`` for a saved regression."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, warn
from ..base.text import counted
from ..formulas.rows import Crossed
from ..regression.npml import npml
from ..regression.random_effect import EFFECTS, RandomEffectFit, group_places
from ..regression.results import Regression
from .arguments import Arguments, arguments
from .formulas import saved_formula_frame, variables
from .options import ColumnName
from .rows import Group, groups

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

#: The options that only a regression takes.
OWN_OPTIONS = ("offset", "groups", "effect", "response_scale")


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("regressions", "These write the column prediction.")
    unset: dict[str, Any] = {"default": argparse.SUPPRESS}
    about = "By default, the column that the fit had."
    for name in ("--offset", "--groups"):
        group.add_argument(name, type=ColumnName, metavar="COLUMN", help=about, **unset)
    about = (
        "The random effect to predict with. By default a fitted group has its own, and any other "
        "the population average. 'observed' takes it from the responses in this file."
    )
    group.add_argument("--effect", choices=EFFECTS, help=about, **unset)
    about = "Predict the mean response, and not the linear predictor. (default: on)"
    group.add_argument(
        "--response-scale", action=argparse.BooleanOptionalAction, help=about, **unset
    )


def options_of(fit: Regression) -> list[str]:
    """Return the options that apply to this fit."""
    mixed = ["effect", "groups"] if isinstance(fit, RandomEffectFit) else []
    responses = [name for name in ("trials", "event", "entry") if name in fit._design.terms.extras]
    return ["offset", "response_scale", *mixed, *(responses if mixed else [])]


def _needed(given: argparse.Namespace, fit: Regression) -> list[str]:
    """Return the arguments that the chosen kind of prediction reads."""
    effect = getattr(given, "effect", "fitted")
    names = ["offset"] * (effect != "npmlreg") + ["groups"] * (effect in ("fitted", "observed"))
    names += ["trials", "event", "entry"] * (effect == "observed")
    return [name for name in names if name in fit._design.terms.extras or name in given]


def _read_arguments(given: argparse.Namespace, fit: Regression, table: "Table") -> Arguments:
    """Read each argument from the column that was named, or else from the one that the fit had."""
    words, fixed, crossed = argparse.Namespace(), {}, None
    for name in _needed(given, fit):
        saved = fit._design.terms.extras.get(name)
        if name in given or saved is None or isinstance(saved, str):
            setattr(words, name, ColumnName(getattr(given, name, saved or name)))
        elif isinstance(saved, Crossed):
            crossed = [table.column(column, "the saved formula") for column in saved.columns]
        else:
            fixed[name] = saved
    if "groups" in words and "groups" not in given and not table.find(words.groups):
        raise InputError(
            f"{table.source} has no column {words.groups}, which held the fit's groups; name "
            "theirs by --groups, or give --effect population"
        )
    read = arguments(words, npml, table, labels=("groups",))
    found = Arguments(
        {k: v for k, v in read.fixed.items() if k != "progress"} | fixed, read.columns, read.sources
    )
    if crossed:
        first, *others = (column.labels() for column in crossed)
        found.columns["groups"] = first.str.cat(others, sep=":").to_numpy()
        found.sources["groups"] = [crossed[0]]
    return found


def _like(labels: Any, words: Any) -> Any:
    """Return a file's labels in the type that a fit from Python may have had."""
    import pandas as pd

    texts = pd.Series(words, dtype=object)
    if labels.dtype.kind == "b":
        return texts.str.lower().map({"true": True, "false": False}).fillna(texts).to_numpy()
    numbers = pd.to_numeric(texts, errors="coerce")
    if labels.dtype.kind not in "iuf":
        return words
    return (
        numbers.to_numpy()
        if numbers.notna().all()
        else numbers.astype(object).fillna(texts).to_numpy()
    )


def new_rows(
    given: argparse.Namespace, fit: Regression, table: "Table"
) -> tuple[Arguments, Sequence[Group], Callable[[Any, Group], "pd.DataFrame"]]:
    """Return what is read of the file, its complete rows, and what predicts a group of them."""
    import pandas as pd

    terms, effect = fit._design.terms, getattr(given, "effect", "fitted")
    kinds = terms.fixed.kinds | (terms.random.kinds if terms.random else {})
    kinds |= terms.response.kinds if effect == "observed" else {}
    frame, columns = saved_formula_frame(kinds, table)
    options, read = _read_arguments(given, fit, table), variables(frame, columns)
    found = Arguments({}, options.columns | read.columns, options.sources | read.sources)
    scale = "response" if getattr(given, "response_scale", True) else "link"

    def predict(fit: Any, group: Group) -> "pd.DataFrame":
        named = options.of(group.rows)
        if "groups" in named and effect == "fitted":
            named["groups"] = _like(fit._design.labels, named["groups"])
            _warn_of_new_groups(fit, pd.Series(named["groups"]))
        if isinstance(fit, RandomEffectFit):
            named["effect"] = effect
        return fit.predict(frame.iloc[group.rows], scale=scale, **named).to_frame("prediction")

    return found, groups(given, table, found), predict


def _warn_of_new_groups(fit: Regression, labels: "pd.Series") -> None:
    if (new := group_places(fit._design.labels, labels) < 0).any():
        warn(
            f"groups that the fit lacks, such as {labels[np.argmax(new)]!s:.40}, get the "
            f"population average: {counted(int(new.sum()), 'row')} in all",
            UserWarning,
        )
