"""A file's columns, with where each row came from."""

import difflib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.errors import InputError, RowError, warn
from ..base.threads import in_threads
from . import numbers
from .choices import folded, listed
from .columns import Column, is_numeric

#: How many cells at the top of a file, and in how many columns, are searched for its decimal mark.
_SAMPLE, _SAMPLE_COLUMNS = 100_000, 200
_LONG = 20_000


@dataclass(frozen=True)
class Table:
    """Cells stay as they were stored, and are converted only when a column is asked for."""

    source: str
    columns: list[Column]
    #: Each row's number in the file, from 1, and what those are called there.
    lines: Ints
    unit: str = "row"
    delimiter: str | None = None
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def _headings(self) -> list[str]:
        unnamed = (f"V{place + 1}" for place in range(len(self.columns)))
        return [
            " ".join(column.heading.split()) or name
            for column, name in zip(self.columns, unnamed, strict=True)
        ]

    @cached_property
    def names(self) -> list[str]:
        """A name for each column. Two called ``a`` are ``a#1`` and ``a#2``."""
        counts, names = Counter(self._headings), []
        seen: Counter[str] = Counter()
        for heading in self._headings:
            name = heading
            while counts[heading] > 1 and name in counts:
                seen[heading] += 1
                name = f"{heading}#{seen[heading]}"
            names.append(name)
        return names

    def find(self, name: str) -> Column | None:
        """Return the column of that name. Letter case and spaces count only to break a tie."""
        if name in self.names:
            return self.columns[self.names.index(name)]
        for known in (self._headings, self.names):
            places = [i for i, other in enumerate(known) if folded(other) == folded(name)]
            if len(places) > 1:
                raise InputError(
                    f"{self.source}: {len(places)} columns are called {name!r}; ask for one of "
                    f"{listed([self.names[place] for place in places])}"
                )
            if places:
                return self.columns[places[0]]
        return None

    def column(self, name: str, asker: str) -> Column:
        """Return the column of that name, or refuse with the nearest names."""
        if (found := self.find(name)) is not None:
            return found
        known = {folded(other): other for other in self.names}
        close = [known[key] for key in difflib.get_close_matches(folded(name), known)]
        raise InputError(
            f"{asker} names {name!r}, which is not a column of {self.source}; "
            f"{'the nearest' if close else 'its columns'}: {listed(close or self.names)}"
        )

    @cached_property
    def _shown_marks(self) -> set[str]:
        """The decimal marks that columns of numbers prove."""
        marks, columns = set(), self.columns[:_SAMPLE_COLUMNS]
        for column in columns:
            if column.typed or is_numeric(column.cells.type):
                continue
            text = numbers.trimmed(column.cells[: _SAMPLE // len(columns)])
            if (numbers.are_numbers(text) | numbers.are_among(text, numbers.GAPS)).all():
                marks.add(numbers.shown_mark(text))
        return {mark for mark in marks if mark}

    def _settle(self, cell: str) -> str | None:
        """Return the decimal mark for a column that has only cells such as 1,234 to go by."""
        marks = self._shown_marks
        if not marks:  # Where semicolons part cells, a point often parts thousands.
            return "." if "." in cell and self.delimiter != ";" else None
        # Where commas part cells, a quoted "1,2" is too weak a reason to read 9.172 as 9172.
        if len(marks) > 1 or (marks == {","} and "." in cell and self.delimiter in (",", None)):
            return None
        return next(iter(marks))

    @property
    def mark(self) -> str:
        """The decimal mark with which new numbers agree with the file's own."""
        if self.decimal or len(self._shown_marks) == 1:
            return self.decimal or next(iter(self._shown_marks))
        return "," if self.delimiter == ";" else "."

    def numbers(self, column: Column) -> Floats:
        """Return a column as numbers, with NaN for a missing value."""
        return column.numbers(self.decimal, self._settle)

    def values(self, column: Column) -> tuple[Any, RowError | None]:
        """Return a column as numbers or text, and the fault of any text among its numbers."""
        return column.values(self.decimal, self._settle)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Report a fault in a row by its line in the file."""
        try:
            yield
        except RowError as error:
            raise InputError(f"{self.place(error.row)}: {error.problem}") from None

    def to_frame(self) -> pd.DataFrame:
        # Arrow releases the interpreter, so long columns are converted side by side.
        with self.naming_lines():
            if len(self) > _LONG:
                read = in_threads(self.values, self.columns)
            else:
                read = list(map(self.values, self.columns))
        found = {}
        for name, (values, fault) in zip(self.names, read, strict=True):
            # What Arrow lends is read-only, and a user may assign to the frame.
            own = isinstance(values, np.ndarray) and values.flags.writeable
            found[name] = values if own else values.copy()
            if fault:
                kept = "Such cells are left as text among the numbers"
                warn(f"{self.place(fault.row)}: {fault.problem}. {kept}", UserWarning)
        if renamed := [a for a, b in zip(self.names, self._headings, strict=True) if a != b]:
            warn(f"{self.source} repeats a column name, so it has {listed(renamed)}", UserWarning)
        frame = pd.DataFrame(found, copy=False)
        # R and pandas write row names under an empty heading.
        first = frame.iloc[:, 0]
        if len(found) > 1 and not self.columns[0].heading.strip() and _are_row_names(first):
            frame = frame.iloc[:, 1:]
            if not any(pd.RangeIndex(i, i + len(frame)).equals(pd.Index(first)) for i in (0, 1)):
                frame.index = pd.Index(first).rename(None)
        return frame


def _are_row_names(values: pd.Series) -> bool:
    return values.dtype.kind in "iuO" and values.dtype != "category" and values.is_unique
