"""Deciding whether the sign in 1,234 or 1.234 is a decimal mark or a thousands separator.

A column that has only such cells says little by itself, and other columns can mislead: 1,2 may be
two footnotes, and 1.1 the number of a section. So the evidence is graded, and where it is weak or
in conflict the user is asked.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

import numpy as np

from . import numbers
from .numbers import Cells

#: Numbers that no list, code or version looks like: with a sign, a unit, an exponent, two
#: separators, or four or more decimals.
_NO_CODE = r".*[^\d.,].*|.*[.,].*[.,].*|\d*[.,]\d{4,}|[.,]\d+"
#: A list has no zero in front of its second entry, and a code has no zero for its first part.
_PROOFS = {",": _NO_CODE + r"|\d+,0\d+", ".": _NO_CODE + r"|0\.\d+"}
#: Measurements take many values, and footnotes or versions take few.
_VARIED = 10
#: How many cells of a column are searched for signs of thousands.
_SAMPLE = 2000
#: A plain whole number this many times the median of the other cells is out of place among them.
_OUT_OF_PLACE = 3


def proves(text: Cells, mark: str) -> bool:
    """Tell whether any cell is a number with this decimal mark and can be nothing else."""
    return bool((numbers.showing(text, mark) & numbers.matches(text, _PROOFS[mark])).any())


def signs_of_thousands(text: Cells) -> int:
    """Count the signs, from 0 to 2, that cells such as 45.100 are thousands.

    Both need a plain whole number such as 980 in the column. One is a trailing zero, since what
    writes 45.100 for 45.1 would write 980.000. The other is that 980 is too large for its company.
    """
    places = np.linspace(0, len(text) - 1, min(len(text), _SAMPLE)).astype(int)
    cells = [re.sub(r"[^\d.,]", "", cell or "") for cell in text.take(places).to_pylist()]
    whole = max((int(cell[:9]) for cell in cells if cell.isdecimal()), default=0)
    marked = [cell for cell in cells if re.fullmatch(r"\d+[.,]\d{3}", cell)]
    if not marked or not 0 < whole < 1000:
        return 0
    middle = median(float(cell.replace(",", ".")) for cell in marked)
    return any(cell.endswith("0") for cell in marked) + (whole > min(_OUT_OF_PLACE * middle, 99))


def _are_measurements(cells: list[str], rows: int) -> bool:
    """Tell measurements from footnotes, which are few, and from the numbering of sections."""
    numbering = (
        len(cells) > 2 and cells[0] in ("1.0", "1.1", "1.01") and cells[:3] == sorted(cells[:3])
    )
    varied = len(set(cells)) >= min(len(cells) / 2, _VARIED)
    return 2 * len(cells) >= rows and varied and not numbering


@dataclass(frozen=True)
class Evidence:
    """The decimal marks that a file's columns point to, from the weakest grade to the strongest."""

    delimiter: str | None
    #: Some cell could be a number with this mark.
    possible: set[str]
    #: A column looks like measurements with this mark.
    likely: set[str]
    #: Some cell can be nothing but a number with this mark.
    proved: set[str]

    @classmethod
    def of(cls, columns: Iterable[Cells], delimiter: str | None) -> "Evidence":
        """Weigh columns of trimmed text, each of which holds numbers."""
        found = cls(delimiter, set(), set(), set())
        for text in columns:
            if not (mark := numbers.shown_mark(text)):
                continue
            found.possible.add(mark)
            cells = [cell for cell in text.to_pylist() if mark in cell]
            if _are_measurements(cells, len(text)):
                found.likely.add(mark)
            # 0,25 could be a pair of counts, but hardly between semicolons or in most rows.
            small = sum(cell.startswith("0,") for cell in cells)
            fractions = small and (delimiter == ";" or 2 * small > len(text) >= _VARIED)
            if fractions or proves(text, mark):
                found.proved.add(mark)
        return found

    @property
    def mark(self) -> str:
        """The mark with which new numbers agree best with the file's own."""
        for marks in (self.proved, self.likely):
            if len(marks) == 1:
                return next(iter(marks))
        return "," if self.delimiter == ";" else "."

    def settle(self, sign: str, thousands: int) -> tuple[str | None, bool]:
        """Return the decimal mark for a column of cells like 1,234, and whether that is certain.

        ``sign`` is the sign in those cells, and ``thousands`` is from `signs_of_thousands`. The
        mark is None where the user must choose.
        """
        marks = self.proved or self.possible
        if len(marks) > 1:
            return None, False
        if not marks:  # Programs write 1.234, but between semicolons a point often marks thousands.
            if sign == "," or self.delimiter == ";" or thousands > (self.delimiter == ","):
                return None, False
            return ".", not thousands and self.delimiter not in ("\t", "|")
        (mark,) = marks
        if mark == sign and thousands > bool(self.proved):
            return None, False
        if self.proved:
            unusual = (mark, sign) == (",", ".") and self.delimiter in (",", None) and not thousands
            return (None, False) if unusual else (mark, True)
        likely = mark in self.likely
        if mark == "." and self.delimiter != ";":
            certain = sign == "." or likely or thousands > 0
            return ("." if certain or self.delimiter == "," else None), certain
        if mark == "," and self.delimiter != ";":
            agreed = thousands if sign == "." else self.delimiter == "\t"
            return ("," if likely and agreed else None), False
        if (mark, sign) == (",", ","):  # Semicolons are there to allow for decimal commas.
            return mark, likely
        return (mark if likely else None), mark == "," and thousands > 0
