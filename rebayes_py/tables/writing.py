"""Writing a file's own columns, as they were, with results after them."""

import gzip
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..base.errors import InputError, RowError, warn
from ..base.files import whole_file
from . import numbers, sheets
from .choices import folded
from .columns import Column, as_text, is_numeric
from .numbers import Cells
from .tables import Table
from .text_output import write_text

_TEXT = ("", ".csv", ".txt", ".tsv")
#: Excel keeps 15 digits, so a longer whole number survives only as text.
_EXCEL_WHOLE = 10**15


def _format(path: Path) -> tuple[str, bool]:
    """Return the suffix that names the format, and whether the file is to be compressed."""
    packed = path.suffix.lower() == ".gz"
    suffix = Path(path.stem if packed else path.name).suffix.lower()
    if str(path) == "-" or suffix not in (_TEXT if packed else (*_TEXT, ".xlsx", ".parquet")):
        raise InputError(
            f"{path} can't be written; end the name in .csv, .tsv, .csv.gz, .xlsx or .parquet"
        )
    return suffix, packed


def check_format(path: Path, rows: int = 0) -> None:
    """Refuse, before any work is done, a table that can't be written under that name."""
    if _format(path)[0] == ".xlsx":
        sheets.library()
        sheets.check_fit(rows, 1)


def write_table(path: Path, results: pd.DataFrame, table: Table, *, rows: bool = True) -> None:
    """Write results in the notation of ``table``, and with ``rows``, after its own columns."""
    columns = [part for c in table.columns for part in _passed_through(c, table)] if rows else []
    for name, values in results.items():
        heading, taken = str(name), {folded(column.heading) for column in columns}
        while folded(heading) in taken:
            heading += "_new"
        if heading != name:
            warn(f"the file has a column {name}, so the result is {heading}", UserWarning)
        columns.append(Column(heading, pa.array(values, from_pandas=True), typed=True))
    suffix, packed = _format(path)
    headings = [column.heading for column in columns]
    with whole_file(path) as draft:
        if suffix == ".xlsx":
            sheets.write_sheet(draft, headings, [_for_sheet(c, table) for c in columns])
        elif suffix == ".parquet":
            from pyarrow import parquet

            names = Table(table.source, columns, table.lines).names
            parquet.write_table(pa.table([_for_parquet(c, table) for c in columns], names), draft)
        else:
            # Excel expects semicolons wherever it expects decimal commas.
            mark = table.mark
            semicolons = table.delimiter == ";" or (mark == "," and table.delimiter != ",")
            delimiter = "\t" if suffix == ".tsv" else ";" if semicolons else ","
            with draft.open("wb") as file:
                stream: Any = gzip.GzipFile("", "wb", 3, file, mtime=0) if packed else file
                with stream:
                    write_text(stream, columns, delimiter, mark)


def _passed_through(column: Column, table: Table) -> list[Column]:
    """Return a column of the input for writing, with Stata's value labels if it has any."""
    if unsaved := column.unsaved():
        table.warn_of(unsaved, "Until then such cells are written empty")
    if not column.value_labels:
        return [column]
    names = column.value_names()
    distinct = len(set(column.value_labels.values())) == len(column.value_labels)
    if distinct and names.null_count == column.cells.null_count and not table.was_used(column):
        return [Column(column.heading, names, typed=True)]
    # The labels alone would lose something, so they stand beside the codes.
    heading = f"{column.heading}_label"
    while table.find(heading) is not None:
        heading += "_new"
    return [column, Column(heading, names, typed=True)]


def _read_as_numbers(column: Column, table: Table) -> Any:
    """Return a column of text as numbers if it is numbers beyond doubt, and otherwise None."""
    if not column.is_spelled:
        return None
    mark, used = table.mark, table.was_used(column)
    written = replace(column, na=())  # A word such as Suppressed says more than an empty cell.
    text = written.text()
    try:
        values, fault = written.values(
            table.decimal, lambda _, row: table.settle(column, row, quietly=True)
        )
    except RowError:
        return None
    if fault or not isinstance(values, np.ndarray) or numbers.out_of_range(text, values).any():
        return None
    # A + or a unit would be lost, and yes and no are read as numbers but weren't written so.
    if not (numbers.matches(text, r"[^+$€£¥%]*\d[^$€£¥%]*") | np.isnan(values)).all():
        return None
    return values if used or not _are_codes(text, mark) else None


def _are_codes(text: Cells, mark: str) -> bool:
    """Tell whether cells would lose their meaning as numbers, as 250.10 beside 250.1 would."""
    if numbers.shown_mark(text) == "," != mark:  # Lists, such as the footnotes 1,2.
        return True
    if numbers.matches(text, r"[-0.,]*[1-9](?:[.,]?\d){17,}0*[1-9]\d*").any():
        return True  # More digits than floating point holds.
    padded = text.filter(numbers.matches(text, rf"\d+[{mark}]\d+0"))
    if not len(padded):
        return False
    # Where numbers are padded with zeros, all have the same number of decimals.
    decimals = len(padded[0].as_py().partition(mark)[2])
    fractions = numbers.matches(text, rf"\d+[{mark}]\d+")
    return bool((fractions & ~numbers.matches(text, rf"\d+[{mark}]\d{{{decimals}}}")).any())


def _for_parquet(column: Column, table: Table) -> Cells:
    values = _read_as_numbers(column, table)
    if values is not None:
        return pa.array(values, from_pandas=True)
    return (
        column.cells
        if column.r_missing is None
        else pc.if_else(column.r_missing, None, column.cells)
    )


def _for_sheet(column: Column, table: Table) -> list[tuple[Any, str]]:
    if column.stored is not None:
        return column.stored
    cells, texts = _for_parquet(column, table), as_text(column.cells).to_pylist()
    kind = cells.type
    if is_numeric(kind) and not pa.types.is_integer(kind):
        # By way of text, so that Stata's single-precision 0.1 is not 0.10000000149.
        cells = cells.cast(pa.string()).cast(pa.float64())
    dated = pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)
    if not (is_numeric(kind) or pa.types.is_boolean(kind) or dated):
        return [(text, sheets.GENERAL) for text in texts]
    found = []
    for value, text in zip(cells.to_pylist(), texts, strict=True):
        lost = (
            value is None or value != value or (type(value) is int and abs(value) >= _EXCEL_WHOLE)
        )
        found.append((text if lost else value, sheets.GENERAL))
    return found
