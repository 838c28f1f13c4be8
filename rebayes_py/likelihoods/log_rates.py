"""What a lifetime says of a log frailty θ: the baseline hazard that it met, and how it ended."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from ..base.arrays import Column, Floats
from .base import Coordinates, ExponentialFamily, SamplingModel, typical
from .special import stacked

#: The log of an exposure of 0. It is finite, so that a count of 0 times it is 0.
UNEXPOSED = -1e300
# Dividing by a smaller chance of entry than this would only magnify rounding error.
_LEAST_LOG_CHANCE = -300.0


@dataclass(frozen=True, eq=False)
class LogRate(SamplingModel):
    """A count of events with the mean exp(θ) times an exposure."""

    log_exposure: Floats
    count: Floats
    #: With staggered entry, the log of the part of the exposure that came before entry.
    log_before: Column = None

    truncated_by_entry = True

    def _parts(self) -> tuple[Floats, Floats]:
        """Return the count, or 1 for none, and minus the θ at which that many are expected."""
        events = np.maximum(self.count, 1)
        return events, self.log_exposure - np.log(events)

    def locate(self) -> tuple[Floats, Floats]:
        # A row with no event has no peak: this is where its likelihood falls away, more gently.
        return -self._parts()[1], np.maximum(self.count, 0.25) ** -0.5

    def kernel(self, theta: Floats) -> Floats:
        events, logs = self._parts()
        logs = theta + logs
        return self.count * logs - events * np.expm1(logs) + (self.count - events)

    def exponential_family(self) -> ExponentialFamily:
        events, logs = self._parts()
        centre = typical(logs)
        logs = logs - centre

        def natural(theta: Floats) -> Floats:
            return np.column_stack((theta + centre, -np.exp(theta + centre)))

        statistics = stacked(self.count, events * np.exp(logs), self.count * (logs + 1))
        return ExponentialFamily(
            statistics, natural, (events + 40) * abs(logs) + events + abs(centre)
        )

    def averageable(self) -> "LogRate":
        return replace(self, log_before=None)

    def compressible(self) -> "LogRate":
        return self.averageable()

    def coordinates(self) -> Coordinates:
        value = np.exp(self.log_exposure) / np.where(self.count > 0, self.count, 1)
        return Coordinates(value, self.count, relative=True)

    def at(self, value: Floats, precision: Floats) -> "LogRate":
        return LogRate(np.log(value * np.where(precision > 0, precision, 1)), precision)

    def hazard_before_entry(self) -> Floats | None:
        return self.log_before


def log_chance_of_event(log_hazard: Floats) -> Floats:
    """Return log(1 - exp(-H)) from log H, accurately however small H is."""
    # Below this floor the chance is H itself, to the last digit.
    floored = np.maximum(log_hazard, -40)
    return np.log(-np.expm1(-np.exp(floored))) + np.minimum(log_hazard + 40, 0)


@dataclass(frozen=True, eq=False)
class EntryChance:
    """c(θ) = Σ_i u_i exp(-exp(θ) E_i): how likely a unit is to live until it would enter."""

    log_before: Floats
    log_shares: Floats
    least: float = _LEAST_LOG_CHANCE

    def log_at(self, theta: Floats) -> Floats:
        logs = self.log_shares - np.exp(np.minimum(theta[..., None] + self.log_before, 700))
        peak = logs.max(axis=-1)
        total = np.exp(np.maximum(logs - peak[..., None], _LEAST_LOG_CHANCE)).sum(axis=-1)
        return np.maximum(peak + np.log(total), self.least)


@dataclass(frozen=True, eq=False)
class AmongEntrants(SamplingModel):
    """A likelihood divided by c(θ). Its mixing distribution is that of the units that entered."""

    rows: SamplingModel
    chance: EntryChance

    def declaration(self) -> Any:
        return self.rows.declaration()

    def with_columns(self, **changes: Any) -> Self:
        return replace(self, rows=self.rows.with_columns(**changes))

    def kernel(self, theta: Floats) -> Floats:
        return self.rows.kernel(theta) - self.chance.log_at(theta)

    def constant(self) -> Floats | float:
        return self.rows.constant()

    def locate(self) -> tuple[Floats, Floats]:
        return self.rows.locate()

    def averageable(self) -> Self | None:
        rows = self.rows.averageable()
        return None if rows is None else replace(self, rows=rows)

    def compressible(self) -> Self | None:
        rows = self.rows.compressible()
        return None if rows is None else replace(self, rows=cast(LogRate, rows))

    def coordinates(self) -> Coordinates:
        return cast(LogRate, self.rows).coordinates()

    def at(self, value: Floats, precision: Floats) -> Self:
        return replace(self, rows=cast(LogRate, self.rows).at(value, precision))

    def exponential_family(self) -> ExponentialFamily | None:
        if (family := self.rows.exponential_family()) is None:
            return None

        def natural(theta: Floats) -> Floats:
            return np.column_stack((-self.chance.log_at(theta), family.natural(theta)))

        ones = np.ones((1, family.statistics.shape[1]))
        return ExponentialFamily(np.vstack((ones, family.statistics)), natural, family.size)
