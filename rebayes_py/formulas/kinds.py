"""What a column holds. Its kind is fixed at the fit, and new rows must be of the same kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, RowError

# pandas' descriptions of a column's values, which are the same for all ways of storing them.
_KINDS = {
    "integer": "numbers",
    "floating": "numbers",
    "mixed-integer-float": "numbers",
    "decimal": "numbers",
    "boolean": "booleans",
    "string": "text",
    "datetime64": "dates",
    "datetime": "dates",
    "date": "dates",
    "timedelta64": "durations",
    "timedelta": "durations",
}


def plain_level(level: Any) -> Any:
    """Return a category as JSON can hold it. Dates, intervals and the like go by their text."""
    if isinstance(level, np.number | np.bool_ | np.str_):
        level = level.item()
    finite = isinstance(level, float) and np.isfinite(level)
    return level if finite or isinstance(level, str | int) else str(level)


def _unpacked(column: Any) -> Any:
    """Return a column's values, without any categorical or dictionary encoding."""
    import pandas as pd

    if column.dtype == "category" or str(column.dtype).startswith("dictionary"):
        return pd.Series(np.asarray(column), column.index, name=column.name)
    return column


def _holds(column: Any) -> str:
    from pandas.api.types import infer_dtype

    found = infer_dtype(column)
    if found.startswith("mixed") and found not in _KINDS:
        words = column.map(type).eq(str).to_numpy()
        if words.any():
            raise RowError(
                int(words.argmax()),
                f"{column.name} is {column.iloc[words.argmax()]!r:.40}, among numbers; correct "
                "it, or make categories of the whole column by .astype(str)",
            )
    by_storage = {"i": "numbers", "u": "numbers", "f": "numbers", "b": "booleans", "U": "text"}
    return _KINDS.get(found) or by_storage.get(column.dtype.kind, "other values")


@dataclass(frozen=True)
class Kind:
    """A column's kind at the fit."""

    #: "numbers", "booleans", "text", "dates", "durations" or "other values".
    holds: str
    #: Whether the numbers were stored as integers, which decides how their levels are named.
    integers: bool = False
    #: For a categorical column, its categories in order.
    levels: list[Any] | None = None
    ordered: bool = False

    @classmethod
    def of(cls, column: Any) -> "Kind":
        from pandas.api.types import infer_dtype

        holds = _holds(values := _unpacked(column))
        if column.dtype != "category":
            return cls(holds, infer_dtype(values) == "integer")
        levels = [plain_level(level) for level in column.cat.categories]
        return cls(holds, False, levels, bool(column.cat.ordered))

    def conform(self, column: Any, integers: bool) -> Any:
        """Return the column as terms see it: numbers are float64, unless ``integers`` is set."""
        values = _unpacked(column)
        holds = _holds(values)
        if {holds, self.holds} == {"numbers", "booleans"}:
            holds = self.holds if values.isin([0, 1, False, True]).all() else holds
        if holds != self.holds:
            raise InputError(
                f"{column.name} held {self.holds} in the fit, but holds {holds} in the new rows; "
                f"convert it to {self.holds}"
            )
        if holds == "booleans":
            values = values.astype(bool)
        if self.levels is not None:
            return self._categorical(column if column.dtype == "category" else values)
        if holds == "numbers":
            floats = values.astype(np.float64)
            whole = integers and self.integers and (floats % 1 == 0).all()
            return values.astype(np.int64) if whole and abs(floats).max() < 2**63 else floats
        # Nullable and Arrow text would give nullable results, which NumPy reads as objects.
        return values.astype(object) if holds == "text" and values.dtype != "str" else values

    def _categorical(self, values: Any) -> Any:
        import pandas as pd

        codes, seen = pd.factorize(values)
        seen = [plain_level(level) for level in seen]
        places = {level: i for i, level in enumerate(dict.fromkeys([*(self.levels or ()), *seen]))}
        if self.ordered and len(places) > len(self.levels or ()):
            raise InputError(f"{values.name} has the level {[*places][-1]!r}, which the fit lacks")
        codes = np.array([places[level] for level in seen])[codes]
        return pd.Series(pd.Categorical.from_codes(codes, list(places), self.ordered), values.index)
