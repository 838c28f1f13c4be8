"""Simulated data, and each likelihood written plainly in NumPy as the yardstick."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import rebayes_py as rb

from .measure import race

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


# Each maps a generator and a number of rows to θ, for Normal means.
MEANS = {
    "two atoms": lambda rng, n: 3.0 * (rng.random(n) < 0.2),
    "Normal": lambda rng, n: rng.normal(size=n),
    "zeros and Laplace": lambda rng, n: (rng.random(n) > 0.7) * rng.laplace(1, 1.2, n),
    "t, 3 df": lambda rng, n: rng.standard_t(3, n),
}


def normal_means(prior, rng, n, scale=1.0):
    """Return the columns for `GLmix`, with lognormal standard errors whose median is ``scale``."""
    sigma = scale * rng.lognormal(0, 0.5, n)
    noise = sigma * rng.normal(size=n)
    return {"x": prior(rng, n) + noise, "sigma": sigma}


def on_even_grid(columns):
    return Workload(rb.GLmix, columns, _even(columns["x"]), _normal)


def seconds_for_a_pass():
    """Time the yardstick: NumPy evaluating a Normal likelihood of 10^6 rows by 300 points."""
    work = on_even_grid(normal_means(MEANS["Normal"], np.random.default_rng(0), 10**6))
    return race(work.one_pass)[0][0]


def _counts(rng, n):
    exposure = 5 * rng.lognormal(0, 0.5, n)
    return {"x": rng.poisson(rng.gamma(2, 1, n) * exposure), "exposure": exposure}


def _variances(rng, n):
    m = rng.integers(4, 30, n)
    return {"x": rng.gamma(2, 1, n) * rng.chisquare(m - 1) / (m - 1), "m": m}


def _successes(rng, n):
    k = rng.integers(5, 500, n)
    return {"x": rng.binomial(k, rng.beta(3, 7, n)), "k": k}


def _lifetimes(rng, n):
    death, leaving = np.sqrt(rng.exponential(size=n) / rng.gamma(2, 1, n)), rng.exponential(3, n)
    return {"x": np.minimum(death, leaving), "alpha": 2.0, "event": death < leaving}


#: Each kind of work: a model, and a way to draw its columns from a generator and a number of rows.
KINDS = {
    **{f"GLmix, {name}": (rb.GLmix, partial(normal_means, each)) for name, each in MEANS.items()},
    "Pmix, exposures": (rb.Pmix, _counts),
    "GVmix": (rb.GVmix, _variances),
    "Bmix": (rb.Bmix, _successes),
    "Weibullmix, censored": (rb.Weibullmix, _lifetimes),
    "GLmix, errors of 2%": (rb.GLmix, partial(normal_means, MEANS["Normal"], scale=0.02)),
}


def default_call(kind, rows, seed=0):
    """Return a function that fits fresh data of this kind with no options."""
    model, draw = KINDS[kind]
    return partial(model, **draw(np.random.default_rng(seed), rows))
