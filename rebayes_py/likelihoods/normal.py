"""Normal means."""

from dataclasses import dataclass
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
from .base import Coordinates, ExponentialFamily, LocationErrors, SamplingModel, typical
from .special import stacked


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

    def compressible(self) -> "Normal":
        return self

    def coordinates(self) -> Coordinates:
        return Coordinates(self.x, 1 / (self.sigma * self.sigma), relative=False)

    def at(self, value: Floats, precision: Floats) -> "Normal":
        return Normal(value, 1 / np.sqrt(precision))
