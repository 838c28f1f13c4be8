"""``--report``: from a command's table and results to the content of its page."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..base.arrays import Floats
from ..base.text import counted
from ..report.content import FRAILTY, Estimates, Report, Section, Units
from ..tables.columns import Column, as_text
from .output import progress
from .rows import Group

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

# The table of units shows at most this many of the file's columns.
_MOST_COLUMNS = 12
# A column of text names the units if at least this share of its cells differ.
_DISTINCT = 0.9
# Results that are shown beside the estimates where a command gave them, with their headings.
_RESULTS = {
    "selected": "Selected",
    "probability": "Chance of belonging",
    "lfsr": "Chance of a wrong sign",
    "cured": "Chance of being cured",
}


def add_report(group: Any) -> None:
    about = (
        "Write one page for a reader who is no statistician: the findings, plots and checks, and "
        "a table of the units to sort and search. The name ends in .html."
    )
    group.add_argument("--report", type=Path, metavar="FILE", help=about)


def posterior_estimates(fit: Any, frame: "pd.DataFrame", observed: str) -> list[Estimates]:
    """Return each coordinate's estimates, from a table such as `Posterior.to_frame` gives.

    A mean is in the terms of the observed column, so it takes that heading, ``observed``.
    """
    if "frailty_mean" in frame:  # With a cured share the mean of log frailty is minus infinity.
        columns = ("frailty_mean", "frailty_lower", "frailty_upper")
        return [Estimates(FRAILTY, *(frame[column].to_numpy() for column in columns))]
    names = fit._rows.likelihood.names()
    endings = [f"_{place}" * (len(names) > 1) for place in range(1, len(names) + 1)]
    if names[0] == "mean" and observed:
        names = (observed, *names[1:])
    return [
        Estimates(name, *(frame[c + end].to_numpy() for c in ("posterior_mean", "lower", "upper")))
        for name, end in zip(names, endings, strict=True)
    ]


class Labeller:
    """Gives units their names, and the file's columns that are shown beside them."""

    def __init__(self, table: "Table", parts: Sequence[Group], unit: Column | None) -> None:
        """Take the column that names the units if they span rows, and None if they are rows."""
        self._table, self._unit = table, unit
        self._label = unit or _naming_column(table, parts)
        others = [c for c in table.columns if c is not self._label and unit is None]
        others = [c for c in others if c.heading.strip() != parts[0].by]
        used = sorted(others, key=lambda column: not table.was_used(column))[:_MOST_COLUMNS]
        self._shown = [(c.heading.strip(), _cells(table, c)) for c in used]
        self._names = table.lines if self._label is None else _text(self._label)

    def units(
        self,
        group: Group,
        frame: "pd.DataFrame",
        estimates: Sequence[Estimates],
        weights: Floats | None = None,
        more: Sequence[tuple[str, Any]] = (),
    ) -> Units:
        """Describe a group's units. Their results are the rows of ``frame``."""
        heading = self._table.unit if self._label is None else self._label.heading.strip() or "unit"
        labels = self._names[group.rows] if self._unit is None else frame.index.to_numpy()
        columns: list[tuple[str, Any]] = []
        if group.by is not None:
            columns.append((group.by, np.full(len(frame), group.meaning or group.label, object)))
        columns += [
            (name, frame[key].round(3).to_numpy()) for key, name in _RESULTS.items() if key in frame
        ]
        columns += [*more, *((name, cells[group.rows]) for name, cells in self._shown)]
        weights = np.ones(len(frame)) if weights is None else weights
        return Units(heading, labels, estimates, columns, weights)


def _text(column: Column) -> Any:
    text = as_text(column.cells).to_numpy(zero_copy_only=False)
    if column.value_labels:
        names = column.value_names().to_numpy(zero_copy_only=False)
        return np.where(names.astype(bool), names, text)
    return text


def _cells(table: "Table", column: Column) -> Any:
    """Return numbers where the fit read them, so that any notation sorts, and otherwise text."""
    return table.numbers(column) if table.was_used(column) else _text(column)


def _naming_column(table: "Table", parts: Sequence[Group]) -> Column | None:
    """Return the first column that tells the rows apart: text, or a first column of codes."""
    import pandas as pd

    rows = max((group.rows for group in parts), key=len)
    for place, column in enumerate(table.columns[:_MOST_COLUMNS]):
        if table.was_used(column):
            continue
        cells = pd.Series(_text(column)[rows])
        numeric = column.holds_numbers() and not column.value_labels
        if numeric and (place or not cells.str.strip().str.isdecimal().all()):
            continue
        if cells.nunique() >= (1 if numeric else _DISTINCT) * len(rows) and cells.ne("").all():
            return column
    return None


def save_report(
    given: argparse.Namespace,
    table: "Table",
    sections: Sequence[Section],
    subject: str = "Estimates corrected for chance",
) -> None:
    from ..report.page import write_report

    name = Path(table.source).name
    origin = f"From {counted(len(table), 'row')} of {name}, by rebayes-py {__version__}."
    # A page that is passed on should name the file, and not the folders above it.
    warnings = [text.replace(table.source, name) for text in dict.fromkeys(given.warnings)]
    report = Report(f"{subject}: {name}", origin, given.level, sections, warnings)
    with progress(given, f"writing {given.report.name}"):
        write_report(given.report, report)
