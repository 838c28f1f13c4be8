"""The option --save, which with --by writes every group's fit to one file."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .rows import Group


def add_save(output: Any) -> None:
    about = "Save the fit as JSON, for 'rebayes predict'. With --by it holds every group's."
    output.add_argument("--save", type=Path, metavar="FILE", help=about)


def save_fits(given: argparse.Namespace, parts: Sequence[Group], fits: Sequence[Any]) -> None:
    if (by := parts[0].by) is None:
        return fits[0].save(given.save)
    from ..saved import FitsByGroup  # This loads every kind of result.

    return FitsByGroup(by, zip((group.label for group in parts), fits, strict=True)).save(
        given.save
    )
