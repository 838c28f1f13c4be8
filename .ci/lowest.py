"""Print pyproject.toml's requirements for pip, each pinned to the lowest version that it allows."""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"


def pinned(requirement: str) -> str:
    found = re.fullmatch(r"([\w.\[\],-]+)\s*>=\s*([\d.]+)[^;]*(;.*)?", requirement)
    if not found:
        sys.exit(f"{requirement!r} in pyproject.toml needs a lower bound, written as name>=version")
    return f"{found[1]}=={found[2]}{found[3] or ''}"


def lowest(settings: dict) -> list[str]:
    """Pin all that users install. The tools for development and docs are taken as they come."""
    project = settings["project"]
    promised = settings["build-system"]["requires"] + project["dependencies"]
    for extra, requirements in project["optional-dependencies"].items():
        if extra not in ("dev", "docs"):
            promised += requirements
    return [pinned(each) for each in promised if not each.startswith(f"{project['name']}[")]


if __name__ == "__main__":
    print(*lowest(tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))), sep="\n")
