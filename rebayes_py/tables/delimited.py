"""CSV and its relatives."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ..base.arrays import Ints
from ..base.errors import InputError
from .choices import Choices, option
from .columns import Column
from .delimiters import ALIGNED, sniff, split
from .layout import TOP, Row, find_header, tidied
from .limits import MAX_CELLS, MAX_COLUMNS, check_shape
from .numbers import Cells
from .sources import as_utf8
from .tables import Table

_TOP_BYTES = 2**20
_BATCH = 20_000
_LINE_END = re.compile(rb"\r\n?|\n")
#: Excel's way to state the delimiter.
_STATED = re.compile(rb'"?sep=([\t -/:-@|])"?(?=[\r\n])', re.IGNORECASE)


def read_delimited(data: bytes, source: str, choices: Choices) -> Table:
    data = as_utf8(data, choices.encoding, source).removesuffix(b"\x1a")
    if b"\r\r\n" in data[:_TOP_BYTES]:  # Windows line ends, translated once too often.
        data = data.replace(b"\r\r\n", b"\r\n")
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
    start = first.line if not named else below[0].line if below else first.line + 1
    headings = list(first.cells) if named else [""] * len(first.cells)
    if named and _has_row_names(first, below, delimiter, top):
        headings.insert(0, "")

    body = memoryview(data)[_offset(data, start - 1) :]
    # Without quotes each line is a row, so lines need counting only near the limit.
    quoted = b'"' in data
    count = _count_lines(body) if quoted or len(body) * len(headings) > MAX_CELLS else 0
    check_shape(count, len(headings))
    spaced = delimiter in ALIGNED or f'{delimiter} "'.encode() in top
    cells = None if spaced else _read_regular(body, quoted, delimiter, len(headings))
    if cells is not None and (len(cells[0]) == count or not quoted):
        lines = np.arange(start, start + len(cells[0]))
    else:
        found = _rows(body, delimiter, start)
        cells, lines = _read_irregular(found, Row(first.line, headings), named, delimiter)
    columns = list(map(Column, headings, cells))
    return tidied(Table(source, columns, lines, "line", delimiter, choices.decimal), named)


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


def _read_regular(body: memoryview, quoted: bool, delimiter: str, width: int) -> list[Cells] | None:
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
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None


def _rows(body: memoryview, delimiter: str, start: int) -> Iterator[Row]:
    # Empty lines in place of the top keep the numbering, and spare a title the rules for quotes.
    return islice(split(b"\n" * (start - 1) + body, delimiter), start - 1, None)


def _read_irregular(
    rows: Iterator[Row], header: Row, named: bool, delimiter: str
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
                raise _ragged(row, header, delimiter)
        padded = ([*row.cells[:width], *[""] * (width - len(row.cells))] for row in batch)
        for chunk, cells in zip(chunks, zip(*padded, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
        lines.append(np.array([row.line for row in batch]))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def _ragged(row: Row, header: Row, delimiter: str) -> InputError:
    if len(row.cells) > len(header.cells):
        remedy = f"put quotes round any cell that holds {delimiter!r}"
    else:
        remedy = "complete it, or delete it if it is a note"
    return InputError(
        f"line {row.line} has {len(row.cells)} cell{'s' * (len(row.cells) > 1)}, but line "
        f"{header.line} has {len(header.cells)}; {remedy}. If the header is on another line, give "
        f"that, as in {option('header', header.line + 1)}"
    )
