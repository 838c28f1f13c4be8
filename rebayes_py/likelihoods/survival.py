"""Lifetimes whose hazard is a known baseline times a frailty exp(θ)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import exprel

from ..base.arrays import Column, Floats, Mask, require, require_nonnegative, require_positive
from ..base.errors import InputError
from .base import Compressible, ExponentialFamily, SamplingModel
from .log_rates import UNEXPOSED, LogRate, log_chance_of_event

# A sketch groups rows by their estimates and standard errors, so rows that are censored in
# different ways get different errors. Those of an interval grow from the first toward 2, which is
# a right-censored row's, as the interval widens. The second is for a left-censored row.
_INTERVAL_ERROR, _LEFT_ERROR = 1.42, 3.0


class Lifetime(SamplingModel):
    """The time of an event, for a unit that was followed from the time ``entry``.

    The event came at x; or after x, where ``event`` is 0; or in the interval (x, ``right``].

    The prior is that of the units alive at ``origin``, so the kernel counts the hazard from then.
    With no origin, as in a regression's rows, it counts from each row's own entry.
    """

    x: Column
    event: Column
    entry: Column
    right: Column
    origin: float | None

    parameter_names = ("log frailty",)
    settings: ClassVar[tuple[str, ...]] = ("origin",)
    truncated_by_entry = True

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

    def pieces(self) -> tuple[Floats, Floats] | None:
        """Return the cuts and the log rates of a baseline that is constant between cuts."""
        return None

    def check(self) -> None:
        require_nonnegative("x", self.x)
        if self.event is not None:
            remedy = "it must be 1 for an observed event or 0 for a censored time"
            require((self.event == 0) | (self.event == 1), "event", self.event, remedy)
        if self.entry is not None:
            require_nonnegative("entry", self.entry)
            require(self.entry <= self.x, "entry", self.entry, "it can't be later than x")
        if self.right is not None:
            self._check_intervals()
        remedy = (
            "an event needs time at risk, so x must be above 0 and above entry; record a finer "
            "time, such as half a unit"
        )
        require(self.informative() | (self.died() == 0), "x", self.x, remedy)
        if self.entry is None and self.origin:
            remedy = f"the fit begins at {self.origin:g}; give this row its own entry"
            require(self.x >= self.origin, "x", self.x, remedy)

    def _check_intervals(self) -> None:
        remedy = "it ends the interval that x begins, so it can't be less than x"
        require(self.right >= self.x, "right", self.right, remedy)
        if self.event is not None:
            remedy = (
                "that is a censored time, but event is 1; leave event out, as right says it all"
            )
            require((self.event == 0) | (self.right < np.inf), "right", self.right, remedy)
            remedy = "that is an event by then, but event is 0; give a censored row right=inf"
            require((self.event == 1) | ~self.bracketed(), "right", self.right, remedy)

    def died(self) -> Floats:
        """Return 1 where the event came at exactly x."""
        seen = np.asarray(1.0) if self.event is None else self.event
        return seen if self.right is None else seen * (self.right == self.x)

    def bracketed(self) -> Mask:
        """Return where the event is known only to lie in an interval."""
        if self.right is None:
            return np.asarray(False)
        return (self.right > self.x) & (self.right < np.inf)

    def entered(self) -> Floats:
        return np.asarray(self.origin or 0.0) if self.entry is None else self.entry

    def last_time(self) -> float:
        """Return the latest finite time in any row."""
        ends = self.x if self.right is None else np.where(self.bracketed(), self.right, self.x)
        return float(np.max(ends))

    def complete(self) -> bool:
        """Return whether every unit was followed from time 0 until its event."""
        return bool(np.all(self.died() == 1) and not self.entered().any())

    def informative(self) -> Mask:
        return (self.x > self.entered()) | self.bracketed()

    def log_hazard_between(self, start: Floats, end: Floats) -> Floats:
        """Return the log of the baseline hazard met between two times, or `UNEXPOSED`."""
        logs = self.log_cumulative_hazard(start if np.any(start) else None, end - start)
        return np.where(end > start, logs, UNEXPOSED)

    def _counted_from(self) -> Floats:
        return self.entered() if self.origin is None else np.minimum(self.entered(), self.origin)

    def rates(self) -> LogRate:
        """Return the rows as far as x. That is all of them, unless some are `bracketed`."""
        return LogRate(self.log_hazard_between(self._counted_from(), self.x), self.died())

    def log_window(self) -> Floats:
        """Return the log of the baseline hazard within each interval, and inf for other rows."""
        return np.where(self.bracketed(), self.log_hazard_between(self.x, self.right), np.inf)

    def hazard_before_entry(self) -> Floats | None:
        if self.origin is None or not (self.entered() > self.origin).any():
            return None
        logs = self.log_hazard_between(self._counted_from(), self.entered())
        return np.broadcast_to(logs, self.x.shape)

    def averageable(self) -> LogRate | None:
        return self.rates() if self.right is None else None

    def locate(self) -> tuple[Floats, Floats]:
        rates = self.rates()
        estimate, error = rates.locate()
        if self.right is None:
            return estimate, error
        window, left = self.log_window(), rates.log_exposure == UNEXPOSED
        # exp(-z E) - exp(-z (E + W)) peaks at z = log(1 + W / E) / W.
        breadth = np.logaddexp(0, window - rates.log_exposure)
        peak = np.where(left, 0, np.log(breadth)) - window
        own = np.where(left, _LEFT_ERROR, 2 - (2 - _INTERVAL_ERROR) / (1 + breadth / 4))
        return np.where(self.bracketed(), peak, estimate), np.where(self.bracketed(), own, error)

    def cdf(self, theta: Floats) -> Floats:
        if not np.all(self.died() == 1):
            raise InputError(
                "this needs the CDF of the recorded times. With censored rows that depends on the "
                "distribution of censoring, which the model leaves open; use rebayes_py.bootstrap"
            )
        if self.hazard_before_entry() is not None:
            raise InputError(
                "this needs the CDF of the recorded times to be linear in the prior, and with "
                "staggered entry it is not; use rebayes_py.bootstrap"
            )
        return -np.expm1(-np.exp(theta + self.rates().log_exposure))

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        more = np.log(rng.exponential(size=len(self.x))) - theta
        if self.entry is None:
            return self.time_given(more)
        times = self.time_given(np.logaddexp(self.log_cumulative_hazard(None, self.entry), more))
        return np.maximum(times, np.nextafter(self.entry, np.inf))

    def redrawn(self, theta: float, rng: np.random.Generator) -> Self:
        if self.bracketed().any():
            raise InputError(
                "this simulates rows, which for interval-censored times needs the times of all "
                "visits, and the model leaves those open; use rebayes_py.bootstrap"
            )
        deaths, leaving = self.sample(theta, rng), self._censoring_times(rng)
        event = 1.0 * (deaths <= leaving)
        return self.with_columns(x=np.minimum(deaths, leaving), event=event, right=None)

    def _censoring_times(self, rng: np.random.Generator) -> Floats:
        """Keep each censoring time that was seen, and draw the rest by their Kaplan-Meier curve."""
        died = np.broadcast_to(self.died() == 1, self.x.shape)
        times, leavers = np.unique(self.x[~died], return_counts=True)
        entries = np.broadcast_to(0.0 if self.entry is None else self.entry, self.x.shape)
        at_risk = np.searchsorted(np.sort(entries), times) - np.searchsorted(np.sort(self.x), times)
        hazard = np.cumsum(-np.log1p(-np.minimum(leavers / at_risk, 1 - 1e-15)))
        met = np.append(0, hazard)[np.searchsorted(times, self.x)]
        place = np.searchsorted(hazard, met + rng.exponential(size=len(self.x)))
        return np.where(died, np.append(times, np.inf)[place], self.x)

    def kernel(self, theta: Floats) -> Floats:
        logs = self.rates().kernel(theta)
        if self.right is not None:
            logs += log_chance_of_event(theta + self.log_window())
        return logs

    def exponential_family(self) -> ExponentialFamily | None:
        return self.rates().exponential_family() if self.right is None else None

    def compressible(self) -> Compressible | None:
        return self.averageable()

    def constant(self) -> Floats:
        logs = self.rates().log_exposure
        return np.where(self.died(), self.log_hazard(self.x) - logs - 1, 0)


@dataclass(frozen=True, eq=False)
class Weibull(Lifetime):
    """The cumulative hazard is exp(θ) (lam x)^alpha."""

    x: Column
    alpha: Column
    lam: Column = 1.0
    event: Column = None
    entry: Column = None
    right: Column = None
    origin: float | None = None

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
    right: Column = None
    origin: float | None = None

    def check(self) -> None:
        super().check()
        require_positive("alpha", self.alpha)
        require_positive("theta", self.theta)

    def log_hazard(self, time: Floats) -> Floats:
        return np.log(self.theta) + self.alpha * time

    def log_cumulative_hazard(self, start: Floats | None, length: Floats) -> Floats:
        # From the end where the hazard is higher, so that nothing overflows. A regression's
        # estimate of alpha may have either sign.
        higher = (0.0 if start is None else start) + np.where(self.alpha > 0, length, 0)
        rate = abs(self.alpha)
        span = np.where(length < np.inf, length * exprel(-rate * length), 1 / rate)
        return self.log_hazard(higher) + np.log(span)

    def log_hazard_given(self, log_cumulative: Floats) -> Floats:
        return np.logaddexp(np.log(self.theta), np.log(self.alpha) + log_cumulative)

    def time_given(self, log_cumulative: Floats) -> Floats:
        return np.logaddexp(0, np.log(self.alpha / self.theta) + log_cumulative) / self.alpha
