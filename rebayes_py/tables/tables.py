"""A file's columns, with where each row came from."""

import difflib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import InputError, RowError, warn
from ..base.threads import in_threads
from . import numbers
from .choices import folded, listed, option
from .columns import Column, is_text
from .decimal_mark import Evidence, signs_of_thousands

#: The most cells, rows and columns at the top of a file that are searched for its decimal mark.
_SAMPLE, _SAMPLE_ROWS, _SAMPLE_COLUMNS = 100_000, 5000, 200
#: How many cells of a column that is in use show its notation.
_TOP = 200
#: With more rows than this, columns are worth a thread each.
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
    #: The columns that have been read as numbers, and the warnings that have been given.
    _used: list[Column] = field(default_factory=list, init=False, repr=False)
    _warned: set[str] = field(default_factory=set, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    def filtered(self, kept: Mask) -> "Table":
        if kept.all():
            return self
        columns = [column.filtered(kept) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[kept])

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
    def _evidence(self) -> Evidence:
        columns = [column for column in self.columns[:_SAMPLE_COLUMNS] if column.is_spelled]
        rows = min(_SAMPLE // max(len(columns), 1), _SAMPLE_ROWS)
        samples = (column.part(slice(rows)) for column in columns)
        return Evidence.of((c.text() for c in samples if c.holds_numbers()), self.delimiter)

    def settle(self, column: Column, row: int, quietly: bool = False) -> str | None:
        """Return the decimal mark for a column that has only cells such as 1,234 to go by.

        A mark that is likely and not certain comes with a warning, and ``quietly`` it is returned
        only for a column that is in use, which has had its warning.
        """
        sign = "," if "," in column.cell(row) else "."
        mark, certain = self._evidence.settle(sign, signs_of_thousands(column.text()))
        if mark and not certain:
            if quietly:
                return mark if self.was_used(column) else None
            role = "a decimal mark" if mark == sign else "a thousands separator"
            remedy = (
                f"its {'comma' if sign == ',' else 'point'} is read as {role}, but no cell proves "
                f"that. Confirm or change the decimal mark with {option('decimal', mark)}"
            )
            self.warn_of(column.fault(row, remedy))
        return mark

    def warn_of(self, fault: RowError, outcome: str = "") -> None:
        message = f"{self.place(fault.row)}: {fault.problem}{outcome and '. '}{outcome}"
        if message not in self._warned:
            self._warned.add(message)
            warn(message, UserWarning)

    @property
    def mark(self) -> str:
        """The decimal mark for new numbers: that of the columns in use, or else the file's."""
        if self.decimal:
            return self.decimal
        tops = (column.part(slice(_TOP)).text() for column in self._used if column.is_spelled)
        marks = {mark for text in tops if (mark := numbers.shown_mark(text))}
        return marks.pop() if len(marks) == 1 else self._evidence.mark

    def was_used(self, column: Column) -> bool:
        return any(column is other for other in self._used)

    def numbers(self, column: Column) -> Floats:
        """Return a column as numbers, with NaN for a missing value."""
        values = column.numbers(self.decimal, self.settle)
        self._note_use(column, values)
        return values

    def values(self, column: Column) -> tuple[Any, RowError | None]:
        """Return a column as numbers or text, and the fault of any text among its numbers."""
        values, fault = column.values(self.decimal, self.settle)
        if unsaved := column.unsaved():
            self.warn_of(unsaved, "Until then such cells are missing")
        if isinstance(values, np.ndarray) and values.dtype.kind in "fi":
            self._note_use(column, values)
        return values, fault

    def _note_use(self, column: Column, values: Floats) -> None:
        self._used.append(column)
        if (
            is_text(column.cells.type)
            and (lost := numbers.out_of_range(column.cells, values)).any()
        ):
            row = int(lost.argmax())
            remedy = f"that is beyond the range of floating point, and is read as {values[row]:g}"
            self.warn_of(column.fault(row, remedy))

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
                self.warn_of(fault, "Such cells are left as text among the numbers")
        if renamed := [a for a, b in zip(self.names, self._headings, strict=True) if a != b]:
            warn(f"{self.source} repeats a column name, so it has {listed(renamed)}", UserWarning)
        frame = pd.DataFrame(found, copy=False)
        pairs = zip(self.names, self.columns, strict=True)
        if labels := {name: column.value_labels for name, column in pairs if column.value_labels}:
            frame.attrs["value_labels"] = labels
        # R and pandas write row names under an empty heading.
        first = frame.iloc[:, 0]
        if len(found) > 1 and not self.columns[0].heading.strip() and _are_row_names(first):
            frame = frame.iloc[:, 1:]
            if not any(pd.RangeIndex(i, i + len(frame)).equals(pd.Index(first)) for i in (0, 1)):
                frame.index = pd.Index(first).rename(None)
        return frame


def _are_row_names(values: pd.Series) -> bool:
    return values.dtype.kind in "iuO" and values.dtype != "category" and values.is_unique
