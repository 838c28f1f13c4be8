"""Imports point down the list of layers."""

import ast
from importlib.util import resolve_name

from .helpers import ROOT

LAYERS = [
    "cli compat deferred __main__",
    "saved plots datasets",
    "tables",
    "applied",
    "inference",
    "regression",
    "density",
    "models",
    "mixture",
    "prior_classes",
    "grids",
    "priors",
    "observations",
    "likelihoods",
    "solvers",
    "formulas",
    "base",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_down():
    upward = []
    for path in (ROOT / "rebayes_py").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        # A result's plot and save methods are the exception, by an import inside the method.
        methods = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        lazy = [node for m in methods if m.name.startswith(("plot", "save")) for node in m.body]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level and node not in lazy:
                target = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                layer = [*target.split("."), "cli"][1]
                if parts[1] != "__init__" and DEPTH[layer] < DEPTH[parts[1]]:
                    upward.append(f"{path.name} imports {target}")
    assert not upward
