"""``--curves`` and ``--plot-curves``: a lifetime model's curves, with their confidence bands."""

import argparse
import itertools
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, as_level
from ..base.errors import InputError
from ..models.survival_curves import Curves
from ..models.turnbull_fit import TurnbullFit
from .options import number_or_word
from .output import save_plot
from .rows import Group

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

_TIMES = 101
# More curves than this could not be told apart in one panel.
_MOST_PLOTTED = 10


class Labelled(NamedTuple):
    """The curves of one fit, for one choice of whatever they depend on."""

    group: Group
    #: The settings that tell these curves from the group's others.
    labels: dict[str, Any]
    curves: Curves
    fixed: dict[str, Any]


def add_curves(parser: argparse.ArgumentParser, example: str, plot: str = "--plot-curves") -> Any:
    """Add the options for curves, and return their group. ``example`` is for --curves-for."""
    group = parser.add_argument_group("curves of lifetimes")
    about = (
        f"Write survival, hazard, cumulative_hazard, premium and remaining_life at {_TIMES} times. "
        "All but the last have a confidence band, in columns that end in _lower and _upper."
    )
    group.add_argument("--curves", type=Path, metavar="FILE", help=about)
    about = "Draw survival and the hazard, with their bands. The name ends in .png, .svg or .pdf."
    group.add_argument(plot, dest="plot_curves", type=Path, metavar="FILE", help=about)
    group.add_argument("--term", type=float, default=1.0, help="The premium's term. (default: 1)")
    about = "Make each band hold its curve at all the times at once, and not at each by itself."
    group.add_argument("--simultaneous", action="store_true", help=about)
    about = (
        f"What the curves are for, such as {example}. Several values give a curve each, and "
        "entry=TIME follows the units that are alive then. Repeat the option for each name."
    )
    settings: Any = {"type": _setting, "action": "append", "default": [], "metavar": "NAME=VALUE"}
    group.add_argument("--curves-for", help=about, **settings)
    return group


def add_level(group: Any) -> None:
    about = "The bands' level. (default: 0.95)"
    group.add_argument("--level", type=float, default=0.95, help=about)


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value


def wants_curves(given: argparse.Namespace) -> bool:
    return bool(getattr(given, "curves", None) or getattr(given, "plot_curves", None))


def _choices(given: argparse.Namespace, frame: Any = ()) -> list[dict[str, Any]]:
    """Return every combination of the values in --curves-for, typed as the frame's columns are."""
    values: dict[str, list[Any]] = {}
    for name, text in given.curves_for:
        if name in frame and frame[name].dtype.kind not in "fiu":
            known = {str(label): label for label in frame[name].dropna().unique()}
            words = [text] if text in known else [word.strip() for word in text.split(",")]
            found = [known.get(word, word) for word in words]
        else:
            found = [number_or_word(word) for word in text.split(",")]
            if word := next((value for value in found if isinstance(value, str)), None):
                raise InputError(f"--curves-for gives {name} as {word!r}, which is not a number")
        values.setdefault(name, []).extend(found)
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def _checked(labelled: Labelled) -> Labelled:
    try:
        labelled.curves._population(labelled.fixed)
    except (InputError, TypeError) as error:
        raise InputError(f"{error}; give it with --curves-for") from None
    return labelled


def curves_of(given: argparse.Namespace, fit: Curves, group: Group) -> list[Labelled]:
    """Return the curves that the options ask of a group's fit."""
    choices = _choices(given)
    return [
        _checked(Labelled(group, each if len(choices) > 1 else {}, fit, each)) for each in choices
    ]


def regression_curves(
    given: argparse.Namespace, fit: Any, table: Any, group: Group
) -> list[Labelled]:
    """Return the curves that the options ask of a regression, which was fitted to this table."""
    from ..regression.lifetime_family import Lifetimes

    if not wants_curves(given):
        return []
    if not isinstance(fit._design.family, Lifetimes):
        raise InputError("curves are for lifetimes: give --family weibull, gompertz or piecewise")
    found, frame = [], dict(table.items())
    if grouping := getattr(given, "groups", ""):
        frame.setdefault(grouping, fit._design.labels.to_series())
    for each in _choices(given, frame):
        covariates = {name: value for name, value in each.items() if name in frame}
        fixed = {name: value for name, value in each.items() if name not in frame}
        cluster = (
            covariates.get(grouping) if fit._design.terms.extras.get("groups") is None else None
        )
        if cluster is not None and grouping not in fit._design.terms.used:
            del covariates[grouping]
        if absent := [name for name in fit._design.terms.used if name not in covariates]:
            raise InputError(f"say what the curves are for, as in --curves-for {absent[0]}=VALUE")
        curves = fit.curves(covariates, offset=fixed.pop("offset", None), group=cluster)
        found.append(_checked(Labelled(group, each, curves, fixed)))
    return found


def curves_at(
    given: argparse.Namespace, curves: Curves, fixed: dict[str, Any], times: Floats
) -> "pd.DataFrame":
    import pandas as pd

    columns = {
        "survival": curves.survival(times, **fixed),
        "hazard": curves.hazard(times, **fixed),
        "cumulative_hazard": curves.cumulative_hazard(times, **fixed),
        "premium": curves.premium(times, given.term, **fixed),
    }
    bands, options = {}, {"simultaneous": given.simultaneous, "term": given.term, **fixed}
    for name in columns:
        ends = curves.confidence_band(name, times, as_level(given.level), **options)
        bands[f"{name}_lower"], bands[f"{name}_upper"] = ends
    unknown = isinstance(curves, TurnbullFit) and curves.intervals[-1, 1] == np.inf
    columns["remaining_life"] = np.nan if unknown else curves.remaining_life(times, **fixed)
    return pd.DataFrame(columns | bands)


def write_curves(given: argparse.Namespace, every: Sequence[Labelled], table: "Table") -> None:
    """Write any --curves and --plot-curves, once both are known to be possible."""
    import pandas as pd

    from ..tables.writing import write_table

    if not wants_curves(given):
        return
    if given.plot_curves and len(every) > _MOST_PLOTTED:
        raise InputError(f"a plot holds up to {_MOST_PLOTTED} curves, and there are {len(every)}")
    frames = []
    for each in every if given.curves else ():
        start = each.curves._population(each.fixed).entry
        times = np.linspace(start, max(each.curves._last_time(), start), _TIMES)
        with each.group.naming(table):
            frame = curves_at(given, each.curves, each.fixed, times)
        frame.insert(0, "time", times)
        for name, value in reversed(each.labels.items()):
            frame.insert(0, name, value, allow_duplicates=True)
        if each.group.by is not None:
            frame.insert(0, "group", each.group.label, allow_duplicates=True)
        frames.append(frame)
    if given.plot_curves:
        save_plot(given.plot_curves, {"": partial(_draw, given, every)}, 2)
    if given.curves:
        write_table(given.curves, pd.concat(frames), table, rows=False)


def _draw(given: argparse.Namespace, every: Sequence[Labelled], axes: Any) -> None:
    for group, labels, curves, fixed in every:
        names = labels if group.by is None else {group.by: group.label} | labels
        shown = (f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in names.items())
        options = {"level": given.level, "simultaneous": given.simultaneous, **fixed}
        # All of a fit's rows would say nothing of the curve for one choice of covariates.
        options |= {"label": ", ".join(shown) or "fitted", "data": not labels}
        curves.plot_survival(axes[0], **options)
        curves.plot_hazard(axes[1], **options)
