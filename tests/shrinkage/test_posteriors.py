"""Posteriors and likelihoods, against closed forms and direct integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import rebayes_py as rb
from rebayes_py.observations.base import InMemoryRows
from rebayes_py.shrinkage.counts import FAMILIES
from rebayes_py.shrinkage.posterior import MixturePosterior

NORMAL = {"prior": "normal", "precision": False}
INVERSE = {"sigma": lambda eta: eta, "trials": expit, "exposure": np.exp}
LIKELIHOOD = {
    "sigma": stats.norm.pdf,
    "trials": lambda x, theta, size: stats.binom.pmf(x, size, theta),
    "exposure": lambda x, theta, size: stats.poisson.pmf(x, size * theta),
}


@pytest.mark.parametrize("family", FAMILIES)
@example(94, 0.25, 1.0)
@given(st.integers(1, 200), st.floats(0, 1), st.floats(0.05, 1.5))
def test_a_mixture_against_direct_integration(family, size, share, sd):
    x, size = (4 * share, 0.1 + size / 100) if family == "sigma" else (round(share * size), size)
    means, sds, masses = np.array([[-1.0, 0.2], [sd, 0.4], [0.3, 0.7]])[..., None]
    units = FAMILIES[family](np.array([x], float), np.array([size], float))
    rows = InMemoryRows(units, np.ones(1), range(1))
    with np.errstate(all="ignore"):
        found = MixturePosterior.of(rows, means, sds**2, np.log(masses))
    eta, step = np.linspace(-12, 8, 10_001, retstep=True)
    theta = INVERSE[family](eta)
    joint = (masses * stats.norm.pdf(eta, means, sds)).sum(0) * LIKELIHOOD[family](x, theta, size)
    chances = joint / joint.sum()
    mean = chances @ theta
    spread = np.sqrt(chances @ (theta - mean) ** 2)
    assert_allclose(found.logs + units.constant(), np.log(joint.sum() * step), atol=1e-3)
    assert_allclose(found.mean(), mean, atol=2e-3 * spread)
    assert_allclose(found.sd(), spread, rtol=5e-3)
    assert_allclose(found.expect(np.square), chances @ theta**2, rtol=5e-3)
    for level in (0.025, 0.5, 0.975):
        cut = found.quantile(level)[0]
        reached = np.interp(cut, theta, chances.cumsum() - chances / 2)
        assert_allclose(reached, level, atol=0.02 * min(level, 1 - level))
        assert_allclose(found.tail(cut, False, True), level, atol=1e-4)


def test_fay_herriot(rng):
    z, se = 2020 + rng.normal(size=60), rng.uniform(0.3, 2, 60)
    x = rng.normal(z - 2020, np.hypot(se, 1))
    fit = rb.shrink("x ~ z", {"x": x, "z": z}, sigma=se, **NORMAL)
    columns = np.column_stack((np.ones(60), z - 2020))

    def profile(tau):
        total = np.hypot(se, tau)
        inverse = np.linalg.pinv(columns / total[:, None])
        params = inverse @ (x / total)
        return stats.norm.logpdf(x, columns @ params, total).sum(), params, inverse @ inverse.T

    search = {"bounds": (0, 5), "options": {"xatol": 1e-9}}
    tau = optimize.minimize_scalar(lambda tau: -profile(tau)[0], **search).x
    loglik, params, covariance = profile(tau)
    assert_allclose([fit.tau, fit.loglik, fit.params["z"]], [tau, loglik, params[1]], rtol=1e-6)
    assert_allclose(fit.params["Intercept"], params[0] - 2020 * params[1], rtol=1e-6)
    assert_allclose(fit.bse["z"], covariance[1, 1] ** 0.5, rtol=1e-6)
    credit = tau**2 / (tau**2 + se**2)
    mean = credit * x + (1 - credit) * (columns @ params)
    for loss in ("mean", "median", "mode"):
        assert_allclose(fit.predict(loss=loss), mean, atol=1e-4)
    plain = fit.posterior().interval(0.9, calibrate=False)
    assert_allclose(plain, stats.norm.interval(0.9, mean, se * credit**0.5), atol=1e-5)
    assert (np.diff(fit.posterior().interval(0.9), axis=0) > np.diff(plain, axis=0)).all()
    assert_allclose(fit.predict({"z": [2021]}), params.sum(), atol=1e-6)


@pytest.mark.parametrize("family", ["trials", "exposure"])
def test_counts_maximise_their_exact_likelihood(family, rng):
    z, size = rng.normal(size=80), rng.integers(1, 30, 80)
    theta = INVERSE[family](rng.normal(0.5 * z - 1, 0.7))
    x = rng.binomial(size, theta) if family == "trials" else rng.poisson(size * theta)
    fit = rb.shrink("x ~ z", pd.DataFrame({"x": x, "z": z}), **{family: size}, **NORMAL)
    nodes = np.linspace(-6, 6, 121)[:, None]

    def loglik(values):
        theta = INVERSE[family](values[0] + values[1] * z + values[2] * nodes)
        joint = stats.norm.pdf(nodes) * LIKELIHOOD[family](x, theta, size)
        return np.log(0.1 * joint.sum(axis=0)).sum()

    best = optimize.minimize(lambda values: -loglik(values), [-1, 0.5, 0.7])
    assert_allclose([*fit.params, fit.tau], best.x, atol=1e-3)
    assert_allclose(fit.loglik, -best.fun, atol=2e-3)
    assert_allclose(fit.bse, best.hess_inv.diagonal()[:2] ** 0.5, rtol=0.15)


def test_a_level_without_successes_has_no_finite_coefficient():
    table = {"x": [0, 0, 0, 3, 5, 9], "g": list("aaabbb")}
    with pytest.warns(rb.ConvergenceWarning, match="no successes"):
        assert not rb.shrink("x ~ g", table, trials=20, **NORMAL).converged
    assert 0 < rb.shrink("x ~ g", table, trials=20).predict()[0] < 0.05
