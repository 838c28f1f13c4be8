"""Smooth priors and calibrated intervals take the hard inputs as well as the NPMLE does."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

from ..helpers import ignore_model_warnings

smooth = pytest.mark.parametrize("prior", ["spline", "dirichlet"])
NEWTON = {"solver": "newton"}


@smooth
@pytest.mark.parametrize("model", [rb.GLmix, lambda x, **named: rb.TLmix(x, 5, **named)])
def test_a_far_outlier_disturbs_nothing_and_keeps_its_own_interval(prior, model, rng):
    x = rng.normal(rng.choice([0, 4.0], 400))
    before, after = (model(values, prior=prior).posterior() for values in (x, np.r_[x, 1e4]))
    assert np.sqrt(np.mean((before.mean() - after.mean()[:400]) ** 2)) < 0.1
    lower, upper = (end[-1] - 1e4 for end in after.interval())
    assert -3 < lower < -1.6
    assert 1.6 < upper < 3


@smooth
def test_units_origin_and_rows_that_do_not_count(prior, rng):
    x = rng.normal(rng.choice([0, 3.0], 150))
    plain = rb.GLmix(x, prior=prior)
    for c in (1e-9, 1e9):
        moved = rb.GLmix(c * (x + 1e6), c, prior=prior)
        assert_allclose(moved.predict() / c - 1e6, plain.predict(), atol=5e-3)
        assert moved.loglik + 150 * np.log(c) == pytest.approx(plain.loglik, abs=0.01)
    more = rb.GLmix(
        np.r_[x, 1e4, 7], np.r_[np.ones(151), np.inf], weights=np.r_[[1] * 150, 0, 1], prior=prior
    )
    assert_allclose(more.predict()[:150], plain.predict())
    assert more.predict()[-1] == pytest.approx(plain.prior.mean())


@smooth
def test_clusters_a_million_times_apart(prior, rng):
    theta = rng.choice([1e-6, 1], 200)
    x = theta * rng.chisquare(599, 200) / 599
    errors = rb.GVmix(x, 600, prior=prior).predict() / theta - 1
    assert errors.std() < 0.5 * (x / theta).std()
    assert abs(errors.mean()) < 0.015


@smooth
def test_errors_over_six_orders_of_magnitude(prior, rng):
    theta, sigma = rng.normal(size=150), 10 ** rng.uniform(-3, 3, 150)
    lower, upper = rb.GLmix(rng.normal(theta, sigma), sigma, prior=prior).posterior().interval()
    assert np.mean((lower <= theta) & (theta <= upper)) > 0.9
    # The vaguest rows get about the prior's own interval, which is 3.9 long.
    assert np.median((upper - lower)[sigma > 10]) < 5


@smooth
def test_rare_events(prior, rng):
    theta, exposure = rng.gamma(2, 0.025, 3000), rng.uniform(0.003, 1, 3000)
    x = rng.poisson(theta * exposure)
    x[0], exposure[0] = 1, 1 / 365
    fit = rb.Pmix(x, exposure, prior=prior)
    assert fit.predict()[0] < 1
    assert fit.prior.mean() == pytest.approx(0.05, rel=0.3)
    x = rng.poisson(theta := rng.gamma(2, 0.1, 30_000))
    fit = rb.Pmix(x[x > 0], support=(1, np.inf), prior=prior)
    assert fit.prior.mean() == pytest.approx(theta[x > 0].mean(), abs=0.05)
    fit = rb.Bmix(rng.binomial(20, rng.gamma(2, 0.001, 20_000)), 20, prior=prior)
    assert fit.prior.mean() == pytest.approx(0.002, rel=0.15)


@ignore_model_warnings
@pytest.mark.parametrize("prior", ["npmle", "spline", "dirichlet"])
@pytest.mark.parametrize(
    ("model", "arguments", "value", "within"),
    [
        (rb.GLmix, ([3.0],), 3, 2),
        (rb.GLmix, ([3.0] * 50,), 3, 1),
        (rb.Pmix, ([0] * 50,), 0, 0.5),
        (rb.Bmix, ([9] * 50, 9), 1, 0.06),
    ],
)
def test_degenerate_samples(prior, model, arguments, value, within):
    fit = model(*arguments, prior=prior, **NEWTON)
    assert fit.converged
    assert_allclose(fit.posterior().interval(), value, atol=within)


@ignore_model_warnings
@smooth
@pytest.mark.parametrize("scale", [1e8, 1e-8])
def test_huge_or_tiny_weights(prior, scale):
    fit = rb.Pmix(range(5), weights=scale * np.array([50, 30, 12, 6, 2]), prior=prior)
    assert fit.converged
    assert (np.diff(fit.predict()) > 0).all()


@smooth
def test_the_mode_is_that_of_the_density(prior, rng):
    se = np.exp(rng.uniform(np.log(0.02), np.log(2), 200))
    fit = rb.GLmix(x := rng.normal(rng.normal(0, 2, 200), se), se, prior=prior)
    at = fit.prior.atoms
    widths = np.gradient(at) if prior == "spline" else fit.prior._high - fit.prior._low
    best = at[
        (stats.norm.logpdf(x[:, None], at, se[:, None]) + np.log(fit.prior.masses / widths)).argmax(
            1
        )
    ]
    assert_allclose(fit.posterior().mode(), best)


def test_a_spline_that_cannot_follow_says_so(rng):
    with pytest.warns(rb.ModelWarning, match="can't follow"):
        rb.GLmix(rng.normal(6 * rng.integers(8, size=400)), prior="spline")


def test_tiny_variances_raise_no_false_alarm(rng):
    variances = np.r_[[1e-32] * 3, rng.chisquare(3, 300) / 3]
    assert rb.GVmix(variances, 4, **NEWTON).prior.atoms[0] == pytest.approx(1e-32, abs=0, rel=1e-3)


def test_bars_of_counts_and_the_fitted_curve_share_a_scale(rng):
    ax = rb.Pmix(rng.poisson(rng.lognormal(0, 2, 5000)), **NEWTON).plot()[0]
    assert_allclose(ax.lines[0].get_ydata()[:3], ax.patches[0].get_data().values[:3], rtol=0.15)


def test_a_likelihood_in_three_dimensions_is_refused_with_a_remedy():
    @dataclass
    class Triple(rb.Likelihood):
        x: object
        bounds = ((0, 1),) * 3

        def log_density(self, theta):
            return -((self.x - theta.sum(axis=0)) ** 2)

    with pytest.raises(rb.InputError, match=r"3 coordinates.*rebayes_py\.solve"):
        rb.npmle(Triple([1.0, 2.0]))
