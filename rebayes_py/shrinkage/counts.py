"""Binomial and Poisson units, under Normal priors for the logit or the log of θ.

Each posterior is log-concave, and is integrated around its mode under the exact likelihood. Both
log-likelihoods are xη - size · A(η), where A is the cumulant function and A' is θ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy

from ..base.arrays import Floats
from ..likelihoods.counts import Binomial, Poisson
from .units import NODES, NormalUnits, Units, Update, hermite

# A probability or a rate of 0 is this far out on the link scale, and so has no infinite arithmetic.
_FARTHEST = 300.0
# No posterior has probability to speak of this far from its mode.
_REACH = 30.0
_NEWTON_STEPS, _LAST_STEP = 200, 1e-5
# Posteriors wider than each standard deviation get the next number of Gauss-Hermite nodes. Most
# are narrow, and so nearly Normal that four nodes give the log-density to about 1e-5.
_FEWEST_NODES, _MORE_NODES = 4, ((0.2, 0.6, 7), (0.6, np.inf, NODES))
# A posterior variance of θ is a harder integral, and gets this many nodes more.
_NODES_FOR_VARIANCE = 2
# Within this many standard deviations of the mode, the r* formula is replaced by its limit.
_NEAR_MODE = 0.01


class _CountUnits(Units):
    # On the log scale, a wider component would rule the mean of a unit that has no data.
    no_data, widest = 0.0, 2.5

    @staticmethod
    def _cumulants(eta: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of a count of size 1."""
        raise NotImplementedError

    @staticmethod
    def _higher_cumulants(theta: Floats) -> tuple[Floats, Floats]:
        """Return the variance and the third cumulant of a count of size 1."""
        raise NotImplementedError

    @staticmethod
    def _changes(theta: Floats, step: Floats) -> tuple[Floats, Floats]:
        """Return the changes in A and in θ, when η moves by a step from where θ is."""
        raise NotImplementedError

    def update(self, mean: Floats, variance: Floats) -> Update:
        estimate, noise = self.crude()
        shift = np.where(self.size > 0, (estimate - mean) * variance / (variance + noise), 0)
        shape, shift = shift.shape, shift.ravel()
        lines = [np.broadcast_to(v, shape).ravel() for v in (self.x, self.size, mean, variance)]
        active: Any = slice(None)
        for _ in range(_NEWTON_STEPS):
            (x, size, centre, width), now = lines, shift[active]
            first, second = self._cumulants(centre + now)
            step = (width * (x - size * first) - now) / (1 + width * size * second)
            # Steps damped in this way can't overshoot, for either likelihood.
            shift[active] = now + np.copysign(np.log1p(length := abs(step)), step)
            if not (count := np.count_nonzero(moving := length > _LAST_STEP)):
                break
            if count < len(moving) / 2:
                kept = np.flatnonzero(moving)
                active, lines = np.arange(len(shift))[active][kept], [line[kept] for line in lines]
        shift = shift.reshape(shape)
        theta, second = self._cumulants(mode := mean + shift)
        ratio = 1 / (1 + variance * self.size * second)
        peak = self.link_kernel(mode) - 0.5 * shift**2 / np.maximum(variance, 1e-300)
        variance = np.broadcast_to(variance, shape)
        return Update(mean, variance, mode, ratio, np.sqrt(variance * ratio), peak, theta)

    def _at_node(self, parts: Any, point: Any) -> tuple[Floats, Floats]:
        """Return the posterior's density over that of Laplace's Normal, and the change in θ."""
        size, theta, spread, ratio = parts
        step = (spread * point).clip(-_REACH, _REACH)
        rise, change = self._changes(theta, step)
        excess = (1 - ratio) * (point**2 / 2) - size * (rise - theta * step)
        return np.exp(np.maximum(excess, -100, out=excess), out=excess), change

    def _sums(self, parts: Any, nodes: int, of_theta: bool) -> Floats:
        """Return the integrals of that ratio times the powers 0 to 2 of the change in θ or η."""
        sums = np.zeros((3, *parts[1].shape))
        for point, weight in zip(*hermite(nodes), strict=True):
            term, change = self._at_node(parts, point)
            change = change if of_theta else parts[2] * point
            for total, factor in zip(sums, (weight, change, change), strict=True):
                term *= factor
                total += term
        return sums

    def _parts(self, update: Update) -> Any:
        return np.broadcast_arrays(self.size, update.theta, update.spread, update.ratio)

    def _about_mode(self, update: Update, of_theta: bool) -> tuple[Floats, Floats, Floats]:
        """Return the factor on Laplace's integral, the mean less the mode, and the variance."""
        extra = _NODES_FOR_VARIANCE if of_theta else 0
        sums = self._sums(parts := self._parts(update), _FEWEST_NODES + extra, of_theta)
        for low, high, nodes in _MORE_NODES:
            if (wide := (update.spread > low) & (update.spread <= high)).any():
                better = self._sums([part[wide] for part in parts], nodes + extra, of_theta)
                for total, values in zip(sums, better, strict=True):
                    total[wide] = values
        shift = sums[1] / sums[0]
        return sums[0], shift, np.maximum(sums[2] / sums[0] - shift**2, 0)

    def log_integral(self, update: Update) -> Floats:
        factor = self._about_mode(update, of_theta=False)[0]
        return update.peak + np.log(factor * np.sqrt(update.ratio))

    def integrals(self, update: Update) -> tuple[Floats, Floats, Floats]:
        factor, shift, variance = self._about_mode(update, of_theta=True)
        return update.peak + np.log(factor * np.sqrt(update.ratio)), update.theta + shift, variance

    def quadrature(self, update: Update) -> tuple[Floats, Floats]:
        eta, weights = super().quadrature(update)
        points = hermite(NODES)[0].reshape(weights.shape)
        weights = weights * self._at_node(self._parts(update), points)[0]
        return eta, weights / weights.sum(axis=0)

    def normal_scores(self, update: Update, eta: Floats) -> Floats:
        """Barndorff-Nielsen's r*, which keeps its relative accuracy far into the tails."""
        step = eta - update.mode
        plain, step = step / update.spread, step.clip(-_REACH, _REACH)
        (rise, change), pull = self._changes(update.theta, step), step / update.variance
        root = np.sqrt(2 * self.size * (rise - update.theta * step) + pull * step)
        root = np.copysign(root, step)
        scores = root + np.log((pull + self.size * change) * update.spread / root) / root
        if (near := ~((abs(plain) > _NEAR_MODE) & np.isfinite(scores))).any():
            size, theta, spread, _ = (part[near] for part in self._parts(update))
            scores[near] = plain[near] + size * self._higher_cumulants(theta)[1] * spread**3 / 3
        return scores

    def working(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        update = self.update(mean, variance)
        _, shift, left = self._about_mode(update, of_theta=False)
        shift, left = shift + (update.mode - mean), left / variance
        # Where the posterior is nearly the prior, their difference would be rounding error.
        curvature = update.ratio * self.size * self._higher_cumulants(update.theta)[0]
        resolved = (update.ratio < 1 - 1e-6) & (left < 1)
        information = np.maximum(np.where(resolved, (1 - left) / variance, curvature), 1e-100)
        noise = np.where(resolved, left, update.ratio) / information
        return mean + shift / variance / information, noise, -2 * update.peak


@dataclass(frozen=True, eq=False)
class BinomialUnits(_CountUnits, Binomial):
    design: Any = None
    offset: Any = None
    sized: Any = None

    argument, field, link_name = "trials", "k", "logit"

    @staticmethod
    def link(theta: Floats) -> Floats:
        inner = logit(np.clip(theta, 0, 1)).clip(-_FARTHEST, _FARTHEST)
        return np.where((theta < 0) | (theta > 1), 2 * inner, inner)

    @staticmethod
    def inverse(eta: Floats) -> Floats:
        return expit(eta)

    @staticmethod
    def log_jacobian(eta: Floats) -> Floats:
        return eta - 2 * np.logaddexp(0, eta)

    @staticmethod
    def _cumulants(eta: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.minimum(eta, _FARTHEST))
        against = 1 / (1 + odds)
        chance = odds * against
        return chance, chance * against

    @staticmethod
    def _higher_cumulants(theta: Floats) -> tuple[Floats, Floats]:
        return (second := theta * (1 - theta)), second * (1 - 2 * theta)

    @staticmethod
    def _changes(theta: Floats, step: Floats) -> tuple[Floats, Floats]:
        growth = theta * np.expm1(step)
        return np.log1p(growth), (1 - theta) * growth / (1 + growth)

    def crude(self) -> tuple[Floats, Floats]:
        successes, failures = self.x + 0.5, self.k - self.x + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def link_kernel(self, eta: Floats) -> Floats:
        failures, trials = self.k - self.x, np.maximum(self.k, 1)
        best = xlogy(self.x, self.x / trials) + xlogy(failures, failures / trials)
        eta = np.minimum(eta, 2 * _FARTHEST)
        return self.x * eta - self.k * np.log1p(np.exp(eta)) - best


@dataclass(frozen=True, eq=False)
class PoissonUnits(_CountUnits, Poisson):
    design: Any = None
    offset: Any = None
    sized: Any = None

    argument, field, link_name = "exposure", "exposure", "log"

    @staticmethod
    def link(theta: Floats) -> Floats:
        return np.log(np.maximum(theta, np.exp(-_FARTHEST))) - _FARTHEST * (theta < 0)

    @staticmethod
    def inverse(eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _FARTHEST))

    @staticmethod
    def log_jacobian(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def _cumulants(eta: Floats) -> tuple[Floats, Floats]:
        return (rate := np.exp(np.minimum(eta, _FARTHEST))), rate

    @staticmethod
    def _higher_cumulants(theta: Floats) -> tuple[Floats, Floats]:
        return theta, theta

    @staticmethod
    def _changes(theta: Floats, step: Floats) -> tuple[Floats, Floats]:
        return (growth := theta * np.expm1(step)), growth

    def crude(self) -> tuple[Floats, Floats]:
        return np.log((self.x + 0.5) / self.exposure), 1 / (self.x + 0.5)

    def link_kernel(self, eta: Floats) -> Floats:
        best = xlogy(self.x, self.x / np.where(self.x > 0, self.exposure, 1)) - self.x
        return self.x * eta - self.exposure * self.inverse(eta) - best


#: The likelihoods, by the argument that asks for each.
FAMILIES: dict[str, Any] = {k.argument: k for k in (NormalUnits, BinomialUnits, PoissonUnits)}
