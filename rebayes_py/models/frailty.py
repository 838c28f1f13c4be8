"""Distributions of frailty, as survival curves need them. Cumulative hazards come as logs."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Floats
from ..priors.discrete import Prior
from .cure import CuredPrior


class Frailty(Protocol):
    """The distribution of a frailty Z that multiplies a baseline hazard."""

    def cumulative(self, before: Floats, more: Floats) -> Floats:
        """Return -log P(surviving ``more`` hazard, given survival of the hazard ``before``)."""

    def log_mean(self, before: Floats) -> Floats:
        """Return log E[Z] among the survivors."""

    def survivors(self, before: Floats) -> Any:
        """Return the distribution of log Z among the survivors."""

    def span(self) -> tuple[float, float]:
        """Return the range of log baseline hazard over which the population dies."""


def _log_sum(logs: Floats) -> Floats:
    """As SciPy's logsumexp on the last axis. A band calls it so often that SciPy's checks show."""
    peak = np.maximum(logs.max(axis=-1), -np.finfo(float).max)
    return peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1))


@dataclass(frozen=True)
class DiscreteFrailty:
    prior: Prior

    def _log_masses(self, before: Floats) -> Floats:
        atoms = self.prior.atoms
        # Relative to the hardiest atom, so that its share is exact however few survive.
        excess = atoms + np.log(-np.expm1(atoms[0] - atoms))
        logs = np.log(self.prior.masses) - np.exp(np.minimum(before, 1e300)[..., None] + excess)
        return logs - _log_sum(logs)[..., None]

    def cumulative(self, before: Floats, more: Floats) -> Floats:
        logs, hazards = self._log_masses(before), np.exp(more[..., None] + self.prior.atoms)
        dying = (np.exp(logs) * -np.expm1(-hazards)).sum(axis=-1)
        return np.where(dying < 0.5, -np.log1p(-dying), -_log_sum(logs - hazards))

    def log_mean(self, before: Floats) -> Floats:
        return _log_sum(self._log_masses(before) + self.prior.atoms)

    def survivors(self, before: Floats) -> Prior:
        masses = np.exp(self._log_masses(before))
        if isinstance(self.prior, CuredPrior):
            return replace(self.prior, masses=masses)
        return Prior(self.prior.atoms, masses)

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
