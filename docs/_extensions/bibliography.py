"""Gather the References of the package's docstrings at the end of bibliography.md."""

import ast
import re
from pathlib import Path

import rebayes_py

_SECTION = re.compile(r"^References\n-+\n(.*?)(?=^\w[\w ]*\n-{3,}$|\Z)", re.M | re.S)


def references():
    """Return each work that a docstring cites, once, in the order of the authors' names."""
    found = set()
    for path in Path(rebayes_py.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                for section in _SECTION.findall(ast.get_docstring(node) or ""):
                    found |= {" ".join(work.split()) for work in section.strip().split("\n\n")}
    return sorted(found, key=str.casefold)


def _append(app, page, source):
    if page == "bibliography":
        source[0] += "".join(f"\n- {work}" for work in references())


def setup(app):
    app.connect("source-read", _append)
