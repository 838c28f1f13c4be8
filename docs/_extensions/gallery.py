"""Run the scripts in examples/, and show their figures at the end of gallery.md."""

import ast
import contextlib
import io
import os
import re
import runpy
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).resolve().parents[1]


def _figures(script):
    """Return the files that a script draws, running it only if it has changed."""
    folder = DOCS / "generated" / "gallery" / script.stem
    drawn = sorted(folder.glob("output/*.png"))
    if not drawn or min(path.stat().st_mtime for path in drawn) < script.stat().st_mtime:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            runpy.run_path(str(script), run_name="__main__")
        pyplot.close("all")
    return sorted(folder.glob("output/*.png"))


def _entry(script):
    about = " ".join(ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))).split())
    title, link = script.stem.replace("_", " ").capitalize(), f"../examples/{script.name}"
    parts = [f"## {title}", f"{about} [{script.name}]({link})"]
    # The build downloads nothing, so such a script is drawn only where its data are at hand.
    if "REBAYES_DATA" in os.environ or not re.search(r"\bDownloads its data", about):
        parts += [f"![{title}]({path.relative_to(DOCS).as_posix()})" for path in _figures(script)]
    return "\n\n".join(parts)


def _append(app, page, source):
    if page == "gallery":
        pyplot.switch_backend("Agg")
        scripts = sorted((DOCS.parent / "examples").glob("*.py"))
        source[0] += "".join(f"\n{_entry(script)}\n" for script in scripts)


def setup(app):
    app.connect("source-read", _append)
