"""Writing columns as delimited text that a spreadsheet opens safely.

Arrow's own writer quotes all text or none, and has no decimal comma. So lines are joined here, and
each search of the cells is made only if a far quicker look at their bytes gives a reason.
"""

from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrays import Mask
from ..base.threads import in_threads
from . import numbers
from .columns import Column, as_text, is_numeric, is_text
from .numbers import Cells

#: Rows that are spelled together, and how many such batches are in memory at once.
_BATCH, _BATCHES = 25_000, 16
_FORMULA = r"(?s)(?:\s*[-+=@].|[\t\r]).*"
_STARTS_FORMULA = np.isin(np.arange(256), list(b"-+=@ \t\r\n\f"))


def write_text(file: IO[bytes], columns: list[Column], delimiter: str, mark: str) -> None:
    headings = _spelled(pa.array([column.heading for column in columns]), delimiter, mark)
    header = delimiter.join(headings.to_pylist())
    plain = header.isascii() and all(_is_ascii(column.cells) for column in columns)
    # Excel reads UTF-8 only after a byte-order mark, and takes a file that starts ID for SYLK.
    file.write(f"{header}\r\n".encode("utf-8" if plain and header[:2] != "ID" else "utf-8-sig"))
    starts = range(0, len(columns[0].cells), _BATCH)
    spell = partial(_lines, columns, delimiter, mark)
    for first in range(0, len(starts), _BATCHES):
        for lines in in_threads(spell, starts[first : first + _BATCHES]):
            for data in numbers.raw_bytes(lines):
                file.write(data)


def _is_ascii(cells: Cells) -> bool:
    if is_numeric(cells.type):
        return True
    chunks = numbers.raw_bytes(cells if is_text(cells.type) else as_text(cells))
    return all(np.frombuffer(data, np.uint8).max(initial=0) < 128 for data in chunks)


def _lines(columns: list[Column], delimiter: str, mark: str, start: int) -> Cells:
    *parts, last = (_spelled(c.cells[start : start + _BATCH], delimiter, mark) for c in columns)
    return _joined(*parts, _joined(last, "\r\n"), by=delimiter)


def _literal(text: str) -> Any:
    return pa.scalar(text, pa.large_string())


def _joined(*parts: Cells, by: str = "") -> Cells:
    parts = tuple(_literal(part) if isinstance(part, str) else part for part in parts)
    return pc.binary_join_element_wise(*parts, _literal(by))


def _spelled(cells: Cells, delimiter: str, mark: str) -> Cells:
    """Return cells as they stand in a text file."""
    text = as_text(cells)
    if is_numeric(cells.type) and mark == ".":
        return text
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    if is_numeric(cells.type):
        text = pc.replace_substring(text, ".", mark)
    elif (formulas := _are_formulas(text)).any():
        text = pc.if_else(pa.array(formulas), _joined("'", text), text)
    # Any of the three may separate cells, depending on the country that Excel is set to.
    data = b"".join(numbers.raw_bytes(text))
    special = [sign for sign in '"\r\n;\t' + "," * (delimiter == ",") if sign.encode() in data]
    if not special:
        return text
    doubled = pc.replace_substring(text, '"', '""') if '"' in special else text
    quoted = pc.match_substring_regex(text, f"[{''.join(special)}]")
    return pc.if_else(quoted, _joined('"', doubled, '"'), text)


def _are_formulas(text: Cells) -> Mask:
    """Return the cells that a spreadsheet would run. Numbers with a sign are not among them."""
    _, offsets, data = text.buffers()
    found = np.asarray(pc.binary_length(text)) > 0
    if found.any():
        starts = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text)]
        found &= _STARTS_FORMULA[np.frombuffer(data, np.uint8).take(starts, mode="clip")]
    risky = text.filter(pa.array(found))
    if not len(risky) or numbers.plain(risky) is not None:
        return np.zeros(len(text), dtype=bool)
    found[found] = numbers.matches(risky, _FORMULA) & ~numbers.are_numbers(numbers.trimmed(risky))
    return found
