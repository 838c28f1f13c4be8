"""From a formula and a table to checked columns."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_column, require
from ..base.errors import InputError, ModelWarning, RowError, warn

# A quoted name, or a bare one that is no function, keyword argument or attribute.
_NAME = re.compile(r"""`([^`]*)`|Q\(["'](.*?)["']\)|(?<![\w.'"])(\w+)\b(?!\(|=[^=])""")


def as_frame(data: Any) -> Any:
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars
        data = {column.name: column.to_numpy() for column in data.get_columns()}
    try:
        return pd.DataFrame(dict(data))
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a DataFrame, or a dict of equal columns: {error}") from None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def variables(formula: str, frame: Any) -> list[str]:
    """Return the table's columns that a formula uses."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise InputError(f"the formula must be text, such as 'y ~ x', not {formula!r:.60}")
    try:
        context = {"__formulaic_variables_available__": list(frame.columns)}
        parsed = Formula.from_spec(formula, context=context)
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"the formula {formula!r} can't be read: {_first_line(error)}") from None
    return _columns_in([getattr(parsed, side, parsed) for side in ("lhs", "rhs")], frame)


def _columns_in(sides: list[Any], frame: Any) -> list[str]:
    # formulaic's own list of variables leaves out those inside center() and its like.
    names = set()
    for term in (term for side in sides for term in side):
        for factor in getattr(term, "factors", ()):
            names.add(factor.expr)
            if factor.expr not in frame.columns:
                names.update("".join(found) for found in _NAME.findall(factor.expr))
    return [name for name in frame.columns if name in names]


def predictors(specs: list[Any], frame: Any) -> tuple[str, ...]:
    """Return the table's columns that formulas, as they were read, use."""
    return tuple(_columns_in([spec.formula for spec in specs], frame))


def model_matrix(spec: Any, frame: Any) -> Any:
    """Evaluate a formula, or an earlier fit's reading of one, without dropping a row."""
    import formulaic
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return formulaic.model_matrix(spec, frame, context={}, na_action="ignore")
        except DataMismatchWarning as error:
            raise InputError(_first_line(error).partition(" They are")[0]) from None
        except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
            columns = ", ".join(map(str, frame.columns[:15]))
            raise InputError(f"{_first_line(error)} The columns are: {columns}") from None


def finite_columns(matrix: Any) -> Floats:
    try:
        values = matrix.to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"the terms {list(matrix.columns)} must be numbers or categories"
        ) from None
    for name, column in zip(matrix.columns, values.T, strict=True):
        require(np.isfinite(column), name, column, "every term must be finite")
    return values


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


def _beside(name: str, value: Any, frame: Any) -> Any:
    """Return an argument as a Series: it may be a column's name, a number or an array."""
    import pandas as pd

    if isinstance(value, str):
        if value not in frame.columns:
            raise InputError(f"{name} is {value!r}, which is not a column of data")
        return frame[value]
    labelled = isinstance(value, pd.Series) and value.index.is_unique and frame.index.is_unique
    if labelled and frame.index.isin(value.index).all():
        return value.reindex(frame.index)
    if np.ndim(value) > 1 or (np.ndim(value) and len(value) != len(frame)):
        raise InputError(f"{name} has shape {np.shape(value)} for {len(frame)} rows of data")
    return pd.Series(np.asarray(value) if np.ndim(value) else value, index=frame.index)


def _require_one_kind(name: str, column: Any) -> None:
    """Refuse a word among numbers, which would turn the whole column into categories."""
    from pandas.api.types import infer_dtype

    if column.dtype == object and infer_dtype(column).startswith("mixed"):
        words = column.map(type).eq(str).to_numpy()
        if words.any() and (~words & column.notna().to_numpy()).any():
            raise RowError(
                int(words.argmax()),
                f"{name} is {column.iloc[words.argmax()]!r:.40}, among numbers; correct it, or "
                "make categories of the whole column by .astype(str)",
            )


def select(frame: Any, used: list[str], extras: dict[str, Any], missing: str) -> Selection:
    """Refuse missing values, or drop their rows from the table and the extras alike."""
    if missing not in ("raise", "drop"):
        raise InputError(f"missing is {missing!r}; choose 'raise' or 'drop'")
    if len(set(used)) < len(used):
        raise InputError(f"data has two columns called {max(used, key=used.count)!r}; rename one")
    for name in used:
        _require_one_kind(name, frame[name])
    series = {name: _beside(name, v, frame) for name, v in extras.items() if v is not None}
    holes = {name: frame[name].isna().to_numpy() for name in used}
    for name, values in series.items():
        holes[extras[name] if isinstance(extras[name], str) else name] = values.isna().to_numpy()
    absent = np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *holes.values()])
    if absent.any():
        where = ", ".join(f"{name} ({hole.sum()})" for name, hole in holes.items() if hole.any())
        if missing == "raise":
            remedy = "fill them in, or set missing to 'drop'"
            raise RowError(int(absent.argmax()), f"values are missing in {where}; {remedy}")
        warn(
            f"dropped {absent.sum()} of {len(frame)} rows for missing values in {where}",
            ModelWarning,
        )
    if absent.all():
        raise InputError("there are no complete rows")
    kept = np.flatnonzero(~absent)
    return Selection(frame.iloc[kept], {name: v.iloc[kept] for name, v in series.items()}, kept)
