"""One expression of a formula, with all that the fit learnt about it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError, RowError
from .bases import Basis, as_basis
from .expressions import Expression
from .factors import Categories
from .kinds import Kind, plain_level
from .trees import Node, columns_of, evaluate, learn, runs_python


@contextmanager
def naming(term: str) -> Iterator[None]:
    """Report any failure in computing a term as bad input. A term may call any function."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the term {term} can't be computed: {cause}") from None


def _columns(tree: Node, frame: Any, kinds: dict[str, Kind], integers: bool) -> dict[str, Any]:
    """Return the columns that a tree uses, numbered from 0 so that its parts pair by row."""
    return {
        name: kinds[name].conform(frame[name].reset_index(drop=True), integers)
        for name in columns_of(tree)
    }


def _classified(name: str, value: Any, rows: int) -> Basis | Categories:
    """Return what an expression gave as categories, or as columns of numbers."""
    import pandas as pd

    if isinstance(value, Basis | Categories):
        return value
    if isinstance(value, dict) or np.ndim(value) == 2:
        return as_basis(value)
    if np.ndim(value) and len(value) != rows:
        raise ValueError(f"it has {len(value)} values for {rows} rows")
    column = pd.Series(value if np.ndim(value) else [value] * rows, name=name)
    if isinstance(value, pd.Series) and column.index.isin(range(rows)).all():
        column = column.sort_index(kind="stable")
    kind = Kind.of(column)
    if kind.levels is not None or kind.holds == "text":
        return Categories(column)
    if kind.holds in ("numbers", "booleans"):
        return Basis(column.to_numpy(dtype=float, na_value=np.nan)[:, None], [None])
    if column.dtype == object and kind.holds != "durations":
        return Categories(column)
    remedy = {
        "durations": "give it a unit, as in column / pd.Timedelta(days=1)",
        "dates": "subtract a starting date and divide by a unit, or make categories with C()",
    }.get(kind.holds, "convert it, or make categories with C()")
    raise InputError(
        f"{name} holds {kind.holds}, which have no single reading as numbers; {remedy}"
    )


@dataclass(frozen=True)
class Variable:
    """An expression whose constants and levels are fixed."""

    name: str
    tree: Node
    #: The levels in order, or None for numbers.
    levels: list[Any] | None = None
    #: Whether integer columns stay integers, as the names of levels and some Python calls need.
    integers: bool = False

    @classmethod
    def learn(
        cls, expression: Expression, frame: Any, kinds: dict[str, Kind]
    ) -> tuple["Variable", Basis | Categories]:
        """Return the variable, and its value in the fitted rows."""
        name, tree = expression

        def attempt(integers: bool) -> tuple[Variable, Basis | Categories]:
            with naming(name):
                columns = _columns(tree, frame, kinds, integers)
                learnt = learn(tree, columns)
                value = _classified(name, evaluate(learnt, columns), len(frame))
                levels = value.observed_levels() if isinstance(value, Categories) else None
                return cls(name, learnt, levels, integers), value

        if not any(kinds[column].integers for column in columns_of(tree)):
            return attempt(False)
        try:
            in_floats = attempt(False)
        except InputError:
            if not runs_python(tree):
                raise
            return attempt(True)
        # Labels such as x.astype(str) may be made on the way to a number, so Python is tried too.
        if isinstance(in_floats[1], Categories) or runs_python(tree):
            with suppress(InputError):
                in_integers = attempt(True)
                if _prefers_integers(tree, in_floats[1], in_integers[1]):
                    return in_integers
        return in_floats

    def value(self, frame: Any, kinds: dict[str, Kind]) -> Basis | Categories:
        with naming(self.name):
            columns = _columns(self.tree, frame, kinds, self.integers)
            value = _classified(self.name, evaluate(self.tree, columns), len(frame))
        if isinstance(value, Categories) != (self.levels is not None):
            raise InputError(f"{self.name} is of another kind in the new rows than in the fit")
        return value

    def coded(self, value: Basis | Categories, reduced: bool) -> tuple[Floats, list[str]]:
        """Return the columns and their names. Reduced, they leave out what an intercept spans."""
        if isinstance(value, Basis):
            value = replace(value, values=value.values[:, reduced:], labels=value.labels[reduced:])
            suffixes = ["" if label is None else f"[{label}]" for label in value.labels]
            return value.values, [self.name + suffix for suffix in suffixes]
        with naming(self.name):
            matrix, suffixes = value.coding(self.levels or [], reduced)
            return matrix[self._codes(value)].toarray(), [self.name + s for s in suffixes]

    def _codes(self, value: Categories) -> Ints:
        import pandas as pd

        codes, seen = pd.factorize(pd.Series(value.values))
        if (codes < 0).any():
            raise RowError(
                int(codes.argmin()), f"the value is in none of the levels of {self.name}"
            )
        known = {level: place for place, level in enumerate(self.levels or ())}
        places = np.array([known.get(plain_level(level), -1) for level in seen])[codes]
        if (places < 0).any():
            level = plain_level(seen[codes[row := int(places.argmin())]])
            listed = ", ".join(map(repr, known))
            raise RowError(
                row, f"{self.name} is {level!r}, which is not among its levels: {listed:.200}"
            )
        return places


def _prefers_integers(tree: Node, floats: Basis | Categories, integers: Basis | Categories) -> bool:
    """Return whether the value from integer columns is the one meant, and free of overflow."""
    if isinstance(floats, Basis) or isinstance(integers, Basis):
        return any(word in repr(tree) for word in ("str", "format"))
    first, second = np.asarray(floats.values), np.asarray(integers.values)
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return bool(np.allclose(first, second))
    return runs_python(tree) or np.array_equal(first, second)
