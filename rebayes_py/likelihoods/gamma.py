"""Gamma scales and Normal variances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from ..base.arrays import Column, Floats, as_flag, require, require_finite, require_positive
from .base import Coordinates, ExponentialFamily, SamplingModel, typical
from .special import log_ratio_kernel, poisson_peak, ratio_reach, stacked


class GammaScale(SamplingModel):
    """x is Gamma with a known shape, and a multiple of it, the value, has the mean θ."""

    bounds = (0.0, np.inf)
    scale_coordinates = (0,)
    x: Column

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def locate(self) -> tuple[Floats, Floats]:
        value, shape = self._value_and_shape()
        return value, value / np.sqrt(shape + 1)

    def cdf(self, theta: Floats) -> Floats:
        value, shape = self._value_and_shape()
        return gammainc(shape, shape * value / theta)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        value, shape = self._value_and_shape()
        # With a tiny shape a draw can underflow to 0, which no row may be.
        draws = np.maximum(rng.gamma(shape, 1 / shape, len(self.x)), 1e-100)
        return theta * draws * (self.x / value)

    def kernel(self, theta: Floats) -> Floats:
        value, shape = self._value_and_shape()
        return shape * log_ratio_kernel(value / theta)

    def constant(self) -> Floats:
        shape = self._value_and_shape()[1]
        return poisson_peak(shape) + np.log(shape / self.x)

    def exponential_family(self) -> ExponentialFamily:
        value, shape = self._value_and_shape()
        unit = typical(value)
        logs = np.log(relative := value / unit)

        def natural(theta: Floats) -> Floats:
            # At θ = 0 the first term must outweigh the second, so that one stays finite.
            return np.column_stack((-unit / theta, np.minimum(np.log(unit / theta), 1e3)))

        statistics = stacked(shape * relative, shape, shape * (logs + 1))
        return ExponentialFamily(
            statistics, natural, np.where(abs(logs) < 50, shape * (abs(logs) + 1), np.inf)
        )

    def reach(self, floor: float) -> tuple[Floats, Floats]:
        value, shape = self._value_and_shape()
        low, high = ratio_reach(-floor / shape)
        return np.where(shape > 0, value / high, 0), value / low

    def compressible(self) -> "Gamma":
        value, shape = self._value_and_shape()
        return Gamma(value * shape, np.asarray(shape))


@dataclass(frozen=True, eq=False)
class Gamma(GammaScale):
    """x ~ Gamma(shape, scale θ)."""

    x: Column
    shape: Column = 1.0

    parameter_names = ("scale",)

    def check(self) -> None:
        require_positive("x", self.x)
        require_positive("shape", self.shape)

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        return self.x / self.shape, self.shape

    def compressible(self) -> "Gamma":
        return self

    def coordinates(self) -> Coordinates:
        return Coordinates(*self._value_and_shape(), relative=True)

    def at(self, value: Floats, precision: Floats) -> "Gamma":
        return Gamma(value * precision, precision)


def require_variances(name: str, values: Floats) -> None:
    remedy = "a variance of 0 makes the likelihood unbounded, so drop such rows"
    require(values != 0, name, values, remedy)
    require_positive(name, values)


@dataclass(frozen=True, eq=False)
class SampleVariance(GammaScale):
    """x is the sample variance of m Normal values whose variance is θ."""

    x: Column
    m: Column
    known_mean: bool = False

    settings = ("known_mean",)
    parameter_names = ("variance",)

    def check(self) -> None:
        lost = 0 if as_flag("known_mean", self.known_mean) else 1
        require_variances("x", self.x)
        require_finite("m", self.m)
        require(self.m > lost, "m", self.m, f"for a variance it must be above {lost}")

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        return self.x, (self.m if self.known_mean else self.m - 1) / 2
