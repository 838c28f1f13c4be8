"""Likelihoods that jump at each row's x. Their sums over rows and over θ are running sums."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..base.arrays import Column, Floats, require, require_finite, require_positive
from ..solvers.matrix import FastProducts
from .base import BuiltIn

#: The standard error of a row that only puts θ on one side of a value.
UNBOUNDED_ERROR = 1e150


def _from_the_top(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


class Steps(BuiltIn):
    """A likelihood whose best prior over all θ is an isotonic regression on the rows' x."""

    @abstractmethod
    def best_prior(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return a grid off which no prior can do better, and the best masses on it."""

    @abstractmethod
    def snapped(self, grid: Floats) -> "Steps":
        """Move each x onto the grid, so that on it the likelihood changes by a factor at most."""

    @abstractmethod
    def _running_sums(self, theta: Floats) -> FastProducts: ...

    def _shortcut(self, theta: Floats) -> FastProducts | None:
        return self._running_sums(theta) if np.all(theta[1:] > theta[:-1]) else None

    def _averageable(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Uniform(Steps):
    """x ~ Uniform(0, θ)."""

    x: Column

    bounds = (0.0, np.inf)
    _parameters = ("upper end",)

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

    def best_prior(self, weights: Floats) -> tuple[Floats, Floats]:
        # The best marginal is Grenander's decreasing density, and each of its drops is an atom.
        grid, place = np.unique(self.x, return_inverse=True)
        shares, lengths = np.bincount(place, weights), np.diff(grid, prepend=0)
        density = isotonic_regression(shares / lengths, weights=lengths, increasing=False).x
        return grid, grid * -np.diff(density, append=0) / shares.sum()

    def snapped(self, grid: Floats) -> Steps:
        return Uniform(np.append(grid, self.x.max())[grid.searchsorted(self.x)])

    def _kernel(self, theta: Floats) -> Floats:
        return np.where(self.x <= theta, np.log(self.x) - np.log(theta), -np.inf)

    def _constant(self) -> Floats:
        return -np.log(self.x)

    def _running_sums(self, theta: Floats) -> FastProducts:
        first, count = np.searchsorted(theta, self.x), len(theta)
        heights = np.where(theta > 0, 1 / theta, 0)
        return FastProducts(
            lambda factors: heights * np.bincount(first, factors * self.x, count).cumsum()[:count],
            lambda masses: self.x * np.append(_from_the_top(masses * heights), 0)[first],
        )


@dataclass(frozen=True, eq=False)
class CurrentStatus(Steps):
    """y is 1 exactly when x >= θ."""

    x: Column
    y: Column

    _parameters = ("threshold",)
    _discrete = True

    def check(self) -> None:
        require_finite("x", self.x)
        require((self.y == 0) | (self.y == 1), "y", self.y, "it must be 0 or 1")

    def locate(self) -> tuple[Floats, Floats]:
        centres: Floats = np.nextafter(self.x, np.where(self.y == 1, self.x, np.inf))
        return centres, np.asarray(UNBOUNDED_ERROR)

    def cdf(self, theta: Floats) -> Floats:
        return np.maximum(self.x < theta, self.y)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return 1.0 * (self.x >= theta)

    def best_prior(self, weights: Floats) -> tuple[Floats, Floats]:
        grid, place = np.unique(self.x, return_inverse=True)
        totals = np.bincount(place, weights)
        below = isotonic_regression(np.bincount(place, weights * self.y) / totals, weights=totals).x
        masses = np.diff(below.clip(0, 1), prepend=0, append=1)
        return np.append(grid, np.nextafter(grid[-1], np.inf)), masses

    def snapped(self, grid: Floats) -> Steps:
        points = np.append(np.nextafter(grid[0], -np.inf), grid)
        return CurrentStatus(points[grid.searchsorted(self.x, "right")], self.y)

    def _observed(self) -> str:
        return "y"

    def _kernel(self, theta: Floats) -> Floats:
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
