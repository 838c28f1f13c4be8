"""A formula's fitted terms: plain data that turns any rows into the same columns."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, require
from ..base.errors import InputError
from .bases import Basis
from .expressions import Expression
from .factors import Categories
from .kinds import Kind
from .syntax import Side
from .trees import columns_of, require_plain, runs_python
from .variables import Variable

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Product:
    """A block of columns: all products of one column from each of some variables."""

    multiplier: float
    #: Each variable's place, and whether it is coded without the column that an intercept spans.
    parts: list[tuple[int, bool]]


@dataclass(frozen=True)
class Terms:
    """How a table becomes a matrix, with nothing left to learn from the rows."""

    #: The kind of each column that is used.
    kinds: dict[str, Kind]
    variables: list[Variable]
    products: list[Product]
    offsets: list[Variable]
    #: The names of the matrix's columns.
    names: list[str]

    @classmethod
    def learn(cls, side: Side, frame: Any) -> tuple["Terms", Floats]:
        """Fit the right side of a formula to complete rows, and return it with their matrix."""
        kinds = {name: Kind.of(frame[name]) for name in side.columns}
        learnt = [Variable.learn(part, frame, kinds) for part in side.expressions]
        variables, values = [v for v, _ in learnt], [value for _, value in learnt]
        products = _of_full_rank(side, [value.spans_intercept for value in values])
        offsets = [Variable.learn(part, frame, kinds)[0] for part in side.offsets]
        matrix, names = _multiplied(products, variables, values, len(frame))
        if len(set(names)) < len(names):
            name = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two terms would both be called {name}; rename the table's column")
        return cls(kinds, variables, products, offsets, names), matrix

    @classmethod
    def of_response(cls, parts: Sequence[Expression], frame: Any) -> tuple["Terms", Floats]:
        """Fit the left side of a formula: a column of numbers for each expression."""
        kinds = {name: Kind.of(frame[name]) for part in parts for name in columns_of(part.tree)}
        learnt = [Variable.learn(part, frame, kinds) for part in parts]
        columns = [_one_column("response", variable, value) for variable, value in learnt]
        products = [Product(1.0, [(place, False)]) for place in range(len(parts))]
        terms = cls(kinds, [v for v, _ in learnt], products, [], [part.name for part in parts])
        return terms, np.column_stack(columns)

    @property
    def columns(self) -> list[str]:
        """The table's columns that new rows must have."""
        return list(self.kinds)

    def matrix(self, frame: Any) -> Floats:
        """Return the columns for complete rows, as `rows.select` gives them."""
        values = [variable.value(frame, self.kinds) for variable in self.variables]
        matrix, names = _multiplied(self.products, self.variables, values, len(frame))
        if len(names) != len(self.names):
            raise InputError(f"the new rows give the terms {names}, but the fit has {self.names}")
        return matrix

    def blocks(self, frame: Any) -> list[tuple[int, set[str]]]:
        """Return each product's number of columns, and the table's columns that it is made of."""
        first = frame.iloc[:1]
        values = [variable.value(first, self.kinds) for variable in self.variables]
        return [
            (
                len(_multiplied([product], self.variables, values, 1)[1]),
                {name for i, _ in product.parts for name in columns_of(self.variables[i].tree)},
            )
            for product in self.products
        ]

    def offset(self, frame: Any) -> Floats:
        """Return the sum of the formula's ``offset()`` terms."""
        parts = (_one_column("offset", v, v.value(frame, self.kinds)) for v in self.offsets)
        return sum(parts, np.zeros(len(frame)))

    def to_dict(self) -> dict[str, Any]:
        """Return the terms as JSON data, or refuse if one of them runs Python."""
        for variable in (*self.variables, *self.offsets):
            if runs_python(variable.tree):
                raise InputError(
                    f"the term {variable.name} runs Python code, so the fit can't be saved; "
                    "compute that term as a column of the table, and fit again"
                )
        try:
            return json.loads(json.dumps(asdict(self), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"the terms can't be saved: {error}") from None

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Terms":
        """Rebuild saved terms. Neither this nor evaluating them runs any code from the file."""
        try:
            terms = cls(
                {name: Kind(**kind) for name, kind in content["kinds"].items()},
                [Variable(**variable) for variable in content["variables"]],
                [
                    Product(float(p["multiplier"]), [(i, bool(r)) for i, r in p["parts"]])
                    for p in content["products"]
                ],
                [Variable(**variable) for variable in content["offsets"]],
                list(content["names"]),
            )
            for variable in (*terms.variables, *terms.offsets):
                require_plain(variable.tree)
                if unknown := set(columns_of(variable.tree)) - set(terms.kinds):
                    raise KeyError(*unknown)
            places = {place for product in terms.products for place, _ in product.parts}
            if not places <= set(range(len(terms.variables))):
                raise KeyError("products")
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved terms are damaged: {error!r}") from None
        return terms


def _one_column(role: str, variable: Variable, value: Basis | Categories) -> Floats:
    if isinstance(value, Categories) or len(value.labels) != 1:
        advice = "; code categories as 0 and 1" if role == "response" else ""
        raise InputError(f"the {role} {variable.name} must be one column of numbers{advice}")
    column = value.values[:, 0]
    require(np.isfinite(column), variable.name, column, f"the {role} must be finite")
    return column


def _of_full_rank(side: Side, spans_intercept: list[bool]) -> list[Product]:
    """Decide where a factor loses a level, by asking formulaic about a table of stand-ins."""
    import formulaic
    import pandas as pd

    places = {part.name: place for place, part in enumerate(side.expressions)}
    multipliers = {":".join(f"v{places[p.name]}" for p in ps) or "1": m for m, ps in side.products}
    if not any(spans_intercept):
        return [Product(m, [(places[p.name], False) for p in ps]) for m, ps in side.products]
    stand_ins = {
        f"v{place}": pd.Categorical([0, 1]) if spans else [0.0, 1.0]
        for place, spans in enumerate(spans_intercept)
    }
    text = " + ".join(["0", *multipliers])
    structure = formulaic.model_matrix(
        text, pd.DataFrame(stand_ins), context={}
    ).model_spec.structure
    return [
        Product(
            multipliers[str(term.term)],
            [(int(part.factor.expr[1:]), part.reduced) for part in scoped.factors],
        )
        for term in structure
        for scoped in term.scoped_terms
    ]


@np.errstate(all="ignore")
def _multiplied(
    products: list[Product], variables: list[Variable], values: list[Any], rows: int
) -> tuple[Floats, list[str]]:
    blocks, names = [np.zeros((0, rows))], []  # A line for each column, so that each is contiguous.
    for product in products:
        block, labels = np.full((1, rows), product.multiplier), [""]
        for place, reduced in product.parts:
            columns, added = variables[place].coded(values[place], reduced)
            # The first variable's columns change fastest, as in R.
            block = np.multiply(columns.T[:, None], block, order="C").reshape(-1, rows)
            labels = [f"{old}:{new}" if old else new for new in added for old in labels]
        blocks.append(block)
        names += [label or INTERCEPT for label in labels]
    matrix = np.vstack(blocks).T
    for place in np.flatnonzero(~np.isfinite(matrix).all(axis=0)).tolist():
        column = matrix[:, place]
        require(np.isfinite(column), names[place], column, "every term must be finite")
    return matrix, names
