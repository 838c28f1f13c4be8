"""Turning what users pass into checked arrays."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, RowError
from .labels import counts_rows, is_labelled, is_lazy, warn_of_position

#: Always float64. NumPy's stubs lose track of that through calls such as a weighted bincount.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
#: A number, or one per row: a list, or a NumPy, pandas, polars or Dask column.
Column: TypeAlias = Any
#: Two columns side by side, with shape (n, 2).
Pair: TypeAlias = Annotated[Any, "two columns"]
#: Several columns side by side, with shape (n, d).
Columns: TypeAlias = Annotated[Any, "several columns"]
#: A matrix, or one for each row.
Covariances: TypeAlias = Annotated[Any, "covariances"]
#: A name or a number for each row.
Labels: TypeAlias = Annotated[Any, "labels"]


def in_memory(columns: dict[str, Any]) -> dict[str, Any]:
    """Compute any Dask columns among these, together, so that their rows stay whole."""
    if not any(map(is_lazy, columns.values())):
        return columns
    from .lazy import gathered

    return gathered(columns)


def as_floats(name: str, values: Any, *, copy: bool = True) -> Floats:
    """Convert to floats of any shape. Every library's mark for a missing value becomes NaN."""
    if values is None:
        raise InputError(f"{name} is None; pass numbers")
    if is_lazy(values):
        values = in_memory({name: values})[name]
    if isinstance(values, np.ma.MaskedArray):
        return as_floats(name, np.where(np.ma.getmaskarray(values), np.nan, values.data))
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; pass a regular array") from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=copy)
    if array.dtype.kind not in "OUST":
        raise InputError(f"{name} holds {array.dtype} values; convert them to real numbers")
    # Text is refused even where it looks like a number: "1,234" and "007" have no safe reading.
    cells = np.asarray(values, dtype=object)
    result: Floats = np.empty(cells.shape)
    for place, cell in np.ndenumerate(cells):
        if cell is None or type(cell).__name__ == "NAType":
            result[place] = np.nan
        elif isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex):
            result[place] = cell
        else:
            problem = f"{name} is {cell!r:.60}, which is not a number; pass numbers"
            raise RowError(place[0], problem) if place else InputError(problem)
    return result


def as_column(name: str, values: Any) -> Floats:
    """Copy a number or a column into a read-only array of 0 or 1 dimensions, with no NaN."""
    array = as_floats(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        raise InputError(f"{name} has shape {array.shape}; pass a number or a single column")
    remedy = "a missing value can't be used, so drop or fill it"
    if name == "right":  # R's Surv marks these by NA, and dropping them would bias every curve.
        remedy = "if that stands for a right-censored time, write inf, as by fillna(np.inf)"
    require(~np.isnan(array), name, array, remedy)
    array.flags.writeable = False
    return array


def require(holds: Any, name: str, values: Any, remedy: str) -> None:
    """Raise for the first row at which ``holds`` is false."""
    if np.all(holds):
        return
    if np.ndim(holds) == 0:
        raise InputError(f"{name} is {float(values):.15g}: {remedy}")
    row = int(np.argmin(holds))
    value = np.broadcast_to(values, np.shape(holds))[row]
    raise RowError(row, f"{name} is {value:.15g}: {remedy}")


def require_finite(name: str, values: Floats) -> None:
    require(np.isfinite(values), name, values, "it must be finite")


def require_positive(name: str, values: Floats) -> None:
    require((values > 0) & (values < np.inf), name, values, "it must be positive and finite")


def require_nonnegative(name: str, values: Floats) -> None:
    require((values >= 0) & (values < np.inf), name, values, "it must be finite and 0 or more")


def require_count(name: str, values: Floats) -> None:
    whole = (values >= 0) & (values < np.inf) & (values == np.floor(values))
    require(whole, name, values, "it must be a whole number, 0 or more")


def as_weights(weights: Any, rows: int) -> Floats:
    """Check frequency weights and spread them over the rows."""
    values = as_column("weights", 1.0 if weights is None else weights)
    if values.ndim and len(values) != rows:
        raise InputError(f"weights has {len(values)} values for {rows} rows; pass one per row")
    require_nonnegative("weights", values)
    return np.broadcast_to(values, rows)


def as_total_weight(total: float) -> float:
    if not 0 < total < np.inf:
        raise InputError(f"weights sum to {total:g}; the sum must be positive and finite")
    return float(total)


def as_number(name: str, value: Any) -> float:
    """Check that an argument is one number, not NaN."""
    array = as_floats(name, value)
    if array.ndim or np.isnan(array):
        raise InputError(f"{name} must be a single number, not {value!r:.60}")
    return float(array)


def as_probability(name: str, value: Any) -> float:
    number = as_number(name, value)
    require(0 <= number <= 1, name, number, "it must be from 0 to 1, such as 0.95")
    return number


def as_quantile_levels(q: Any) -> Floats:
    levels = as_floats("q", q)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError("q must be from 0 to 1, such as 0.9")
    return levels


def as_level(level: Any) -> float:
    number = as_number("level", level)
    require(0 < number < 1, "level", number, "it must be between 0 and 1, such as 0.95")
    return number


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def require_whole(name: str, value: Any, least: int = 1) -> None:
    if not (is_whole(value) and value >= least):
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more")


def by_label(name: str, values: Any, wanted: Any, noun: str) -> Any:
    """Put a Series or a dict in the order of the labels wanted. Anything else is left as it is."""
    values = in_memory({name: values})[name]
    keyed = isinstance(values, Mapping)
    if wanted is None or not (keyed or is_labelled(values)):
        return values
    import pandas as pd

    values = pd.Series(dict(values)) if keyed else values
    index = values.index
    if index.equals(wanted):
        return values
    known = wanted.isin(index) if index.nlevels == wanted.nlevels else np.zeros(len(wanted), bool)
    row_numbers = not keyed and len(index) == len(wanted) and counts_rows(index)
    if known.all() and index.is_unique and (wanted.is_unique or not row_numbers):
        return values.iloc[index.get_indexer(wanted)]
    if row_numbers or not (keyed or known.any() or len(index) != len(wanted)):
        if known.any() or not row_numbers:
            warn_of_position(name, f"the {noun}s")
        return values
    problem = (
        f"more than one value for {noun} {index[index.duplicated()][0]!s:.40}"
        if known.all()
        else f"no value for {noun} {wanted[known.argmin()]!s:.40}"
    )
    raise InputError(
        f"{name} has {problem}; label one value for each {noun}, or pass an array to pair them "
        "by position"
    )


def frozen(array: Floats) -> Floats:
    """Make a result's array read-only."""
    array.flags.writeable = False
    return array


def distance_to(points: Floats, values: Floats) -> Floats:
    """Return the distance from each value to the nearest of the sorted points."""
    after = np.minimum(np.searchsorted(points, values), len(points) - 1)
    return np.minimum(abs(points[after] - values), abs(points[after - 1] - values))
