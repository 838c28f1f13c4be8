"""Samples of Normal values, each with a mean and a variance of its own."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Column, Floats, Mask, require, require_finite
from .base import ExponentialFamily, SamplingModel, typical
from .gamma import GammaScale, SampleVariance, require_variances
from .special import log_ratio_kernel, stacked

UNBOUNDED = (
    "one value can't identify both a mean and a variance, as the likelihood is unbounded when the "
    "variance goes to 0"
)


class NormalSample(SamplingModel):
    """m values with the mean t and the sample variance s, where θ is (mean, variance)."""

    t: Column
    s: Column
    m: Column

    bounds = ((-np.inf, np.inf), (0.0, np.inf))
    parameter_names = ("mean", "variance")
    scale_coordinates = (1,)

    @abstractmethod
    def _precision(self) -> Floats:
        """Return the variance of one value divided by the variance of t."""

    def _own_variance(self) -> Floats:
        """Return the variance at which the likelihood peaks."""
        return self.s * ((self.m - 1) / self.m)

    def locate(self) -> tuple[Floats, Floats]:
        own = np.maximum(self._own_variance(), self.search_ranges()[1, 0])
        widths = np.sqrt(own / self._precision()), own / np.sqrt(self.m / 2 + 1)
        both = stacked(self.t, own, *widths)
        return both[:2], both[2:]

    def kernel(self, theta: Floats) -> Floats:
        mean, variance = theta
        own = self._own_variance()
        # A lone value has no sum of squares, and its own variance is only a point of reference.
        squares = self._precision() * (self.t - mean) ** 2 - (self.s == 0) * self.m * own
        logs = 0.5 * (self.m * log_ratio_kernel(own / variance) - squares / variance)
        return np.where(variance > 0, logs, -np.inf)

    def exponential_family(self) -> ExponentialFamily:
        own, weight = self._own_variance(), self._precision()
        centre, unit = typical(self.t), typical(own)
        z, logs = (self.t - centre) / np.sqrt(unit), np.log(own / unit)
        squares = (self.m - 1) * self.s / unit + weight * z * z

        def natural(theta: Floats) -> Floats:
            mean, sharpness = (theta[:, 0] - centre) / np.sqrt(unit), unit / theta[:, 1]
            terms = np.column_stack(
                (np.log(sharpness), -sharpness, 2 * mean * sharpness, -mean * mean * sharpness)
            )
            return np.where(np.isfinite(terms).all(axis=1)[:, None], terms, [-np.inf, 0, 0, 0]) / 2

        statistics = stacked(self.m, squares, weight * z, weight, self.m / 2 * (logs + 1))
        return ExponentialFamily(statistics, natural, squares * unit / own + self.m * abs(logs))


@dataclass(frozen=True, eq=False)
class MeanAndVariance(NormalSample):
    """The two statistics: t ~ Normal(θ₁, θ₂/m), and s as in `SampleVariance`."""

    t: Column
    s: Column
    m: Column

    def check(self) -> None:
        require_finite("t", self.t)
        require_finite("m", self.m)
        require(self.m > 1, "m", self.m, f"it must be above 1: {UNBOUNDED}")
        require_variances("s", self.s)

    def _precision(self) -> Floats:
        return self.m

    def constant(self) -> Floats:
        own = self._own_variance()
        return (
            SampleVariance(self.s, self.m).log_density(own) - np.log(2 * np.pi * own / self.m) / 2
        )


@dataclass(frozen=True, eq=False)
class NormalPanel(NormalSample):
    """The distribution of the values of a panel's units, through their sufficient statistics."""

    t: Column
    s: Column
    m: Column
    #: The sum of the unit's precision weights, and the sum of their logs.
    precision: Column
    log_weights: Column
    #: The least variance that the automatic grid may have. At 0 a lone value would be a spike.
    floor: float = 1.0

    settings = ("floor",)

    def _precision(self) -> Floats:
        return self.precision

    def _own_variance(self) -> Floats:
        return np.where(self.s > 0, super()._own_variance(), self.floor)

    def search_ranges(self) -> Floats:
        return np.array([[-np.inf, np.inf], [self.floor, np.inf]])

    def constant(self) -> Floats:
        return (self.log_weights - self.m * (np.log(2 * np.pi * self._own_variance()) + 1)) / 2


@dataclass(frozen=True, eq=False)
class UnitVariances(GammaScale):
    """The sample variances x of a panel's units. Their means come along for forecasts."""

    x: Column
    m: Column
    t: Column
    precision: Column

    parameter_names = ("variance",)

    def informative(self) -> Mask:
        return self.m > 1

    def design_columns(self) -> list[Floats]:
        return [self.m]

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        return self.x, (self.m - 1) / 2
