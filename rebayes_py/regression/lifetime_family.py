"""The families of proportional-hazards regressions: one for each kind of baseline."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats, as_number, require_finite, require_positive
from ..base.documents import finite_array, typed
from ..base.errors import InputError
from ..formulas.rows import Selection
from ..likelihoods.base import typical
from ..likelihoods.piecewise import PiecewiseExponential
from ..likelihoods.survival import Gompertz, Lifetime, Weibull
from .families import Family
from .lifetime_entries import counted_from
from .links import Link

_SAVED_TIMES, _SAVED_FLAGS = ("origin", "middle", "spread"), ("own_unit", "truncated")


@dataclass(frozen=True, eq=False)
class Lifetimes(Family):
    """Proportional hazards: given the baseline, an event is a Poisson count.

    ``y`` holds the events, and ``phi`` stands for the baseline's shape. While the model is fitted,
    predictors refer to a typical time, so that the shape barely moves them.
    """

    links = ("log",)

    #: The rows in the user's unit of time. Each one's hazard is counted from its ``entry``.
    times: Lifetime
    #: When each row really came under observation. With staggered entry that may be later.
    entered: Floats
    #: The earliest entry, at which the prior is taken.
    origin: float
    #: A typical time, and the times' spread.
    middle: float
    spread: float
    #: Whether predictors are in the user's own unit of time, as those of a finished fit are.
    own_unit: bool = False
    #: Whether a unit is in the data only because all its members lived until they entered.
    truncated: bool = False

    @staticmethod
    @abstractmethod
    def lifetimes(x: Floats) -> Lifetime:
        """Return times under this kind of baseline, with a constant hazard of 1."""

    @abstractmethod
    def shape(self, phi: Any) -> Any:
        """Return the shape that ``phi`` stands for."""

    @abstractmethod
    def phi(self, shape: Any) -> float:
        """Check a user's shape, and return the ``phi`` that stands for it."""

    @abstractmethod
    def shift(self, phi: Any) -> Any:
        """Return what takes a predictor from the typical time to the user's own unit."""

    def at(self, phi: Any) -> Lifetime:
        return self.times.with_columns(alpha=np.asarray(self.shape(phi)))

    def varied(self, phi: float, steps: Floats) -> tuple[Lifetime, float]:
        """Move the baseline's free parameters. Return it, and what that adds to predictors."""
        moved = phi * float(np.exp(steps.sum()))
        return self.at(moved), self.shift(moved) - self.shift(phi)

    def take(self, rows: Any) -> Self:
        times = self.times.take(rows)
        return replace(super().take(rows), times=times, entered=self.entered[rows])

    def to_dict(self) -> Any:
        facts = {name: getattr(self, name) for name in (*_SAVED_TIMES, *_SAVED_FLAGS)}
        span = {"last_entry": self.entered.max(), "last_time": self.times.last_time()}
        return facts | span | {"pieces": self.times.pieces()}

    @classmethod
    def from_dict(cls, link: Link, content: Any) -> Self:
        """Return the family, bound to two censored rows that span the fitted entries and times."""
        facts = {name: typed(content[name], float) for name in _SAVED_TIMES}
        facts |= {name: typed(content[name], bool) for name in _SAVED_FLAGS}
        entered, none = finite_array([content["origin"], content["last_entry"]]), np.zeros(2)
        times = cls.lifetimes(finite_array([content["last_time"]] * 2))
        times = times.with_columns(event=none, entry=entered)
        if content["pieces"] is not None:
            cuts, log_rates = map(finite_array, content["pieces"])
            times = times.with_columns(cuts=cuts, log_rates=log_rates.reshape(len(cuts) + 1))
        return cls(link, none, np.ones(2), times, entered, **facts)

    def before_entry(self) -> Self | None:
        if not (self.entered > self.times.entry).any():
            return None
        none = np.zeros(len(self.y))
        times = self.times.with_columns(x=self.entered, event=none)
        return replace(self, y=none, times=times, entered=times.entry)

    def allowing_for_entry(self, groups: Any, truncated: bool) -> Self:
        """Count each unit's hazard from the origin, as the prior of its frailty is taken there."""
        starts = self.entered
        if truncated:
            starts = counted_from(self.origin, self.entered, self.times.x, self.y, groups)
        return replace(self, times=self.times.with_columns(entry=starts), truncated=truncated)

    def log_exposure(self, phi: Any) -> Floats:
        return self.at(phi).rates().log_exposure + self.shift(phi)

    def start(self) -> Floats:
        return np.log(self.y + 0.1)

    def sides(self) -> Floats:
        return self.y - 1

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        return 2 * (mu - self.y * (eta + 1))

    def saturated(self, phi: Any) -> Floats:
        return self.at(phi).constant()

    def log_density(self, eta: Floats, phi: Any) -> Floats:
        return self.at(phi).log_density(eta + self.shift(phi))

    def score(self, eta: Floats, phi: Any) -> tuple[Floats, Floats]:
        expected = np.exp(eta + self.log_exposure(phi))
        return self.y - expected, expected


class WeibullTimes(Lifetimes):
    """The cumulative hazard is exp(predictor) t^shape."""

    name = "weibull"

    @staticmethod
    def lifetimes(x: Floats) -> Lifetime:
        return Weibull(x, np.asarray(1.0), np.asarray(1.0))

    def shape(self, phi: Any) -> Any:
        return phi

    def phi(self, shape: Any) -> float:
        require_positive("shape", np.asarray(number := as_number("shape", shape)))
        return number

    def shift(self, phi: Any) -> Any:
        return 0.0 if self.own_unit else -phi * np.log(self.middle)


class GompertzTimes(Lifetimes):
    """The hazard is exp(predictor + shape t). ``phi`` is its growth over the times' spread."""

    name = "gompertz"

    @staticmethod
    def lifetimes(x: Floats) -> Lifetime:
        return Gompertz(x, np.asarray(1.0), np.asarray(1.0))

    def shape(self, phi: Any) -> Any:
        return np.log(phi) / self.spread

    def phi(self, shape: Any) -> float:
        require_finite("shape", np.asarray(number := as_number("shape", shape)))
        return float(np.exp(number * self.spread))

    def shift(self, phi: Any) -> Any:
        return 0.0 if self.own_unit else -np.log(self.spread) - self.shape(phi) * self.middle


class PiecewiseTimes(Lifetimes):
    """The hazard is exp(predictor) in the first piece, and a multiple of that in each other."""

    name, has_dispersion = "piecewise", False

    @staticmethod
    def lifetimes(x: Floats) -> Lifetime:
        return PiecewiseExponential(x, np.empty(0), np.zeros(1))

    def shape(self, phi: Any) -> Any:
        raise AttributeError("a piecewise baseline has no shape; see baseline")

    def phi(self, shape: Any) -> float:
        raise InputError("shape does not apply to the piecewise family; give cuts")

    def shift(self, phi: Any) -> Any:
        return 0.0 if self.own_unit else -np.log(self.spread)

    def at(self, phi: Any) -> Any:
        return self.times

    def varied(self, phi: float, steps: Floats) -> tuple[Lifetime, float]:
        log_rates = self.at(phi).log_rates + np.append(0, steps)
        return self.times.with_columns(log_rates=log_rates), 0.0


BASELINES: dict[str, Any] = {
    family.name: family for family in (WeibullTimes, GompertzTimes, PiecewiseTimes)
}


def bind_lifetimes(kind: Any, link: Link, y: Floats, rows: Selection, fitted: Any) -> Lifetimes:
    """Check the times, and bind a family to them: anew, or for new rows as the ``fitted`` one."""
    event, entry = rows.column("event", 1), rows.column("entry", 0)
    columns: dict[str, Any] = {"x": y, "event": event, "entry": entry}
    if "right" in rows.extras:
        columns["right"] = rows.column("right", np.inf)
        columns["event"] = event if "event" in rows.extras else None
    (times := kind.lifetimes(y).with_columns(**columns)).check()
    event, ones = np.maximum(times.died(), times.bracketed()), np.ones(len(y))
    if fitted is not None:
        times = fitted.times.with_columns(**columns)
        family = replace(fitted, y=event, size=ones, times=times, entered=entry, own_unit=True)
        return family.allowing_for_entry(rows.extras.get("groups"), fitted.truncated)
    used = times.informative() & (rows.column("weights", 1) > 0)
    if not event[used].any():
        raise InputError("there are no events among the rows, so there is nothing to fit")
    ends = np.where(times.bracketed(), times.right, y)[used] if "right" in columns else y[used]
    origin, middle = float(entry[used].min()), typical(ends)
    return kind(link, event, ones, times, entry, origin, middle, float(np.std(ends)) or middle)
