"""Expression trees, which are plain data, and their evaluation.

A node is one of:

- ``{"column": name}``
- ``{"value": constant}``
- ``{"call": name, "args": [nodes], "options": {keyword: node}}``, for a name in `functions`
- ``{"python": source, "columns": {alias: name}, "state": {...}}``, for anything else

Only the last runs as Python. It is never saved, and `require_plain` refuses it in a file.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..base.errors import InputError
from .functions import CONSTANTS, FUNCTIONS, LEARNING, SUMMARIES

Node: TypeAlias = dict[str, Any]


def call(name: str, *args: Node, **options: Node) -> Node:
    return {"call": name, "args": list(args), "options": options}


def constant(value: Any) -> Node:
    """Return the node of a constant, in a form that strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        items = [constant(item) for item in value]
        plain = all("value" in item for item in items)
        return {"value": [item["value"] for item in items]} if plain else call("list", *items)
    if isinstance(value, float) and not np.isfinite(value):
        return call("float", {"value": str(value)})
    return {"value": value}


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in (*node.get("args", ()), *node.get("options", {}).values()):
        yield from walk(child)


def columns_of(node: Node) -> list[str]:
    """Return the table's columns that a tree uses."""
    found: list[str] = []
    for part in walk(node):
        found += [part["column"]] if "column" in part else part.get("columns", {}).values()
    return list(dict.fromkeys(found))


def runs_python(node: Node) -> bool:
    return any("python" in part for part in walk(node))


def require_plain(node: Node) -> None:
    """Refuse a tree from a file unless it has only columns, constants and listed functions."""
    for part in walk(node):
        listed = set(part) == {"call", "args", "options"} and (
            part["call"] in FUNCTIONS or part["call"] in LEARNING
        )
        if not listed and set(part) not in ({"column"}, {"value"}):
            raise InputError(
                f"the saved terms hold {part!r:.60}, which is not a transform that this version "
                "knows; the file is damaged, or comes from a later version"
            )


def learn(node: Node, columns: Mapping[str, Any]) -> Node:
    """Return the tree with everything that it takes from these rows written in as constants."""
    if "python" in node:
        return node | {"state": {}}
    if "call" not in node:
        return node
    name, args = node["call"], [learn(arg, columns) for arg in node["args"]]
    options = {key: learn(option, columns) for key, option in node["options"].items()}
    if name in FUNCTIONS:
        return call(name, *args, **options)
    values = [evaluate(arg, columns) for arg in args]
    settings = {key: evaluate(option, columns) for key, option in options.items()}
    if name in SUMMARIES:
        return constant(SUMMARIES[name](*values, **settings))
    learnt = LEARNING[name][0](*values, **settings)
    return call(name, args[0], **{key: constant(value) for key, value in learnt.items()})


def evaluate(node: Node, columns: Mapping[str, Any]) -> Any:
    """Evaluate a tree that `learn` returned, on pandas columns."""
    if "column" in node:
        return columns[node["column"]]
    if "value" in node:
        return node["value"]
    if "python" in node:
        return _run(node, columns)
    name = node["call"]
    function = FUNCTIONS[name] if name in FUNCTIONS else LEARNING[name][1]
    options = {key: evaluate(option, columns) for key, option in node["options"].items()}
    return function(*(evaluate(arg, columns) for arg in node["args"]), **options)


def _run(node: Node, columns: Mapping[str, Any]) -> Any:
    """Run Python as formulaic does, whose own transforms keep their constants in the state."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    ours = {name: f for name, f in FUNCTIONS.items() if name not in ("list", "float", "round")}
    names = CONSTANTS | ours | TRANSFORMS | {"exp10": ours["exp10"]}  # formulaic's is x ** 10.
    names |= {alias: columns[name] for alias, name in node["columns"].items()}
    return stateful_eval(node["python"], names, None, node["state"], None)
