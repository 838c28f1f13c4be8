"""Delimited text files. Cells are kept as the text that they were, and converted on request."""

import codecs
import csv
import difflib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.errors import InputError, RowError
from .files import whole_file

_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_GAPS = ("", "na", "nan", "n/a", "#n/a", "null", ".")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


@dataclass(frozen=True)
class Table:
    """A file's cells, and the line on which each row starts."""

    cells: pd.DataFrame
    lines: list[int]
    delimiter: str

    def find(self, name: str) -> int | None:
        """Return the place of the column of that name; letter case and outer spaces may differ."""
        names = list(self.cells.columns)
        places = [i for i, other in enumerate(names) if other == name] or [
            i for i, other in enumerate(names) if other.strip().lower() == name.strip().lower()
        ]
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {name!r}; rename all but one")
        return places[0] if places else None

    def nearest(self, name: str) -> str:
        names = list(self.cells.columns)
        close = difflib.get_close_matches(name, names)
        return f"{'the nearest' if close else 'its columns'}: {str(close or names[:12])[1:-1]}"

    def labels(self, place: int) -> pd.Series:
        """Return a column as text, in which an empty cell is missing."""
        text = self.cells.iloc[:, place].str.strip()
        return text.mask(text == "")

    def _parsed(self, place: int) -> tuple[pd.Series, pd.Series, pd.Series]:
        """Return a column's cleaned text, where it is a number, and where it marks a gap."""
        text = (
            self.cells.iloc[:, place].str.strip().str.lower().str.replace("−", "-").replace(_TRUTH)
        )
        return text, text.str.fullmatch(f"{_NUMBER}|[+-]?inf(?:inity)?"), text.isin(_GAPS)

    def numbers(self, place: int, gaps: bool = False) -> Floats:
        """Return a column as numbers. With ``gaps``, an empty cell or NA is NaN and no error."""
        text, good, absent = self._parsed(place)
        if not (allowed := good | (absent & gaps)).all():
            row = int(np.argmin(allowed))
            name, cell = self.cells.columns[place], self.cells.iloc[row, place].strip()
            found = f"holds {cell!r:.40}" if cell else "is empty"
            raise RowError(row, f"column {name!r} {found}; it needs a number such as -1234.5")
        # Where cells are parted by semicolons, a point usually parts thousands.
        grouped = text.str.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}")
        if (
            self.delimiter == ";"
            and grouped.any()
            and grouped.equals(text.str.contains(".", regex=False))
        ):
            row = int(np.argmax(grouped))
            raise RowError(
                row,
                f"column {self.cells.columns[place]!r} holds {text.iloc[row]!r}, whose point may "
                "part thousands or decimals; remove thousands separators, or part cells by commas",
            )
        return text.where(good, "nan").to_numpy(dtype=object).astype(float)

    def values(self, place: int) -> Floats | pd.Series:
        """Return numbers if most of a column's cells look like them, and otherwise labels.

        So one mistyped cell, or a decimal comma, is an error and never makes a category.
        """
        text, good, absent = self._parsed(place)
        numeric = good | text.str.fullmatch(r"[-+$€£]?[\d.,' ]*\d[\d.,' ]*(?:e[-+]?\d+)?\s*[%€]?")
        if 2 * numeric.sum() > (~absent).sum():
            return self.numbers(place, gaps=True)
        return self.labels(place)


def _decoded(path: Path) -> str:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save it as CSV in UTF-8")
    return text


def read_csv(path: Path) -> Table:
    """Read a file that has a header line, and commas, semicolons or tabs between its cells."""
    text = _decoded(path)
    first = next((line for line in io.StringIO(text, newline=None) if line.strip()), "")
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=max(",;\t", key=first.count), strict=True
    )
    rows: list[list[str]] = []
    lines, line = [], 1
    try:
        for row in reader:
            # With a single column, an empty line between values is a missing value.
            if "".join(row).strip() or (rows and len(rows[0]) == 1):
                rows.append(row or [""])
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; check its quotes") from None
    while rows and rows[-1] == [""]:
        del rows[-1], lines[-1]
    if len(rows) < 2:
        raise InputError(f"{path} has no rows of data below a header line")
    if pd.Series(rows[0]).str.strip().str.fullmatch(_NUMBER).all():
        raise InputError(f"{path} starts with numbers; add a header line that names the columns")
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but the header on line {lines[0]} has "
                f"{len(rows[0])}; every line needs the same number"
            )
    return Table(
        pd.DataFrame(rows[1:], columns=rows[0], dtype=str), lines[1:], reader.dialect.delimiter
    )


def _inert(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.str.match(r"\s*[=+\-@]|[\t\r]") & ~text.str.strip().str.fullmatch(_NUMBER)
    return text.where(~runs, "'" + text)


def write_csv(path: Path, cells: pd.DataFrame, results: pd.DataFrame) -> None:
    """Write text cells with columns of numbers after them."""
    frame = pd.concat([*(_inert(column) for _, column in cells.items()), results], axis=1)
    header = list(_inert(pd.Series(frame.columns, dtype=str)))
    text = frame.to_csv(header=header, index=False, lineterminator="\r\n")
    with whole_file(path) as draft:
        # Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without.
        draft.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
