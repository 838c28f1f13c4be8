"""CSV and its relatives."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ..base.arrays import Ints, Mask
from ..base.errors import InputError
from . import notes, quoting
from .choices import Choices, option
from .columns import Column
from .delimiters import ALIGNED, sniff, split
from .layout import TOP, Row, find_header, likely_header, tidied
from .limits import MAX_CELLS, MAX_COLUMNS, check_shape
from .numbers import Cells
from .sources import as_utf8
from .tables import Table
from .totals import without_totals

_TOP_BYTES = 2**20
_BOTTOM_BYTES = 2**17
_BATCH = 20_000
_LINE_END = re.compile(rb"\r\n?|\n")
#: Excel's way to state the delimiter.
_STATED = re.compile(rb'"?sep=([\t -/:-@|])"?(?=[\r\n])', re.IGNORECASE)


def read_delimited(data: bytes, source: str, choices: Choices) -> Table:
    data = as_utf8(data, choices.encoding, source).removesuffix(b"\x1a")
    if b"\r\r\n" in data[:_TOP_BYTES]:  # Windows line ends, translated once too often.
        data = data.replace(b"\r\r\n", b"\r\n")
    data = quoting.with_doubled_quotes(data)
    if stated := _STATED.match(data):
        data = data[stated.end() :]
    top = data[: min(_offset(data, (choices.header or 0) + 2 * TOP), _TOP_BYTES)]
    for line in top.splitlines():
        if len(line) > MAX_COLUMNS:
            check_shape(1, max(map(line.count, b",;\t|")) + 1)
    delimiter = stated[1].decode() if stated else sniff(top, choices.header or 1, choices.decimal)
    rows = list(split(top, delimiter, strict=False))
    first, named = find_header(rows, choices.header, source, "line")
    below = [row for row in rows if row.line > first.line]
    if named:
        below = notes.below_headings(below, choices.na, source, "line")
    start = first.line if not named else below[0].line if below else first.line + 1
    headings = list(first.cells) if named else [""] * len(first.cells)
    begin = _offset(data, start - 1)
    width = max(first.extent, 1)
    end, note = _notes(data, begin, below if named else [first, *below], delimiter, width)
    body = memoryview(data)[begin:end]
    if note:
        stop = start + _count_lines(body)
        notes.warn_of_notes(source, "line", stop, note)
        below = [row for row in below if row.line < stop]
    if named and _has_row_names(first, below, delimiter, top):
        headings.insert(0, "")

    # Without quotes each line is a row, so lines need counting only near the limit.
    quoted = b'"' in data
    count = _count_lines(body) if quoted or len(body) * len(headings) > MAX_CELLS else 0
    check_shape(count, len(headings))
    spaced = delimiter in ALIGNED or f'{delimiter} "'.encode() in top
    bare_na = named and quoting.quotes_all_text(data, _offset(data, first.line - 1))
    cells = None if spaced else _read_regular(body, quoted, delimiter, len(headings), bare_na)
    if cells is not None and (len(cells[0]) == count or not quoted):
        lines = np.arange(start, start + len(cells[0]))
        parts = list(map(_with_na_spelled, cells))
    else:
        bare_na = bare_na and b"NA" in data
        found = _rows(quoting.mark_bare_na(bytes(body)) if bare_na else body, delimiter, start)
        header = Row(first.line, headings)
        cells, lines = _read_irregular(found, header, named, delimiter, likely_header(rows))
        parts = [quoting.restore_bare_na(part) if bare_na else (part, None) for part in cells]
    columns = [
        Column(heading, part, na=choices.na, r_missing=missing)
        for heading, (part, missing) in zip(headings, parts, strict=True)
    ]
    table = Table(source, columns, lines, "line", delimiter, choices.decimal)
    return without_totals(tidied(table, named))


def _with_na_spelled(cells: Cells) -> tuple[Cells, Mask | None]:
    return (
        (cells.fill_null("NA"), np.asarray(cells.is_null())) if cells.null_count else (cells, None)
    )


def _notes(
    data: bytes, begin: int, top: list[Row], delimiter: str, width: int
) -> tuple[int, Row | None]:
    """Return the byte at which the table ends, and the first row of any notes after it."""
    start = max(begin, len(data) - _BOTTOM_BYTES)
    if start > begin:  # Start with a whole row, outside any quotes.
        lines = data[start:].splitlines(keepends=True)
        start = len(data) - sum(map(len, lines[1:][-notes.BOTTOM :]))
        if data.count(b'"', start) % 2:
            start = data.index(b'"', start)
            start += _offset(data[start:], 1)
    bottom = data[start:]
    note = notes.first_note(top, list(split(bottom, delimiter, strict=False)), width)
    if note is None:
        return len(data), None
    end = start + _offset(bottom, note.line - 1)
    # A quote that is never closed makes one long cell of all the rows after it.
    swallowed = data.count(b'"', end) % 2 and any("\n" in cell.strip() for cell in note.cells)
    return (len(data), None) if swallowed else (end, note)


def _offset(data: bytes, lines: int) -> int:
    """Return where the text after that many lines starts."""
    if not lines:
        return 0
    end = next(islice(_LINE_END.finditer(data), min(lines, len(data) + 1) - 1, None), None)
    return end.end() if end else len(data)


def _count(body: memoryview, letter: str) -> int:
    codes = np.frombuffer(body, np.uint8)
    blocks = (codes[i : i + 2**18] for i in range(0, len(codes), 2**18))
    return sum(int(np.count_nonzero(block == ord(letter))) for block in blocks)


def _count_lines(body: memoryview) -> int:
    """Count lines. With mixed line ends the count may be low, and the slow reader is used."""
    ends = max(_count(body, "\n"), _count(body, "\r"))
    return ends + (body[-1:] not in (b"", b"\n", b"\r"))


def _has_row_names(header: Row, below: list[Row], delimiter: str, top: bytes) -> bool:
    """Recognise R's write.table, whose header has no cell above the row names."""
    rows = [row for row in below if row.extent][:TOP]
    rows = rows[:-1] if len(top) == _TOP_BYTES else rows
    # Among commas, an extra cell is more likely an unquoted decimal comma.
    return (
        (delimiter in ("\t", *ALIGNED) or top.startswith(b'"'))
        and all(len(row.cells) == len(header.cells) + 1 for row in rows)
        and any(row.extent > len(header.cells) for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
    )


def _read_regular(
    body: memoryview, quoted: bool, delimiter: str, width: int, bare_na: bool
) -> list[Cells] | None:
    """Read at full speed if every line has the same number of cells, and otherwise return None."""
    if quoted and _count(body, '"') % 2:  # Arrow would close an open quote without a word.
        return None
    names = list(map(str, range(width)))
    try:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            csv.ReadOptions(column_names=names, block_size=2**21, use_threads=len(body) > 2**21),
            csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=["NA"],
                strings_can_be_null=bare_na,
                quoted_strings_can_be_null=False,
            ),
        ).columns
    except pa.ArrowInvalid:
        return None


def _rows(body: memoryview | bytes, delimiter: str, start: int) -> Iterator[Row]:
    # Empty lines in place of the top keep the numbering, and spare a title the rules for quotes.
    return islice(split(b"\n" * (start - 1) + body, delimiter), start - 1, None)


def _read_irregular(
    rows: Iterator[Row], header: Row, named: bool, delimiter: str, likely: int
) -> tuple[list[Cells], Ints]:
    """Read row by row, for cells with line breaks in them and to name a faulty line."""
    width = len(header.cells)
    needed = header.extent if named else width
    chunks: list[list[Cells]] = [[] for _ in range(width)]
    lines = [np.zeros(0, dtype=np.intp)]
    while batch := list(islice(rows, max(_BATCH // width, 100))):
        for row in batch:
            size = len(row.cells)
            if (size > width and row.extent > width) or (size < needed and row.extent):
                raise _ragged(row, header, delimiter, likely)
        padded = ([*row.cells[:width], *[""] * (width - len(row.cells))] for row in batch)
        for chunk, cells in zip(chunks, zip(*padded, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
        lines.append(np.array([row.line for row in batch]))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def _ragged(row: Row, header: Row, delimiter: str, likely: int) -> InputError:
    if len(row.cells) > len(header.cells):
        remedy = f"put quotes round any cell that holds {delimiter!r}"
    else:
        remedy = "complete it, or delete it if it is a note"
    if likely == header.line and not row.has_number and len(row.cells) > len(header.cells):
        likely = row.line
    if likely != header.line:
        remedy += f". If the names are on line {likely}, give {option('header', likely)}"
    return InputError(
        f"line {row.line} has {len(row.cells)} cell{'s' * (len(row.cells) > 1)}, but line "
        f"{header.line} has {len(header.cells)}; {remedy}"
    )
