"""npmlreg's further arguments: random terms, proportions, known dispersions and EM's controls."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rebayes_py as rb

from ..helpers import ignore_model_warnings, table
from .test_mixed import clustered


def test_several_slopes_and_a_factor_recover_each_classes_regression(rng):
    d = clustered(rng, 12, 9).assign(site=np.tile(["a", "b", "c"], 36), u=rng.normal(size=108))
    d["y"] = rng.normal((d.g % 2) * (9 + 2 * d.x - d.u + 3 * (d.site == "b")))
    fit = rb.allvc("y ~ 1", d, random="~ x + u + site | g", k=2)
    separate = [rb.glm("y ~ x + u + site", d[d.g % 2 == odd]).params for odd in (0, 1)]
    assert_allclose(fit.prior.atoms, separate, atol=1e-6)
    assert_allclose(fit.random_coefficients()["mean"], np.mean(separate, axis=0), atol=1e-6)
    assert_allclose(fit.predict(d), fit.fitted)
    other = rb.allvc("y ~ (site + u + x | g)", d.replace({"site": {"a": "z"}}), k=2)
    assert other.loglik == pytest.approx(fit.loglik)


@ignore_model_warnings
def test_a_proportion_takes_its_weights_as_trials():
    d = table("motor_insurance").assign(share=lambda d: d.claims / d.holders)
    for method, more in ((rb.glm, {}), (rb.alldist, {"k": 2, "tol": 0.5})):
        counts = method("claims ~ district", d, "binomial", trials="holders", **more)
        shares = method("share ~ district", d, "binomial", weights="holders", **more)
        assert_allclose(*([f.loglik, f.df_resid, *f.params, *f.bse] for f in (counts, shares)))
    assert_allclose(shares.predict(d, effect="observed"), counts.fitted)
    with pytest.raises(rb.InputError, match="whole number of successes"):
        rb.glm("y ~ 1", {"y": [0.5, 0.3], "n": [4, 4]}, "binomial", weights="n")


def test_a_known_dispersion_stays_as_given():
    y = table("galaxies").velocity
    for start in ({}, {"tol": 0.2}):
        fit = rb.alldist("velocity ~ 1", table("galaxies"), k=3, sdev=2, **start)
        logs = stats.norm.logpdf(y.to_numpy()[:, None], fit.prior.atoms, 2)
        assert fit.loglik == pytest.approx(special.logsumexp(logs, 1, fit.prior.masses).sum())
        assert (fit.sdev, fit.aic) == (2, pytest.approx(fit.disparity + 10))
    assert_allclose(fit.probabilities.T @ y / fit.probabilities.sum(), fit.prior.atoms, atol=0.01)
    days = table("hospital").duration
    gamma = rb.alldist("duration ~ 1", table("hospital"), "gamma", "log", k=1, shape=3)
    assert gamma.loglik == pytest.approx(stats.gamma.logpdf(days, 3, scale=days.mean() / 3).sum())


@pytest.mark.filterwarnings("ignore::rebayes_py.ConvergenceWarning")
def test_the_first_step_follows_pluginz_and_the_damping():
    d, start = table("galaxies"), np.array([10.0, 21, 33])
    fit = rb.alldist("velocity ~ 1", d, k=3, tol=0.4, pluginz=start, damp_power=2, max_iter=1)
    y = d.velocity.to_numpy()[:, None]
    shares = stats.norm.pdf(y, start, 0.4 * y.std(ddof=1)) * [1, 4, 1]
    shares /= shares.sum(axis=1, keepdims=True)
    assert_allclose(fit.prior.atoms, atoms := (shares * y).sum(axis=0) / shares.sum(axis=0))
    sd = np.sqrt((shares * (y - atoms) ** 2).sum() / len(y))
    assert fit.sdev == pytest.approx(sd * (1 - 0.6**3))


def test_the_stopping_rules_and_the_scan():
    d, model = table("galaxies"), {"formula": "velocity ~ 1", "k": 4, "tol": 0.5}
    loose, tight = (rb.alldist(data=d, emdev_change=change, **model) for change in (1, 1e-8))
    assert loose.iterations < tight.iterations
    assert tight.disparity < loose.disparity
    with pytest.warns(rb.ConvergenceWarning, match="spike"):
        rb.alldist(data=d, lam=1, spike_protect=1e5, **model)
    scan = rb.tolfind("velocity ~ 1", d, k=2, steps=3)
    assert_allclose(scan.table.index, [0.3, 0.55, 0.8])
    assert [ax.get_title() for ax in tight.plot(plot_opt=5)] == ["Disparity", "Predictions"]


@ignore_model_warnings
@pytest.mark.parametrize("distribution", ["np", "gq"])
def test_npmlregs_rule_for_new_rows(distribution):
    d = table("motor_insurance")
    formula = "claims ~ district + offset(log(holders))"
    fit = rb.alldist(formula, d, "poisson", k=3, tol=0.5, random_distribution=distribution)
    eta = fit.params["district"] * d.district + fit.prior.mean()
    assert_allclose(fit.predict(d, effect="mean"), d.holders * np.exp(eta))
    half = fit.prior.var() / 2 * (distribution == "gq")
    assert_allclose(fit.predict(d, effect="npmlreg", scale="link"), eta + half)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ (1 | a) + (1 | b)", {}),
        ("y ~ (1 | a / b)", {}),
        ("y ~ 1", {"groups": ["a", "b"]}),
        ("y ~ 1", {"groups": "a/b"}),
        ("y ~ 1", {"groups": np.zeros((4, 2))}),
        ("y ~ 1", {"random": "~ 1 | a / b"}),
        ("y ~ (1 | a)", {"random": "~ 1 | b"}),
        ("y ~ (1 | a)", {"groups": "b"}),
    ],
)
def test_nested_and_crossed_groups_are_refused(formula, options):
    d = pd.DataFrame({"y": [1.0, 2, 4, 3], "a": [1, 1, 2, 2], "b": [1, 2, 1, 2]})
    with pytest.raises(rb.InputError, match=r"nested.* not fitted"):
        rb.allvc(formula, d, k=2, **options)
