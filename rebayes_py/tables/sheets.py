"""Excel workbooks, read and written."""

import datetime
import io
import math
import re
import warnings
import zipfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.errors import InputError
from . import notes
from .choices import Choices
from .columns import UNSAVED, Column
from .layout import TOP, Row, find_header, tidied
from .limits import check_growth, check_shape
from .sources import undamaged
from .tables import Table
from .totals import without_totals

MAX_ROWS = 1_048_576
_MAX_COLUMNS = 16_384
_MAX_LETTERS = 32_767
GENERAL = "General"
_EMPTY = (None, GENERAL)
#: About what a cell takes in memory while a sheet is read.
_CELL_BYTES = 16
#: The end of a formula, and then the end of its cell with no value between.
_NO_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")


def library() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("xlsx files need an extra: pip install 'rebayes-py[excel]'") from None
    return openpyxl


def read_sheet(data: bytes, source: str, choices: Choices) -> Table:
    with undamaged("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which aren't read.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError("it is a zip file but no xlsx workbook; unzip it, or save as xlsx")
            # zipfile stops at the declared size, so here that can be trusted.
            check_growth(len(data), sum(member.file_size for member in archive.infolist()))
            parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            unsaved = any(_NO_VALUE.search(archive.read(name)) for name in parts)
        book = library().load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Many programs declare them wrongly.
        names = list(sheets)
        if choices.sheet is None:
            names = [n for n in names if sheets[n].sheet_state == "visible" and _used(sheets[n])]
        name = choices.pick(names, "sheet")
        grid = _grid(sheets[name], len(data))
        if unsaved:
            _mark_unsaved(grid, data, name)
    source = f"{source}, sheet {name!r}" if len(sheets) > 1 else source
    texts = [[_text(*cell, choices.decimal) for cell in row] for row in grid]
    used = (Row(line, cells) for line, cells in enumerate(texts, 1) if any(cells))
    top = list(islice(used, (choices.header or 0) + TOP))
    first, named = find_header(top, choices.header, source, "row")
    start = first.line - (not named)
    below = [row for row in top if row.line > start]
    if named and len(data_rows := notes.below_headings(below, choices.na, source, "row")) < len(
        below
    ):
        below, start = data_rows, below[len(below) - len(data_rows) - 1].line
    # A sheet stores no empty cells at the end of a row, so a short row is no sign of a note.
    width = first.extent
    last = range(max(start, len(grid) - notes.BOTTOM), len(grid))
    bottom = [Row(i + 1, texts[i] + [""] * (width - len(texts[i]))) for i in last]
    if note := notes.first_note(below, bottom, width):
        notes.warn_of_notes(source, "row", note.line, note)
        del grid[note.line - 1 :], texts[note.line - 1 :]
    columns = []
    for place in range(max(map(len, grid[first.line - 1 :]))):
        heading = first.cells[place] if named and place < len(first.cells) else ""
        cells = [row[place] if place < len(row) else "" for row in texts[start:]]
        stored = [row[place] if place < len(row) else _EMPTY for row in grid[start:]]
        columns.append(
            Column(heading, pa.array(cells, pa.large_string()), stored=stored, na=choices.na)
        )
    lines = np.arange(start, len(grid)) + 1
    table = without_totals(tidied(Table(source, columns, lines, decimal=choices.decimal), named))
    return replace(table, columns=list(map(_with_numbers, table.columns)))


def _mark_unsaved(grid: list[list[tuple[Any, str]]], data: bytes, name: str) -> None:
    """Mark the formulas that were never computed, as in a workbook that a program wrote."""
    sheet = library().load_workbook(io.BytesIO(data), read_only=True)[name]
    sheet.reset_dimensions()
    for line, row in enumerate(islice(sheet.iter_rows(), len(grid))):
        for place in (place for place, cell in enumerate(row) if cell.data_type == "f"):
            cells = grid[line] = grid[line] + [_EMPTY] * (place + 1 - len(grid[line]))
            if cells[place] is _EMPTY:
                cells[place] = (None, UNSAVED)


def _used(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), MAX_ROWS)
    return any(row.count(None) < len(row) for row in rows)


def _grid(sheet: Any, packed: int) -> list[list[tuple[Any, str]]]:
    grid: list[list[tuple[Any, str]]] = []
    width = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > MAX_ROWS:
            raise InputError(f"it has more than the {MAX_ROWS:,} rows that a sheet can have")
        # The type "str" with no value is a formula whose saved value is empty text.
        cells = [
            (c.value, c.number_format) if c.value is not None or c.data_type == "str" else _EMPTY
            for c in row
        ]
        while cells and cells[-1] is _EMPTY:
            cells.pop()
        if cells:
            # One cell in a far corner is a few bytes in the file, but a vast rectangle.
            width = max(width, len(cells))
            check_shape(line, width)
            check_growth(packed, _CELL_BYTES * line * width)
            grid += [*[[]] * (line - 1 - len(grid)), cells]
    return grid


def _is_padded(value: Any, style: str) -> bool:
    """Tell whether a number is shown as a code, as 7 is shown as 007 by the format 000."""
    return type(value) is int and style.startswith("00") and not style.strip("0")


def _text(value: Any, style: str, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).zfill(len(style) * _is_padded(value, style))


def _with_numbers(column: Column) -> Column:
    """Hold a column as numbers if the sheet does, so that no notation comes into it."""
    values = [value for value, _ in column.stored or ()]
    kinds = set(map(type, values)) - {type(None)}
    if not kinds or kinds - {int, float} or any(_is_padded(*c) for c in column.stored or ()):
        return column
    try:
        return replace(column, cells=pa.array(values))
    except (OverflowError, pa.ArrowInvalid):
        return column


def check_fit(rows: int, columns: int) -> None:
    if rows >= MAX_ROWS or columns > _MAX_COLUMNS:
        raise InputError(
            f"a sheet holds {MAX_ROWS - 1:,} rows and {_MAX_COLUMNS:,} columns, and there are "
            f"{rows:,} and {columns:,}; write .csv or .parquet"
        )


def write_sheet(path: Path, headings: list[str], columns: list[list[tuple[Any, str]]]) -> None:
    """Write columns of (value, number format)."""
    openpyxl = library()
    check_fit(len(columns[0]), len(columns))
    for heading, column in zip(headings, columns, strict=True):
        for text in (heading, *(value for value, _ in column if isinstance(value, str))):
            if len(text) > _MAX_LETTERS or re.search("[\0-\b\v\f\x0e-\x1f\ufffe\uffff]", text):
                raise InputError(
                    f"column {heading!r:.40} holds {text!r:.40}, which is too long for a sheet or "
                    "has a control character; write .csv or .parquet"
                )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    sheet.freeze_panes = "A2"

    def cell(value: Any, style: str = GENERAL) -> Any:
        if value is None or value == "":
            return None
        number = type(value) in (int, float) and math.isfinite(value)
        plain = number or isinstance(value, str | float)
        made = openpyxl.cell.WriteOnlyCell(sheet, str(value) if plain else value)
        if plain:  # Left to guess, openpyxl makes formulas of text and rounds to 16 digits.
            made.data_type = "n" if number else "s"
        if style != GENERAL:
            made.number_format = style
        return made

    sheet.append(list(map(cell, headings)))
    for row in zip(*columns, strict=True):
        sheet.append([cell(*stored) for stored in row])
    book.save(path)
