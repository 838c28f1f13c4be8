"""Posteriors under a mixture of Normal components whose means and variances differ by unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.arrays import Floats, Ints
from ..observations.base import InMemoryRows
from ..priors.base import Target, mean_over_nodes
from .units import NODES, Update

# Bisection alone needs about 50 steps. It is left to that only by a prior on points.
_QUANTILE_STEPS = 80
# One more Newton step follows once the probit is this close, which about squares the error.
_CLOSE = 1e-3
# A mode is sought among so many even points, and again around the best of them.
_MODE_POINTS, _MODE_ROUNDS = 17, 6


@dataclass(frozen=True)
class MixturePosterior:
    """A `PosteriorBlock`. Its arrays have shape (components, rows), and are on the link scale."""

    rows: InMemoryRows
    update: Update
    shares: Floats
    logs: Floats
    #: Each component's posterior mean and variance of θ itself.
    moments: tuple[Floats, Floats]

    @classmethod
    def of(
        cls, rows: InMemoryRows, means: Floats, variances: Floats, log_masses: Floats
    ) -> "MixturePosterior":
        units: Any = rows.likelihood
        update = units.update(means, variances)
        joint, mean, variance = units.integrals(update)
        joint += log_masses
        joint -= (shift := joint.max(axis=0))
        shares = np.exp(np.maximum(joint, -700)) * (joint > -700)
        sums = shares.sum(axis=0)
        return cls(rows, update, shares / sums, shift + np.log(sums), (mean, variance))

    @property
    def units(self) -> Any:
        return self.rows.likelihood

    def log_marginal(self) -> Floats:
        return self.logs

    def responsibilities(self) -> Floats:
        return self.shares

    def _averaged(self, values: Floats) -> Floats:
        return np.einsum("kn,kn->n", self.shares, values)

    def mean(self) -> Floats:
        return self._averaged(self.moments[0])[:, None]

    def sd(self) -> Floats:
        means, variances = self.moments
        return np.sqrt(self._averaged(variances + (means - self.mean().T) ** 2))[:, None]

    def _take(self, rows: Ints) -> "MixturePosterior":
        """Return what the search for quantiles needs of some rows."""
        update = Update(*(part[:, rows] for part in self.update))
        return replace(self, rows=self.rows.take(rows), update=update, shares=self.shares[:, rows])

    @np.errstate(all="ignore")
    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        scores = self.units.normal_scores(self.update, self.units.link(cuts))
        chances = np.where(np.isnan(scores), closed, ndtr(-scores if upper else scores))
        return np.minimum(self._averaged(chances), 1)[:, None]

    def at(self, value: float) -> Floats:
        exact = (self.update.variance == 0) & (self.update.mode == self.units.link(np.array(value)))
        return self._averaged(1.0 * exact)[:, None]

    def quantile(self, level: float) -> Floats:
        return self.units.inverse(self._link_quantile(level))[:, None]

    @np.errstate(all="ignore")
    def _link_quantile(self, level: float) -> Floats:
        """Newton's method on the probit of the nearer tail, kept within a bracket."""
        sign, target = (1, ndtri(level)) if level <= 0.5 else (-1, ndtri(1 - level))
        modes, spreads = self.update.mode, self.update.spread
        centre = self._averaged(modes)
        width = np.sqrt(self._averaged(spreads**2 + (modes - centre) ** 2))
        # By Chebyshev's inequality, with room for the skewness that these moments leave out.
        reach = 3 * width / np.sqrt(min(level, 1 - level))
        found, low, high = centre + sign * target * width, centre - reach, centre + reach
        block, active = self, np.arange(len(found))
        for _ in range(_QUANTILE_STEPS):
            now = found[active]
            # fmin takes NaN, which marks a point mass at this very place, as all of it below.
            scores = np.fmin(block.units.normal_scores(block.update, now), 37)
            scores = sign * np.maximum(scores, -37)
            probit = ndtri(block._averaged(ndtr(scores)))
            slope = block._averaged(np.exp(-0.5 * scores**2) / block.update.spread)
            step = sign * (target - probit) * np.exp(-0.5 * probit**2) / slope
            rising = sign * (target - probit) > 0
            low[active] = np.where(rising, now, low[active])
            high[active] = np.where(rising, high[active], now)
            close = (abs(target - probit) < _CLOSE) & np.isfinite(step)
            inside = close | ((now + step > low[active]) & (now + step < high[active]))
            found[active] = np.where(inside, now + step, (low[active] + high[active]) / 2)
            moving = ~close & (high[active] - low[active] > 1e-12 * width[active])
            if not moving.any():
                break
            if not moving.all():
                block, active = block._take(np.flatnonzero(moving)), active[moving]
        return found

    @np.errstate(all="ignore")
    def mode(self) -> Floats:
        update, every = self.update, np.arange(len(self.logs))
        if not update.variance.all():
            return self.units.inverse(update.mode[self.shares.argmax(axis=0), every])[:, None]
        log_heights = np.log(self.shares / update.spread) - update.peak

        def log_density(eta: Floats) -> Floats:
            logs = log_heights - 0.5 * (eta - update.mean) ** 2 / update.variance
            prior = np.log(np.exp(logs - (top := logs.max(axis=0))).sum(axis=0)) + top
            return prior + self.units.link_kernel(eta) - self.units.log_jacobian(eta)

        low, high = self._link_quantile(0.001), self._link_quantile(0.999)
        best = update.mode[(self.shares / update.spread).argmax(axis=0), every]
        for _ in range(_MODE_ROUNDS):
            points = np.vstack((best, np.linspace(low, high, _MODE_POINTS)))
            best = points[np.argmax([log_density(line) for line in points], axis=0), every]
            step = (high - low) / (_MODE_POINTS - 1)
            low, high = best - step, best + step
        return self.units.inverse(best)[:, None]

    def _nodes(self) -> tuple[Floats, Floats]:
        """Return values of θ and their probabilities, each with shape (nodes, rows)."""
        eta, weights = self.units.quadrature(self.update)
        shape = (NODES * len(self.shares), len(self.logs))
        # A function need not be finite where the posterior has no probability to speak of.
        weights = (weights * self.shares).reshape(shape)
        eta = np.where(weights > 1e-14, eta.reshape(shape), self._averaged(self.update.mode))
        return self.units.inverse(eta), weights

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        return mean_over_nodes(function, *self._nodes())

    def expect_target(self, target: Target) -> Floats:
        theta, weights = self._nodes()
        return (weights * target(theta, self.rows)).sum(axis=0)
