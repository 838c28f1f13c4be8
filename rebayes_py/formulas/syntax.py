"""Reading a formula: its response, its terms, its offsets and its random effect.

formulaic expands the operators between terms. It sees a placeholder for each call, because inside
a call it would read R's operators as Python's.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import InputError
from .expressions import QUOTED, Expression, read_expression
from .functions import CATEGORICAL
from .rows import UnknownColumnError
from .trees import columns_of, walk

_TOKEN = re.compile(rf"{QUOTED}|%\w+%|[\w.]+|\S")
_BRACKETS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Side:
    """One side of a formula, expanded into a sum of products."""

    #: Each product's numerical multiplier and its expressions. The intercept has no expressions.
    products: tuple[tuple[float, tuple[Expression, ...]], ...]
    offsets: tuple[Expression, ...] = ()

    @property
    def has_intercept(self) -> bool:
        return any(not parts for _, parts in self.products)

    def with_intercept(self) -> "Side":
        return self if self.has_intercept else replace(self, products=((1.0, ()), *self.products))

    @property
    def expressions(self) -> list[Expression]:
        return list({part.name: part for _, parts in self.products for part in parts}.values())

    @property
    def columns(self) -> list[str]:
        trees = (part.tree for part in (*self.expressions, *self.offsets))
        return list(dict.fromkeys(name for tree in trees for name in columns_of(tree)))


@dataclass(frozen=True)
class Formula:
    """A formula as it was read, before any row is seen."""

    #: One expression, or the arguments of the wrapper. There is none in "~ x".
    response: tuple[Expression, ...]
    #: "cbind" or "Surv" if the response is written with one, and otherwise "".
    wrapper: str
    terms: Side
    #: The two halves of ``(terms | groups)``, if there is one.
    random: Side | None = None
    groups: tuple[str, ...] = ()

    def _trees(self) -> list[Any]:
        random = self.random.expressions if self.random else ()
        parts = (*self.response, *self.terms.expressions, *self.terms.offsets, *random)
        return [part.tree for part in parts]

    @property
    def columns(self) -> list[str]:
        """The table's columns that the formula uses."""
        used = [name for tree in self._trees() for name in columns_of(tree)]
        return list(dict.fromkeys([*used, *self.groups]))

    @property
    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be categories, as in ``factor(g)``."""
        nodes = (node for tree in self._trees() for node in walk(tree))
        firsts = (arg for n in nodes if n.get("call") in CATEGORICAL for arg in n["args"][:1])
        return {arg["column"] for arg in firsts if "column" in arg}


def _pieces(text: str) -> Iterator[tuple[int, int]]:
    """Yield the span of each outermost piece: a name, an operator, a call or a bracket."""
    closers: list[str] = []
    start, tokens = None, list(_TOKEN.finditer(text))
    for match in tokens:
        token = match.group()
        start = match.start() if start is None else start
        if token in _BRACKETS:
            closers.append(_BRACKETS[token])
        elif token in _BRACKETS.values() and (not closers or closers.pop() != token):
            raise InputError(f"the formula can't be read: a {token} is unmatched in {text!r}")
        callable_ = re.fullmatch(r"[\w.]+|[)\]]", token) and text[start] != "("
        follows = text[match.end() :].lstrip(" ")[:1]
        if not closers and not (callable_ and follows in ("(", "[")):
            yield start, match.end()
            start = None
    if closers:
        raise InputError(f"the formula can't be read: a {closers[-1]} is missing from {text!r}")


def _split(text: str, separator: str) -> list[str]:
    """Split at a character wherever it is outside brackets and quotes."""
    cuts = [start for start, end in _pieces(text) if text[start:end] == separator]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _column(name: str, columns: Sequence[str]) -> Expression:
    if name not in columns:
        raise UnknownColumnError(name, columns)
    return Expression(name, {"column": name})


def _expression(text: str, columns: Sequence[str]) -> Expression:
    text = text.strip()
    if re.fullmatch(r"`[^`]*`|[\w.]*[^\W\d][\w.]*", text):
        return _column(text.strip("`"), columns)
    return read_expression(text[1:-1] if re.fullmatch(r"\{.*\}", text, re.S) else text, columns)


def _response(text: str, columns: Sequence[str]) -> tuple[tuple[Expression, ...], str]:
    """Read the left side, where operators do arithmetic, as in R."""
    wrapped = re.fullmatch(r"\s*(cbind|Surv)\s*\((.*)\)\s*", text, re.S)
    if not wrapped:
        return ((_expression(text, columns),) if text.strip() else ()), ""
    wrapper, parts = wrapped[1], _split(wrapped[2], ",")
    if len(parts) not in ((2,) if wrapper == "cbind" else (2, 3)) or any(
        re.match(r"\s*\w+\s*=[^=]", part) for part in parts
    ):
        forms = "cbind(successes, failures), Surv(time, event) or Surv(entry, time, event)"
        raise InputError(f"the response {text.strip()} must have the form {forms}")
    return tuple(_expression(part, columns) for part in parts), wrapper


def _without_random_effects(text: str) -> tuple[str, list[list[str]]]:
    """Take each ``(terms | groups)`` out of the right side, and return their halves."""
    found = []
    for start, end in reversed(list(_pieces(text))):
        if text[start] == "(" and len(halves := _split(text[start + 1 : end - 1], "|")) > 1:
            before, after = text[:start].rstrip(), text[end:].lstrip()
            if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
                raise InputError(f"the random effect {text[start:end]} must be added with +")
            found.append(halves)
            text = f"{before.removesuffix('+')} {after}"
    return text, found


def _grouping(text: str, columns: Sequence[str]) -> tuple[str, ...]:
    names = []
    for part in _split(text, ":"):
        tree = _expression(part, columns).tree
        if tree.get("call") in CATEGORICAL and tree["args"]:
            tree = tree["args"][0]
        if "column" not in tree:
            raise InputError(
                f"the groups of a random effect must be a column, or columns joined by ':', not "
                f"{text.strip()}; nested effects are not fitted"
            )
        names.append(tree["column"])
    return tuple(names)


def _side(text: str, columns: Sequence[str], dot: Sequence[str]) -> Side:
    """Expand a right side. ``dot`` lists the columns that "." stands for."""
    import formulaic
    from formulaic.errors import FormulaicError

    calls: dict[str, Expression] = {}
    offsets: set[str] = set()

    def masked(part: str) -> str:
        pieces = []
        for piece in (part[start:end] for start, end in _pieces(part)):
            if piece[0] in "([":
                piece = f"({masked(piece[1:-1])})"
            elif piece[0] not in "`'\"" and piece[-1] in ")]}":
                offset = re.fullmatch(r"offset\s*\((.*)\)", piece, re.S)
                found = _expression(offset[1] if offset else piece, columns)
                known = [key for key, other in calls.items() if other == found]
                key = next((k for k in known if (k in offsets) == bool(offset)), f"\0{len(calls)}")
                calls[key], piece = found, f"`{key}`"
                offsets.update([key] if offset else [])
            pieces.append(piece)
        return " ".join(pieces)

    placeholders = masked(text) or "1"
    try:
        context = {"__formulaic_variables_available__": list(dot)}
        expanded = formulaic.Formula.from_spec(placeholders, context=context)
    except (FormulaicError, SyntaxError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the terms {text.strip()!r} can't be read: {cause}") from None
    products, shifts = [], []
    for term in expanded:
        multiplier, keys = 1.0, []
        for factor in term.factors:
            if factor.eval_method.value == "literal":
                multiplier *= float(factor.expr)
            else:
                keys.append(factor.expr)
        parts = tuple(calls.get(key) or _column(key, columns) for key in keys)
        if offsets.isdisjoint(keys):
            products.append((multiplier, parts))
        elif len(term.factors) == 1:
            shifts.append(parts[0])
        else:
            raise InputError("an offset() can't be part of an interaction; add it with +")
    if len(shifts) < len(offsets):
        raise InputError("an offset() can't be subtracted; write + offset(-x)")
    return Side(tuple(products), tuple(shifts))


def parse(text: str, columns: Sequence[str]) -> Formula:
    """Read a formula for a table with these columns. Nothing in it is run."""
    if not isinstance(text, str):
        raise InputError(f"the formula must be text, such as 'y ~ x', not {text!r:.60}")
    *left, right = _split(text, "~")
    if len(left) > 1 or len(_split(right, "|")) > 1:
        raise InputError(
            f"the formula {text!r} must have the form 'response ~ terms', with any random effect "
            "in brackets, as in (1 | group)"
        )
    response, wrapper = _response("".join(left), columns)
    right, effects = _without_random_effects(right)
    if len(effects) > 1 or any(len(halves) > 2 for halves in effects):
        raise InputError(
            "the formula can have one random effect, written (1 | group) or (x | group); "
            "crossed, nested and uncorrelated (||) effects are not fitted"
        )
    random: Side | None = None
    groups: tuple[str, ...] = ()
    if effects:
        random, groups = _side(effects[0][0], columns, ()), _grouping(effects[0][1], columns)
    taken = {*groups, *(name for part in response for name in columns_of(part.tree))}
    terms = _side(right, columns, [name for name in columns if name not in taken])
    return Formula(response, wrapper, terms, random, groups)
