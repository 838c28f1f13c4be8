"""The columns of a command's file that its formulas use."""

import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import RowError, warn
from ..formulas.rows import UnknownColumnError
from ..formulas.syntax import Formula, parse
from .arguments import Arguments

if TYPE_CHECKING:
    from ..tables.columns import Column
    from ..tables.tables import Table

#: Put before a variable's name, this keeps it apart from an option of the same name.
VARIABLE = "formula "


def read_formulas(
    texts: tuple[str, ...], table: "Table", taken: Sequence[Any] = ()
) -> tuple[list[Formula], dict[str, "Column"]]:
    """Return the formulas, and the table's columns under the names that the formulas give them.

    The columns in ``taken`` have another part to play, and so "." leaves them out.
    """
    named = zip(table.names, table.columns, strict=True)
    columns = {name: c for name, c in named if not any(c is other for other in taken)}
    respelt: set[str] = set()
    while True:
        try:
            return [parse(text, list(columns)) for text in texts], columns
        except UnknownColumnError as error:
            column = table.column(error.name, "the formula")
            respelt.add(error.name)
            # So that "." doesn't take the column again, under the file's spelling.
            columns = {n: c for n, c in columns.items() if c is not column or n in respelt}
            columns[error.name] = column


def formula_frame(formulas: list[Formula], columns: dict[str, "Column"], table: "Table") -> Any:
    """Return the columns that the formulas use."""
    import pandas as pd

    used = {name for formula in formulas for name in formula.columns}
    categorical = {name for formula in formulas for name in formula.categorical}
    found = {}
    for name, column in columns.items():
        if any(name in f.groups for f in formulas) and name not in formulas[0].terms.columns:
            found[name] = column.labels()
        elif name in categorical:
            found[name] = _categories(name, column, table)
        elif name in used:
            found[name] = as_variable(name, column, table)
    frame = pd.DataFrame(found, index=pd.RangeIndex(len(table)))
    for name in frame.columns[[kind.kind == "O" for kind in frame.dtypes]]:
        warn_of_near_twins(name, frame[name].dropna().unique())
    return frame


def warn_of_near_twins(name: str, labels: Any) -> None:
    """Warn of two categories that differ only in case, Unicode form or a final full stop."""
    seen: dict[str, Any] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", str(label)).casefold().strip(" .")
        if (first := seen.setdefault(key, label)) != label:
            twins = f"{first!a} and {label!a}"
            warn(f"{name} holds both {twins}, which are kept as two categories", UserWarning)
            return


def _categories(name: str, column: "Column", table: "Table") -> Any:
    """Return codes as numbers, which sort as numbers, unless that would merge some of them."""
    import pandas as pd

    values, fault = table.values(column)
    if fault:
        return column.labels()
    if values.dtype.kind != "f":
        return values
    labels = column.labels().mask(np.asarray(pd.isna(values)))
    spellings = labels.groupby(np.asarray(values)).unique()
    if (merged := spellings[spellings.map(len) > 1]).empty:
        return values
    first, second = merged.iloc[0][:2]
    warn(f"{name} holds both {first} and {second}, which are kept as two categories", UserWarning)
    return labels


def as_variable(name: str, column: "Column", table: "Table") -> Any:
    """Return a column as numbers, or as categories if it holds text."""
    values, fault = table.values(column)
    if fault:
        raise RowError(fault.row, f"{fault.problem}, or write C({name}) for categories")
    if values.dtype.kind == "O" and column.holds_numbers():
        row = column.first_code() or 0  # Codes such as 007, or digits that the file calls text.
        fault = column.fault(row, f"it is taken as categories: confirm that with C({name})")
        warn(f"{table.place(row)}: {fault.problem}", UserWarning)
    return values


def saved_formula_frame(kinds: dict[str, Any], table: "Table") -> tuple[Any, dict[str, "Column"]]:
    """Return a saved formula's variables, and their columns. Codes that were text stay text."""
    import pandas as pd

    columns = {name: table.column(name, "the saved formula") for name in kinds}
    with table.naming_lines():
        found = {
            name: column.labels()
            if kinds[name].holds == "text"
            else as_variable(name, column, table)
            for name, column in columns.items()
        }
    return pd.DataFrame(found, index=pd.RangeIndex(len(table))), columns


def variables(frame: Any, columns: dict[str, "Column"]) -> Arguments:
    """Return a formula's variables in the form in which rows are checked for missing values."""
    values = {VARIABLE + name: frame[name].to_numpy() for name in frame}
    return Arguments({}, values, {VARIABLE + name: [columns[name]] for name in frame})
