"""Normal means and variances."""

from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import ClassVar

import numpy as np
from scipy.special import gammainc, ndtr

from ..base.arrays import (
    Column,
    Floats,
    Mask,
    as_flag,
    require,
    require_finite,
    require_positive,
)
from ..solvers.matrix import FastProducts, block_slices
from .base import BuiltIn, ExponentialFamily, typical
from .special import log_ratio_kernel, poisson_peak, stacked

_BINS_PER_SIGMA = 16


class Location(BuiltIn):
    """x is θ plus sigma times an error of known law."""

    x: Column
    sigma: Column

    _parameters: ClassVar[tuple[str, ...]] = ("location",)

    def check(self) -> None:
        require_finite("x", self.x)
        require(self.sigma > 0, "sigma", self.sigma, "a standard error must be above 0")

    def _informative(self) -> Mask:
        return self.sigma < np.inf


@dataclass(frozen=True, eq=False)
class Normal(Location):
    """x ~ Normal(θ, sigma²)."""

    x: Column
    sigma: Column = 1.0

    _parameters = ("mean",)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma

    def cdf(self, theta: Floats) -> Floats:
        return ndtr((self.x - theta) / self.sigma)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return rng.normal(theta, self.sigma, len(self.x))

    def _kernel(self, theta: Floats) -> Floats:
        z = self.x - theta
        z /= self.sigma
        z *= z
        z *= -0.5
        return z

    def _constant(self) -> Floats:
        return -np.log(self.sigma) - 0.5 * np.log(2 * np.pi)

    def _factors(self) -> ExponentialFamily:
        centre, unit = typical(self.x), typical(self.sigma)
        z, precision = (self.x - centre) / self.sigma, unit / self.sigma
        size = 0.5 * z * z

        def natural(theta: Floats) -> Floats:
            t = (theta - centre) / unit
            return np.column_stack((t, -0.5 * t * t))

        return ExponentialFamily(stacked(z * precision, precision**2, -size), natural, size)

    def _reach(self, floor: float) -> tuple[Floats, Floats]:
        distance = self.sigma * np.sqrt(-2 * floor)
        return self.x - distance, self.x + distance

    def _shortcut(self, theta: Floats) -> FastProducts | None:
        if self.sigma.ndim or len(theta) < 40:
            return None
        origin = self.x.min()
        z = (self.x - origin) / self.sigma
        # Bins must be few beside the rows, and z small enough to keep its digits.
        if z.max() > min(len(z) / (25 * _BINS_PER_SIGMA), 1000):
            return None
        return FastProducts(partial(_gauss_transform, z, (theta - origin) / self.sigma))


def _gauss_transform(z: Floats, points: Floats, factors: Floats) -> Floats:
    """Sum ``factors * exp(-(z - point)²/2)`` at each point, with an error below rounding.

    For a row δ from the middle of its bin and a point at d from it,
    exp(-(d - δ)²/2) = exp(-d²/2) exp(-δ²/2) Σ_p (dδ)^p / p!, so a few moments of δ per bin give
    the sums at all points. This is the fast Gauss transform.
    """
    nearest = np.rint(z * _BINS_PER_SIGMA)
    delta, bins = z - nearest / _BINS_PER_SIGMA, nearest.astype(np.intp)
    terms = factors * np.exp(-0.5 * delta**2)
    zeroth = np.bincount(bins, terms)
    used = np.flatnonzero(zeroth)
    # Beyond this distance all rows together add under exp(-45) to a sum that is near 1.
    reach = np.sqrt(2 * (45 + max(np.log(zeroth.sum()), 0))) + 1
    widest = reach / (2 * _BINS_PER_SIGMA)
    moments: list[Floats] = [zeroth[used]]
    while widest ** len(moments) / factorial(len(moments)) > 1e-16:
        terms *= delta
        moments.append(np.bincount(bins, terms)[used] / factorial(len(moments)))
    sums = np.empty(len(points))
    for some in block_slices(len(points), 4 * len(used)):
        d = points[some, None] - used / _BINS_PER_SIGMA
        near, series = np.clip(d, -reach, reach), np.zeros_like(d)
        for moment in reversed(moments):
            series *= near
            series += moment
        sums[some] = (series * np.exp(np.maximum(-0.5 * d * d, -600))).sum(axis=1)
    return sums


class GammaScale(BuiltIn):
    """x is Gamma with a known shape, and a multiple of it, the value, has the mean θ."""

    bounds = (0.0, np.inf)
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

    def _kernel(self, theta: Floats) -> Floats:
        value, shape = self._value_and_shape()
        return shape * log_ratio_kernel(value / theta)

    def _constant(self) -> Floats:
        shape = self._value_and_shape()[1]
        return poisson_peak(shape) + np.log(shape / self.x)

    def _factors(self) -> ExponentialFamily:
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


@dataclass(frozen=True, eq=False)
class Gamma(GammaScale):
    """x ~ Gamma(shape, scale θ)."""

    x: Column
    shape: Column = 1.0

    _parameters = ("scale",)

    def check(self) -> None:
        require_positive("x", self.x)
        require_positive("shape", self.shape)

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        return self.x / self.shape, self.shape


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
    _parameters = ("variance",)

    def check(self) -> None:
        lost = 0 if as_flag("known_mean", self.known_mean) else 1
        require_variances("x", self.x)
        require_finite("m", self.m)
        require(self.m > lost, "m", self.m, f"a variance needs more than {lost} value(s)")

    def _value_and_shape(self) -> tuple[Floats, Floats]:
        return self.x, (self.m if self.known_mean else self.m - 1) / 2
