"""Lifetimes whose hazard is a known baseline times a frailty exp(θ)."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Column, Floats, Mask, require, require_nonnegative, require_positive
from .protocol import BuiltIn, Factors, typical
from .special import stacked


@dataclass(frozen=True, eq=False)
class _Spell(BuiltIn):
    """All that the kernel needs of a lifetime: the baseline hazard met, and how it ended."""

    log_exposure: Floats
    event: Floats

    def locate(self) -> tuple[Floats, Floats]:
        # A censored row has no peak: this is where its likelihood falls away, more gently.
        return -self.log_exposure, 2.0 - self.event

    def _kernel(self, theta: Floats) -> Floats:
        logs = theta + self.log_exposure
        return self.event * (logs + 1) - np.exp(logs)

    def _factors(self) -> Factors:
        centre = typical(self.log_exposure)
        logs = self.log_exposure - centre

        def natural(theta: Floats) -> Floats:
            return np.column_stack((theta + centre, -np.exp(theta + centre)))

        statistics = stacked(self.event, np.exp(logs), self.event * (logs + 1))
        return Factors(statistics, natural, 40 * abs(logs) + abs(centre))


class Lifetime(BuiltIn):
    """A time x, censored where ``event`` is 0, of a unit followed from the time ``entry``."""

    x: Column
    event: Column
    entry: Column

    _parameters = ("log frailty",)

    @abstractmethod
    def _log_hazard(self, time: Floats) -> Floats:
        """Return the log of the baseline hazard."""

    @abstractmethod
    def _log_exposure(self, start: Floats | None, end: Floats) -> Floats:
        """Return the log of the baseline hazard's integral between two times."""

    def check(self) -> None:
        require_nonnegative("x", self.x)
        if self.event is not None:
            cure = "it must be 1 for an observed event or 0 for a censored time"
            require((self.event == 0) | (self.event == 1), "event", self.event, cure)
        if self.entry is not None:
            require_nonnegative("entry", self.entry)
            require(self.entry <= self.x, "entry", self.entry, "it can't be later than x")
        cure = (
            "an event needs time at risk, so x must be above 0 and above entry; record a finer "
            "time, such as half a unit"
        )
        require(self._informative() | (self._died() == 0), "x", self.x, cure)

    def _died(self) -> Floats:
        return np.asarray(1.0) if self.event is None else self.event

    def _complete(self) -> bool:
        """Return whether every unit was followed from time 0 until its event."""
        return bool(np.all(self._died() == 1) and (self.entry is None or not self.entry.any()))

    def _informative(self) -> Mask:
        return self.x > (0 if self.entry is None else self.entry)

    def _averageable(self) -> _Spell:
        logs = self._log_exposure(self.entry, self.x)
        return _Spell(np.where(self._informative(), logs, -1e300), self._died())

    def locate(self) -> tuple[Floats, Floats]:
        return self._averageable().locate()

    def _kernel(self, theta: Floats) -> Floats:
        return self._averageable()._kernel(theta)

    def _factors(self) -> Factors:
        return self._averageable()._factors()

    def _constant(self) -> Floats:
        logs = self._averageable().log_exposure
        return np.where(self._died(), self._log_hazard(self.x) - logs - 1, 0)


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

    def _log_hazard(self, time: Floats) -> Floats:
        growth = np.where(self.alpha == 1, 0, (self.alpha - 1) * np.log(self.lam * time))
        return np.log(self.alpha * self.lam) + growth

    def _log_exposure(self, start: Floats | None, end: Floats) -> Floats:
        logs = self.alpha * np.log(self.lam * end)
        if start is None:
            return logs
        return logs + np.log(-np.expm1(-self.alpha * np.log1p((end - start) / start)))
