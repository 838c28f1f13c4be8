"""Survival, hazard and premium curves, for any baseline and any law of frailty."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, as_floats, as_number
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.survival import Lifetime
from ..observations.base import Rows
from ..observations.sketch import sampled
from .frailty import Frailty
from .life_tables import kaplan_meier, life_table, spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The trapezoid rule in log hazard converges geometrically; this step leaves only rounding error.
_STEP = 0.1


class Population(NamedTuple):
    """Units that share a baseline, whose frailty has a known law at the time that they enter."""

    frailty: Frailty
    baseline: Lifetime
    entry: float
    #: Whether the lowest frailty stands for 0.
    cured: bool = False

    def times(self, t: ArrayLike) -> Floats:
        times = as_floats("t", t)
        if not (usable := (times >= self.entry) & (times < np.inf)).all():
            raise InputError(
                f"t holds {times[~usable].flat[0]:g}; times must be finite, and no earlier than "
                f"entry, {self.entry:g}"
            )
        return times

    def met(self, start: Any, length: Any) -> Floats:
        """Return the log of the baseline hazard met in a length of time."""
        logs = self.baseline.log_cumulative_hazard(np.asarray(start), np.asarray(length))
        return np.where(length > 0, logs, -np.inf)

    def before(self, times: Floats) -> Floats:
        return self.met(self.entry, times - self.entry)


class Curves(ABC):
    """The curves of a frailty model, for its whole population.

    Each takes a time or an array of times. If the fit had one ``lam`` (or other argument) per
    row, name the value that the curve is for, as in ``fit.hazard(t, lam=2)``. ``entry`` is the
    time from which the units are followed: the rows' common entry if they have one, else 0.
    """

    _rows: Rows

    @abstractmethod
    def _population(self, fixed: dict[str, Any]) -> Population: ...

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike, **fixed: float) -> Any:
        """Return -log of `survival`, which stays accurate after that has underflowed."""
        units = self._population(fixed)
        return units.frailty.cumulative(np.asarray(-np.inf), units.before(units.times(t)))[()]

    def survival(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the share still alive at t."""
        return np.exp(-self.cumulative_hazard(t, **fixed))

    @np.errstate(all="ignore")
    def hazard(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the rate of dying at t among the survivors."""
        units = self._population(fixed)
        times = units.times(t)
        return np.exp(
            units.baseline.log_hazard(times) + units.frailty.log_mean(units.before(times))
        )

    @np.errstate(all="ignore")
    def premium(self, t: ArrayLike, term: float = 1.0, **fixed: float) -> Any:
        """Return the chance of dying within ``term`` of t, given survival to t."""
        units = self._population(fixed)
        times = units.times(t)
        if not (length := as_number("term", term)) >= 0:
            raise InputError(f"term is {term!r}; it must be 0 or more")
        more = units.met(times, length)
        return -np.expm1(-units.frailty.cumulative(units.before(times), more))

    @np.errstate(all="ignore")
    def frailty_at(self, t: float, **fixed: float) -> Any:
        """Return the distribution of log frailty among those alive at one time."""
        units = self._population(fixed)
        return units.frailty.survivors(units.before(units.times(as_number("t", t))))

    @np.errstate(all="ignore")
    def remaining_life(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the expected time left to those alive at t. It may be infinite."""
        units = self._population(fixed)
        times = units.times(t)
        if units.cured:
            warn("the prior has a cured share, so the expected life is infinite", ModelWarning)
            return np.full(times.shape, np.inf)[()]
        return np.reshape([_remaining_life(units, time) for time in times.flat], times.shape)[()]

    def plot_survival(
        self, ax: "Axes | None" = None, *, label: str = "fitted", data: bool = True, **fixed: float
    ) -> "Axes":
        """Draw survival, with ``data`` over the Kaplan-Meier curve of all rows."""
        return self._draw_curve("survival", ax, label, data, fixed)

    def plot_hazard(
        self, ax: "Axes | None" = None, *, label: str = "fitted", data: bool = True, **fixed: float
    ) -> "Axes":
        """Draw the hazard, with ``data`` over the life-table rates of all rows."""
        return self._draw_curve("hazard", ax, label, data, fixed)

    def _draw_curve(
        self, kind: str, ax: "Axes | None", label: str, data: bool, fixed: dict[str, float]
    ) -> "Axes":
        from ..plots.survival import plot_curve

        start = self._population(fixed).entry
        with numerics():
            rows = sampled(self._rows.distinct(), 200_000)
            times = np.linspace(start, max(spells(rows)[1].max(), 2 * start), 400)
            raw = (kaplan_meier if kind == "survival" else life_table)(rows) if data else None
            return plot_curve(ax, kind, (times, getattr(self, kind)(times, **fixed)), raw, label)


def _remaining_life(units: Population, time: float) -> float:
    """Integrate survival over the log of the baseline hazard still to come."""
    before, age = units.before(np.asarray(time)), units.met(0.0, time)
    low, high = units.frailty.span()
    if np.isfinite(age):
        # Further from the deaths than this, the integrand is a plain exponential already.
        low = min(low, max(float(age), low - 100))
        high = max(high, float(-units.frailty.log_mean(before)) + high - units.frailty.span()[0])
    more = np.arange(low - 45, high + 45, _STEP)
    hazard = units.baseline.log_hazard_given(np.logaddexp(age, more))
    logs = more - hazard - units.frailty.cumulative(before, more)
    total = np.exp(logs).sum()
    # Beyond each end the terms form a geometric series, which a heavy tail may keep from falling.
    for last, previous in ((logs[0], logs[10]), (logs[-1], logs[-11])):
        if last > -np.inf:
            fall = (previous - last) / 10
            total += np.exp(last) / np.expm1(fall) if fall > 1e-12 else np.inf
    return float(_STEP * total)
