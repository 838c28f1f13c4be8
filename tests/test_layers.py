"""Imports point down the list of layers, and never in a circle. Lazy imports count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .helpers import ROOT

LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "deferred",
    "compat report",
    "saved datasets",
    "tables",
    "applied",
    "shrinkage",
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
    "plots formulas",
    "base",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "rebayes_py").rglob("*.py")
}


def imported_by(module):
    """Yield the package's own modules that a module imports, wherever the statement stands."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                name = f"{source}.{alias.name}"
                candidates = name, f"{name}.__init__", source, f"{source}.__init__"
                yield next(candidate for candidate in candidates if candidate in MODULES)


IMPORTS = {module: set(imported_by(module)) for module in MODULES}


def test_imports_point_down():
    upward = [
        f"{module} imports {target}"
        for module, targets in IMPORTS.items()
        for target in targets
        if DEPTH[target.split(".")[1]] < DEPTH[module.split(".")[1]]
    ]
    assert not upward


def test_there_is_no_import_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(MODULES)
