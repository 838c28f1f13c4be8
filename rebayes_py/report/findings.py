"""What the units' estimates show, in plain words."""

from typing import Any

import numpy as np

from ..base.arrays import Ints
from .content import FRAILTY, Estimates, Units

#: How many units are shown at each end of the ranking.
EXTREMES = 5


def centre_of(units: Units, estimates: Estimates) -> float:
    known = np.isfinite(estimates.value) & (units.weights > 0)
    values, weights = estimates.value[known], units.weights[known]
    if estimates.centre == "median":
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    return float(np.average(values, weights=weights))


def extremes(estimates: Estimates, count: int) -> Ints:
    """Return the units with the ``count`` highest and lowest estimates, from the highest down."""
    known = np.flatnonzero(~np.isnan(estimates.value))
    order = known[np.argsort(-estimates.value[known], kind="stable")]
    return order if len(order) <= 2 * count else np.append(order[:count], order[-count:])


def findings(units: Units, estimates: Estimates, level: float) -> list[str]:
    """Say where the units lie on average, how many stand out, and which lie at the two ends."""
    middle, total = centre_of(units, estimates), units.weights.sum()
    spelled, name, centre = estimates.spelled, estimates.name, estimates.centre
    ends = extremes(estimates, 1)[[0, -1]]
    if spelled(estimates.value[ends[0]]) == spelled(estimates.value[ends[1]]):
        return [
            f"Every unit's estimated {name} is {spelled(middle)}: the data show no difference "
            "between the units beyond what chance would give."
        ]
    above, below = (
        units.weights[side].sum() for side in (estimates.lower > middle, estimates.upper < middle)
    )
    highest, lowest = (
        f"{spelled(estimates.value[unit])}, for {units.heading} {units.labels[unit]} "
        f"({100 * level:g}% interval {estimates.interval(unit)})"
        for unit in ends
    )
    return [
        f"The {centre} estimated {name} is {spelled(middle)}. The highest is {highest}, and the "
        f"lowest is {lowest}.",
        f"Of {total:,.10g} units, {_count(above)} clearly above the {centre} and {_count(below)} "
        "clearly below it, in that the whole interval lies on that side. The data can't tell any "
        f"other unit from the {centre}.",
    ]


def selection_finding(choice: dict[str, Any], facts: dict[str, Any], units: Units) -> str:
    """Describe a selection, from the arguments of `select` and the counts of its result."""
    if "top" in choice:
        where = f"in the top {100 * choice['top']:g}%"
    else:
        side = "above" if "above" in choice else "below"
        where = f"{side} {choice[side]:,.10g}"
    if isinstance(coordinate := choice.get("coordinate"), int):
        where += f" in {units.estimates[coordinate].name}"
    elif coordinate:
        where += f" in {coordinate}"
    elif units.estimates[0].name == FRAILTY:
        where += f" in log {FRAILTY}"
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
