"""What a report holds. All its text is plain, and is escaped only when the page is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats

# Beyond so many decimals, or digits before the point, a number is written with an exponent.
_MOST_DECIMALS, _MOST_DIGITS = 9, 15
#: What is estimated for lifetimes with a cured share, in place of θ, which is its log.
FRAILTY = "frailty"


class Check(NamedTuple):
    passed: bool
    text: str


class Drawing(NamedTuple):
    """A function that draws on a list of axes, and a caption for each of those."""

    draw: Callable[[Any], Any]
    captions: Sequence[str]
    #: With more than 1, each caption is for one picture of so many axes across and down.
    across: int = 1


@dataclass(frozen=True)
class Estimates:
    """A quantity's estimate and interval for each unit."""

    name: str
    value: Floats
    lower: Floats
    upper: Floats

    @property
    def centre(self) -> str:
        """What the units are compared with. A single frail unit can decide the average frailty."""
        return "median" if self.name == FRAILTY else "average"

    @cached_property
    def decimals(self) -> int | None:
        """The decimals that show two digits of a short interval, or None to use an exponent."""
        widths = self.upper - self.lower
        widths = widths[np.isfinite(widths) & (widths > 0)]
        values = self.value[np.isfinite(self.value)]
        size = np.abs(values).max(initial=0)
        short = np.quantile(widths, 0.1) if len(widths) else size / 100 or 1
        if len(values):  # Where every interval is longer than the estimates' range, add a digit.
            short = np.clip(np.ptp(values), short / 10, short)
        decimals = max(int(1 - np.floor(np.log10(short))), 0)
        return decimals if decimals <= _MOST_DECIMALS and size < 10**_MOST_DIGITS else None

    def spelled(self, number: float) -> str:
        if np.isinf(number):
            return "∞" if number > 0 else "−∞"
        style = "z.3e" if self.decimals is None else f"z,.{self.decimals}f"
        return format(number, style).replace("-", "−")

    def interval(self, unit: int) -> str:
        return f"{self.spelled(self.lower[unit])} to {self.spelled(self.upper[unit])}"


@dataclass(frozen=True)
class Units:
    """The units of one fit, with an entry for each in every array."""

    #: What the labels are, such as "school" or "line".
    heading: str
    labels: Any
    #: One for each coordinate of θ.
    estimates: Sequence[Estimates]
    #: Further columns to show, by name. Names may repeat.
    columns: Sequence[tuple[str, Any]]
    #: How many units each stands for.
    weights: Floats


@dataclass(frozen=True)
class Section:
    """One fit. A report has several if the rows were split into groups."""

    title: str
    units: Units
    #: Paragraphs on what was fitted, and on what was found beyond the units' estimates.
    fitted: Sequence[str]
    found: Sequence[str]
    drawings: Sequence[Drawing]
    checks: Sequence[Check]
    #: The summary for an analyst, in fixed-width text.
    details: str


@dataclass(frozen=True)
class Report:
    title: str
    #: Where the data and the page came from.
    origin: str
    #: The intervals' level.
    level: float
    sections: Sequence[Section]
    #: The warnings of the run.
    warnings: Sequence[str]
