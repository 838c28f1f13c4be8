"""Laws of frailty, as survival curves need them. Baseline cumulative hazards come as logs."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp

from ..base.arrays import Floats
from ..priors.discrete import Prior


class Frailty(Protocol):
    """The law of a frailty Z that multiplies a baseline hazard."""

    def cumulative(self, before: Floats, more: Floats) -> Floats:
        """Return -log P(surviving ``more`` hazard, given survival of the hazard ``before``)."""

    def log_mean(self, before: Floats) -> Floats:
        """Return log E[Z] among the survivors."""

    def survivors(self, before: Floats) -> Any:
        """Return the distribution of log Z among the survivors."""

    def span(self) -> tuple[float, float]:
        """Return the range of log baseline hazard over which the population dies."""


@dataclass(frozen=True)
class DiscreteFrailty:
    prior: Prior

    def _log_masses(self, before: Floats) -> Floats:
        atoms = self.prior.atoms
        # Relative to the hardiest atom, so that its share is exact however few survive.
        excess = atoms + np.log(-np.expm1(atoms[0] - atoms))
        logs = np.log(self.prior.masses) - np.exp(np.minimum(before, 1e300)[..., None] + excess)
        return logs - logsumexp(logs, axis=-1, keepdims=True)

    def cumulative(self, before: Floats, more: Floats) -> Floats:
        logs, hazards = self._log_masses(before), np.exp(more[..., None] + self.prior.atoms)
        dying = (np.exp(logs) * -np.expm1(-hazards)).sum(axis=-1)
        return np.where(dying < 0.5, -np.log1p(-dying), -logsumexp(logs - hazards, axis=-1))

    def log_mean(self, before: Floats) -> Floats:
        return logsumexp(self._log_masses(before) + self.prior.atoms, axis=-1)

    def survivors(self, before: Floats) -> Prior:
        return Prior(self.prior.atoms, np.exp(self._log_masses(before)))

    def span(self) -> tuple[float, float]:
        return -self.prior.atoms[-1], -self.prior.atoms[0]


@dataclass(frozen=True)
class GammaFrailty:
    """Z is Gamma with mean 1 and a positive variance."""

    variance: float

    def cumulative(self, before: Floats, more: Floats) -> Floats:
        return np.logaddexp(0, np.log(self.variance) + more + self.log_mean(before)) / self.variance

    def log_mean(self, before: Floats) -> Floats:
        return -np.logaddexp(0, np.log(self.variance) + before)

    def survivors(self, before: Floats) -> Any:
        from scipy.stats import loggamma

        return loggamma(1 / self.variance, loc=np.log(self.variance) + float(self.log_mean(before)))

    def span(self) -> tuple[float, float]:
        return -abs(np.log(self.variance)), abs(np.log(self.variance))
