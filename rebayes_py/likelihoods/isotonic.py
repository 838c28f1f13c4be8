"""Likelihoods that jump at each row's x. Their sums over rows and over θ are running sums."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..base.arrays import Column, Floats, require, require_finite, require_positive
from ..solvers.matrix import FastProducts
from .base import ClosedForm, SamplingModel


def _from_the_top(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


class StepLikelihood(SamplingModel):
    """A likelihood whose best prior over all θ is an isotonic regression on the rows' x."""

    @abstractmethod
    def exact_support(self, weights: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def snapped(self, grid: Floats) -> SamplingModel: ...

    def closed_form(self) -> ClosedForm:
        return self

    @abstractmethod
    def _running_sums(self, theta: Floats) -> FastProducts: ...

    def fast_products(self, theta: Floats) -> FastProducts | None:
        return self._running_sums(theta) if np.all(theta[1:] > theta[:-1]) else None

    def averageable(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Uniform(StepLikelihood):
    """x ~ Uniform(0, θ)."""

    x: Column

    bounds = (0.0, np.inf)
    parameter_names = ("upper end",)
    scale_coordinates = (0,)

    def check(self) -> None:
        remedy = "a value of 0 makes the likelihood unbounded, so record it more finely or drop it"
        require(self.x != 0, "x", self.x, remedy)
        require_positive("x", self.x)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, self.x

    def cdf(self, theta: Floats) -> Floats:
        return np.minimum(self.x / theta, 1)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return theta * (1 - rng.random(len(self.x)))

    def exact_support(self, weights: Floats) -> tuple[Floats, Floats]:
        # The best marginal is Grenander's decreasing density, and each of its drops is an atom.
        grid, place = np.unique(self.x, return_inverse=True)
        shares, lengths = np.bincount(place, weights), np.diff(grid, prepend=0)
        density = isotonic_regression(shares / lengths, weights=lengths, increasing=False).x
        return grid, grid * -np.diff(density, append=0) / shares.sum()

    def snapped(self, grid: Floats) -> StepLikelihood:
        return Uniform(np.append(grid, self.x.max())[grid.searchsorted(self.x)])

    def kernel(self, theta: Floats) -> Floats:
        return np.where(self.x <= theta, np.log(self.x) - np.log(theta), -np.inf)

    def constant(self) -> Floats:
        return -np.log(self.x)

    def _running_sums(self, theta: Floats) -> FastProducts:
        first, count = np.searchsorted(theta, self.x), len(theta)
        heights = np.where(theta > 0, 1 / theta, 0)
        return FastProducts(
            lambda factors: heights * np.bincount(first, factors * self.x, count).cumsum()[:count],
            lambda masses: self.x * np.append(_from_the_top(masses * heights), 0)[first],
        )


@dataclass(frozen=True, eq=False)
class CurrentStatus(StepLikelihood):
    """y is 1 exactly when x >= θ."""

    x: Column
    y: Column

    parameter_names = ("threshold",)
    discrete = True

    def check(self) -> None:
        require_finite("x", self.x)
        require((self.y == 0) | (self.y == 1), "y", self.y, "it must be 0 or 1")

    def locate(self) -> tuple[Floats, Floats]:
        estimates: Floats = np.nextafter(self.x, np.where(self.y == 1, self.x, np.inf))
        # A row only puts θ on one side of its x, so its resolution is a part of the range of x.
        span = np.ptp(self.x)
        return estimates, np.asarray((span if span > 4 * np.spacing(abs(self.x.min())) else 1) / 4)

    def cdf(self, theta: Floats) -> Floats:
        return np.maximum(self.x < theta, self.y)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return 1.0 * (self.x >= theta)

    def exact_support(self, weights: Floats) -> tuple[Floats, Floats]:
        grid, place = np.unique(self.x, return_inverse=True)
        totals = np.bincount(place, weights)
        below = isotonic_regression(np.bincount(place, weights * self.y) / totals, weights=totals).x
        masses = np.diff(below.clip(0, 1), prepend=0, append=1)
        return np.append(grid, np.nextafter(grid[-1], np.inf)), masses

    def snapped(self, grid: Floats) -> StepLikelihood:
        points = np.append(np.nextafter(grid[0], -np.inf), grid)
        return CurrentStatus(points[grid.searchsorted(self.x, "right")], self.y)

    def observed_name(self) -> str:
        return "y"

    def kernel(self, theta: Floats) -> Floats:
        return np.where((self.x >= theta) == self.y, 0, -np.inf)

    def _running_sums(self, theta: Floats) -> FastProducts:
        passed, size = np.searchsorted(theta, self.x, "right"), len(theta) + 1

        def over_rows(factors: Floats) -> Floats:
            yes, no = (np.bincount(passed, factors * side, size) for side in (self.y, 1 - self.y))
            return _from_the_top(yes)[1:] + no.cumsum()[:-1]

        def over_columns(masses: Floats) -> Floats:
            below, above = np.append(0, masses.cumsum()), np.append(_from_the_top(masses), 0)
            return np.where(self.y, below[passed], above[passed])

        return FastProducts(over_rows, over_columns)
