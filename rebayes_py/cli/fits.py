"""Saving, drawing and printing a command's fits, of which --by makes one for each group."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .output import NOT_CONVERGED, as_json, print_each, save_plot
from .rows import Group


def add_json_and_save(output: Any) -> None:
    output.add_argument("--json", action="store_true", help="Print JSON, not the summary.")
    about = "Save the fit as JSON, for 'rebayes predict'. With --by it holds every group's."
    output.add_argument("--save", type=Path, metavar="FILE", help=about)


def save_fits(path: Path, parts: Sequence[Group], fits: Sequence[Any]) -> None:
    if (by := parts[0].by) is None:
        fits[0].save(path)
    else:
        from ..saved import FitsByGroup  # This loads every kind of result.

        FitsByGroup(by, zip((group.label for group in parts), fits, strict=True)).save(path)


def plot_fits(
    path: Path, parts: Sequence[Group], fits: Sequence[Any], panels: int, square: bool = False
) -> None:
    drawings = {group.title: fit.plot for group, fit in zip(parts, fits, strict=True)}
    save_plot(path, drawings, panels, square)


def print_fits(given: argparse.Namespace, parts: Sequence[Group], shown: Sequence[Any]) -> None:
    """Print what is shown of each group's fit: its facts with --json, and otherwise its summary."""
    pairs = zip(parts, shown, strict=True)
    if not given.json:
        print_each({group.title: summary for group, summary in pairs})
    elif given.by is None:
        print(as_json(shown[0]))
    else:
        print(as_json([{"group": group.label} | facts for group, facts in pairs]))


def exit_status(fits: Sequence[Any]) -> int:
    return 0 if all(fit.converged for fit in fits) else NOT_CONVERGED
