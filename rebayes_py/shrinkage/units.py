"""Units with covariates, and what their data make of a Normal prior on the link scale.

Every prior in this package is a mixture of Normal components for η, which is θ itself, its logit
or its log. For estimates with Normal errors each component's posterior has a closed form. For
counts it is log-concave, and is integrated around its mode under the exact likelihood.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, logit, xlogy

from ..base.arrays import Floats
from ..likelihoods.counts import Binomial, Poisson
from ..likelihoods.normal import Normal

#: Gauss-Hermite nodes for each component.
NODES = 15
# A probability or a rate of 0 is this far out on the link scale, and so has no infinite arithmetic.
_FARTHEST = 300.0
_NEWTON_STEPS = 200
# Within this many standard deviations of the mode, the r* formula is replaced by its limit.
_NEAR_MODE = 0.01


@cache
def hermite(count: int) -> tuple[Floats, Floats]:
    """Return nodes and probabilities for the standard Normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class Update(NamedTuple):
    """Priors N(mean, variance) for η, with their posteriors' modes and curvatures."""

    mean: Floats
    variance: Floats
    mode: Floats
    #: The posterior's variance by Laplace's method, as a share of the prior's.
    ratio: Floats
    #: The likelihood's kernel plus the prior's, at the mode. For Normal errors it is -z²/2.
    peak: Floats

    @property
    def spread(self) -> Floats:
        return np.sqrt(self.variance * self.ratio)


class Units:
    """What the three likelihoods add to their plain forms. Rows lie along the last axis."""

    #: The argument of `shrink` that gives the precision, and the field that holds it.
    argument: ClassVar[str]
    field: ClassVar[str]
    #: The value of that argument for a unit that has no data.
    no_data: ClassVar[float]
    #: The scale of η, for output.
    link_name: ClassVar[str]
    #: The largest standard deviation of a component that no rows call for.
    widest: ClassVar[float]

    x: Any
    design: Any
    offset: Any
    #: Whether each unit's precision is known, as it need not be for one that has no data yet.
    sized: Any

    @property
    def size(self) -> Floats:
        return getattr(self, self.field)

    @staticmethod
    def link(theta: Floats) -> Floats:
        return theta

    @staticmethod
    def inverse(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def log_jacobian(eta: Floats) -> Floats | float:
        """Return the log of dθ/dη."""
        return 0.0

    def crude(self) -> tuple[Floats, Floats]:
        """Return each unit's own estimate of η, and its variance."""
        raise NotImplementedError

    def link_kernel(self, eta: Floats) -> Floats:
        """Return the likelihood's kernel as a function of η."""
        raise NotImplementedError

    def update(self, mean: Floats, variance: Floats) -> Update:
        raise NotImplementedError

    def log_integral(self, update: Update, nodes: int = NODES) -> Floats:
        """Return the log of the marginal density under each prior, less its constant."""
        return update.peak + 0.5 * np.log(update.ratio)

    def quadrature(self, update: Update, nodes: int) -> tuple[Floats, Floats]:
        """Return values of η and their posterior probabilities, along a new first axis."""
        points, weights = (line.reshape(-1, *[1] * update.mode.ndim) for line in hermite(nodes))
        return update.mode + update.spread * points, weights

    def moments(self, update: Update) -> tuple[Floats, Floats]:
        """Return the posterior means and variances of θ."""
        return update.mode, update.variance * update.ratio

    def normal_scores(self, update: Update, eta: Floats) -> Floats:
        """Return z for which each posterior has probability Φ(z) below η. On a point it is NaN."""
        return (eta - update.mode) / update.spread

    def working(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the Normal rows with the same scores under these priors, and squared residuals.

        Those are estimates and their variances. A Normal regression on them, repeated until they
        settle, maximises the exact likelihood. The residuals are standardised.
        """
        estimate, noise = self.crude()
        return estimate, noise, (estimate - mean) ** 2 / (variance + noise)


@dataclass(frozen=True, eq=False)
class NormalUnits(Units, Normal):
    design: Any = None
    offset: Any = None
    sized: Any = None

    argument, field, no_data, link_name, widest = "sigma", "sigma", np.inf, "", np.inf

    def crude(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma**2

    def link_kernel(self, eta: Floats) -> Floats:
        return self.kernel(eta)

    def update(self, mean: Floats, variance: Floats) -> Update:
        precision = self.sigma**-2.0
        ratio = 1 / (1 + variance * precision)
        gap = self.x - mean
        score = gap * ratio * precision
        return Update(mean, variance, mean + variance * score, ratio, -0.5 * gap * score)


class _CountUnits(Units):
    # On the log scale, a wider component would rule the mean of a unit that has no data.
    no_data, widest = 0.0, 2.5

    @staticmethod
    def _cumulants(eta: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of a count of size 1."""
        raise NotImplementedError

    def update(self, mean: Floats, variance: Floats) -> Update:
        estimate, noise = self.crude()
        shift = np.where(self.size > 0, (estimate - mean) * variance / (variance + noise), 0)
        shape, shift = shift.shape, shift.ravel()
        lines = [np.broadcast_to(v, shape).ravel() for v in (self.x, self.size, mean, variance)]
        active = np.arange(len(shift))
        for _ in range(_NEWTON_STEPS):
            (x, size, centre, width), now = lines, shift[active]
            first, second = self._cumulants(centre + now)
            step = (width * (x - size * first) - now) / (1 + width * size * second)
            # Steps damped in this way can't overshoot, for either likelihood.
            shift[active] = now + np.copysign(np.log1p(abs(step)), step)
            if not (moving := abs(step) > 1e-5).any():
                break
            if moving.mean() < 0.5:
                active, lines = active[moving], [line[moving] for line in lines]
        shift = shift.reshape(shape)
        mode = mean + shift
        ratio = 1 / (1 + variance * self.size * self._cumulants(mode)[1])
        peak = self.link_kernel(mode) - 0.5 * shift**2 / np.maximum(variance, 1e-300)
        return Update(mean, np.broadcast_to(variance, shape), mode, ratio, peak)

    def _fall(self, update: Update, eta: Floats) -> Floats:
        """Return the log of the posterior density at η, less that at the mode."""
        prior = (eta - update.mean) ** 2 * (0.5 / np.maximum(update.variance, 1e-300))
        return self.link_kernel(eta) - prior - update.peak

    def _unnormalised(self, update: Update, nodes: int) -> tuple[Floats, Floats]:
        eta, weights = super().quadrature(update, nodes)
        excess = self._fall(update, eta)
        excess += (hermite(nodes)[0] ** 2 / 2).reshape(weights.shape) * (update.variance > 0)
        return eta, np.exp(np.maximum(excess, -100, out=excess), out=excess) * weights

    def log_integral(self, update: Update, nodes: int = NODES) -> Floats:
        return super().log_integral(update) + np.log(self._unnormalised(update, nodes)[1].sum(0))

    def quadrature(self, update: Update, nodes: int) -> tuple[Floats, Floats]:
        eta, weights = self._unnormalised(update, nodes)
        return eta, weights / weights.sum(axis=0)

    def moments(self, update: Update) -> tuple[Floats, Floats]:
        eta, weights = self.quadrature(update, NODES)
        theta = self.inverse(eta)
        mean = (weights * theta).sum(axis=0)
        return mean, (weights * (theta - mean) ** 2).sum(axis=0)

    def normal_scores(self, update: Update, eta: Floats) -> Floats:
        """Barndorff-Nielsen's r*, which keeps its relative accuracy far into the tails."""
        spread = update.spread
        plain = (eta - update.mode) / spread
        root = np.copysign(np.sqrt(np.maximum(-2 * self._fall(update, eta), 0)), plain)
        slope = (eta - update.mean) / update.variance + self.size * self._cumulants(eta)[0] - self.x
        far = root + np.log(slope * spread / root) / root
        first, second = self._cumulants(update.mode)
        near = plain + self.size * self._third(first, second) * spread**3 / 3
        return np.where((abs(plain) > _NEAR_MODE) & np.isfinite(far), far, near)

    @staticmethod
    def _third(first: Floats, second: Floats) -> Floats:
        """Return the third cumulant, from the first two."""
        raise NotImplementedError

    def working(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        update = self.update(mean, variance)
        eta, weights = self.quadrature(update, NODES)
        eta -= mean
        shift = (weights * eta).sum(axis=0)
        left = (weights * (eta - shift) ** 2).sum(axis=0) / variance
        # Where the posterior is nearly the prior, their difference would be rounding error.
        curvature = update.ratio * self.size * self._cumulants(update.mode)[1]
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
    def _third(first: Floats, second: Floats) -> Floats:
        return second * (1 - 2 * first)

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
    def _third(first: Floats, second: Floats) -> Floats:
        return second

    def crude(self) -> tuple[Floats, Floats]:
        return np.log((self.x + 0.5) / self.exposure), 1 / (self.x + 0.5)

    def link_kernel(self, eta: Floats) -> Floats:
        best = xlogy(self.x, self.x / np.where(self.x > 0, self.exposure, 1)) - self.x
        return self.x * eta - self.exposure * self.inverse(eta) - best


#: The likelihoods, by the argument that asks for each.
FAMILIES: dict[str, Any] = {k.argument: k for k in (NormalUnits, BinomialUnits, PoissonUnits)}
