"""Normal means."""

from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..base.arrays import (
    Column,
    Floats,
    Mask,
    require,
    require_finite,
)
from ..solvers.matrix import FastProducts, block_slices
from .base import ExponentialFamily, LocationErrors, SamplingModel, typical
from .special import stacked

_BINS_PER_SIGMA = 16


class Location(SamplingModel):
    """x is θ plus sigma times an error of known distribution."""

    x: Column
    sigma: Column

    parameter_names: ClassVar[tuple[str, ...]] = ("location",)

    def check(self) -> None:
        require_finite("x", self.x)
        require(self.sigma > 0, "sigma", self.sigma, "a standard error must be above 0")

    def informative(self) -> Mask:
        return self.sigma < np.inf


@dataclass(frozen=True, eq=False)
class Normal(Location):
    """x ~ Normal(θ, sigma²)."""

    x: Column
    sigma: Column = 1.0

    parameter_names = ("mean",)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma

    def cdf(self, theta: Floats) -> Floats:
        return ndtr((self.x - theta) / self.sigma)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return rng.normal(theta, self.sigma, len(self.x))

    def kernel(self, theta: Floats) -> Floats:
        z = self.x - theta
        z /= self.sigma
        z *= z
        z *= -0.5
        return z

    def constant(self) -> Floats:
        return -np.log(self.sigma) - 0.5 * np.log(2 * np.pi)

    def exponential_family(self) -> ExponentialFamily:
        centre, unit = typical(self.x), typical(self.sigma)
        z, precision = (self.x - centre) / self.sigma, unit / self.sigma
        size = 0.5 * z * z

        def natural(theta: Floats) -> Floats:
            t = (theta - centre) / unit
            return np.column_stack((t, -0.5 * t * t))

        return ExponentialFamily(stacked(z * precision, precision**2, -size), natural, size)

    def location_errors(self) -> LocationErrors:
        return LocationErrors(self.x, self.sigma, None)

    def reach(self, floor: float) -> tuple[Floats, Floats]:
        distance = self.sigma * np.sqrt(-2 * floor)
        return self.x - distance, self.x + distance

    def fast_products(self, theta: Floats) -> FastProducts | None:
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
