"""Simulated data, and each likelihood written plainly in NumPy as the yardstick."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import rebayes_py as rb

POINTS = 300
# 128 rows by 300 points is 300 kB, so a block and its temporaries stay in the cache.
BLOCK_ROWS = 128

PRIORS = {
    "sparse": lambda rng, n: 3.0 * (rng.random(n) < 0.1),
    "heavy": lambda rng, n: rng.standard_t(3, n),
    "smooth": lambda rng, n: rng.normal(0, 1.5, n),
}


@dataclass
class Workload:
    model: Callable
    columns: dict
    grid: np.ndarray
    #: Maps the grid and a block of each column to the block's likelihoods.
    likelihood: Callable

    def fit(self, **options):
        return self.model(**self.columns, **{"grid": self.grid, **options})

    def blocks(self):
        rows = len(next(iter(self.columns.values())))
        step = max(BLOCK_ROWS * POINTS // len(self.grid), 1)
        for start in range(0, rows, step):
            block = {
                name: values[start : start + step, None] if np.ndim(values) else values
                for name, values in self.columns.items()
            }
            yield self.likelihood(self.grid, **block)

    def one_pass(self):
        """Evaluate the whole matrix once, on one thread, and keep none of it."""
        for _ in self.blocks():
            pass

    def true_gap(self, masses):
        """Compute the certificate with none of the package's code."""
        sums, rows = 0.0, 0
        for block in self.blocks():
            sums, rows = sums + (1 / (block @ masses)) @ block, rows + len(block)
        return max(rows * float(np.log(sums.max() / rows)), 0.0)

    def masses(self, fit):
        return np.bincount(np.searchsorted(self.grid, fit.prior.atoms), fit.prior.masses, POINTS)


def _even(estimates):
    return np.linspace(estimates.min(), estimates.max(), POINTS)


def _normal(theta, x, sigma):
    z = (x - theta) / sigma
    return np.exp(-0.5 * z * z) / (sigma * np.sqrt(2 * np.pi))


def own_errors(prior, n, seed=0):
    rng = np.random.default_rng(seed)
    sigma = rng.uniform(0.5, 2, n)
    x = PRIORS[prior](rng, n) + sigma * rng.normal(size=n)
    return Workload(rb.GLmix, {"x": x, "sigma": sigma}, _even(x), _normal)


def common_error(prior, n):
    rng = np.random.default_rng(0)
    x = PRIORS[prior](rng, n) + rng.normal(size=n)
    return Workload(rb.GLmix, {"x": x, "sigma": 1.0}, _even(x), _normal)


def _effects(prior, n):
    """Return a generator, and effects for a log or logit scale that stay within reason."""
    rng = np.random.default_rng(0)
    return rng, np.clip(PRIORS[prior](rng, n) / 3, -2.5, 2.5)


# The yardsticks below leave out factors that are free of θ, such as x!, which favours them.


def variances(prior, n):
    rng, effect = _effects(prior, n)
    m = rng.integers(5, 50, n).astype(float)
    x = np.exp(effect) * rng.chisquare(m - 1) / (m - 1)

    def likelihood(theta, x, m):
        return np.exp((m - 1) / 2 * (np.log(x) - np.log(theta) - x / theta + 1))

    return Workload(rb.GVmix, {"x": x, "m": m}, np.geomspace(x.min(), x.max(), POINTS), likelihood)


def counts(prior, n):
    rng, effect = _effects(prior, n)
    exposure = rng.uniform(1, 10, n)
    x = rng.poisson(np.exp(effect) * exposure).astype(float)

    def likelihood(theta, x, exposure):
        return np.exp(x * np.log(theta) - theta * exposure)

    grid = np.linspace(0.01, (x / exposure).max(), POINTS)
    return Workload(rb.Pmix, {"x": x, "exposure": exposure}, grid, likelihood)


def successes(prior, n):
    rng, effect = _effects(prior, n)
    k = rng.integers(5, 500, n)
    x = rng.binomial(k, 1 / (1 + np.exp(-effect)))

    def likelihood(theta, x, k):
        return np.exp(x * np.log(theta) + (k - x) * np.log1p(-theta))

    columns = {"x": x.astype(float), "k": k.astype(float)}
    return Workload(rb.Bmix, columns, np.linspace(0.001, 0.999, POINTS), likelihood)


def lifetimes(prior, n):
    rng, effect = _effects(prior, n)
    death, leaving = np.sqrt(rng.exponential(np.exp(-2 * effect))), rng.exponential(3, n)

    def likelihood(theta, x, alpha, event):
        return np.exp(event * theta - np.exp(theta) * x**alpha)

    columns = {"x": np.minimum(death, leaving), "alpha": 2.0, "event": 1.0 * (death < leaving)}
    return Workload(rb.Weibullmix, columns, np.linspace(-12, 12, POINTS), likelihood)
