"""Lifetimes whose hazard is a known baseline times a frailty exp(θ)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Column, Floats, Mask, require, require_nonnegative, require_positive
from ..base.errors import InputError
from .base import Compressible, Coordinates, ExponentialFamily, SamplingModel, typical
from .special import stacked


@dataclass(frozen=True, eq=False)
class LogRate(SamplingModel):
    """A count of events with the mean exp(θ) times an exposure.

    That is all that the kernel needs of a lifetime: the baseline hazard met, and how it ended.
    """

    log_exposure: Floats
    count: Floats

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

    def compressible(self) -> "LogRate":
        return self

    def coordinates(self) -> Coordinates:
        value = np.exp(self.log_exposure) / np.where(self.count > 0, self.count, 1)
        return Coordinates(value, self.count, relative=True)

    def at(self, value: Floats, precision: Floats) -> "LogRate":
        return LogRate(np.log(value * np.where(precision > 0, precision, 1)), precision)


class Lifetime(SamplingModel):
    """A time x, censored where ``event`` is 0, of a unit followed from the time ``entry``."""

    x: Column
    event: Column
    entry: Column

    parameter_names = ("log frailty",)

    @abstractmethod
    def log_hazard(self, time: Floats) -> Floats:
        """Return the log of the baseline hazard."""

    @abstractmethod
    def log_cumulative_hazard(self, start: Floats | None, length: Floats) -> Floats:
        """Return the log of the baseline hazard's integral from a start, or from 0."""

    @abstractmethod
    def log_hazard_given(self, log_cumulative: Floats) -> Floats:
        """Return the log of the baseline hazard when its integral from 0 has reached this."""

    @abstractmethod
    def time_given(self, log_cumulative: Floats) -> Floats:
        """Return the time at which the baseline hazard's integral from 0 reaches this."""

    def check(self) -> None:
        require_nonnegative("x", self.x)
        if self.event is not None:
            remedy = "it must be 1 for an observed event or 0 for a censored time"
            require((self.event == 0) | (self.event == 1), "event", self.event, remedy)
        if self.entry is not None:
            require_nonnegative("entry", self.entry)
            require(self.entry <= self.x, "entry", self.entry, "it can't be later than x")
        remedy = (
            "an event needs time at risk, so x must be above 0 and above entry; record a finer "
            "time, such as half a unit"
        )
        require(self.informative() | (self.died() == 0), "x", self.x, remedy)

    def died(self) -> Floats:
        return np.asarray(1.0) if self.event is None else self.event

    def complete(self) -> bool:
        """Return whether every unit was followed from time 0 until its event."""
        return bool(np.all(self.died() == 1) and (self.entry is None or not self.entry.any()))

    def informative(self) -> Mask:
        return self.x > (0 if self.entry is None else self.entry)

    def averageable(self) -> LogRate:
        logs = self.log_cumulative_hazard(
            self.entry, self.x if self.entry is None else self.x - self.entry
        )
        return LogRate(np.where(self.informative(), logs, -1e300), self.died())

    def locate(self) -> tuple[Floats, Floats]:
        return self.averageable().locate()

    def cdf(self, theta: Floats) -> Floats:
        if not np.all(self.died() == 1):
            raise InputError(
                "this needs the CDF of the recorded times. With censored rows that depends on the "
                "law of censoring, which the model leaves open; use rebayes_py.bootstrap"
            )
        return -np.expm1(-np.exp(theta + self.averageable().log_exposure))

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        more = np.log(rng.exponential(size=len(self.x))) - theta
        if self.entry is None:
            return self.time_given(more)
        times = self.time_given(np.logaddexp(self.log_cumulative_hazard(None, self.entry), more))
        return np.maximum(times, np.nextafter(self.entry, np.inf))

    def redrawn(self, theta: float, rng: np.random.Generator) -> Self:
        deaths, leaving = self.sample(theta, rng), self._censoring_times(rng)
        return self.with_columns(x=np.minimum(deaths, leaving), event=1.0 * (deaths <= leaving))

    def _censoring_times(self, rng: np.random.Generator) -> Floats:
        """Keep each censoring time that was seen, and draw the rest from their Kaplan-Meier law."""
        died = np.broadcast_to(self.died() == 1, self.x.shape)
        times, leavers = np.unique(self.x[~died], return_counts=True)
        entries = np.broadcast_to(0.0 if self.entry is None else self.entry, self.x.shape)
        at_risk = np.searchsorted(np.sort(entries), times) - np.searchsorted(np.sort(self.x), times)
        hazard = np.cumsum(-np.log1p(-np.minimum(leavers / at_risk, 1 - 1e-15)))
        met = np.append(0, hazard)[np.searchsorted(times, self.x)]
        place = np.searchsorted(hazard, met + rng.exponential(size=len(self.x)))
        return np.where(died, np.append(times, np.inf)[place], self.x)

    def kernel(self, theta: Floats) -> Floats:
        return self.averageable().kernel(theta)

    def exponential_family(self) -> ExponentialFamily:
        return self.averageable().exponential_family()

    def compressible(self) -> Compressible | None:
        return self.averageable().compressible()

    def constant(self) -> Floats:
        logs = self.averageable().log_exposure
        return np.where(self.died(), self.log_hazard(self.x) - logs - 1, 0)


@dataclass(frozen=True, eq=False)
class Weibull(Lifetime):
    """The cumulative hazard is exp(θ) (lam x)^alpha."""

    x: Column
    alpha: Column
    lam: Column = 1.0
    event: Column = None
    entry: Column = None

    def check(self) -> None:
        super().check()
        require_positive("alpha", self.alpha)
        require_positive("lam", self.lam)

    def log_hazard(self, time: Floats) -> Floats:
        growth = np.where(self.alpha == 1, 0, (self.alpha - 1) * np.log(self.lam * time))
        return np.log(self.alpha * self.lam) + growth

    def log_cumulative_hazard(self, start: Floats | None, length: Floats) -> Floats:
        if start is None:
            return self.alpha * np.log(self.lam * length)
        share = -np.expm1(-self.alpha * np.log1p(length / start))
        return self.log_cumulative_hazard(None, start + length) + np.log(share)

    def log_hazard_given(self, log_cumulative: Floats) -> Floats:
        return np.log(self.alpha * self.lam) + (1 - 1 / self.alpha) * log_cumulative

    def time_given(self, log_cumulative: Floats) -> Floats:
        return np.exp(log_cumulative / self.alpha) / self.lam


@dataclass(frozen=True, eq=False)
class Gompertz(Lifetime):
    """The hazard is the frailty times theta exp(alpha x)."""

    x: Column
    alpha: Column
    theta: Column
    event: Column = None
    entry: Column = None

    def check(self) -> None:
        super().check()
        require_positive("alpha", self.alpha)
        require_positive("theta", self.theta)

    def log_hazard(self, time: Floats) -> Floats:
        return np.log(self.theta) + self.alpha * time

    def log_cumulative_hazard(self, start: Floats | None, length: Floats) -> Floats:
        end = length if start is None else start + length
        return self.log_hazard(end) + np.log(-np.expm1(-self.alpha * length) / self.alpha)

    def log_hazard_given(self, log_cumulative: Floats) -> Floats:
        return np.logaddexp(np.log(self.theta), np.log(self.alpha) + log_cumulative)

    def time_given(self, log_cumulative: Floats) -> Floats:
        return np.logaddexp(0, np.log(self.alpha / self.theta) + log_cumulative) / self.alpha
