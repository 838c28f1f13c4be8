"""Poisson and binomial counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, gammaln, pdtr, pdtrc, xlogy

from ..base.arrays import (
    Column,
    Floats,
    Mask,
    as_floats,
    require,
    require_count,
    require_nonnegative,
)
from ..base.errors import InputError
from .base import Coordinates, ExponentialFamily, SamplingModel, SizedCounts, typical
from .special import poisson_kernel, poisson_peak, poisson_reach, stacked

_MOST_OUTCOMES = 2000


@dataclass(frozen=True, eq=False)
class Poisson(SamplingModel):
    """x ~ Poisson(θ · exposure), seen only if it lies within ``support``."""

    x: Column
    exposure: Column = 1.0
    support: Any = None

    bounds = (0.0, np.inf)
    settings = ("support",)
    parameter_names = ("rate",)
    discrete = True

    def check(self) -> None:
        require_count("x", self.x)
        require_nonnegative("exposure", self.exposure)
        remedy = "a count above 0 is impossible with exposure 0, so correct the row or drop it"
        require((self.exposure > 0) | (self.x == 0), "x", self.x, remedy)
        low, high = self._window()
        remedy = f"it is outside support, {low:g} to {high:g}, so drop the row or widen support"
        require((self.x >= low) & (self.x <= high), "x", self.x, remedy)

    def _window(self) -> tuple[float, float]:
        if self.support is None:
            return 0.0, np.inf
        ends = as_floats("support", self.support)
        if ends.shape != (2,) or not max(np.ceil(ends[0]), 0) < np.floor(ends[1]):
            raise InputError(
                f"support is {self.support!r}; pass (low, high) that hold two counts or more, "
                "such as (1, inf)"
            )
        return max(float(np.ceil(ends[0])), 0.0), float(np.floor(ends[1]))

    def locate(self) -> tuple[Floats, Floats]:
        return self.x / self.exposure, np.sqrt(self.x + 0.5) / self.exposure

    def cdf(self, theta: Floats) -> Floats:
        count, mean, (low, high) = self.x, theta * self.exposure, self._window()
        if self.support is None:
            return pdtr(count, mean)
        # The window up to x is a window too, and P(X = x) under the two gives their ratio.
        found = np.empty(np.broadcast_shapes(count.shape, mean.shape))
        for top in np.unique(count):
            some = np.broadcast_to(count == top, found.shape)
            means = np.maximum(np.broadcast_to(mean, found.shape)[some], 1e-300)
            found[some] = _truncated(top, means, low, high) - _truncated(top, means, low, top)
        return np.exp(found)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        if self.support is None:
            return rng.poisson(theta * self.exposure, len(self.x)).astype(float)
        # The CDF is inverted by bisection.
        (low, high), chance = self._window(), rng.random(len(self.x))
        reach = np.minimum(np.ceil(2 * np.maximum(theta * self.exposure, low)) + 200, high)
        below, above = np.full(len(self.x), low - 1), np.broadcast_to(reach, len(self.x))
        while (above - below > 1).any():
            middle = np.ceil((below + above) / 2)
            reached = self.with_columns(x=middle).cdf(np.asarray(theta)) >= chance
            reached |= middle == above
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
        return above

    def sized_counts(self) -> SizedCounts | None:
        if self.support is not None:
            return None
        return SizedCounts(self.x, self.exposure, lambda rate: rate)

    def outcomes(self) -> Floats | None:
        low, high = self._window()
        return np.arange(low, high + 1) if high - low < _MOST_OUTCOMES else None

    def informative(self) -> Mask:
        return self.exposure > 0

    def kernel(self, theta: Floats) -> Floats:
        if self.support is None:
            return poisson_kernel(self.x, theta * self.exposure)
        return _truncated(self.x, theta * self.exposure, *self._window())

    def constant(self) -> Floats | float:
        return poisson_peak(self.x) if self.support is None else 0.0

    def exponential_family(self) -> ExponentialFamily | None:
        if self.support is not None:
            return None
        unit = typical((self.x + 0.5) / self.exposure)
        expected = self.exposure * unit
        lift = self.x * np.log(np.where(self.x > 0, expected / self.x, 1))

        def natural(theta: Floats) -> Floats:
            return np.column_stack((np.log(theta / unit), -theta / unit))

        return ExponentialFamily(
            stacked(self.x, expected, lift + self.x), natural, abs(lift) + self.x
        )

    def reach(self, floor: float) -> tuple[Floats, Floats] | None:
        if self.support is not None:
            return None
        low, high = poisson_reach(self.x, floor)
        return np.where(self.x > 0, low / self.exposure, 0), high / self.exposure

    def compressible(self) -> "Poisson | None":
        return self if self.support is None else None

    def coordinates(self) -> Coordinates:
        return Coordinates(self.exposure / np.where(self.x > 0, self.x, 1), self.x, relative=True)

    def at(self, value: Floats, precision: Floats) -> "Poisson":
        return Poisson(precision, value * np.where(precision > 0, precision, 1))


def _truncated(count: Floats, mean: Floats, low: float, high: float) -> Floats:
    """Return log P(X = count | low <= X <= high), for any mean from 0 up."""
    if high - low < 40:
        return _from_edge(count, mean, low, high, np.ones(mean.shape, dtype=bool))
    if high < np.inf:
        under = pdtr(low - 1, mean) if low else 0
        rare = pdtrc(low - 1, mean) - pdtrc(high, mean) if low else 0
        inside = np.where(mean < low, rare, pdtr(high, mean) - under)
    else:
        inside = pdtrc(low - 1, mean) if low > 1 else -np.expm1(-mean) if low else mean**0
    logs = poisson_kernel(count, mean) + poisson_peak(count) - np.log(inside)
    far = inside < 1e-30
    return np.where(far, _from_edge(count, mean, low, high, far), logs) if far.any() else logs


def _from_edge(count: Floats, mean: Floats, low: float, high: float, wanted: Mask) -> Floats:
    """The same, relative to an edge of the window: for short windows, and those deep in a tail."""
    below = mean < (low + high) / 2 if high < np.inf else mean < low
    total = np.ones_like(mean)
    total[wanted] = _tail_series(mean[wanted], below[wanted], low, high)
    edge = np.where(below, low, high)
    at_edge = np.where(below, gammaln(low + 1), gammaln(high + 1))
    return xlogy(count - edge, mean) + at_edge - gammaln(count + 1) - np.log(total)


def _tail_series(mean: Floats, below: Mask, low: float, high: float) -> Floats:
    """Sum the window's probabilities relative to its nearer edge, while they still count."""
    total, term, step = np.ones_like(mean), np.ones_like(mean), 0
    while step < high - low and term.max() > 1e-17:
        step += 1
        term *= np.where(below, mean / (low + step), (high + 1 - step) / mean)
        total += term
    return total


def require_successes(name: str, successes: Floats, of: str, trials: Floats) -> None:
    require_count(name, successes)
    require_count(of, trials)
    require(successes <= trials, name, successes, f"successes can't exceed the trials, {of}")


@dataclass(frozen=True, eq=False)
class Binomial(SamplingModel):
    """x ~ Binomial(k, θ)."""

    x: Column
    k: Column

    bounds = (0.0, 1.0)
    parameter_names = ("probability",)
    discrete = True

    def check(self) -> None:
        require_successes("x", self.x, "k", self.k)

    def locate(self) -> tuple[Floats, Floats]:
        inner = (self.x + 0.5) / (self.k + 1)
        return self.x / self.k, np.sqrt(inner * (1 - inner) / (self.k + 1))

    def cdf(self, theta: Floats) -> Floats:
        return np.where(self.x < self.k, betainc(self.k - self.x, self.x + 1, 1 - theta), 1)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return rng.binomial(self.k.astype(np.int64), theta, len(self.x)).astype(float)

    def sized_counts(self) -> SizedCounts:
        return SizedCounts(self.x, self.k, lambda chance: chance * (1 - chance))

    def outcomes(self) -> Floats | None:
        return np.arange(self.k.max() + 1) if self.k.max() < _MOST_OUTCOMES else None

    def informative(self) -> Mask:
        return self.k > 0

    def kernel(self, theta: Floats) -> Floats:
        failures = poisson_kernel(self.k - self.x, self.k * (1 - theta))
        return poisson_kernel(self.x, self.k * theta) + failures

    def constant(self) -> Floats:
        return poisson_peak(self.x) + poisson_peak(self.k - self.x) - poisson_peak(self.k)

    def exponential_family(self) -> ExponentialFamily:
        failures = self.k - self.x
        trials = np.maximum(self.k, 1)
        entropy = -self.x * np.log(np.maximum(self.x, 1) / trials)
        entropy -= failures * np.log(np.maximum(failures, 1) / trials)

        def natural(theta: Floats) -> Floats:
            return np.column_stack((np.log(theta), np.log1p(-theta)))

        return ExponentialFamily(stacked(self.x, failures, entropy), natural, entropy)

    def reach(self, floor: float) -> tuple[Floats, Floats]:
        successes, failures = (poisson_reach(n, floor) for n in (self.x, self.k - self.x))
        low = np.fmax(successes[0] / self.k, 1 - failures[1] / self.k)
        return low, np.fmin(successes[1] / self.k, 1 - failures[0] / self.k)

    def compressible(self) -> "Binomial":
        return self

    def coordinates(self) -> Coordinates:
        # The rarer outcome sets the precision. The value is the odds against it, with a sign that
        # says which outcome it is.
        rarer = np.minimum(self.x, self.k - self.x)
        odds = (self.k - rarer) / np.where(rarer > 0, rarer, 1)
        return Coordinates(np.where(rarer == self.x, odds, -odds), rarer, relative=True)

    def at(self, value: Floats, precision: Floats) -> "Binomial":
        commoner = abs(value) * np.where(precision > 0, precision, 1)
        return Binomial(np.where(value > 0, precision, commoner), precision + commoner)
