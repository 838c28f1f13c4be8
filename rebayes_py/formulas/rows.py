"""The complete rows of a user's table, paired with the arguments that are given beside it."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_column
from ..base.errors import InputError, ModelWarning, RowError, warn

# A message lists this many of a table's columns, which is about two lines.
_LISTED_COLUMNS = 20
#: How a message says to leave rows out. A command puts its own option in this one's place.
DROP_REMEDY = "set missing to 'drop'"


class UnknownColumnError(InputError):
    """A formula uses a name that the table lacks. The command looks for other spellings of it."""

    def __init__(self, name: str, columns: Collection[str]) -> None:
        super().__init__(name, list(columns))
        self.name = name

    def __str__(self) -> str:
        return f"the formula uses {self.name!r}, which is not a column. {_choices(*self.args)}"


def _choices(name: str, columns: list[str]) -> str:
    nearest = "".join(f"Did you mean {c!r}? " for c in difflib.get_close_matches(name, columns, 1))
    more = len(columns) - _LISTED_COLUMNS
    listed = ", ".join(columns[:_LISTED_COLUMNS]) + (f" and {more:,} more" if more > 0 else "")
    return f"{nearest}The columns are: {listed}"


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def column_names(data: Any) -> list[str]:
    """Return the names of a table's columns."""
    return [str(key) for key in _keys(data)]


def _keys(data: Any) -> list[Any]:
    if hasattr(data, "column_names"):  # Arrow
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    try:
        return list(dict(data))
    except (TypeError, ValueError):
        raise InputError(
            f"data must be a DataFrame, or a dict of equal columns, not {type(data).__name__}"
        ) from None


def _take(data: Any, names: Sequence[str]) -> tuple[Any, bool]:
    """Return the named columns in pandas, and whether the user's table labels its rows.

    No other column is converted, so no other column can change a result.
    """
    import pandas as pd

    keys, known = _keys(data), column_names(data)
    if twice := [name for name in names if known.count(name) > 1]:
        raise InputError(f"data has two columns called {twice[0]!r}; rename one")
    places = [known.index(name) for name in names]
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, places].set_axis(names, axis=1), True
    chosen = [keys[place] for place in places]
    if _library(data).startswith("dask"):
        return _take(data[chosen or keys[:1]].compute(), names)
    source = data if hasattr(data, "columns") else dict(data)
    if not any(_has_rows(source[key]) for key in chosen):
        # Some other column must then tell how many rows there are.
        chosen += [key for key in keys if _has_rows(source[key])][:1]
    columns = {str(key): _in_memory(source[key]) for key in chosen}
    indexes = [c.index for c in columns.values() if isinstance(c, pd.Series)]
    unlabelled = sum(_has_rows(c) and not isinstance(c, dict) for c in columns.values())
    if unlabelled > len(indexes) and not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "data mixes plain arrays with Series whose labels differ, so its rows can't be "
            "paired; make a DataFrame of them first"
        )
    try:
        return pd.DataFrame(columns)[list(names)], bool(indexes)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a DataFrame, or a dict of equal columns: {error}") from None


def _has_rows(column: Any) -> bool:
    return np.iterable(column) and not isinstance(column, str)


def _in_memory(column: Any) -> Any:
    if _library(column).startswith("dask"):
        return column.compute()
    if _library(column) == "pyarrow":
        return column.to_pandas().array
    return column.to_numpy() if _library(column) == "polars" else column


@dataclass(frozen=True)
class Selection:
    """The complete rows of a table, with the arguments that are columns beside it."""

    frame: Any
    extras: dict[str, Any]
    #: Where those rows are in the user's table.
    numbers: Ints

    def column(self, name: str, default: float) -> Floats:
        values = self.extras[name].to_numpy() if name in self.extras else default
        return np.broadcast_to(as_column(name, values), len(self.frame))


@dataclass(frozen=True)
class Crossed:
    """An argument whose labels are the combinations of several columns, as in ``(1 | a:b)``."""

    columns: tuple[str, ...]


def _paired(name: str, value: Any, index: Any, labelled: bool) -> Any:
    """Return a Series in the order of the table's rows, or refuse if its labels leave doubt."""
    if value.index.equals(index):
        return value
    covers = value.index.is_unique and index.isin(value.index).all()
    same_length = len(value) == len(index)
    if covers and (not same_length or (labelled and index.is_unique)):
        return value.reindex(index)
    if same_length and not labelled and not covers:
        return value.set_axis(index)  # The table has no labels that could disagree.
    raise InputError(
        f"{name} is a Series whose labels don't identify the rows of data one for one; give it "
        "the index of data, or pass .to_numpy() to pair them by position"
    )


def _beside(name: str, value: Any, frame: Any, labelled: bool) -> Any:
    """Return an argument as a Series: it may be a column's name, a number or an array."""
    import pandas as pd

    if isinstance(value, str):
        return frame[value]
    if isinstance(value, Crossed):
        first, *others = (frame[column].astype(str) for column in value.columns)
        return first.str.cat([c.to_numpy() for c in others], sep=":").rename(
            ":".join(value.columns)
        )
    value = _in_memory(value)
    if isinstance(value, pd.Series):
        return _paired(name, value, frame.index, labelled)
    if np.ndim(value) > 1 or (np.ndim(value) and len(value) != len(frame)):
        raise InputError(f"{name} has shape {np.shape(value)} for {len(frame)} rows of data")
    plain = np.ndim(value) and not np.ma.isMaskedArray(value)
    return pd.Series(np.asarray(value) if plain else value, index=frame.index)


def _missing(column: Any) -> Any:
    if column.dtype.kind == "f":  # Arrow and nullable columns can hold NaN as well as null.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return column.isna().to_numpy()


def select(
    data: Any,
    used: Sequence[str],
    extras: dict[str, Any],
    missing: str,
    optional: Collection[str] = (),
) -> Selection:
    """Refuse missing values, or drop their rows from the table and the extras alike.

    The columns and extras that are named in ``optional`` may have missing values.
    """
    if missing not in ("raise", "drop"):
        raise InputError(f"missing is {missing!r}; choose 'raise' or 'drop'")
    known, needed = column_names(data), list(used)
    if absent := [name for name in used if name not in known]:
        raise InputError(f"the new rows lack the columns that the fit uses: {', '.join(absent)}")
    for name, value in extras.items():
        named = (value,) if isinstance(value, str) else ()
        for column in value.columns if isinstance(value, Crossed) else named:
            if column not in known:
                choices = _choices(column, known)
                raise InputError(f"{name} is {column!r}, which is not a column of data. {choices}")
            needed.append(column)
    frame, labelled = _take(data, list(dict.fromkeys(needed)))
    series = {n: _beside(n, v, frame, labelled) for n, v in extras.items() if v is not None}
    holes = {name: _missing(frame[name]) for name in frame}
    holes |= {n: _missing(v) | holes.get(n, False) for n, v in series.items() if _loose(extras[n])}
    holes = {name: hole for name, hole in holes.items() if name not in optional}
    incomplete = np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *holes.values()])
    if incomplete.any():
        where = ", ".join(f"{name} ({hole.sum()})" for name, hole in holes.items() if hole.any())
        if missing == "raise":
            problem = f"values are missing in {where}; fill them in, or {DROP_REMEDY}"
            raise RowError(int(incomplete.argmax()), problem)
        warn(
            f"dropped {incomplete.sum()} of {len(frame)} rows for missing values in {where}",
            ModelWarning,
        )
    if incomplete.all():
        raise InputError("there are no complete rows")
    kept = np.flatnonzero(~incomplete)
    return Selection(frame.iloc[kept], {name: v.iloc[kept] for name, v in series.items()}, kept)


def _loose(value: Any) -> bool:
    """Return whether an argument brings its own values, and so is not among the table's columns."""
    return not isinstance(value, str | Crossed)
