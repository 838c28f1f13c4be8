"""A population's distribution of lifetimes, as its curves need it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Floats, as_number, require_nonnegative
from ..base.errors import ModelWarning, warn
from ..likelihoods.survival import Lifetime
from .frailty import Frailty

# The trapezoid rule in log hazard converges geometrically; this step leaves only rounding error.
_STEP = 0.1


class Population(Protocol):
    """Units that are followed from the time ``entry``, whose curves begin at ``earliest``."""

    @property
    def entry(self) -> float: ...

    @property
    def earliest(self) -> float: ...

    def cumulative(self, start: Any, length: Any) -> Floats:
        """Return -log P(living so much longer, given survival to the start)."""

    def log_hazard(self, times: Floats) -> Floats: ...

    def remaining_life(self, times: Floats) -> Floats: ...


@dataclass(frozen=True)
class FrailPopulation:
    """Units that share a baseline, and whose frailty has a known distribution at ``origin``."""

    frailty: Frailty
    baseline: Lifetime
    origin: float
    entry: float
    earliest: float
    #: Whether the lowest frailty stands for 0.
    cured: bool = False

    @classmethod
    def followed(
        cls,
        frailty: Frailty,
        baseline: Lifetime,
        origin: float,
        staggered: bool,
        entry: Any,
        cured: bool = False,
    ) -> "FrailPopulation":
        """Follow the units from a user's ``entry``, or if that is None from the origin."""
        if entry is None:
            return cls(frailty, baseline, origin, origin, 0.0 if staggered else origin, cured)
        require_nonnegative("entry", np.asarray(start := as_number("entry", entry)))
        return cls(frailty, baseline, min(origin, start), start, start, cured)

    def met(self, start: Any, length: Any) -> Floats:
        """Return the log of the baseline hazard met in a length of time."""
        logs = self.baseline.log_cumulative_hazard(np.asarray(start), np.asarray(length))
        return np.where(length > 0, logs, -np.inf)

    def before(self, times: Any) -> Floats:
        return self.met(self.origin, times - self.origin)

    def cumulative(self, start: Any, length: Any) -> Floats:
        return self.frailty.cumulative(self.before(start), self.met(start, length))

    def log_hazard(self, times: Floats) -> Floats:
        return self.baseline.log_hazard(times) + self.frailty.log_mean(self.before(times))

    def remaining_life(self, times: Floats) -> Floats:
        if self.cured or self.met(0.0, np.inf) < np.inf:
            cause = "the prior has a cured share" if self.cured else "the hazard dies away"
            warn(f"{cause}, so the expected life is infinite", ModelWarning)
            return np.full(times.shape, np.inf)
        if (pieces := self.baseline.pieces()) is not None:
            return self._piecewise_life(times, *pieces)
        return np.reshape([self._life_at(time) for time in times.flat], times.shape)

    def _piecewise_life(self, times: Floats, cuts: Floats, log_rates: Floats) -> Floats:
        """Sum, over the pieces and the atoms, the mean time lived at a constant hazard."""
        found = np.empty(times.size)
        for place, time in enumerate(times.flat):
            prior = self.frailty.survivors(self.before(time))
            lengths = np.diff(np.maximum(np.concatenate(([0], cuts, [np.inf])), time))
            rates = np.exp(prior.atoms[:, None] + log_rates)
            hazards = rates * lengths
            reached = np.exp(-np.cumsum(np.pad(hazards[:, :-1], ((0, 0), (1, 0))), axis=1))
            found[place] = prior.masses @ (reached * -np.expm1(-hazards) / rates).sum(axis=1)
        return found.reshape(times.shape)

    def _life_at(self, time: float) -> float:
        """Integrate survival over the log of the baseline hazard still to come."""
        frailty, before, age = self.frailty, self.before(time), self.met(0.0, time)
        low, high = frailty.span()
        if np.isfinite(age):
            # Further from the deaths than this, the integrand is a plain exponential already.
            low = min(low, max(float(age), low - 100))
            high = max(high, float(-frailty.log_mean(before)) + high - frailty.span()[0])
        more = np.arange(low - 45, high + 45, _STEP)
        hazard = self.baseline.log_hazard_given(np.logaddexp(age, more))
        logs = more - hazard - frailty.cumulative(before, more)
        total = np.exp(logs).sum()
        # Beyond each end the terms form a geometric series, which a heavy tail may make diverge.
        for last, previous in ((logs[0], logs[10]), (logs[-1], logs[-11])):
            if last > -np.inf:
                fall = (previous - last) / 10
                total += np.exp(last) / np.expm1(fall) if fall > 1e-12 else np.inf
        return float(_STEP * total)
