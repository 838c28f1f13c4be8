"""``rebayes predict`` for a saved fit of `shrink`."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..base.errors import warn
from ..shrinkage.counts import FAMILIES
from ..shrinkage.fit import ShrinkFit
from ..shrinkage.shrink import shrink
from .arguments import Arguments, arguments
from .formulas import VARIABLE, saved_formula_frame
from .options import ColumnName
from .rows import Group, groups
from .shrink import columns_needed, group_data

if TYPE_CHECKING:
    from ..tables.tables import Table

#: The options that name columns.
DATA_OPTIONS = (*FAMILIES, "unit", "weights")


def new_rows(
    given: argparse.Namespace, fit: ShrinkFit, table: "Table"
) -> tuple[Arguments, Sequence[Group], Callable[[ShrinkFit, Group], ShrinkFit]]:
    """Return what is read of the file, its complete rows, and what gives a fit a group of them."""
    import pandas as pd

    layout = fit._layout
    answered = any(table.find(name) for name in layout.response.columns)
    for name, value in layout.arguments.items():
        if name not in given and not isinstance(value, float):
            needed = answered and (name != "weights" or "unit" in layout.arguments)
            if needed or table.find(value or name):
                setattr(given, name, ColumnName(value or name))
    options = arguments(given, shrink, table)
    kinds = (layout.response.kinds if answered else {}) | layout.terms.kinds
    frame, columns = saved_formula_frame(kinds, table)
    found = columns_needed(options, frame, columns)

    # A row that has neither a response nor a precision is no fault: it has no data yet.
    responses = [VARIABLE + name for name in layout.response.columns if answered]
    sizes = [layout.family] * (layout.family in found.columns)
    blank = np.ones(len(table), dtype=bool)
    for key in responses:
        blank &= pd.isna(found.columns[key])
    for key in sizes * answered:
        blank &= pd.isna(size := found.columns[key]) | (size == FAMILIES[key].no_data)
    excused = {key: np.where(blank, 0, found.columns[key]) for key in responses + sizes}
    parts = groups(given, table, replace(found, columns=found.columns | excused))
    if not answered:
        absent = f"{table.source} has no column {layout.response.columns[0]}"
        warn(f"{absent}, so its units have no data yet, and get their priors", UserWarning)
    fixed = {name: options.fixed[name] for name in DATA_OPTIONS if name in options.fixed}

    def with_rows(fit: ShrinkFit, group: Group) -> ShrinkFit:
        data, named = group_data(given, options, frame, group)
        return replace(fit, _rows=fit._rows_for(data, fixed | named))

    return found, parts, with_rows
