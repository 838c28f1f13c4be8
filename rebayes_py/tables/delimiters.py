"""Finding the delimiter of a text file, and splitting its lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice

from ..base.errors import InputError
from .layout import TOP, Row
from .numbers import is_gap, is_number

#: For a file of one column: ASCII's unit separator, which text doesn't hold.
NONE = "\x1f"
#: Runs of spaces. With two or more between cells, labels may have single ones in them.
ALIGNED = (" ", "  ")
# Ties go to the earlier, since a comma or a space is the likeliest to be inside a cell.
_CANDIDATES = ("\t", ";", "|", ",", *ALIGNED)
# Rows count this many times as much under a line of names that is as wide as they are.
_HEADED = 4
_DELIMITER = re.compile(r"[\t;|,]")


def split(data: bytes, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Yield every row, the empty ones too."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", "ignore", newline="")
    if delimiter == "  ":
        lines, delimiter = (re.sub(" {2,}", NONE, line.strip()) + "\n" for line in lines), NONE
    elif delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    spaced = delimiter == " " or f'{delimiter} "'.encode() in data[:100_000]
    reader = csv.reader(lines, delimiter=delimiter, strict=strict, skipinitialspace=spaced)
    line = 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            cause = "a quote is not closed, or has text after it"
            if "limit" in str(error):
                cause = f"a quote is not closed, or a cell has {csv.field_size_limit():,} letters"
            raise InputError(f"line {line} can't be split into cells, because {cause}") from None


def sniff(top: bytes, first_line: int, decimal: str | None) -> str:
    """Return the delimiter under which the rows from ``first_line`` on look most like a table."""
    lines = [line.decode(errors="ignore").strip() for line in top.splitlines()[first_line - 1 :]]
    if _one_column([line for line in lines if line][:TOP], decimal):
        return NONE
    readings = {}
    for delimiter in (sign for sign in _CANDIDATES if sign.encode() in top):
        rows = (row for row in split(top, delimiter, False) if row.line >= first_line)
        readings[delimiter] = list(islice((row for row in rows if row.extent), TOP))
    # Titles and notes are prose, with commas and spaces of its own, so they are not judged.
    blocks = (block for sign, rows in readings.items() for block in _blocks(rows, sign))
    span = max(blocks, key=lambda block: block[0], default=(0, range(0)))[1]
    scores = {NONE: 0.0}
    for delimiter, found in readings.items():
        scores[delimiter] = _score([r for r in found if not span or r.line in span], delimiter)
    return max(scores, key=scores.__getitem__)


def _blocks(rows: list[Row], delimiter: str) -> Iterator[tuple[float, range]]:
    """Yield each run of equally long rows with numbers: how like a table it is, and its lines.

    A run counts by its numbers, so that a few rows of data outweigh many notes that hold a year.
    """
    start = 0
    for width, group in groupby(rows, lambda row: len(row.cells) * row.has_number):
        run, above = list(group), rows[max(start - 1, 0)]
        start += len(run)
        if width > 1 and len(run) > 1:
            numbers = (sum(map(is_number, cells)) for cells in {tuple(r.cells[:50]) for r in run})
            weight = sum(count**2 for count in numbers) / min(width, 50)
            weight /= 2 if delimiter in ALIGNED else 1  # Spaces split every note as well.
            headed = not above.has_number and len(above.cells) == width
            yield weight * (_HEADED if headed else 1), range(above.line, run[-1].line + 1)


def _one_column(lines: list[str], decimal: str | None) -> bool:
    """Tell a list such as 1,5 or 1 234 from two columns, by whether its header has two names."""
    start = next((place for place, line in enumerate(lines) if is_number(line)), None)
    if start is None or any(is_number(cell) for line in lines[:start] for cell in line.split(",")):
        return False
    body = lines[start:]
    end = max(place for place, line in enumerate(body) if is_number(line)) + 1
    if end > 1 and all(len(line.split()) > 1 for line in body[end:]):  # Notes under the list.
        body = body[:end]
    if sum(is_number(line) or is_gap(line) for line in body) < 0.9 * len(body):
        return False
    for sign in ", ":
        if start and sign in lines[start - 1] and 2 * sum(sign in x for x in body) > len(body):
            return sign == decimal
        if not start and all(sign in line for line in body):
            return decimal is not None
    return True


def _score(rows: list[Row], delimiter: str) -> float:
    """Add the shares of rows that are parted, of rows that agree, and of cells that are whole."""
    parted = [row for row in rows if len(row.cells) > 1]
    if not parted or (2 * len(parted) < len(rows) and len(rows[-1].cells) == 1):
        return 0
    if delimiter in ALIGNED and not any(row.has_number for row in parted):
        return 0
    agreeing = max(Counter(len(row.cells) for row in parted).values())
    cells = [cell.strip() for row in parted for cell in row.cells[:50]]
    whole = sum(not _DELIMITER.search(cell) or is_number(cell) for cell in cells) / len(cells)
    # Labels have spaces in them far more often than files are parted by spaces.
    return (len(parted) + agreeing) / len(rows) + whole - 0.1 * (delimiter in ALIGNED)
