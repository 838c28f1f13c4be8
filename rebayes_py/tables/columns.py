"""One column of a file: its cells as they were stored, and their reading as numbers or labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrays import Floats, Mask
from ..base.errors import InputError, RowError
from . import numbers
from .choices import option
from .numbers import Cells

#: Given a cell such as 1,234, the decimal mark that the rest of the file stands for, if any.
Settle: TypeAlias = Callable[[str], str | None]

_EXACT = 2.0**53


class AmbiguousNumber(RowError):
    """A number that two notations read differently."""


def is_numeric(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def as_text(cells: Cells) -> Cells:
    """Return any column as text, in which a missing value is empty."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells.cast(pa.float64())), None, cells)
    try:
        text = cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Lists, and bytes that aren't text.
        found = [None if cell is None else str(cell) for cell in cells.to_pylist()]
        text = pa.array(found, pa.large_string())
    if pa.types.is_timestamp(cells.type):
        text = pc.replace_substring_regex(text, r"( 00:00:00)?\.0+$| 00:00:00$", "")
    return pc.fill_null(text, "")


@dataclass(frozen=True)
class Column:
    """Faults are raised as `RowError`, which the table turns into a line of the file."""

    #: The header's cell, as it was.
    heading: str
    cells: Cells
    #: Whether the file states the type. If not, the cells are text that may spell numbers.
    typed: bool = False
    #: For a sheet, each cell's value and number format, so that they can be written back.
    stored: list[tuple[Any, str]] | None = None

    def text(self) -> Cells:
        return numbers.trimmed(as_text(self.cells))

    def labels(self) -> Any:
        """Return a Series of text. Only an empty cell is missing: NA may be a region."""
        text = self.text()
        empty = pc.equal(text, "")
        return (pc.if_else(empty, None, text) if pc.any(empty).as_py() else text).to_pandas()

    def fault(self, row: int, remedy: str, kind: type[RowError] = RowError) -> RowError:
        cell = numbers.trimmed(as_text(self.cells[row : row + 1]))[0].as_py()
        name = f"column {self.heading.strip()!r}" if self.heading.strip() else "an unnamed column"
        return kind(row, f"{name} {f'holds {cell!r:.40}' if cell else 'is empty'}; {remedy}")

    def numbers(self, decimal: str | None, settle: Settle) -> Floats:
        """Return numbers, with NaN for a missing value. Any other cell is an error."""
        values, bad, remedy = self.parsed(decimal, settle)
        if bad.any():
            raise self.fault(int(bad.argmax()), remedy)
        return values

    def parsed(self, decimal: str | None, settle: Settle) -> tuple[Floats, Mask, str]:
        """Return numbers, where cells are neither numbers nor missing, and what those need."""
        if (values := self._plain(decimal, settle)) is not None:
            return values, np.zeros(len(values), dtype=bool), ""
        text = self.text()
        mark = decimal or numbers.shown_mark(text) or self._settled(text, settle)
        values = numbers.parse(text, mark)
        if (odd := numbers.odd_units(text, values)).any():
            return values, odd, "other cells have another unit, so write them all alike"
        if (bad := np.isnan(values) & ~numbers.are_among(text, numbers.GAPS)).any():
            words = numbers.TRUTH | numbers.INITIALS
            # Among measurements, a stray "n" or "no" is a slip and not a zero.
            if np.isin(values[~np.isnan(values)], (0, 1)).all():
                place = pc.index_in(pc.utf8_lower(text), pa.array(list(words)))
                values = np.where(bad, np.asarray(pa.array(words.values()).take(place)), values)
        bad &= np.isnan(values)
        remedy = f"it needs a number such as -1234{mark}5"
        # Brackets mean a debit to an accountant, and a standard error to an economist.
        if bad.any() and re.fullmatch(r"\(.*\d.*\)|.*\d-", text[int(bad.argmax())].as_py()):
            remedy += ", with any minus sign in front and no brackets"
        return values, bad, remedy

    def _plain(self, decimal: str | None, settle: Settle) -> Floats | None:
        kind = self.cells.type
        if pa.types.is_decimal(kind):  # By way of text, which rounds correctly.
            return np.asarray(self.cells.cast(pa.string()).cast(pa.float64()))
        if is_numeric(kind) or pa.types.is_boolean(kind):
            return np.asarray(self.cells.cast(pa.float64(), safe=False))
        if self.typed or decimal == "," or (values := numbers.plain(self.cells)) is None:
            return None
        if decimal or numbers.shown_mark(self.cells[:20]):
            return values
        dotted = self.cells.filter(pc.match_substring(self.cells, "."))
        if not len(dotted) or settle(dotted[0].as_py()) == "." or numbers.shown_mark(dotted):
            return values
        return None

    def _settled(self, text: Cells, settle: Settle) -> str:
        if not (two_way := numbers.are_two_way(text)).any():
            return "."
        row = int(two_way.argmax())
        if mark := settle(text[row].as_py()):
            return mark
        sign = "comma" if "," in text[row].as_py() else "point"
        remedy = f"name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
        raise self.fault(
            row, f"its {sign} may part thousands or decimals: {remedy}", AmbiguousNumber
        )

    def first_code(self) -> int | None:
        """Return the first row like 007, unless other cells show the column to be amounts."""
        if is_numeric(self.cells.type):
            return None
        text = self.text()
        if not (padded := numbers.are_padded(text)).any():
            return None
        fractions = numbers.are_numbers(text) & ~numbers.matches(text, r"\d+")
        return None if fractions.any() else int(padded.argmax())

    def holds_numbers(self) -> bool:
        """Tell numbers from labels by most cells, so that one slip never makes a category."""
        kind = self.cells.type
        if is_numeric(kind) or pa.types.is_boolean(kind):
            return True
        if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
            return False
        cells, counts = self.cells, np.ones(len(self.cells), dtype=np.int8)
        if len(pc.unique(cells[:1000])) < 500:  # Labels repeat, and each need be judged only once.
            cells, counts = pc.value_counts(cells).flatten()
        text, counts = numbers.trimmed(cells), np.asarray(counts)
        if count := counts[numbers.are_numbers(text)].sum():
            return bool(2 * count >= counts[~numbers.are_among(text, numbers.GAPS)].sum())
        words = (*numbers.TRUTH, *numbers.GAPS)
        if not all(numbers.are_among(part, words).all() for part in (text[:200], text)):
            return False
        # A column of nothing but NA may as well be a region's.
        return bool(numbers.are_among(text, numbers.TRUTH).any())

    def values(self, decimal: str | None, settle: Settle) -> tuple[Any, RowError | None]:
        """Return the column for a DataFrame, and the fault of any cell left as text in numbers."""
        if self.typed or is_numeric(self.cells.type):
            flags = pa.types.is_boolean(self.cells.type) and self.cells.null_count
            if flags or pa.types.is_decimal(self.cells.type):
                return self.numbers(decimal, settle), None
            return self.cells.to_pandas(), None
        if (values := numbers.plain_integers(self.cells)) is not None:
            return values, None
        values = self._plain(decimal, settle)
        if values is not None and not all(np.isnan(part).all() for part in (values[:200], values)):
            return self._narrowed(values, self.cells), None
        if not self.holds_numbers() or self.first_code() is not None:
            return self.labels(), None
        values, bad, remedy = self.parsed(decimal, settle)
        if not bad.any():
            return self._narrowed(values, self.text()), None
        mixed = np.where(bad, np.asarray(self.text()), values.astype(object))
        return mixed, self.fault(int(bad.argmax()), remedy)

    def _narrowed(self, values: Floats, text: Cells) -> Any:
        """Return whole numbers as integers, and codes as text."""
        if any((part > np.floor(part)).any() for part in (values[:200], values)):
            return values
        if numbers.are_padded(text).any():
            return self.labels()
        if (abs(values) < _EXACT).all():
            fractions = numbers.matches(text[:200], r".*[.,](0|00|0000+)").any()  # As in 3.0.
            return values if fractions else values.astype(np.int64)
        if numbers.matches(text, r"\d{16,}").any():  # A float would lose digits.
            return self.labels()
        return values

    def equals(self, value: str) -> Floats:
        """Return 1 where a cell is the value, NaN where it is missing, and otherwise 0."""
        text = self.text()
        pattern = [value.strip(), *([f"{value}.0", f"{value},0"] if value.isdecimal() else [])]
        if not (found := numbers.are_among(text, pattern)).any():
            seen = ", ".join(f"{cell!r:.40}" for cell in pc.unique(text)[:6].to_pylist())
            raise InputError(f"column {self.heading!r} has no cell {value!r}; it has {seen}")
        return np.where(numbers.are_among(text, numbers.GAPS) & ~found, np.nan, found)
