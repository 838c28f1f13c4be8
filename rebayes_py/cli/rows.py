"""A command's file, and its rows: those that are complete, in the groups of --by."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..base.arrays import Ints
from ..base.errors import InputError, renumbered, warn
from ..tables.choices import Choices, as_words
from ..tables.reading import open_table, read_table
from .arguments import Arguments, read_labels
from .options import add_arguments
from .output import check_paths, progress

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.columns import Column
    from ..tables.tables import Table

Result = TypeVar("Result")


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
    labels = read_labels(table, column)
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
