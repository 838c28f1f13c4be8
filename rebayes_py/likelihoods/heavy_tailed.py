"""Errors with heavier tails than the Normal: Student's, Huber's and the noncentral t."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, erf, nctdtr, ndtr, ndtri, stdtr

from ..base.arrays import Column, Floats, require_finite, require_positive
from .base import LocationErrors, SamplingModel
from .normal import Location


def _student_kernel(z: Floats, df: Floats) -> Floats:
    return -0.5 * (df + 1) * np.log1p(z * z / df)


def _student_constant(df: Floats) -> Floats:
    return -betaln(df / 2, 0.5) - 0.5 * np.log(df)


@dataclass(frozen=True, eq=False)
class Student(Location):
    """x = θ + sigma · Student(df)."""

    x: Column
    df: Column
    sigma: Column = 1.0

    def check(self) -> None:
        super().check()
        require_positive("df", self.df)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma * np.sqrt(self.df / (self.df + 1))

    def cdf(self, theta: Floats) -> Floats:
        return stdtr(self.df, (self.x - theta) / self.sigma)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return theta + self.sigma * rng.standard_t(self.df, len(self.x))

    def location_errors(self) -> LocationErrors:
        return LocationErrors(self.x, self.sigma, self.df)

    def kernel(self, theta: Floats) -> Floats:
        return _student_kernel((self.x - theta) / self.sigma, self.df)

    def constant(self) -> Floats:
        return _student_constant(self.df) - np.log(self.sigma)


@dataclass(frozen=True, eq=False)
class Huber(Location):
    """(x - θ) / sigma is Normal within ±k, and has exponential tails beyond."""

    x: Column
    sigma: Column = 1.0
    k: Column = 1.345

    def check(self) -> None:
        super().check()
        require_positive("k", self.k)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma * np.clip(self.k, 0.1, 1)

    def _areas(self) -> tuple[Floats, Floats]:
        """Return the integral of exp(kernel) over one tail, and over the whole line."""
        tail = np.exp(-0.5 * self.k**2) / self.k
        return tail, 2 * tail + np.sqrt(2 * np.pi) * erf(self.k / np.sqrt(2))

    def cdf(self, theta: Floats) -> Floats:
        z, (tail, whole) = (self.x - theta) / self.sigma, self._areas()
        core = tail + np.sqrt(2 * np.pi) * (ndtr(-abs(z)) - ndtr(-self.k))
        beyond = np.where(abs(z) > self.k, np.exp(self.kernel(theta)) / self.k, core) / whole
        return np.where(z < 0, beyond, 1 - beyond)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        (tail, whole), count = self._areas(), len(self.x)
        beyond = (1 - rng.random(count)) * whole / 2
        core = -ndtri((beyond - tail) / np.sqrt(2 * np.pi) + ndtr(-self.k))
        z = np.where(beyond < tail, self.k - np.log(beyond / tail) / self.k, core)
        return theta + self.sigma * z * rng.choice([-1.0, 1.0], count)

    def kernel(self, theta: Floats) -> Floats:
        z = abs(self.x - theta) / self.sigma
        inner = np.minimum(z, self.k)
        return inner * (0.5 * inner - z)

    def constant(self) -> Floats:
        return -np.log(self.sigma * self._areas()[1])


@dataclass(frozen=True, eq=False)
class NoncentralT(SamplingModel):
    """x is a t statistic whose numerator has the mean θ."""

    x: Column
    df: Column

    parameter_names = ("noncentrality",)

    def check(self) -> None:
        require_finite("x", self.x)
        require_positive("df", self.df)

    def locate(self) -> tuple[Floats, Floats]:
        return self.x, np.hypot(1, self.x / np.sqrt(2 * self.df + 1))

    def cdf(self, theta: Floats) -> Floats:
        # SciPy gives NaN far in the tails, where the Normal approximation is as good as exact.
        rough = ndtr((self.x - theta) / self.locate()[1])
        return np.where(np.isnan(exact := nctdtr(self.df, theta, self.x)), rough, exact)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        count = len(self.x)
        return rng.normal(theta, 1, count) / np.sqrt(rng.chisquare(self.df, count) / self.df)

    def kernel(self, theta: Floats) -> Floats:
        # With a = df + 1 and b = θx / √(x² + df), the density is the central one times
        # exp(-θ² df / 2(x² + df)) I(b) / I(0), where I(b) = ∫ y^df exp(-(y - b)²/2) dy over y > 0.
        # In log y that integrand peaks at y = √a exp(r). SciPy's own density underflows far out.
        a, radius = self.df + 1, np.hypot(self.x, np.sqrt(self.df))
        r = np.arcsinh(theta * (self.x / radius / (2 * np.sqrt(a))))
        logs = a * (r - 0.5 * np.expm1(-2 * r)) - 0.5 * self.df * (theta / radius) ** 2
        logs += np.log(_area(a, a * np.exp(2 * r)) / _area(a, a))
        return logs + _student_kernel(self.x, self.df)

    def constant(self) -> Floats:
        return _student_constant(self.df)


def _area(a: Floats, square: Floats) -> Floats:
    """Integrate exp(a (d - e) - square e²/2) over d, where e = exp(d) - 1, by the trapezoid rule.

    The nodes spread out on the left, where the integrand falls only exponentially. It is nearer a
    Normal curve as ``a`` grows, and then fewer do. From df = 1 up it is right to 1e-10.
    """
    step = 0.3 if np.min(a) < 4 else 0.45 if np.min(a) < 12 else 0.6
    scale, total = 1 / np.sqrt(a + square), np.zeros(np.shape(square))
    for node in np.arange(-8.4, 7.3, step):
        stretch = np.exp(-node - 5)
        d = scale * (node - stretch)
        e = np.expm1(d)
        total += (1 + stretch) * np.exp(np.maximum(a * (d - e) - 0.5 * square * e * e, -100))
    return step * scale * total
