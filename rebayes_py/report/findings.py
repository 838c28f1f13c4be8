"""What the units' estimates show, in plain words."""

from typing import Any

import numpy as np

from ..base.arrays import Ints
from .content import Estimates, Units

#: How many units are shown at each end of the ranking.
EXTREMES = 5


def average(units: Units, estimates: Estimates) -> float:
    known = np.isfinite(estimates.value) & (units.weights > 0)
    return float(np.average(estimates.value[known], weights=units.weights[known]))


def extremes(estimates: Estimates, count: int) -> Ints:
    """Return the units with the ``count`` highest and lowest estimates, from the highest down."""
    known = np.flatnonzero(~np.isnan(estimates.value))
    order = known[np.argsort(-estimates.value[known], kind="stable")]
    return order if len(order) <= 2 * count else np.append(order[:count], order[-count:])


def findings(units: Units, estimates: Estimates, level: float) -> list[str]:
    """Say where the units lie on average, how many stand out, and which lie at the two ends."""
    mean, total = average(units, estimates), units.weights.sum()
    spelled, name = estimates.spelled, estimates.name
    ends = extremes(estimates, 1)[[0, -1]]
    if spelled(estimates.value[ends[0]]) == spelled(estimates.value[ends[1]]):
        return [
            f"Every unit's estimated {name} is {spelled(mean)}: the data show no difference "
            "between the units beyond what chance would give."
        ]
    above, below = (
        units.weights[side].sum() for side in (estimates.lower > mean, estimates.upper < mean)
    )
    highest, lowest = (
        f"{spelled(estimates.value[unit])}, for {units.heading} {units.labels[unit]} "
        f"({100 * level:g}% interval {estimates.interval(unit)})"
        for unit in ends
    )
    return [
        f"The average estimated {name} is {spelled(mean)}. The highest is {highest}, and the "
        f"lowest is {lowest}.",
        f"Of {total:,.10g} units, {_count(above)} clearly above the average and {_count(below)} "
        "clearly below it, in that the whole interval lies on that side. The data can't tell any "
        "other unit from the average.",
    ]


def selection_finding(choice: dict[str, Any], facts: dict[str, Any]) -> str:
    """Describe a selection, from the arguments of `select` and the counts of its result."""
    if "top" in choice:
        where = f"in the top {100 * choice['top']:g}%"
    else:
        side = "above" if "above" in choice else "below"
        where = f"{side} {choice[side]:,.10g}"
    if isinstance(coordinate := choice.get("coordinate"), str | int):
        where += (
            f" in {coordinate}" if isinstance(coordinate, str) else f" in coordinate {coordinate}"
        )
    text = f"Of the units, {_count(facts['selected'])} selected as truly lying {where}."
    if facts["selected"]:
        text += f" About {100 * facts['expected_fdr']:.2g}% of those are expected to be mistakes."
    if facts["null_assumed"]:
        text += f" This allows for about {facts['null_mass']:.0%} lying exactly at the threshold."
    return text


def _count(units: float) -> str:
    if not units:
        return "none is"
    return f"{units:,.10g} {'is' if units == 1 else 'are'}"
