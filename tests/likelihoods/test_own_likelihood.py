"""Likelihoods that users write."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

from ..helpers import SOLVERS, ignore_model_warnings, judged, on_grid, table


@dataclass
class Normal(rb.Likelihood):
    x: object
    sigma: object = 1.0

    def log_density(self, theta):
        return -0.5 * ((self.x - theta) / self.sigma) ** 2 - np.log(self.sigma * np.sqrt(2 * np.pi))


@dataclass
class Poisson(rb.Likelihood):
    x: object
    exposure: object
    bounds = (0, np.inf)

    def log_density(self, theta):
        return stats.poisson.logpmf(self.x, theta * self.exposure)


@dataclass
class Binomial(rb.Likelihood):
    x: object
    k: object
    bounds = (0, 1)

    def log_density(self, theta):
        return stats.binom.logpmf(self.x, self.k, theta)


@dataclass
class Pair(rb.Likelihood):
    x: object
    y: object
    bounds = ((-np.inf, np.inf), (-np.inf, np.inf))

    def log_density(self, theta):
        a, b = theta
        return stats.norm.logpdf(self.x, a) + stats.norm.logpdf(self.y, b)


@dataclass
class Any(rb.Likelihood):
    x: object
    logpdf: object
    settings = ("logpdf",)

    def log_density(self, theta):
        return self.logpdf(self.x, theta)


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_a_plain_normal_likelihood_gives_glmix(rng, scale, origin):
    sigma = scale * rng.uniform(0.5, 2, 100)
    x = origin + scale * rng.choice([0, 5, 90], 100) + sigma * rng.normal(size=100)
    own, built_in = rb.npmle(Normal(x, sigma)), rb.GLmix(x, sigma)
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    assert_allclose(own.predict(x, sigma=sigma), built_in.predict(), rtol=0, atol=1e-3 * scale)


@pytest.mark.parametrize("exposure", [1e-6, 3, 1e6])
def test_bounded_parameters(rng, exposure):
    x = rng.poisson(rng.choice([0.3, 9], 200))
    assert rb.npmle(Poisson(x, exposure)).loglik == pytest.approx(rb.Pmix(x).loglik, abs=1e-6)
    assert rb.npmle(Binomial(x, 30)).loglik == pytest.approx(rb.Bmix(x, 30).loglik, abs=1e-6)


def test_a_likelihood_with_kinks_has_its_atoms_at_the_data(rng):
    x = rng.choice([0, 4], 80) + rng.laplace(size=80)
    likelihood = Any(x, stats.laplace.logpdf)
    assert rb.npmle(likelihood).loglik > rb.npmle(likelihood, grid=x).loglik - 0.01


def test_many_rows_go_through_blocks(rng):
    x, sizes = rng.normal(0, 2, 60_000), []

    def logpdf(x, theta):
        sizes.append(x.size * len(theta))
        return -0.5 * (x - theta) ** 2 - 0.5 * np.log(2 * np.pi)

    fit = rb.npmle(Any(x, logpdf), grid=np.linspace(-9, 9, 300))
    assert fit.loglik == pytest.approx(rb.GLmix(x, grid=fit.grid).loglik, abs=1e-4)
    assert max(sizes) < 60_000 * 300 / 100


@ignore_model_warnings
@pytest.mark.parametrize(("solver", "n"), [*((s, 120) for s in SOLVERS), ("newton", 8000)])
def test_two_coordinates(rng, solver, n):
    x, y = np.array([[0, 5], [4, 0]])[np.arange(n) % 2].T + rng.normal(size=(2, n))
    axis = np.linspace(-2, 7, 19)
    fit = rb.npmle(Pair(x, y), grid=(axis, axis), solver=solver)
    logs = Pair(x[:, None], y[:, None]).log_density(fit.grid.T)
    assert_allclose((fit.loglik, fit.gap), judged(logs, on_grid(fit)), atol=1e-7)
    probabilities = np.exp(logs) * on_grid(fit)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    posterior = fit.posterior()
    assert_allclose(posterior.mean(), probabilities @ fit.grid, atol=1e-9)
    assert_allclose(posterior.sf((2, 3)), probabilities @ (fit.grid > (2, 3)), atol=1e-9)
    assert_allclose(
        posterior.expect(lambda t: t.prod(1)), probabilities @ fit.grid.prod(1), atol=1e-9
    )
    assert_allclose(fit.prior.mean(), [2, 2.5], atol=0.3)
    assert posterior.median().shape == posterior.sd().shape == (n, 2)
    assert fit.prior.quantile(0.5).shape == fit.prior.var().shape == fit.prior.cdf(1).shape == (2,)
    assert posterior.to_frame().shape == (n, 8)


def test_faults_in_a_likelihood_are_named():
    def holed(x, theta):
        return np.where(x == 3, np.nan, -((x - theta) ** 2))

    with pytest.raises(rb.InputError, match=r"row 1 .*log_density is nan"):
        rb.npmle(Any([7, 3, 1], holed), grid=[0, 1])
    with pytest.raises(rb.InputError, match="must broadcast"):
        rb.npmle(Any([7, 3, 1], lambda x, theta: (x - theta).T), grid=[0, 1])
    with pytest.raises(rb.InputError, match="subclasses"):
        rb.npmle(np.zeros((3, 3)))
    with pytest.raises(ZeroDivisionError):
        rb.npmle(Any([7, 3, 1], lambda x, theta: 1 / 0), grid=[0, 1])


def test_estimates_that_the_search_leaves_a_hair_inside_a_bound():
    @dataclass
    class NegativeBinomial(rb.Likelihood):
        x: object
        bounds = (0, np.inf)

        def log_density(self, theta):
            return stats.nbinom.logpmf(self.x, 5, 5 / (5 + theta))

    rows = NegativeBinomial(table("epilepsy").seizures)
    assert rb.npmle(rows).loglik > rb.npmle(rows, grid=np.linspace(0, 110, 2000)).loglik
