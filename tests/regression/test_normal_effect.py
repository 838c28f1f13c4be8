"""random_distribution="normal", against direct integration and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import rebayes_py as rb

from ..helpers import ignore_model_warnings, table
from .test_mixed import LAWS, clustered


def normal(formula, data, family="gaussian", link=None, **options):
    return rb.allvc(formula, data, family, link, random_distribution="normal", **options)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_the_fit_maximises_a_direct_integral(family, rng):
    d = clustered(rng, 20, 5)
    fit = normal(f"{family} ~ z + (1 | g)", d, family, "log" if family == "gamma" else None)
    scores = np.linspace(-7, 7, 281)

    def joint(p):
        eta = p[0] + p[1] * d[["z"]].to_numpy() + p[2] * scores
        logs = LAWS[family](d[[family]].to_numpy(), eta, p[-1]).reshape(20, 5, -1).sum(axis=1)
        return logs + stats.norm.logpdf(scores) + np.log(0.05)

    def loglik(p):
        return special.logsumexp(joint(p), axis=1).sum()

    point = np.r_[fit.params, fit.rsdev, [fit.dispersion] * (family == "gamma")]
    assert fit.loglik == pytest.approx(loglik(point), abs=2e-4)
    covariance = np.linalg.inv(-approx_hess(point, loglik))
    assert abs(covariance @ approx_fprime(point, loglik, centered=True)).max() < 1e-3
    assert_allclose(fit.cov_params(), covariance[:2, :2], rtol=5e-3, atol=1e-5)
    means = point[0] + point[2] * special.softmax(joint(point), axis=1) @ scores
    assert_allclose(fit.posterior().mean(), means, atol=1e-3)
    inverse = special.expit if family == "binomial" else np.exp
    each = inverse(point[0] + point[1] * d[["z"]].to_numpy() + point[2] * scores)
    average = each @ stats.norm.pdf(scores) * 0.05
    assert_allclose(fit.predict(d, effect="population"), average, rtol=1e-6)
    assert_allclose(fit.predict(d.assign(g=d.g + 99), effect="observed"), fit.fitted, rtol=1e-4)


def test_random_slopes_are_generalised_least_squares():
    boys = table("oxboys")
    fit = normal("height ~ age + (age | boy)", boys)
    sds, corr = np.sqrt(fit.prior.var()), fit.prior.corr()
    between = np.outer(sds, sds) * [[1, corr], [corr, 1]]
    loglik, information, effects, spreads = 0, 0, [], []
    for _, boy in boys.groupby("boy"):
        x = np.c_[np.ones(len(boy)), boy.age]
        cov = x @ between @ x.T + fit.sdev**2 * np.eye(len(boy))
        loglik += stats.multivariate_normal.logpdf(boy.height, x @ fit.params, cov)
        information += x.T @ np.linalg.solve(cov, x)
        gain = between @ x.T @ np.linalg.inv(cov)
        effects.append(fit.params + gain @ (boy.height - x @ fit.params))
        spreads.append(between - gain @ x @ between)
    assert fit.loglik == pytest.approx(loglik)
    assert fit.loglik == pytest.approx(-362.98385, abs=1e-4)  # statsmodels' MixedLM, by ML.
    assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-6)
    assert_allclose(fit.posterior().mean(), effects)
    assert_allclose(fit.posterior().cov(), spreads, atol=1e-9)
    assert_allclose(fit.posterior().expect(lambda theta: theta), effects)
    # Twenty-six boys, so a slope that varies between them has 25 degrees of freedom.
    reach = stats.t.ppf(0.975, 25) * fit.bse["age"]
    assert fit.conf_int().upper["age"] - fit.params["age"] == pytest.approx(reach, rel=0.01)
    assert all(ax.has_data() for ax in fit.plot())


@pytest.mark.parametrize("sd", [0, 1e4])
def test_a_balanced_layout_has_its_closed_form(sd, rng):
    y = rng.normal(size=(12, 4))
    y += sd * rng.normal(size=(12, 1)) - 0.9 * y.mean(axis=1, keepdims=True)
    fit = normal("y ~ 1 + (1 | g)", {"y": y.ravel(), "g": np.arange(48) // 4})
    within = y.var(axis=1, ddof=1).mean() if sd else y.var()
    between = max(y.mean(axis=1).var() - within / 4, 0)
    assert_allclose([fit.sdev**2, fit.prior.var()], [within, between], rtol=1e-3, atol=1e-6)
    assert fit.bse["Intercept"] == pytest.approx(np.sqrt((between + within / 4) / 12), rel=1e-3)


def test_the_comparison_with_the_free_distribution(rng):
    d = clustered(rng, 30, 4)
    fit, free = normal("gaussian ~ x + (1 | g)", d), rb.npml("gaussian ~ x + (1 | g)", d)
    found = fit.compare_distributions()
    assert_allclose(found.loc["disparity"], [fit.disparity, free.disparity], atol=1e-3)
    assert_allclose(found.loc["x"], [fit.params["x"], free.params["x"]], atol=1e-4)
    assert found.normal["aic"] == pytest.approx(fit.aic)
    assert_allclose(free.compare_distributions().normal, found.normal, atol=1e-2)
    assert f"{free.disparity:.2f}"[:-1] in fit.summary()


def test_fixed_points_warn_when_they_are_too_few():
    with pytest.warns(rb.ModelWarning, match="too few.*random_distribution='normal'"):
        rb.allvc("height ~ age + (1 | boy)", table("oxboys"), k=9, tol=1, random_distribution="gq")


@ignore_model_warnings
def test_a_formula_without_an_intercept_has_effects_of_mean_0(rng):
    d = clustered(rng, 20, 3)
    fit = normal("gaussian ~ 0 + x + (1 | g)", d)
    assert (list(fit.params.index), fit.prior.mean()) == (["x"], 0)
    cov = fit.prior.var() * (d[["g"]].to_numpy() == d.g.to_numpy()) + fit.sdev**2 * np.eye(60)
    wanted = stats.multivariate_normal.logpdf(d.gaussian, fit.params["x"] * d.x, cov)
    assert fit.loglik == pytest.approx(wanted)


def test_what_has_no_normal_fit_is_refused():
    d = pd.DataFrame({"y": [1.0, 3, 2, 7, 4], "g": 1})
    with pytest.raises(rb.InputError, match="can't be told from the errors"):
        rb.alldist("y ~ 1", d, random_distribution="normal")
    with pytest.raises(rb.InputError, match="one unit"):
        normal("y ~ 1 + (1 | g)", d)
    with pytest.raises(rb.InputError, match="tol starts EM"):
        normal("y ~ 1 + (1 | g)", d, tol=0.5)
    known = rb.alldist("y ~ 1", d, random_distribution="normal", sdev=1)
    assert known.prior.var() == pytest.approx(d.y.var(ddof=0) - 1, rel=1e-3)


def test_an_exact_fit_is_refused_and_a_boundary_is_named(rng):
    d = clustered(rng, 20, 4).eval("exact = z + 2 * x")
    for method in (normal, rb.npml):
        with pytest.raises(rb.InputError, match="don't vary within groups"):
            method("exact ~ x + (1 | g)", d)
    d["y"] = d.poisson * (d.g > 2) * 3
    with pytest.warns(rb.ModelWarning, match="on the boundary"):
        fit = normal("y ~ 1 + (1 | g)", d, "poisson", "identity")
    assert fit.bse.isna().all()
    assert not fit.converged
