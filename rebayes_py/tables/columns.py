"""One column of a file: its cells as they were stored, and their reading as numbers or labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrays import Floats, Mask
from ..base.errors import InputError, RowError
from . import numbers
from .choices import option
from .decimal_mark import proves
from .numbers import Cells

#: Given a column and the row of a cell such as 1,234, the file's decimal mark, if it shows one.
Settle: TypeAlias = Callable[["Column", int], str | None]

#: Takes the place of a number format, where a sheet has a formula and no value for it.
UNSAVED = "formula with no saved value"
_UNSAVED_REMEDY = (
    "holds a formula with no saved value; open the workbook in a spreadsheet program and save it"
)
_EXACT = 2.0**53
#: The numbers, as a program writes them, whose point could be a thousands separator.
_THREE_DECIMALS = r"[-+]?[1-9]\d{0,2}\.\d{3}"
#: A column with more kinds of stray words than this is no column of numbers with missing values.
_MAX_SUGGESTED = 4


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string())


def is_numeric(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def as_text(cells: Cells) -> Cells:
    """Return any column as text, in which a missing value is empty."""
    if pa.types.is_floating(cells.type):
        missing = pc.is_nan(cells.cast(pa.float64()))
        cells = pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells
    if isinstance(cells.type, pa.ExtensionType) or pa.types.is_duration(cells.type):
        # Periods and durations are stored as counts, which mean nothing without their unit.
        shown = pa.array(cells.to_pandas().map(str).astype(object), pa.large_string())
        return pc.if_else(pc.is_valid(cells), shown, "")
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
    #: The user's own words for a missing value.
    na: tuple[str, ...] = ()
    #: Where R wrote NA without quotes, which tells a missing value from the text "NA".
    r_missing: Mask | None = None
    #: Stata's names for the codes in the cells.
    value_labels: dict[int, str] | None = None

    @property
    def title(self) -> str:
        return f"column {self.heading.strip()!r}" if self.heading.strip() else "an unnamed column"

    @property
    def is_spelled(self) -> bool:
        """Whether any numbers in the cells are text, whose notation has to be worked out."""
        return not (self.typed or is_numeric(self.cells.type))

    def filtered(self, kept: Mask) -> "Column":
        return replace(
            self,
            cells=self.cells.filter(pa.array(kept)),
            stored=self.stored and list(compress(self.stored, kept)),
            r_missing=None if self.r_missing is None else self.r_missing[kept],
        )

    def part(self, rows: slice) -> "Column":
        return replace(
            self,
            cells=self.cells[rows],
            stored=self.stored and self.stored[rows],
            r_missing=None if self.r_missing is None else self.r_missing[rows],
        )

    @cached_property
    def present(self) -> Cells:
        """The cells, with those that the user or R calls missing made empty."""
        absent = self.r_missing
        if self.na:
            text = numbers.trimmed(as_text(self.cells))
            # A code such as -999 is also written -999.0.
            words = [re.escape(word) + r"(?:[.,]0+)?" * word[-1:].isdecimal() for word in self.na]
            named = numbers.matches(text, "|".join(words))
            absent = named if absent is None else named | absent
        if absent is None or not absent.any():
            return self.cells
        empty = "" if is_text(self.cells.type) and not self.typed else None
        return pc.if_else(pa.array(absent), pa.scalar(empty, self.cells.type), self.cells)

    def text(self) -> Cells:
        return numbers.trimmed(as_text(self.present))

    def labels(self) -> Any:
        """Return a Series of text. NA may be a region, so it is missing only among numbers."""
        text = self.text()
        missing = pa.array([""], text.type)
        top = text[:200]
        if (
            not self.typed
            and (numbers.are_numbers(top) | numbers.are_among(top, numbers.GAPS)).all()
        ):
            distinct = pc.unique(text)
            gaps = numbers.are_among(distinct, numbers.GAPS)
            if gaps.any() and (~gaps).sum() > 1 and (gaps | numbers.are_numbers(distinct)).all():
                missing = distinct.filter(gaps)
        empty = pc.is_in(text, missing)
        return (pc.if_else(empty, None, text) if pc.any(empty).as_py() else text).to_pandas()

    def value_names(self) -> Cells:
        """Return Stata's label for each cell, or null where its code has none."""
        labels = self.value_labels or {}
        codes = pa.array(list(labels), pa.float64())
        places = pc.index_in(self.cells.cast(pa.float64()), codes)
        return pa.array(list(labels.values()), pa.large_string()).take(places)

    def unsaved(self) -> RowError | None:
        """Return the fault of the first formula that has no saved value, if there is one."""
        rows = (row for row, (_, style) in enumerate(self.stored or ()) if style == UNSAVED)
        row = next(rows, None)
        return None if row is None else RowError(row, f"{self.title} {_UNSAVED_REMEDY}")

    def cell(self, row: int) -> str:
        return numbers.trimmed(as_text(self.cells[row : row + 1]))[0].as_py()

    def fault(self, row: int, remedy: str) -> RowError:
        if self.stored and self.stored[row][1] == UNSAVED:
            return RowError(row, f"{self.title} {_UNSAVED_REMEDY}")
        cell = self.cell(row)
        return RowError(
            row, f"{self.title} {f'holds {cell!r:.40}' if cell else 'is empty'}; {remedy}"
        )

    def numbers(self, decimal: str | None, settle: Settle) -> Floats:
        """Return numbers, with NaN for a missing value. Any other cell is an error."""
        if fault := self.unsaved():
            raise fault
        values, bad, remedy = self.parsed(decimal, settle)
        if bad.any():
            raise self.fault(int(bad.argmax()), remedy)
        return values

    def parsed(self, decimal: str | None, settle: Settle) -> tuple[Floats, Mask, str]:
        """Return numbers, where cells are neither numbers nor missing, and what those need."""
        if (values := self._plain(decimal, settle)) is not None:
            return values, np.zeros(len(values), dtype=bool), ""
        text = self.text()
        mark = decimal or self._mark(text, settle)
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
        if not bad.any():
            return values, bad, remedy
        # Brackets mean a debit to an accountant, and a standard error to an economist.
        if re.fullmatch(numbers.DEBIT, text[int(bad.argmax())].as_py()):
            return values, bad, f"{remedy}, with any minus sign in front and no brackets"
        strays = pc.unique(text.filter(pa.array(bad)))[:_MAX_SUGGESTED].to_pylist()
        strays = [
            word for word in strays if not re.search(r"(?<![<>≤\d])\d", word) and len(word) < 60
        ]
        if strays:
            which, given = (
                ("that stands", strays[0]) if len(strays) == 1 else ("these stand", strays)
            )
            remedy += f". If {which} for a missing value, give {option('na', given)}"
        return values, bad, remedy

    def _plain(self, decimal: str | None, settle: Settle) -> Floats | None:
        cells = self.present
        if pa.types.is_decimal(cells.type):  # By way of text, which rounds correctly.
            return np.asarray(cells.cast(pa.string()).cast(pa.float64()))
        if is_numeric(cells.type) or pa.types.is_boolean(cells.type):
            return np.asarray(cells.cast(pa.float64(), safe=False))
        if self.typed or decimal == "," or (values := numbers.plain(cells)) is None:
            return None
        if decimal or numbers.shown_mark(cells[:20]):
            return values
        dotted = numbers.as_mask(pc.match_substring(cells, "."))
        fractions = cells.filter(pa.array(dotted))
        for part in (fractions[:200], fractions):
            if not len(part) or not numbers.matches(part, _THREE_DECIMALS).all():
                return values
        return values if self._settled(int(dotted.argmax()), settle) == "." else None

    def _mark(self, text: Cells, settle: Settle) -> str:
        """Return the decimal mark that the column's own cells show, or else the file's."""
        shown, two_way = numbers.shown_mark(text), numbers.are_two_way(text)
        if shown:
            # One slip such as 1,5 must not turn every 1.809 into 1809.
            two_way = two_way & ~numbers.as_mask(pc.match_substring(text, shown))
            if not two_way.any() or two_way.sum() <= numbers.showing(text, shown).sum():
                return shown
            if proves(text, shown):
                return shown
        return self._settled(int(two_way.argmax()), settle) if two_way.any() else "."

    def _settled(self, row: int, settle: Settle) -> str:
        if self.stored and isinstance(self.stored[row][0], float):  # The sheet holds a number.
            return "."
        if mark := settle(self, row):
            return mark
        raise self.fault(
            row,
            f"its {'comma' if ',' in self.cell(row) else 'point'} could be a decimal mark or a "
            f"thousands separator, so name the decimal mark with {option('decimal', '.')} or "
            f"{option('decimal', ',')}",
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
        if not is_text(kind):
            return False
        cells, counts = self.present, np.ones(len(self.cells), dtype=np.int8)
        if len(pc.unique(cells[:1000])) < 500:  # Labels repeat, and each need be judged only once.
            cells, counts = pc.value_counts(cells).flatten()
        text, counts = numbers.trimmed(cells), np.asarray(counts)
        if count := counts[numbers.are_numbers(text)].sum():
            no_labels = numbers.matches(text, f"{numbers.WITHHELD}|{numbers.DEBIT}")
            no_labels = no_labels | numbers.are_among(text, numbers.GAPS)
            return bool(2 * count >= counts[~no_labels].sum())
        words = (*numbers.TRUTH, *numbers.GAPS)
        if not all(numbers.are_among(part, words).all() for part in (text[:200], text)):
            return False
        # A column of nothing but NA may as well be a region's.
        return bool(numbers.are_among(text, numbers.TRUTH).any())

    def values(self, decimal: str | None, settle: Settle) -> tuple[Any, RowError | None]:
        """Return the column for a DataFrame, and the fault of any cell left as text in numbers."""
        if not self.is_spelled:
            flags = pa.types.is_boolean(self.cells.type) and self.present.null_count
            if flags or pa.types.is_decimal(self.cells.type):
                return self.numbers(decimal, settle), None
            cells = self.present.to_pandas()
            if self.present is not self.cells and cells.dtype == "category":
                cells = cells.cat.remove_unused_categories()
            return cells, None
        if (values := numbers.plain_integers(self.present)) is not None:
            return values, None
        values = self._plain(decimal, settle)
        if values is not None and not all(np.isnan(part).all() for part in (values[:200], values)):
            return self._narrowed(values, self.present), None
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
        found = numbers.are_among(text, pattern)
        if self.value_labels and not found.any():
            found = numbers.are_among(self.value_names(), pattern)
        if not found.any():
            seen = ", ".join(f"{cell!r:.40}" for cell in pc.unique(text)[:6].to_pylist())
            raise InputError(f"column {self.heading!r} has no cell {value!r}; it has {seen}")
        return np.where(numbers.are_among(text, numbers.GAPS) & ~found, np.nan, found)
