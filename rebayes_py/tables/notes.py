"""Rows that belong to no observation: further rows of headings, and notes under the table."""

import re
from collections.abc import Callable, Sequence

from ..base.errors import warn
from .choices import folded, option
from .layout import Row
from .numbers import is_gap, is_number

#: How many rows at the bottom are searched for notes.
BOTTOM = 1000
#: Survey exports have up to two rows of headings below the names, and some tables add the units.
_MAX_SUBHEADINGS = 3
#: How many rows, and how many cells of each, show what the data look like.
_SAMPLE_ROWS, _SAMPLE_CELLS = 50, 100
#: A label of this many words is a sentence.
_SENTENCE = 7

_ANNOUNCED = re.compile(
    r"(data ?)?(sources?|(foot)?notes?|quellen?|anmerkung(en)?|hinweise?|fu(ß|ss)noten?|stand"
    r"|fuentes?|fontes?|notas?|bron|källa|kilde|champ|lecture|legend|key)\s*(\(s\))?\s*(:|$)"
    r"|©|\(c\) |copyright\b|[-_=*]{3,}$|\(\d+ rows?( affected)?\)$",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"[*†‡#¹²³]|(\(?\w\)|\[\w+\]|\d\.?) +\w+ +\w+ |.*\w ?(:| =)( |$)")
_FULL_STOP = re.compile(r" [a-z]{4,}\.$")
_UNIT = re.compile(r"[(\[].+[)\]]|[%‰$€£¥]|(in|per) .+")
_WITHHELD = re.compile(r"suppress|withheld|\bnot\b|too few|missing|unknown|unreliable|confiden")


def _cell(row: Row, place: int) -> str:
    return row.cells[place].strip() if place < len(row.cells) else ""


def _columns_where(test: Callable[[str], object], rows: Sequence[Row]) -> list[int]:
    """Return the columns in which at least half the cells that aren't missing pass the test."""
    rows, found = rows[:_SAMPLE_ROWS], []
    for place in range(min(max((len(row.cells) for row in rows), default=0), _SAMPLE_CELLS)):
        cells = [cell for row in rows if not is_gap(cell := _cell(row, place))]
        if cells and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells):
            found.append(place)
    return found


def _like_data(rows: Sequence[Row]) -> list[Row]:
    """Return the rows with a number, without footnotes that are narrower than the first few."""
    rows = [row for row in rows[: 4 * _SAMPLE_ROWS] if row.has_number]
    width = min((row.extent for row in rows[:3]), default=0)
    return [row for row in rows if row.extent >= width]


def below_headings(rows: list[Row], na: Sequence[str], source: str, unit: str) -> list[Row]:
    """Return the rows under a header, without any that go on with descriptions or units."""
    for _ in range(_MAX_SUBHEADINGS):
        filled = [row for row in rows if row.extent]
        if not filled or not _is_subheading(filled[0], filled[1:], na):
            break
        line = filled[0].line
        warn(
            f"{source}, {unit} {line} has words above the columns of numbers, so it is skipped as "
            f"a second header row. To take the names from it, give {option('header', line)}",
            UserWarning,
        )
        rows = [row for row in rows if row.line > line]
    return rows


def _is_symbol(cell: str) -> bool:
    """Recognise an empty cell, and signs such as - or x that stand in for a value or a unit."""
    return is_gap(cell.strip("()")) or bool(re.fullmatch(r"[-–—.:*…]+|\(?[A-Za-z]\)?", cell))


def _is_subheading(row: Row, below: list[Row], na: Sequence[str]) -> bool:
    """Tell headings from a first observation whose values are mistyped or withheld."""
    if row.has_number or not (data := _like_data(below)):
        return False
    numeric = _columns_where(is_number, data)
    words = {place: word for place in numeric if not _is_symbol(word := _cell(row, place))}
    for place, word in words.items():
        withheld = _WITHHELD.search(word.lower()) and len(word.split()) < _SENTENCE
        if withheld or folded(word) in map(folded, na) or re.match(r"[-<>~≤≥ ]*\d\S*$", word):
            return False
        if any(_cell(other, place) == word for other in below):
            return False
    if not words:
        return False
    labels = [place for place in range(len(data[0].cells[:_SAMPLE_CELLS])) if place not in numeric]
    coded = set(_columns_where(re.compile(r"\d").search, data)).intersection(labels)
    if any(re.search(r"\d", _cell(row, place)[:4]) for place in coded):
        return False
    named = {word for word in words.values() if re.search(r"[^\W\d_]|%", word)}
    return (
        len(named) > 1
        or any(map(_UNIT.fullmatch, words.values()))
        or (bool(named) and bool(labels) and not _cell(row, 0) and bool(_cell(data[0], 0)))
        or (bool(named) and any(re.fullmatch(r"\D+", _cell(row, place)) for place in coded))
    )


def first_note(top: Sequence[Row], bottom: Sequence[Row], width: int) -> Row | None:
    """Return the row at which notes begin, given the first and the last rows below the header.

    Notes come after the last row with data. A row with a label and no values is an observation,
    unless it reads as a note, stands apart or follows a note.
    """
    numeric = _columns_where(is_number, data := _like_data(top))
    if not numeric:
        return None
    values = [place for place in numeric if place] or numeric  # A footnote's number comes first.
    longest = max(len(_cell(row, 0).split()) for row in data)
    labels_announce = bool(_ANNOUNCED.match(_cell(data[0], 0)))
    labels_have_marks = any(_FOOTNOTE.match(_cell(row, 0)) for row in data[:3])
    margin = min(row.indent for row in data)
    found = None
    for place in range(len(bottom) - 1, 0, -1):
        if not (row := bottom[place]).extent:
            continue
        text, apart = row.filled[0], not bottom[place - 1].extent
        announced = _ANNOUNCED.match(text) and not labels_announce
        numbers = sum(is_number(_cell(row, column)) for column in values)
        if numbers and not (announced and (":" in text or numbers < len(values))):
            if 2 * numbers >= len(values) or not (found or apart or _is_prose(row, longest)):
                break
            if len(row.filled) == width:
                break
        words = sum(len(cell.split()) for cell in row.filled)
        if announced:
            if width > 1 or any(map(str.isalpha, text)) or apart:
                found = row
        elif (
            row.indent > margin and not found
        ):  # A remark in a column of its own belongs to an observation.
            break
        elif len(row.filled) == 1 or (not numbers and len(row.cells) != width and words > width):
            signs = (
                _FOOTNOTE.match(text) and not labels_have_marks and words > 1,
                _is_prose(row, longest) or (words > 2 and _FULL_STOP.search(text)),
                width > 1 and words > 2 and (len(row.cells) < width or 0 in numeric),
                apart and (words > longest + 2 or len(row.cells) < width),
                apart and found and width > 1,  # The heading of the notes.
                words > 1 and _cell(bottom[place - 1], 0).lower().endswith("total"),
            )
            if any(signs):
                found = row
        elif not numbers and _is_prose(row, longest) and (apart or len(row.filled) < width):
            found = row
        elif len(row.filled) == width > 2 and not apart:
            break
    return found


def _is_prose(row: Row, longest_label: int) -> bool:
    return len(_cell(row, 0).split()) >= max(_SENTENCE, 2 * longest_label)


def warn_of_notes(source: str, unit: str, line: int, note: Row) -> None:
    warn(
        f"{source}: everything from {unit} {line} on is skipped as notes under the table, "
        f"starting with {note.filled[0]!r:.50}",
        UserWarning,
    )
