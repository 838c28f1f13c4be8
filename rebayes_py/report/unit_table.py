"""The units of every section as one table of JSON, which the page's script shows."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from .content import Estimates, Report
from .findings import centre_of, extremes

#: A browser sorts and searches this many rows in about a second.
MOST_UNITS = 250_000
# The bars' axis leaves out this share of the intervals' ends on each side, as a few wild units
# would squeeze all the others together.
_OFF_AXIS = 0.002


def bar_axis(estimates: Estimates) -> tuple[float, float]:
    """Return the values at the two ends of the bars that draw the intervals."""
    ends = np.concatenate((estimates.lower, estimates.upper, estimates.value))
    ends = ends[np.isfinite(ends)]
    low, high = np.quantile(ends, [_OFF_AXIS, 1 - _OFF_AXIS], method="nearest")
    return (float(low), float(high)) if high > low else (low - abs(low) - 1, high + abs(high) + 1)


def table_json(report: Report) -> str:
    """Return the table, in a form that can't end the script element that holds it."""
    parts = [section.units for section in report.sections]
    estimates = [
        Estimates(
            same[0].name,
            *(
                np.concatenate([getattr(e, end) for e in same])
                for end in ("value", "lower", "upper")
            ),
        )
        for same in zip(*(units.estimates for units in parts), strict=True)
    ]
    total = len(estimates[0].value)
    kept = (
        np.sort(extremes(estimates[0], MOST_UNITS // 2)) if total > MOST_UNITS else np.arange(total)
    )
    columns = [_column(parts[0].heading, [units.labels for units in parts], kept)]
    for one in estimates:
        own = f": {one.name}" * (len(estimates) > 1)
        bar = {"value": len(columns), "axis": bar_axis(one)}
        if len(parts) == 1:
            bar["average"] = centre_of(parts[0], one)
        lines = {
            f"Estimate{own}": one.value,
            f"Lower{own}": one.lower,
            f"Upper{own}": one.upper,
        }
        for name, line in lines.items():
            columns.append(_numbers(name, line[kept], one.decimals))
        columns.append({"name": f"{100 * report.level:g}% interval", "bar": bar})
    for same in zip(*(units.columns for units in parts), strict=True):
        columns.append(_column(same[0][0], [values for _, values in same], kept))
    content = {"rows": len(kept), "total": total, "columns": columns}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return text.replace("<", r"\u003c")


def _column(name: str, parts: list[Any], kept: Ints) -> dict[str, Any]:
    values = pd.concat(map(pd.Series, parts), ignore_index=True).iloc[kept]
    if values.dtype.kind == "f":
        return _numbers(name, values.to_numpy(float, na_value=np.nan), None)
    if values.dtype.kind == "b":
        values = values.map({True: "yes", False: "no"})
    return {"name": name, "text": values.astype("string").fillna("").tolist()}


def _numbers(name: str, values: Floats, decimals: int | None) -> dict[str, Any]:
    """Describe a column of numbers. JSON has no infinities, so those are the words for them."""
    # Three more digits than are shown keep the order of the units, and halve the page's size.
    cells = (values if decimals is None else values.round(decimals + 3)).astype(object)
    cells[np.isnan(values)] = None
    cells[np.isposinf(values)], cells[np.isneginf(values)] = "Infinity", "-Infinity"
    return {"name": name, "numbers": cells.tolist(), "decimals": decimals}
