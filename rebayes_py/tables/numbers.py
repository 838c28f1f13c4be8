"""Numbers as people write them. Every function works on a whole Arrow column of text."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrays import Floats, Mask

#: A column as a pyarrow Array or ChunkedArray.
Cells: TypeAlias = Any

GAPS = ("", "na", "nan", "n/a", "#n/a", "<na>", "null", ".")
#: Words with which statistical offices withhold a number. They are missing only by ``na``.
WITHHELD = r"suppressed|withheld|confidential|unreliable|too few.*|not (?:available|reported)"
#: Negative numbers as accountants write them, which are refused.
DEBIT = r"[^\w(]*\(\W*\d[\d.,' ]*\W*\)\W*|\d[\d.,' ]*-"
TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
#: Alone these may be labels, such as F for female, so they count only where numbers are needed.
INITIALS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}

_SPACES = " \u00a0\u202f\u2009"
_GROUPERS = _SPACES + "'\u2019"
_MINUS = "−–"
_MONEY = "$€£¥"
_UNITS = _MONEY + "%"
#: Excel's accounting format writes zero as a dash beside the currency.
_NOTHING = f"[{_MONEY}][{_SPACES}]*-|-[{_SPACES}]*[{_MONEY}]"
_PROBE = 200
_ONE = pa.scalar(1, pa.int32())


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[{_GROUPERS}]\d{{3}})+)"
    if mark == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Lakhs and crores.
    fraction = r"\.\d*" if mark == "." else r",\d+"
    digits = rf"(?:(?:\d+|{grouped})(?:{fraction})?|[{mark}]\d+)"
    sign, money, space = f"[-+{_MINUS}]?", f"[{_MONEY}]", f"[{_SPACES}]*"
    return (
        rf"{sign}(?:{digits}(?:e{sign}\d+|{space}[{_UNITS}])?|inf|infinity)"
        rf"|(?:{sign}{money}{space}|{money}{space}{sign}{space}){digits}|{_NOTHING}"
    )


_NOTATIONS = {mark: _pattern(mark) for mark in ".,"}
_NUMBER = "|".join(_NOTATIONS.values())
_ONE_NUMBER = re.compile(_NUMBER, re.IGNORECASE | re.ASCII)
#: 1,234 or 1.234: the only shape that the two notations read differently.
_TWO_WAYS = r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}(?:[^\d.,][^.,]*)?"


def is_number(cell: str) -> bool:
    return bool(_ONE_NUMBER.fullmatch(cell.strip()))


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def as_mask(flags: Cells) -> Mask:
    return np.asarray(pc.fill_null(flags, False))


def trimmed(cells: Cells) -> Cells:
    return pc.utf8_trim_whitespace(pc.fill_null(cells, ""))


def are_filled(cells: Cells) -> Mask:
    return as_mask(pc.and_not(pc.binary_length(cells).cast(pa.bool_()), pc.utf8_is_space(cells)))


def matches(cells: Cells, pattern: str) -> Mask:
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True))


def raw_bytes(cells: Cells) -> Iterator[Any]:
    """Yield the bytes of each chunk of a text column, with nothing between the cells."""
    for chunk in getattr(cells, "chunks", [cells]):
        _, offsets, data = chunk.buffers()
        if len(chunk) and data is not None:
            ends = np.frombuffer(offsets, np.int32 if chunk.type == pa.string() else np.int64)
            yield data[int(ends[chunk.offset]) : int(ends[chunk.offset + len(chunk)])]


def may_contain(cells: Cells, words: str) -> bool:
    """Search a column's bytes in one run for a pattern of letters, which is far quicker."""
    runs = []
    for data in raw_bytes(cells):
        if np.frombuffer(data, np.uint8).max(initial=0) >= ord("A"):
            ends = pa.py_buffer(np.array([0, len(data)], np.int64))
            runs.append(pa.Array.from_buffers(pa.large_string(), 1, [None, ends, data]))
    found = pc.match_substring_regex(pa.chunked_array(runs, pa.large_string()), f"(?i){words}")
    return bool(pc.any(found).as_py())


def are_numbers(text: Cells) -> Mask:
    """Return where trimmed cells are numbers in either notation."""
    return matches(text, _NUMBER)


def are_among(text: Cells, words: Iterable[str]) -> Mask:
    return matches(text, "|".join(map(re.escape, words)))


def are_two_way(text: Cells) -> Mask:
    return matches(text, _TWO_WAYS) & are_numbers(text)


def plain(cells: Cells) -> Floats | None:
    """Convert a column of numbers as a program writes them, at full speed, or return None."""
    for gaps in (False, True):
        try:
            # A cast that fails still visits every cell, and slowly, so a few are tried first.
            for part in (cells[:_PROBE], cells):
                if gaps:
                    part = pc.if_else(pc.is_in(part, pa.array(["", "NA"])), None, part)
                values = pc.cast(part, pa.float64())
            return np.asarray(values)
        except pa.ArrowInvalid:
            continue
    return None


def plain_integers(cells: Cells) -> Any:
    """Convert a column of integers, none of which is a code such as 007, or return None."""
    try:
        for part in (cells[:_PROBE], cells):
            values = np.asarray(pc.cast(part, pa.int64()))
    except pa.ArrowInvalid:
        return None
    # This also rules out 0x1F, which Arrow takes for an integer.
    padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), _ONE))
    return None if pc.any(padded).as_py() else values


def showing(text: Cells, mark: str) -> Mask:
    """Return where cells are numbers with this decimal mark, and not with the other."""
    return matches(text, _NOTATIONS[mark]) & ~matches(text, _NOTATIONS["," if mark == "." else "."])


def out_of_range(cells: Cells, values: Floats) -> Mask:
    """Return where a number such as 1E-400 has become 0, or one such as 1E400 infinite."""
    found = (values == 0) | np.isinf(values)
    if found.any() and may_contain(cells, "e"):
        found[found] = matches(cells.filter(pa.array(found)), r"[^e]*[1-9][^e]*e.?\d{3,}\s*")
        return found
    return np.zeros(len(values), dtype=bool)


def shown_mark(text: Cells) -> str | None:
    """Return the decimal mark that most cells prove, as 1.5 and 1,234,567 prove the point."""
    point, comma = (int(matches(text, pattern).sum()) for pattern in _NOTATIONS.values())
    if point == comma:
        # Either no cell proves anything, or as many go each way and some will be refused.
        return "." if point < are_numbers(text).sum() else None
    return "." if point > comma else ","


def parse(text: Cells, mark: str) -> Floats:
    """Convert trimmed cells. Those that are no number with this decimal mark become NaN."""
    good = matches(text, _NOTATIONS[mark])
    other = "," if mark == "." else "."
    text = pc.if_else(pa.array(good), text, None)
    for old, new in (
        (f"^(?:{_NOTHING})$", "0"),
        (f"[{other}{_GROUPERS}{_MONEY}+]", ""),
        (f"[{_MINUS}]", "-"),
        (",", "."),
        ("%", "e-2"),  # Exact, where dividing by 100 would round twice.
    ):
        text = pc.replace_substring_regex(text, old, new)
    return np.array(pc.cast(text, pa.float64()))


def odd_units(text: Cells, values: Floats) -> Mask:
    """Return the cells whose unit is not the column's: 5 among percentages, or € among $."""
    counted = np.isfinite(values) & (values != 0)
    having = {unit: as_mask(pc.match_substring(text, unit)) & counted for unit in _UNITS}
    percent = having.pop("%")
    if percent.any():
        return counted & ~percent if 2 * percent.sum() >= counted.sum() else percent
    return np.logical_or.reduce(list(having.values())) & ~max(having.values(), key=np.sum)


def are_padded(text: Cells) -> Mask:
    """Return where cells are digits with a leading zero, as codes are."""
    found = np.array(as_mask(pc.starts_with(text, "0")))
    found &= np.asarray(pc.fill_null(pc.binary_length(text), 0)) > 1
    found[found] = matches(text.filter(pa.array(found)), r"\d+")
    return found
