"""One expression of a formula, with all that the fit learnt about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError, ModelWarning, RowError, warn
from .bases import Basis, as_basis
from .expressions import Expression
from .factors import Categories
from .kinds import Kind, plain_level
from .trees import Node, columns_of, evaluate, learn, runs_python, walk

# Python that writes a number as text, in which 2 and 2.0 differ.
_MAKES_TEXT = re.compile(r"\b(str|string|format)\b")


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
    #: False for Python whose value in a row depends on the other rows, such as ``x.rank()``.
    by_row: bool = True

    @classmethod
    def learn(
        cls, expression: Expression, frame: Any, kinds: dict[str, Kind]
    ) -> tuple["Variable", Basis | Categories]:
        """Return the variable, and its value in the fitted rows."""
        variable, value = cls._in_suitable_type(expression, frame, kinds)
        if runs_python(variable.tree) and len(frame) > 1:
            variable = replace(variable, by_row=variable._same_in_halves(value, frame, kinds))
        return variable, value

    def _same_in_halves(
        self, whole: Basis | Categories, frame: Any, kinds: dict[str, Kind]
    ) -> bool:
        for rows in (slice(0, None, 2), slice(len(frame) // 2, None)):
            try:
                part = np.asarray(self.value(frame.iloc[rows], kinds).values)
            except InputError:
                return False
            expected = np.asarray(whole.values)[rows]
            if part.shape != expected.shape or not (
                np.allclose(part, expected)
                if isinstance(whole, Basis)
                else np.all(part == expected)
            ):
                return False
        return True

    @classmethod
    def _in_suitable_type(
        cls, expression: Expression, frame: Any, kinds: dict[str, Kind]
    ) -> tuple["Variable", Basis | Categories]:
        """Compute in float64, unless the term needs its integer columns as integers."""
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
        if not self.by_row:
            warn(
                f"the term {self.name} depends on the other rows of its table, so it may not mean "
                "in the new rows what it did in the fit; compute it as a column instead",
                ModelWarning,
            )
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
        return any(_MAKES_TEXT.search(node.get("python", "")) for node in walk(tree))
    first, second = np.asarray(floats.values), np.asarray(integers.values)
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return bool(np.allclose(first, second))
    return runs_python(tree) or np.array_equal(first, second)
