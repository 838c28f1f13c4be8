"""Distributions of the response given its linear predictor, each bound to some rows' responses.

Predictors have shape (rows,) or (components, rows). ``phi`` is the dispersion, or a shape.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import xlogy

from ..base.arrays import Floats, Mask, require, require_count, require_finite, require_positive
from ..likelihoods.special import log_ratio_kernel, poisson_peak
from .links import Link

# Keeps a logarithm or a quotient finite at 0, and is too small to change any other value.
_TINY = 1e-300
#: The deviance of a row with no valid mean. A sum of such over any number of rows stays finite.
HUGE = 1e280


@dataclass(frozen=True, eq=False)
class Family(ABC):
    name: ClassVar[str]
    #: The usual links; the first is the default.
    links: ClassVar[tuple[str, ...]]
    has_dispersion: ClassVar[bool] = True

    link: Link
    #: For the binomial, proportions.
    y: Floats
    #: What divides each row's dispersion: trials, times prior weights.
    size: Floats

    @staticmethod
    def check(name: str, y: Floats) -> None:
        require_positive(name, y)

    @abstractmethod
    def variance(self, eta: Floats, mu: Floats) -> Floats: ...

    @abstractmethod
    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats: ...

    @abstractmethod
    def saturated(self, phi: Any) -> Floats:
        """Return each row's log-density at the mean y."""

    @property
    def is_canonical(self) -> bool:
        """Whether Fisher's information is minus the Hessian, whatever the responses."""
        return self.link.name == self.links[0]

    def start(self) -> Floats:
        """Return a predictor for each row that fits it all but exactly."""
        return self.link.of_mean(self.y)

    def sides(self) -> Floats:
        """Return -1 or 1 where a response is fitted best at that infinity of the predictor."""
        return np.zeros(len(self.y))

    def inward(self) -> Floats:
        """Return the sign of the valid predictors, in rows that may be fitted best at 0."""
        return np.zeros(len(self.y))

    def to_dict(self) -> Any:
        """Return what a saved fit must know of the family, besides its name and link."""
        return None

    @classmethod
    def from_dict(cls, link: Link, content: Any) -> Self:
        """Return the family, bound to no rows."""
        return cls(link, np.zeros(0), np.zeros(0))

    def take(self, rows: Any) -> Self:
        return replace(self, y=self.y[rows], size=self.size[rows])

    def before_entry(self) -> Self | None:
        """Return, if units are seen only for having lived to their entry, that part of each row."""
        return None

    def deviance(self, eta: Floats, mu: Floats | None = None) -> Floats:
        """Return each row's deviance: `HUGE` where the predictor has no valid mean."""
        values = self._unit_deviance(eta, self.link.mean(eta) if mu is None else mu)
        if not self._unit_sizes:
            values *= self.size
        # A huge finite value, unlike inf or NaN, counts for nothing in a row of weight 0.
        return values if values.max(initial=0) < HUGE else np.fmin(values, HUGE)

    @cached_property
    def _unit_sizes(self) -> bool:
        return bool((self.size == 1).all())

    def log_density(self, eta: Floats, phi: Any) -> Floats:
        return self.from_deviance(self.deviance(eta), phi)

    def from_deviance(self, deviance: Floats, phi: Any) -> Floats:
        logs = deviance * (-0.5 / phi)
        logs += self.saturated(phi)
        return logs

    def scoring(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """Return the score for the predictor and its Fisher information, at dispersion 1."""
        derivative = self.link.derivative(eta, mu)
        ratio = self.size * derivative / np.maximum(self.variance(eta, mu), _TINY)
        return ratio * (self.y - mu), ratio * derivative

    def score(self, eta: Floats, phi: Any) -> tuple[Floats, Floats]:
        """As `scoring`, at any dispersion."""
        score, information = self.scoring(eta, self.link.mean(eta))
        return (score / phi, information / phi) if self.has_dispersion else (score, information)

    def pearson(self, eta: Floats, mu: Floats) -> Floats:
        return (self.y - mu) * np.sqrt(self.size / np.maximum(self.variance(eta, mu), _TINY))


class Gaussian(Family):
    name, links = "gaussian", ("identity", "log", "inverse")

    @staticmethod
    def check(name: str, y: Floats) -> None:
        require_finite(name, y)

    def start(self) -> Floats:
        eta = self.link.of_mean(self.y)
        return np.where(np.isfinite(eta), eta, self.link.of_mean(abs(self.y).mean() / 10))

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return np.ones(1)

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        return (self.y - mu) ** 2

    def saturated(self, phi: Any) -> Floats:
        return 0.5 * (np.log(self.size) - np.log(2 * np.pi * phi))


class Gamma(Family):
    name, links = "gamma", ("inverse", "identity", "log")

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu * mu

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        return -2 * log_ratio_kernel(self.y / mu)

    def saturated(self, phi: Any) -> Floats:
        shape = (self.size if np.ptp(self.size) else self.size[:1]) / phi
        return poisson_peak(shape) + np.log(shape) - np.log(self.y)


class InverseGaussian(Family):
    name, links = "inverse_gaussian", ("1/mu^2", "inverse", "identity", "log")

    def inward(self) -> Floats:
        return np.full(len(self.y), 1.0 * (self.link.name == "inverse"))

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu**3

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        return np.where(mu > 0, (self.y / mu - 1) ** 2 / self.y, np.inf)

    def saturated(self, phi: Any) -> Floats:
        return 0.5 * (np.log(self.size / self.y**3) - np.log(2 * np.pi * phi))


class Poisson(Family):
    name, links, has_dispersion = "poisson", ("log", "identity", "sqrt"), False

    @staticmethod
    def check(name: str, y: Floats) -> None:
        require_count(name, y)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats]:
        return xlogy(self.y, self.y) - self.y, poisson_peak(self.y)

    def start(self) -> Floats:
        return self.link.of_mean(self.y + 0.1)

    def sides(self) -> Floats:
        return -1.0 * (self.y == 0) * (self.link.name == "log")

    def inward(self) -> Floats:
        return 1.0 * (self.y == 0) * (self.link.name != "log")

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        values = -self.y * (eta if self.link.name == "log" else np.log(mu))
        values += mu
        values += self._constants[0]
        values *= 2
        return values

    def saturated(self, phi: Any) -> Floats:
        return self._constants[1]

    def scoring(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        return (self.y - mu, mu) if self.link.name == "log" else super().scoring(eta, mu)


class Binomial(Family):
    name, has_dispersion = "binomial", False
    links = ("logit", "probit", "cloglog", "cauchit", "log")

    @staticmethod
    def check(name: str, y: Floats) -> None:
        remedy = (
            "it must be a whole number of successes: 0 or 1, unless trials is given. A proportion "
            "needs its trials as weights"
        )
        require((y >= 0) & (y < np.inf) & (y == np.floor(y)), name, y, remedy)

    @staticmethod
    def successes(name: str, shares: Floats, trials: Floats, used: Mask) -> Floats:
        """Return the counts behind proportions, which may have been rounded to three decimals."""
        require((shares >= 0) & (shares <= 1), name, shares, "a proportion must be from 0 to 1")
        require(trials % 1 == 0, "weights", trials, "the trials of a proportion must be whole")
        counts = np.rint(shares * trials)
        remedy = "a proportion times its weight, the trials, must be a whole number of successes"
        require((abs(counts / trials - shares) < 5.01e-4) | ~used, name, shares, remedy)
        return counts

    @cached_property
    def _constants(self) -> tuple[Floats, Floats]:
        successes = np.rint(self.y * self.size)
        peak = poisson_peak(successes) + poisson_peak(self.size - successes)
        return xlogy(self.y, self.y) + xlogy(1 - self.y, 1 - self.y), peak - poisson_peak(self.size)

    def _complement(self, eta: Floats) -> Floats:
        assert self.link.complement is not None
        return self.link.complement(eta)

    def start(self) -> Floats:
        return self.link.of_mean((self.size * self.y + 0.5) / (self.size + 1))

    def sides(self) -> Floats:
        return 1.0 * (self.y == 1) * (self.link.name != "log") - (self.y == 0)

    def inward(self) -> Floats:
        return -1.0 * (self.y == 1) * (self.link.name == "log")

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu * self._complement(eta)

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        logs = self.y * np.log(mu + _TINY) + (1 - self.y) * np.log(self._complement(eta) + _TINY)
        return 2 * (self._constants[0] - logs)

    def saturated(self, phi: Any) -> Floats:
        return self._constants[1]


FAMILIES: dict[str, Any] = {
    family.name: family for family in (Gaussian, Poisson, Binomial, Gamma, InverseGaussian)
}
