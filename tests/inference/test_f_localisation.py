"""Confidence intervals that allow for the unknown prior."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rebayes_py as rb

from ..helpers import MODELS, any_model, ignore_model_warnings, rows_of
from ..likelihoods.test_own_likelihood import Normal

pytestmark = ignore_model_warnings
NEWTON = {"solver": "newton"}


def by_bisection(x, sigma, grid, at, target, constant):
    """Return the ends by linear programs on the masses themselves, with no substitution."""
    cdf = stats.norm.cdf(np.sort(x)[:, None, None], grid, np.reshape(sigma, (-1, 1))).mean(axis=1)
    empirical, radius = (
        np.arange(1, len(x) + 1) / len(x),
        np.sqrt(np.log(constant / 0.05) / 2 / len(x)),
    )
    band = np.vstack((cdf, -cdf)), np.append(radius + empirical, radius - empirical)

    def slack(value, sign):
        costs = sign * (target - value) * stats.norm.pdf(at, grid)
        return optimize.linprog(costs, *band, np.ones((1, len(grid))), [1]).fun

    ends = target.min() - 1, target.max() + 1
    return [optimize.brentq(slack, *ends, args=(sign,), xtol=1e-6) for sign in (1, -1)]


@pytest.mark.parametrize("own_errors", [False, True])
def test_the_ends_are_the_extremes(own_errors, rng):
    sigma, grid = rng.uniform(0.5, 2, 90) if own_errors else 1.0, np.linspace(-3, 3, 25)
    x = rng.normal(rng.choice([-1, 1], 90), sigma)
    fit, constant = rb.GLmix(x, sigma, grid=grid, **NEWTON), 2 * np.e if own_errors else 2
    found = rb.confidence_interval(fit, [0.5], sigma=1)
    assert_allclose(np.ravel(found), by_bisection(x, sigma, grid, 0.5, grid, constant), atol=1e-4)
    wanted = by_bisection(x, sigma, grid, 0.5, 1.0 * (grid > 0.1), constant)
    assert_allclose(
        np.ravel(rb.confidence_interval(fit, [0.5], sigma=1, above=0.1)), wanted, atol=1e-4
    )
    found = rb.confidence_interval(fit, [0.5], sigma=1, below=0.1)
    assert_allclose(1 - np.ravel(found)[::-1], wanted, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_interval_holds_the_estimate_for_every_likelihood(name, rng):
    model, arguments, _ = any_model(name, 60, rng)
    if arguments.pop("event", None) is not None:
        del arguments["entry"]
    fit = model(**arguments, **NEWTON)
    row = rows_of(arguments, [0])
    low, high = rb.confidence_interval(fit, **row)
    assert low < fit.predict(**row) < high


def test_the_whole_range_is_searched_and_not_only_the_atoms(rng):
    x = rng.normal(size=200)
    fit = rb.GLmix(x, **NEWTON)
    low, high = rb.confidence_interval(fit, [1, 9, 1])
    fine = rb.confidence_interval(rb.GLmix(x, grid=np.linspace(-6, 9, 400), **NEWTON), [1])
    assert_allclose([low[[0, 2]], high[[0, 2]]], np.repeat(fine, 2, axis=1), atol=0.01)
    # The data don't rule out a little mass near 9, nor that there is none above 1.
    assert low[1] < 1 < 9 < high[1] < np.inf
    assert_allclose(np.ravel(rb.confidence_interval(fit, [9], below=1)), [0, 1], atol=1e-4)


def test_an_end_may_be_infinite(rng):
    fit = rb.Weibullmix(rng.weibull(2, 80), 2, **NEWTON)
    low, high = rb.confidence_interval(fit, [1, 1], event=[1, 0])
    assert np.isfinite([low[0], *high]).all()
    assert low[1] == -np.inf


def test_many_likelihoods_give_nearly_the_exact_band(rng):
    sigma = rng.uniform(0.5, 2, 4000)
    x, grid = rng.normal(rng.choice([-1, 1], 4000), sigma), np.linspace(-4, 4, 40)
    sampled, exact = (
        rb.confidence_interval(rb.GLmix(x, s, grid=grid), [1], sigma=1)
        for s in (sigma, sigma.round(2))
    )
    assert_allclose(sampled, exact, atol=5e-3)


def test_chi2_intervals_cover_and_narrow_with_the_level(rng):
    counts, truth = np.arange(7), (2 + np.array([1, 5])) / 11
    covered = 0
    for _ in range(20):
        weights = rng.multinomial(500, stats.betabinom.pmf(counts, 6, 2, 3))
        fit = rb.Bmix(counts, 6, weights=weights, grid=np.linspace(0, 1, 50), **NEWTON)
        low, high = rb.confidence_interval(fit, [1, 5], method="chi2", level=0.999)
        covered += np.all((low < truth) & (truth < high))
    assert covered == 20
    inner = rb.confidence_interval(fit, [1, 5], method="chi2", level=0.9)
    assert np.all((low < inner.low) & (inner.high < high))


def test_a_likelihood_of_your_own_needs_a_cdf(rng):
    @dataclass
    class WithCdf(Normal):
        def cdf(self, theta):
            return stats.norm.cdf(self.x, theta, self.sigma)

    x, grid = rng.normal(0, 2, 50), np.linspace(-5, 5, 30)
    with pytest.raises(rb.InputError, match="`cdf` method"):
        rb.confidence_interval(rb.npmle(Normal(x), grid=grid), [0])
    own, built_in = rb.npmle(WithCdf(x), grid=grid), rb.GLmix(x, grid=grid)
    assert_allclose(*(rb.confidence_interval(fit, [0]) for fit in (own, built_in)), atol=1e-6)


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda: rb.GLmix(np.linspace(0, 1, 200)), {}, "model is rejected"),
        (lambda: rb.Bmix([1, 2], 4, weights=[90, 90]), {"method": "chi2"}, "model is rejected"),
        (lambda: rb.Pmix([1, 2]), {"method": "chi2"}, "use method='dkw'"),
        (lambda: rb.Bmix([1, 2], [3, 4]), {"method": "chi2", "k": 3}, "same distribution"),
        (lambda: rb.Weibullmix([1, 2], 1, event=[0, 1]), {}, "distribution of censoring"),
        (lambda: rb.NPmix([1], [2]), {}, "2 dimensions"),
        (lambda: rb.GLmix([1, 2]), {"method": "ks"}, "method is 'ks'"),
        (lambda: rb.GLmix([1, 2]), {"level": 95}, "level is 95"),
        (lambda: rb.GLmix([1, 2]), {"above": 1, "below": 2}, "not both"),
    ],
)
def test_refusals(fit, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.confidence_interval(fit(), [1], **options)


@pytest.mark.parametrize("broken", [False, True])
def test_a_failed_solver_is_recorded_and_a_broken_one_warned_of(broken, monkeypatch, recwarn):
    import cvxpy

    fit = rb.Pmix([0, 1, 2, 3], weights=[50, 30, 15, 5], grid=np.linspace(0, 5, 30))
    wanted, honest = rb.confidence_interval(fit, [1]), cvxpy.Problem.solve

    def solve(self, solver):
        if solver == "SCIPY" and (broken or self.size_metrics.num_scalar_variables > 1):
            raise cvxpy.SolverError("no progress")
        return honest(self, solver=solver)

    monkeypatch.setattr(cvxpy.Problem, "solve", solve)
    recwarn.clear()
    found = rb.confidence_interval(fit, [1])
    assert np.allclose(found, wanted, atol=1e-5)
    assert not wanted.failures
    assert found.failures[0].startswith("scipy failed")
    assert ["no progress" in str(warning.message) for warning in recwarn] == [True] * broken
