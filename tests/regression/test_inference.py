"""The search, the default errors, atoms at infinity, units' intervals and the bootstrap."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import rebayes_py as rb

from ..helpers import ignore_model_warnings, table
from .test_mixed import clustered


def precise(rng, groups=30, sd=5.0):
    g = np.arange(4 * groups) // 4
    d = pd.DataFrame({"g": g, "x": rng.normal(size=len(g)), "z": rng.normal(size=groups)[g]})
    d["arm"], d["effect"] = np.array(["a", "b", "c"])[g % 3], rng.normal(0, sd, groups)[g]
    return d.assign(y=rng.normal(d.effect))


@ignore_model_warnings
@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_coding_units_and_order_give_one_fit(seed):
    d = precise(rng := np.random.default_rng(seed), 18)
    recoded = d.assign(
        y=1e3 * d.y + 7, z=2020 - 12 * d.z, arm=d.arm.replace({"a": "x"}), g=-d.g
    ).iloc[rng.permutation(len(d))]
    # With one start the best maximum may be missed, but it is then missed alike.
    for method in (partial(rb.npml, starts=1, solver="newton"), partial(rb.allvc, k=3)):
        first = method("y ~ x + z + arm + (1 | g)", d)
        second = method("y ~ arm + z + x + (1 | g)", recoded)
        assert second.loglik + len(d) * np.log(1e3) == pytest.approx(first.loglik, abs=2e-3)
        assert_allclose(second.params["z"] * -12e-3, first.params["z"], atol=5e-3)
        assert_allclose(second.bse[["x", "z"]] * [1e-3, 12e-3], first.bse[["x", "z"]], rtol=0.01)


def test_default_intervals_cover_where_the_information_does_not(rng):
    hits = []
    for _ in range(40):
        fit = rb.allvc("y ~ x + z + (1 | g)", precise(rng), k=8, tol=0.5, emdev_change=0.1)
        naive = 1.96 * np.sqrt(fit.cov_params("information").z["z"])
        hits.append([*(fit.pvalues > 0.05), abs(fit.params["z"]) < naive])
    within, between, by_information = np.mean(hits, axis=0)
    assert min(within, between) >= 0.9
    assert by_information < 0.7


def test_errors_between_groups_widen_and_those_within_do_not(rng):
    d = precise(rng).assign(x=np.tile([-1, 0, 0, 1], 30))
    fit = rb.npml("y ~ x + z + (1 | g)", d, solver="newton", starts=1)
    means = rb.glm("y ~ z", d.groupby("g")[["y", "z"]].mean())
    assert fit.bse["z"] >= means.bse["z"] * np.sqrt(28 / 30) * 0.999
    assert fit.bse["x"] == pytest.approx(rb.glm("y ~ x + C(g)", d).bse["x"], rel=0.02)
    assert_allclose(fit.conf_int().mean(axis=1), fit.params)
    assert_allclose(fit.conf_int(1 - fit.pvalues["z"]).loc["z"].abs().min(), 0, atol=1e-6)
    for words in ("under a Normal effect", "between groups", "within groups"):
        assert words in fit.summary()


def test_two_plain_classes_keep_their_precision(rng):
    d = precise(rng).assign(y=lambda d: rng.normal(8.0 * (d.g % 2)))
    fit = rb.allvc("y ~ x + z + (1 | g)", d, k=2)
    assert_allclose(fit.bse, rb.glm("y ~ x + z + I(g %% 2)", d).bse[["x", "z"]], rtol=0.03)
    assert "observed information" in fit.summary()


def test_a_rival_maximum_and_units_that_never_respond_are_reported():
    d = table("epilepsy").assign(base=lambda d: np.log(d.baseline))
    fit = rb.npml(
        "seizures ~ base * treated + log(age) + I(period == 4) + (1 | patient)", d, "poisson"
    )
    assert fit.maxima.disparity[0] == fit.disparity < fit.maxima.disparity[1] - 1
    assert "A rival maximum is close" in fit.summary()
    # One patient of the 59 had no seizure, and is not quite sure to be of that kind.
    assert 0.9 / 59 < fit.never_respond < 1 / 59
    units = fit.posterior().to_frame()
    assert (units.lower <= units.posterior_mean).all()
    assert "of units never respond" in fit.summary()
    others = rb.Prior(fit.prior.atoms[1:], fit.prior.masses[1:] / (1 - fit.never_respond))
    assert_allclose([fit.rsdev**2, fit.prior.var()], others.var())
    assert fit.random_coefficients()["mean"].item() == pytest.approx(others.mean())


def test_fitted_values_do_not_depend_on_where_an_infinite_atom_stopped(rng):
    g = np.arange(240) // 3
    d = {"g": g, "y": rng.binomial(1, np.array([0, 0.5, 1, 0.5])[g % 4])}
    near, far = (
        rb.allvc("y ~ 1 + (1 | g)", d, "binomial", k=3, pluginz=[-at, 0, at], emdev_change=1e-7)
        for at in (12, 25)
    )
    assert near.never_respond > 0.1 < near.always_respond
    assert_allclose(near.fitted, far.fitted, atol=1e-3)
    assert_allclose(near.predict(d), near.fitted)
    means = near.probabilities.to_numpy() @ [0, special.expit(near.prior.atoms[1]), 1]
    assert_allclose(near.fitted, means[g])


def test_a_random_slopes_mean_has_the_delta_methods_error(rng):
    d = precise(rng, 40).assign(y=lambda d: rng.normal((d.g % 2) * (3 + d.x) + 0.5 * d.z))
    fit = rb.allvc("y ~ x + z + (x | g)", d, k=2)

    def loglik(p):
        eta = p[:2] + d[["x"]].to_numpy() * p[2:4] + d[["z"]].to_numpy() * p[4]
        logs = -0.5 * (d[["y"]].to_numpy() - eta) ** 2 / p[5] - 0.5 * np.log(p[5])
        return special.logsumexp(logs.reshape(40, 4, 2).sum(1), 1, [p[6], 1 - p[6]]).sum()

    def mean(p):
        return p[2:4] @ [p[6], 1 - p[6]]

    point = np.r_[fit.prior.atoms.T.ravel(), fit.params, fit.dispersion, fit.prior.masses[0]]
    slope, found = approx_fprime(point, mean), fit.random_coefficients().loc["x"]
    variance = slope @ np.linalg.solve(-approx_hess(point, loglik), slope)
    assert_allclose(found[["mean", "std error"]], [mean(point), variance**0.5], rtol=1e-3)


def test_groups_intervals_are_those_of_any_npmle(rng):
    d = precise(rng, 60, 1).assign(w=lambda d: 1.0 * (d.g != 7))
    fit = rb.npml("y ~ 1 + (1 | g)", d, weights="w", solver="newton")
    means = d.groupby("g").mean(numeric_only=True)
    plain = rb.GLmix(means.y, fit.sdev / 2, weights=means.w, solver="newton")
    found, wanted = fit.posterior().to_frame(), plain.posterior().to_frame()
    assert_allclose(found.drop(7), wanted.drop(7), atol=1e-3)
    assert found.posterior_mean[7] == pytest.approx(fit.prior.mean())
    assert set(fit.posterior().interval(calibrate=False)[0]) <= set(fit.prior.atoms)


@ignore_model_warnings
def test_groups_intervals_allow_for_a_term_between_them(rng):
    d = precise(rng, 50).assign(z=lambda d: d.z - d.z.mean())
    lower, upper = rb.npml("y ~ z + (1 | g)", d, solver="newton", starts=2).posterior().interval()
    truth = d.effect[::4]
    assert np.mean((lower < truth) & (truth < upper)) >= 0.9


def test_the_bootstrap_resamples_groups_on_any_executor(rng):
    d = precise(rng)
    fit = rb.allvc("y ~ x + z + (1 | g)", d, random_distribution="normal")
    draws = rb.bootstrap(fit, lambda f: f.params, 60, rng=0)
    means = d.groupby("g")[["y", "z"]].mean()
    sandwich = OLS.from_formula("y ~ z", means).fit(cov_type="HC2").bse
    assert_allclose(draws.std(axis=0)[[0, 2]], sandwich, rtol=0.3)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(
            rb.bootstrap(fit, lambda f: f.params, 4, rng=0, executor=pool), draws[:4]
        )


@ignore_model_warnings
@pytest.mark.parametrize(
    "method",
    [
        partial(rb.npml, starts=0, solver="newton"),
        partial(rb.allvc, k=2, tol=0.5),
        partial(rb.allvc, random_distribution="normal"),
    ],
)
def test_a_replicate_is_the_fit_of_the_groups_that_were_drawn(method, rng):
    d, fits = clustered(rng, 20, 4), []
    rb.bootstrap(
        method("poisson ~ x + (1 | g)", d, "poisson"), lambda f: fits.append(f) or 0, 1, rng=0
    )
    drawn = np.repeat(np.arange(20), fits[0]._design.unit_weights.astype(int))
    rows = pd.concat(d[d.g == g].assign(g=place) for place, g in enumerate(drawn))
    again = method("poisson ~ x + (1 | g)", rows, "poisson")
    assert_allclose(*([f.loglik, *f.params, *f.bse] for f in (fits[0], again)), rtol=2e-3)
    assert len(fits[0].posterior()) == 20


def test_the_bootstrap_of_a_glm_draws_again_where_a_rare_level_is_missing(rng):
    d = clustered(rng, 10, 4).assign(rare=np.arange(40) < 1, w=rng.uniform(1, 2, 40))
    fit = rb.glm("gaussian ~ x + rare", d, weights="w")
    with pytest.warns(rb.ModelWarning, match="could not be fitted.*rare level"):
        draws = rb.bootstrap(fit, lambda f: [f.params["x"], f.nobs], 100, rng=0)
    assert draws[:, 0].std() == pytest.approx(fit.bse["x"], rel=0.35)
    assert set(draws[:, 1]) == {40}


@ignore_model_warnings
@pytest.mark.parametrize("family", ["weibull", "piecewise"])
def test_the_bootstrap_takes_lifetimes(family):
    d = table("kidney")
    for fit in (
        rb.glm("Surv(days, infected) ~ female", d, family),
        rb.npml("Surv(days, infected) ~ female + (1 | patient)", d, family, starts=0),
    ):
        draws = rb.bootstrap(fit, lambda f: f.curves({"female": 1}).survival(50), 2, rng=1)
        assert draws[0] != draws[1]
        assert_allclose(draws, fit.curves({"female": 1}).survival(50), atol=0.25)
