"""From a command's file to the arguments of its function: columns, missing values and groups."""

import argparse
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..base.arrays import Columns, Covariances, Floats, Ints, Labels, Pair
from ..base.errors import InputError, RowError, renumbered, warn
from ..models.matrix_arguments import entry_places
from ..tables.choices import Choices, as_words
from ..tables.reading import open_table, read_table
from .options import ColumnName, add_arguments, flag, number_or_word
from .output import check_paths, progress, shows_progress

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.columns import Column
    from ..tables.tables import Table

Result = TypeVar("Result")

_OPEN_ENDS = {"left": (0.0, "left-censored"), "right": (np.inf, "right-censored")}


def add_input(parser: argparse.ArgumentParser, *, by: bool = True) -> None:
    """Add the file, and the options for reading it and for choosing its rows."""
    about = (
        "The table to read: CSV, TSV, xlsx, Parquet, .dta, .rda or .rds. Give - for standard input."
    )
    parser.add_argument("file", type=Path, help=about)
    group = parser.add_argument_group("input")
    add_arguments(group, read_table, skip=1)
    about = "Leave out rows with a missing value. They stay in --out, with empty results."
    group.add_argument("--drop-missing", action="store_true", help=about)
    if by:
        group.add_argument(
            "--by", metavar="COLUMN", help="Make a separate fit for each value of this column."
        )


def read_input(given: argparse.Namespace) -> "Table":
    """Read the file, having checked that the outputs can be written."""
    check_paths(given)
    options: dict[str, Any] = {
        each.name: getattr(given, each.name, None) for each in fields(Choices)
    }
    options["na"] = as_words(options["na"])
    choices = Choices(**options)
    with progress(given, f"reading {given.file.name}"):
        table = open_table(given.file, choices)
    check_paths(given, len(table))
    return table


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
            return _labels(table, column).to_numpy(), column
        if name in _OPEN_ENDS:
            return _interval_ends(table, column, *_OPEN_ENDS[name]), column
        return _events(table, column) if name == "event" else table.numbers(column), column


def _labels(table: "Table", column: "Column") -> "pd.Series":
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


@dataclass(frozen=True)
class Group:
    """Rows that are fitted together."""

    #: Their places in the table.
    rows: Ints
    #: The --by column's name and their value in it. Both are None without --by.
    by: str | None = None
    label: str | None = None
    #: What Stata's value labels call that value.
    meaning: str | None = None

    @property
    def title(self) -> str:
        if self.by is None:
            return ""
        return f"{self.by} = {self.label}" + (f" ({self.meaning})" if self.meaning else "")

    @contextmanager
    def naming(self, table: "Table") -> Iterator[None]:
        """Name the group in warnings and errors, and a faulty row by its line in the file."""
        prefix = self.title and f"{self.title}: "
        caught: list[warnings.WarningMessage] = []
        try:
            with (
                warnings.catch_warnings(record=True) as caught,
                table.naming_lines(),
                renumbered(self.rows),
            ):
                yield
        except InputError as error:
            raise InputError(f"{prefix}{error}") from None
        finally:
            for warning in caught:
                warn(f"{prefix}{warning.message}", warning.category)


def groups(given: argparse.Namespace, table: "Table", found: Arguments) -> list[Group]:
    """Return the complete rows, split by --by, in the order in which the groups first appear."""
    import pandas as pd

    used = [
        (column, line)
        for name, values in found.columns.items()
        for column, line in zip(found.sources[name], np.atleast_2d(values.T), strict=True)
        if column is not None
    ]
    if (by := getattr(given, "by", None)) is None:
        return [Group(_complete(table, used, given.drop_missing))]
    column = table.column(by, "--by")
    labels = _labels(table, column)
    rows = _complete(table, [*used, (column, labels)], given.drop_missing)
    codes, names = pd.factorize(labels.iloc[rows])
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    by = column.heading.strip() or by
    meanings = {str(code): label for code, label in (column.value_labels or {}).items()}
    return [
        Group(part, by, name, meanings.get(name)) for part, name in zip(parts, names, strict=True)
    ]


def _complete(table: "Table", used: list[tuple["Column", Any]], drop: bool) -> Ints:
    import pandas as pd

    holes = [(column, np.asarray(pd.isna(values))) for column, values in used]
    absent = np.logical_or.reduce([np.zeros(len(table), dtype=bool), *(h for _, h in holes)])
    if count := int(absent.sum()):
        row = int(absent.argmax())
        column = next(column for column, hole in holes if hole[row])
        if not drop:
            remedy = f"fill it in, or give --drop-missing to leave out such rows ({count:,} in all)"
            with table.naming_lines():
                raise column.fault(row, remedy)
        where = ", ".join({f"{c.heading.strip()} ({h.sum()})": 0 for c, h in holes if h.any()})
        if count == len(table):
            raise InputError(f"{table.source} has no complete rows; values are missing in {where}")
        cell = column.cell(row)
        warn(
            f"dropped {count:,} of {len(table):,} rows for missing values in {where}. The first is "
            f"{table.unit} {table.lines[row]}, where {column.title} "
            f"{f'holds {cell!r:.40}' if cell else 'is empty'}",
            UserWarning,
        )
    return np.flatnonzero(~absent)


def each(
    given: argparse.Namespace,
    table: "Table",
    parts: Sequence[Group],
    work: Callable[[Group], Result],
) -> list[Result]:
    """Do the work for each group, with progress on a terminal."""
    results = []
    with progress(given, "fitting") as report:
        for place, group in enumerate(parts, 1):
            if group.title:
                report(f"group {place} of {len(parts)}")
            with group.naming(table):
                results.append(work(group))
    return results


def in_file_order(
    table: "Table", parts: Sequence[Group], frames: Sequence["pd.DataFrame"]
) -> "pd.DataFrame":
    """Join the groups' results into a row for each of the table's, empty for those left out."""
    import pandas as pd

    joined = pd.concat(frames).set_axis(np.concatenate([group.rows for group in parts]))
    if len(joined) < len(table):  # So that whole numbers and flags stay what they are.
        kinds = {"b": "boolean", "i": "Int64"}
        joined = joined.astype({n: kinds.get(t.kind, t) for n, t in joined.dtypes.items()})
    return joined.reindex(pd.RangeIndex(len(table)))
