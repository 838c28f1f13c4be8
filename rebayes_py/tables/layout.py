"""Finding the table in a grid of cells: its header, and the rows and columns that are empty."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError, warn
from . import numbers
from .choices import option
from .numbers import is_gap, is_number
from .tables import Table

#: How many rows at the top are searched for the header.
TOP = 200
#: How many rows as wide as the table may come before its header.
_MAX_PREAMBLE = 30


class Row(NamedTuple):
    """A row's cells, and the line on which it starts."""

    line: int
    cells: Sequence[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that isn't empty."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1].strip()), 0)

    @property
    def indent(self) -> int:
        """The number of empty cells before the first that isn't."""
        return next((place for place, cell in enumerate(self.cells) if cell.strip()), 0)

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    @property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


def find_header(top: list[Row], header: int | None, source: str, unit: str) -> tuple[Row, bool]:
    """Return the table's first row, and whether that is a header and not data."""
    rows = [row for row in top if row.extent]
    if not rows:
        raise InputError("it is empty")
    if header == 0:
        return rows[0], False
    if header:
        if given := [row for row in rows if row.line == header]:
            return given[0], True
        remedy = f"they seem to be on {unit} {likely_header(rows)}"
        raise InputError(f"header is {header}, but that {unit} has no names in it; {remedy}")
    start = _start(rows)
    first = rows[start]
    width = max(len(first.filled), 2)
    if lost := [row for row in rows[:start] if row.has_number or len(row.filled) >= width]:
        warn(
            f"{source}: {unit} {lost[0].line} could be part of the table, but is skipped as a "
            f"title. Confirm or change the header's {unit} with {option('header', first.line)}",
            UserWarning,
        )
    if not _is_data(first, rows[start + 1 : start + 2]):
        return first, True
    if all(len(row.filled) == 1 for row in rows[start:]):
        return first, False
    raise InputError(
        f"{unit} {first.line} has numbers where names are expected; if there is no header, give "
        f"{option('header', 0)}, and if those are the names, {option('header', first.line)}"
    )


def likely_header(top: list[Row]) -> int:
    """Return the line on which the table would start if the user had named none."""
    rows = [row for row in top if row.extent]
    return rows[_start(rows)].line


def _start(rows: list[Row]) -> int:
    """Return the place of the first row below any title."""
    # Notes may outnumber the rows of a short table, so the rows with numbers have the say.
    run = _longest_run([row for row in rows if row.has_number])
    voters = [row for row in rows if not run or run[0].line - 1 <= row.line <= run[-1].line]
    extents = Counter(row.extent for row in voters)
    usual = max(extents, key=lambda extent: (extents[extent], extent))
    # Where the last column is mostly empty, a title may be as wide as the usual row.
    if usual == 1 and rows[0].extent == 1:
        usual = max((row.extent for row in rows[:10] if not row.has_number), default=1)
    start = next(place for place, row in enumerate(rows) if row.extent >= usual)
    start = _below_preamble(rows, start, usual)
    # A header may be short, as R's is, which has no cell above the row names.
    above = rows[start - 1]
    short = start and not above.has_number and (len(above.filled) > 1 or usual == 2)
    first = rows[start]
    years = _are_names(first) and (first.line > above.line + 1 or first.extent > above.extent + 1)
    return start - 1 if short and first.has_number and not years else start


def _below_preamble(rows: list[Row], start: int, usual: int) -> int:
    """Pass over a title as wide as the table, which shows by the empty row below it."""
    for place in range(start + 1, min(start + _MAX_PREAMBLE, len(rows) - 1)):
        above, row, below = rows[place - 1 : place + 2]
        apart = row.line > above.line + 1 and below.line == row.line + 1
        if apart and row.extent >= usual and below.has_number and _are_names(row):
            # A wider header shows that the rows above it are no data, even if they have numbers.
            wider = all(other.extent < row.extent for other in rows[:place])
            data = any(a.has_number and b.has_number for a, b in pairwise(rows[start : place + 1]))
            if wider or not data:
                return place
    return start


def _are_names(row: Row) -> bool:
    found = [cell for cell in row.filled if is_number(cell)]
    if any(map(is_gap, row.filled)):
        return False
    return not found or (1 < len(found) < len(row.filled) and all(map(_is_year, found)))


def _is_year(cell: str) -> bool:
    return cell.isdecimal() and len(cell) == 4 and "1800" < cell < "2200"


def _longest_run(rows: list[Row]) -> list[Row]:
    """Return the most rows that follow one another directly, if there are several."""
    runs = (list(run) for _, run in groupby(enumerate(rows), lambda pair: pair[1].line - pair[0]))
    longest = max(runs, key=lambda run: sum(len(row.filled) for _, row in run), default=[])
    return [row for _, row in longest] if len(longest) > 1 else []


def _is_data(first: Row, below: list[Row]) -> bool:
    if not first.has_number:
        return False
    if all(is_number(cell) or is_gap(cell) for cell in first.cells):
        return True
    found = [cell for cell in first.filled if is_number(cell)]
    if all(map(_is_year, found)):
        return False  # Years are common names for columns.
    kinds = list(map(is_number, first.cells))
    return any(kinds == list(map(is_number, row.cells)) for row in below)


def tidied(table: Table, named: bool) -> Table:
    """Drop empty rows and empty unnamed columns, and name the column of a bare list."""
    columns = [
        column
        for column in table.columns
        if column.heading.strip() or numbers.are_filled(column.cells).any()
    ]
    kept = np.zeros(len(table), dtype=bool)
    for column in columns:
        if not kept.all():
            kept |= numbers.are_filled(column.cells)
    if not kept.any():
        raise InputError("it has no rows of data below a header")
    if len(columns) == 1:  # An empty row above the last value is a missing value.
        kept[: len(kept) - kept[::-1].argmax()] = True
    if not named:
        names = ["x"] if len(columns) == 1 else [f"V{i + 1}" for i in range(len(columns))]
        columns = [replace(c, heading=name) for c, name in zip(columns, names, strict=True)]
    return replace(table, columns=columns).filtered(kept)
