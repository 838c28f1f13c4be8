"""The one reader behind `read_table` and every command."""

import os
import re
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING, Any

from ..base.errors import InputError
from .choices import Choices, as_words
from .sources import name_of, read_bytes, unpacked

if TYPE_CHECKING:
    import pandas as pd

    from .tables import Table

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"$FL2": "an SPSS file",
    b"ARROW1": "a Feather file",
    b"%PDF-": "a PDF",
    b"\x28\xb5\x2f\xfd": "compressed by Zstandard",
}


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na: str | Sequence[str] | None = None,
) -> "pd.DataFrame":
    """Read a table from CSV or other delimited text, xlsx, Parquet, Stata or R data.

    The format, the compression, the delimiter, the header and the way that numbers are written
    are found from the content. Titles, further header rows, notes under the table and rows of
    totals are left out. Where the content is ambiguous, a message names the option that settles it.

    Parameters
    ----------
    source : path or open file
        The file to read, or "-" for standard input. A leading ``~`` is the home folder.
    sheet : str or int, optional
        The sheet of a workbook, or the object in an .rda file: its name, or its position from 1.
    header : int, optional
        The line that has the column names, counting from 1, or 0 if there is none.
    decimal : str, optional
        The decimal mark, "." or ",". The other one is then the thousands separator.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1252 or shift_jis.
    na : str or list of str, optional
        A word or a code that stands for a missing value, such as Suppressed or -999. It must fill
        the cell, in any letter case.

    Returns
    -------
    DataFrame
        Columns of numbers are numeric, with NaN for missing values; yes/no and TRUE/FALSE are 1
        and 0. Text stays text, including codes such as 007. A stray word among numbers brings a
        warning and stays in its cell, where a model will refuse it. Row names become the index.
        Stata's labelled values are their codes, with the labels in ``attrs["value_labels"]``.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or too large.
    OSError
        If it can't be opened.

    Examples
    --------
    >>> import io
    >>> import rebayes_py as rb
    >>> rb.read_table(io.StringIO("id;region;loss\\n007;NA;1.234,5\\n012;EU;-0,25\\n"))
        id region     loss
    0  007     NA  1234.50
    1  012     EU    -0.25
    """
    return open_table(source, Choices(sheet, header, decimal, encoding, as_words(na))).to_frame()


def open_table(source: Any, choices: Choices) -> "Table":
    """Read a file's cells, and convert none of them yet."""
    name = name_of(source)
    try:
        data = unpacked(read_bytes(source))
        reader, options = _reader(data)
        for key in ("sheet", "header"):
            if getattr(choices, key) is not None and key not in options:
                raise InputError(f"the option {key} has no meaning for this kind of file")
        return reader(data, name, choices)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it doesn't fit in memory; keep fewer rows or columns") from None


def _reader(data: bytes) -> tuple[Any, tuple[str, ...]]:
    """Return the reader and its options. Names mislead and pipes have none, so content decides."""
    if data.startswith(b"PK\x03\x04"):
        from .sheets import read_sheet

        return read_sheet, ("sheet", "header")
    if data.startswith(b"PAR1") and b"\0" in data:
        from .typed import read_parquet

        return read_parquet, ()
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", data):
        from .typed import read_stata

        return read_stata, ()
    if re.match(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", data):
        from .rfiles import read_r

        return read_r, ("sheet",) if data.startswith(b"RD") else ()
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}, which can't be read; save it as CSV or xlsx")
    from .delimited import read_delimited

    return read_delimited, ("header",)
