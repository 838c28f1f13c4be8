"""Reading one term, such as ``log(Sepal.Length)`` or ``I(age^2)``, into an expression tree.

R's spellings are rewritten as Python operators of the same precedence, and Python's parser does
the rest. Nothing is run here.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from ..base.errors import InputError
from .factors import CONTRASTS
from .functions import CONSTANTS, FUNCTIONS, LEARNING, SUMMARIES, SUMMARY_METHODS
from .rows import UnknownColumnError
from .trees import Node, call, constant

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|%in%|%/%|%%|!=|&&|\|\||\S")
# In R, & | and ! bind less tightly than comparisons, as Python's words do and its symbols don't.
_R_OPERATORS = {"^": "**", "%in%": " in ", "%%": "%", "%/%": "//", "!": " not "}
_R_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_GRAMMAR = ("and", "or", "not", "if", "else", "in", "is", "for", "True", "False", "None")
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.USub: "negative",
    ast.UAdd: "I",
    ast.Not: "!",
    ast.Invert: "!",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.In: "%in%",
}
_LISTED = {*FUNCTIONS, *LEARNING, *SUMMARIES} - {"list", "float"}


class Expression(NamedTuple):
    """A term's name in the results, and its tree."""

    name: str
    tree: Node


def read_expression(source: str, columns: Collection[str]) -> Expression:
    """Read the text of a term, for a table with these columns."""
    reader = _Reader(columns, "^" in source)
    source = " ".join(source.strip().splitlines())
    try:
        parsed = ast.parse(reader.as_python(source, _R_OPERATORS), mode="eval")
    except SyntaxError as error:
        raise InputError(f"the term {source} can't be read: {error.msg}") from None
    tree = reader.tree(_Elementwise(reader).visit(parsed.body))
    return Expression(reader.name(source), tree)


class _Reader:
    def __init__(self, columns: Collection[str], carets: bool) -> None:
        self.columns, self.carets = columns, carets
        #: Identifiers that stand for names that Python can't spell, and how those were written.
        self.aliases: dict[str, str] = {}

    def alias(self, written: str) -> str:
        identifier = f"_name{len(self.aliases)}_"
        self.aliases[identifier] = written
        return identifier

    def resolved(self, identifier: str) -> str:
        return self.aliases.get(identifier, identifier).strip("`")

    def as_python(self, source: str, operators: dict[str, str]) -> str:
        def rewrite(match: re.Match[str]) -> str:
            token, rest = match.group(), source[match.end() :].lstrip()
            if token.startswith("`"):
                return self.alias(token)
            if not re.fullmatch(r"[\w.]+", token) or re.fullmatch(r"[\d.]+(e\d*)?", token):
                return operators.get(token, token)
            if re.match("=[^=]", rest):  # A keyword, such as include.lowest.
                return token.replace(".", "_") if operators is _R_OPERATORS else token
            if rest.startswith("(") and token in _LISTED:
                return self.alias(token) if token.startswith("as.") else token
            parts = token.split(".")
            for count in range(len(parts) - rest.startswith("("), 0, -1):
                name = ".".join(parts[:count])
                if name in self.columns and name not in _GRAMMAR:
                    plain = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
                    return token if plain else ".".join([self.alias(name), *parts[count:]])
            return token

        return _TOKEN.sub(rewrite, source).strip()

    def name(self, source: str) -> str:
        """Space the term as Python would, so that two spellings of it are one term."""
        try:
            text = ast.unparse(ast.parse(self.as_python(source, {"^": "**"}), mode="eval"))
        except SyntaxError:
            return source
        if self.carets:
            text = text.replace(" ** ", " ^ ")
        return re.sub(r"_name\d+_", lambda m: self.aliases.get(m.group(), m.group()), text)

    def dotted(self, node: ast.AST) -> str:
        """Return a name such as ``np.log``, or "" for any other expression."""
        if isinstance(node, ast.Attribute) and (owner := self.dotted(node.value)):
            return f"{owner}.{node.attr}"
        return self.resolved(node.id) if isinstance(node, ast.Name) else ""

    def tree(self, node: Any) -> Node:
        name = self.dotted(node)
        if isinstance(node, ast.Name) and name in self.columns:
            return {"column": name}
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if name in CONTRASTS or name == "Treatment":
            return call(name)
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                return constant(node.value)
            case ast.List() | ast.Tuple() if not _starred(node.elts):
                return call("list", *map(self.tree, node.elts))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                symbol = "^" if self.carets and isinstance(op, ast.Pow) else _OPERATORS[type(op)]
                return call(symbol, self.tree(left), self.tree(right))
            case ast.UnaryOp(op, operand):
                return call(_OPERATORS[type(op)], self.tree(operand))
            case ast.Call() if not _starred(node.args) and all(k.arg for k in node.keywords):
                return self._call(node)
        return self._python(node)

    def _call(self, node: Any) -> Node:
        name, args = self.dotted(node.func), node.args
        if name not in _LISTED:
            method = getattr(node.func, "attr", "")
            if method not in SUMMARY_METHODS or node.keywords or name.startswith("np."):
                return self._python(node)
            name, args = SUMMARY_METHODS[method], [node.func.value, *args]
            if method == "quantile" and len(args) == 1:
                name = "median"
        if name in SUMMARIES and args and isinstance(args[0], ast.List | ast.Tuple):
            return self._python(node)  # Such as sum([a, b]), which adds columns.
        trees = [self.tree(arg) for arg in args]
        options = {k.arg: self.tree(k.value) for k in node.keywords}
        trees = trees or [options.pop(key) for key in ("x", "data") if key in options]
        return {"call": name, "args": trees, "options": options}

    def _python(self, node: ast.AST) -> Node:
        """Keep what has no tree as source, having checked that each name in it means something."""
        from formulaic.transforms import TRANSFORMS

        parts = list(ast.walk(node))
        names = [part for part in parts if isinstance(part, ast.Name)]
        called = [part.func for part in parts if isinstance(part, ast.Call)]
        owners = {p.value: self.dotted(p) for p in parts if isinstance(p, ast.Attribute)}
        local = {part.arg for part in parts if isinstance(part, ast.arg)}
        local |= {part.id for part in names if isinstance(part.ctx, ast.Store)}
        known = {*TRANSFORMS, *FUNCTIONS, *CONSTANTS}
        used = {}
        for part in names:
            name = self.resolved(part.id)
            if name in local or (part in owners and name in ("np", "contr")):
                continue
            if part in called:
                if name not in known and not hasattr(builtins, name):
                    raise InputError(
                        f"the formula calls {name}(), which it can't use there; compute that "
                        "term as a column of the table"
                    )
            elif name in self.columns:
                used[part.id] = name
            elif part is node or not (name in known or hasattr(builtins, name)):
                raise UnknownColumnError(owners.get(part) or name, self.columns)
        return {"python": ast.unparse(node), "columns": used}


def _starred(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


class _Elementwise(ast.NodeTransformer):
    """Turns and, or and not back into operators on columns, and Q("name") into a name."""

    def __init__(self, reader: _Reader) -> None:
        self.reader = reader

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        joined, *others = map(self.visit, node.values)
        for other in others:
            operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
            joined = ast.BinOp(joined, operator, other)
        return joined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operator = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operator, self.visit(node.operand))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return ast.Name(self.reader.alias(name), ast.Load())
        return self.generic_visit(node)
