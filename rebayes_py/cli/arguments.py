"""From a command's options and the columns of its file to the arguments of its function."""

import argparse
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Columns, Covariances, Floats, Ints, Labels, Pair
from ..base.errors import InputError, RowError
from ..models.matrix_arguments import entry_places
from .options import ColumnName, flag, number_or_word
from .output import shows_progress

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.columns import Column
    from ..tables.tables import Table

_OPEN_ENDS = {"left": (0.0, "left-censored"), "right": (np.inf, "right-censored")}


@dataclass(frozen=True)
class Arguments:
    """A function's arguments. Those in ``columns`` have an entry for each row of the table."""

    fixed: dict[str, Any]
    #: Arrays of numbers or labels, with NaN where a value is missing.
    columns: dict[str, Any]
    #: The table's column behind each data option, or behind each half of a pair.
    sources: dict[str, list["Column | None"]]
    #: The headings of each argument that is passed as a table.
    headings: dict[str, list[str]] = field(default_factory=dict)

    def source(self, name: str) -> "Column | None":
        """Return the table's first column behind an option, if it was given one."""
        return self.sources.get(name, [None])[0]

    def of(self, rows: Ints | slice) -> dict[str, Any]:
        import pandas as pd

        found = self.fixed | {name: values[rows] for name, values in self.columns.items()}
        return found | {n: pd.DataFrame(found[n], columns=h) for n, h in self.headings.items()}


def arguments(
    given: argparse.Namespace,
    function: Callable[..., Any],
    table: "Table",
    labels: tuple[str, ...] = (),
) -> Arguments:
    """Return the function's arguments. The options in ``labels`` hold text and not numbers."""
    parameters = inspect.signature(function).parameters
    found = Arguments({}, {}, {})
    for place, (name, parameter) in enumerate(parameters.items()):
        if name not in given:
            continue
        value = getattr(given, name)
        as_labels = name in labels or parameter.annotation == Labels
        if parameter.annotation == Pair:
            words = _listed(value)
            if len(words) > 2 or (len(words) == 1 and place == 0):
                raise InputError(f"{flag(name)} takes two columns, as in A,B")
            first, second = (_read(table, name, word, False) for word in (words[0], words[-1]))
            pair = np.broadcast_arrays(first[0], second[0])
            value, sources = np.stack(pair, axis=-1), [first[1], second[1]]
            per_row = value.ndim == 2
        elif parameter.annotation == Columns:
            if len(words := _listed(value)) < 2:
                raise InputError(f"{flag(name)} takes two or more columns, as in A,B,C")
            (value, sources), per_row = _side_by_side(table, name, words), True
            value = np.broadcast_to(value, (len(table), len(words)))
            found.headings[name] = words
        elif parameter.annotation == Covariances:
            (dimension,) = map(len, found.headings.values())
            value, sources = _side_by_side(table, name, _entries(name, _listed(value), dimension))
            per_row = value.ndim == 2
            value = value if per_row else value.reshape(dimension, dimension)
        elif isinstance(value, ColumnName):
            value, source = _read(table, name, value, as_labels)
            sources, per_row = [source], source is not None
        else:
            found.fixed[name] = value
            continue
        if not per_row and (place == 0 or as_labels):
            value, per_row = np.broadcast_to(value, (len(table), *np.shape(value))), True
        (found.columns if per_row else found.fixed)[name] = value
        found.sources[name] = sources
    if "progress" in parameters:  # With groups, the line counts those instead.
        found.fixed["progress"] = shows_progress(given) and not getattr(given, "by", None)
    return found


def _listed(value: Any) -> list[str]:
    """Return an option's words, which were parted by commas or by spaces."""
    return ",".join(np.ravel(value)).split(",") if np.size(value) == 1 else list(value)


def _side_by_side(table: "Table", name: str, words: list[str]) -> tuple[Floats, list[Any]]:
    read = {word: _read(table, name, word, False) for word in dict.fromkeys(words)}
    values, sources = zip(*(read[word] for word in words), strict=True)
    return np.stack(np.broadcast_arrays(*values), axis=-1), list(sources)


def _entries(name: str, words: list[str], dimension: int) -> list[str]:
    """Return a word for each entry of a covariance matrix, line by line."""
    triangle = dimension * (dimension + 1) // 2
    if len(words) not in (dimension, triangle, dimension**2):
        raise InputError(
            f"{flag(name)} has {len(words)} entries for {dimension} coordinates; give the "
            f"{triangle} of the upper triangle line by line, or the {dimension} variances"
        )
    return [words[place] if place >= 0 else "0.0" for place in entry_places(dimension, len(words))]


def _read(table: "Table", name: str, word: str, as_labels: bool) -> tuple[Any, "Column | None"]:
    """Return an option's values, and the table's column behind them unless they are a number."""
    column, wanted = table.find(word), None
    if column is None and isinstance(number := number_or_word(word), float):
        return number, None
    if column is None and "=" in word:
        word, _, wanted = word.replace("==", "=").rpartition("=")
    column = column or table.column(word, flag(name))
    with table.naming_lines():
        if wanted is not None:
            return column.equals(wanted), column
        if as_labels:
            return read_labels(table, column).to_numpy(), column
        if name in _OPEN_ENDS:
            return _interval_ends(table, column, *_OPEN_ENDS[name]), column
        return _events(table, column) if name == "event" else table.numbers(column), column


def read_labels(table: "Table", column: "Column") -> "pd.Series":
    """Return the labels of units or groups, with a warning if NA would be one of them."""
    labels = column.labels()
    # In a file that states its types, or marks what is missing, the text NA is meant as text.
    if not column.typed and column.r_missing is None and (found := labels == "NA").any():
        remedy = "it is taken as a label. If it stands for a missing value, give --na NA"
        table.warn_of(column.fault(int(found.argmax()), remedy))
    return labels


def _interval_ends(table: "Table", column: "Column", end: float, meaning: str) -> Floats:
    """Take a missing end of an interval as open, as R's Surv does, and say so."""
    values = table.numbers(column)
    if (absent := np.isnan(values)).any():
        remedy = (
            f"such rows ({absent.sum():,} in all) are taken as {meaning}. Write {end:g} to say so"
        )
        table.warn_of(column.fault(int(absent.argmax()), remedy))
    return np.where(absent, end, values)


def _events(table: "Table", column: "Column") -> Floats:
    """Refuse codes other than 0 and 1: R takes 2 for the event, and other software takes 1."""
    name = column.heading.strip()
    try:
        values = table.numbers(column)
    except RowError as error:
        remedy = f"it needs 0 or 1, or else name the event's value, as in --event '{name}=VALUE'"
        raise column.fault(error.row, remedy) from None
    if (other := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        remedy = f"events are 0 or 1, so name the event's code, as in --event '{name}=2'"
        raise column.fault(int(other.argmax()), remedy)
    return values
