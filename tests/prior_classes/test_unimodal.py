"""Unimodal, parametric and given priors, against closed forms and general-purpose optimisers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import rebayes_py as rb
from rebayes_py.priors.components import Slabs
from rebayes_py.priors.continuous import ContinuousPrior

from ..helpers import SOLVERS, ignore_model_warnings, judged

NEWTON = {"solver": "newton"}
FREE = {
    "unimodal": rb.Unimodal("estimate", "normal", null_weight=1),
    "normal": "normal",
    "point_laplace": rb.Parametric("point_laplace", "estimate"),
}
SPARSE = ("unimodal", rb.Unimodal(components="halfuniform"), "point_normal", "point_laplace")


def sparse(rng, n=200):
    sigma = rng.uniform(0.5, 1.5, n)
    return rng.normal((rng.random(n) < 0.3) * rng.normal(0, 3, n), sigma), sigma


def slabs(shape, scales, masses, sides=0):
    every = np.array([-np.inf, np.inf])
    components = Slabs.within(every, shape, 0.0, np.array(scales, dtype=float), sides)
    return ContinuousPrior(components, np.array(masses), scales[0] == 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_maximises_the_penalised_likelihood(solver, rng):
    (x, sigma), scales = sparse(rng, 60), np.array([0, 0.5, 1, 2, 4])
    fit = rb.GLmix(x, sigma, prior=rb.Unimodal(0, "normal", 5, scales[1:]), solver=solver)
    masses = (scales[:, None] == fit.prior.components.scale.to_numpy()) @ fit.prior.masses
    logs = stats.norm.logpdf(x[:, None], 0, np.hypot(sigma[:, None], scales))
    null_row = np.where(scales == 0, 0, -np.inf)
    assert judged(np.vstack((logs, null_row)), masses, [1] * 60 + [4])[1] < 1e-7
    assert fit.loglik == pytest.approx(judged(logs, masses)[0])
    assert (fit.solver, fit.converged, list(fit.grid)) == (solver, True, list(scales))


def test_a_normal_prior_is_linear_shrinkage(rng):
    x = rng.normal(5, 2, 50)
    posterior, share = rb.GLmix(x, prior="normal").posterior(), 1 - 1 / x.var()
    assert_allclose(posterior.mean(), x.mean() + share * (x - x.mean()), atol=2e-4)
    assert_allclose(posterior.interval()[1] - posterior.mean(), 1.959964 * share**0.5, atol=2e-4)


@ignore_model_warnings
def test_an_estimated_mode_is_the_higher_of_two_peaks(rng):
    x = rng.normal(np.r_[[-4.0] * 80, rng.normal(2, 3, 120)], 0.3)

    def loss(p):
        spike, slab = (stats.norm.pdf(x, p[0], s) for s in (0.3, np.hypot(0.3, p[1])))
        return -np.log(p[2] * spike + (1 - p[2]) * slab).sum()

    best = optimize.minimize(loss, [-4, 6, 0.4], bounds=[(-9, 9), (1, 20), (0.01, 0.9)])
    fit = rb.GLmix(x, 0.3, prior=rb.Parametric("point_normal", "estimate"))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    fit = rb.GLmix(x, 0.3, prior=rb.Unimodal("estimate"), **NEWTON)
    assert fit.prior.components["mode"][0] == pytest.approx(-4, abs=0.15)


def test_many_rows_are_certified_on_the_real_ones(rng):
    x, sigma = sparse(rng, 40_000)

    def logs(scales):
        return stats.norm.logpdf(x[:, None], 0, np.hypot(sigma[:, None], scales))

    fit = rb.GLmix(x, sigma, prior="point_normal")
    assert judged(logs(fit.grid), fit.prior.masses) == pytest.approx((fit.loglik, 0), abs=1e-4)
    for change in (0.999, 1.001):
        assert judged(logs(change * fit.grid), fit.prior.masses)[0] < fit.loglik
    fit = rb.GLmix(x, sigma, prior=rb.Unimodal(components="normal", null_weight=1))
    masses = (fit.grid[:, None] == fit.prior.components.scale.to_numpy()) @ fit.prior.masses
    assert judged(logs(fit.grid), masses) == pytest.approx((fit.loglik, fit.gap), abs=1e-5)


@given(st.floats(-25, 25), st.floats(0.02, 40), st.sampled_from([np.inf, 3.0, 30.0]))
def test_the_quick_formulas_for_uniform_slabs_agree_with_the_general(x, sigma, df):
    prior = slabs("uniform", [0, 0.5, 3, 9], [0.4, 0.3, 0.2, 0.1], np.array([0, -1, 0, 1]))
    model = rb.GLmix if df == np.inf else lambda x, **named: rb.TLmix(x, df, **named)
    # A row that says nothing sends its whole block the general way.
    fit = model([x, 0], sigma=[sigma, np.inf], prior=prior)
    quick, general = fit.posterior([x], sigma=sigma), fit.posterior()
    for name, *arguments in [
        ("mean",),
        ("sd",),
        ("lfsr",),
        ("cdf", -0.2),
        ("sf", 4),
        ("quantile", 0.01),
        ("quantile", 0.9),
    ]:
        found, wanted = (getattr(p, name)(*arguments)[0] for p in (quick, general))
        assert found == pytest.approx(wanted, rel=1e-5, abs=1e-9), name


def test_quadrature_holds_for_heavy_tails_and_far_rows():
    x = np.array([0, 35, -900, 1e4])
    fit = rb.TLmix(x, 1, prior=slabs("normal", [500], [1.0]))
    assert_allclose(fit.log_density(), np.log(special.voigt_profile(x, 500, 1)), atol=1e-5)
    # An exponential rate makes counts geometric.
    counts = np.array([0, 3, 400])
    fit = rb.Pmix(counts, prior=slabs("exponential", [2], [1.0], 1))
    assert_allclose(fit.log_density(), stats.nbinom.logpmf(counts, 1, 1 / 3), atol=1e-7)
    assert_allclose(fit.predict(), (counts + 1) / 1.5, rtol=1e-7)


def test_far_rows_and_tiny_tails():
    far = rb.GLmix([60.0], prior=slabs("uniform", [0, 1], [0.5, 0.5])).posterior()
    cut_normal = stats.truncnorm(-61, -59, 60)
    assert_allclose([far.mean(), far.median()], [[cut_normal.mean()], [cut_normal.median()]])
    fit = rb.GLmix([12.0], prior=slabs("uniform", [20], [1.0]))
    assert_allclose(fit.posterior().lfsr(), stats.norm.sf(12))
    assert rb.GLmix([60], prior=rb.Prior([-1, 1], [0.5, 0.5])).predict() == 1
    fit = rb.GLmix([12], prior=rb.Prior([0, 6], [0.9, 0.1]))
    assert_allclose(fit.posterior().lfdr(), 9 * np.exp(-54))
    assert (fit.gap, fit.solver, fit.attempts) == (0, "none", ())


@ignore_model_warnings
@pytest.mark.parametrize("prior", FREE.values(), ids=FREE)
def test_units_origin_and_rows_that_do_not_count(prior, rng):
    x, sigma = sparse(rng, 80)
    plain = rb.GLmix(x, sigma, prior=prior, **NEWTON)
    for c in (1e-9, 1e9):
        moved = rb.GLmix(c * (x + 1e6), c * sigma, prior=prior, **NEWTON)
        assert_allclose(moved.predict() / c - 1e6, plain.predict(), atol=1e-3)
        assert moved.loglik + 80 * np.log(c) == pytest.approx(plain.loglik, abs=1e-4)
    weights = np.r_[[1e8] * 80, 0, 1]
    more = rb.GLmix(
        np.r_[x, 1e4, 7], np.r_[sigma, 1, np.inf], weights=weights, prior=prior, **NEWTON
    )
    assert_allclose(more.predict()[:80], plain.predict(), atol=0.02)
    found = more.posterior().to_frame().to_numpy()
    assert np.isfinite(found).all()
    wanted = [more.prior.mean(), more.prior.var() ** 0.5, *more.prior.quantile([0.025, 0.975])]
    assert_allclose(found[-1], wanted, atol=1e-6)


def test_a_far_outlier_disturbs_a_unimodal_prior_little_and_a_parametric_one_says_so(rng):
    x = sparse(rng)[0]
    before, after = (rb.GLmix(v, prior="unimodal", **NEWTON).predict() for v in (x, np.r_[x, 1e4]))
    assert np.sqrt(np.mean((before - after[:-1]) ** 2)) < 0.1
    assert after[-1] == pytest.approx(1e4)
    with pytest.warns(rb.ModelWarning, match="fits badly"):
        rb.GLmix(np.r_[x, 1e4], prior="point_normal")


@pytest.mark.parametrize("prior", SPARSE)
def test_errors_over_six_orders_of_magnitude(prior, rng):
    theta, sigma = rng.normal(size=150), 10 ** rng.uniform(-3, 3, 150)
    fit = rb.GLmix(rng.normal(theta, sigma), sigma, prior=prior, **NEWTON)
    lower, upper = fit.posterior().interval()
    assert np.mean((lower <= theta) & (theta <= upper)) > 0.9


@pytest.mark.parametrize("prior", FREE.values(), ids=FREE)
@pytest.mark.parametrize(
    ("model", "arguments", "value"),
    [(rb.GLmix, ([3.0],), 3), (rb.Pmix, ([0] * 50,), 0), (rb.Bmix, ([9] * 50, 9), 1)],
)
def test_degenerate_samples_give_one_point_and_say_so(prior, model, arguments, value):
    with pytest.warns(rb.ModelWarning, match="single point"):
        fit = model(*arguments, prior=prior, **NEWTON)
    assert fit.converged
    assert_allclose([*fit.posterior().interval(), fit.posterior().mode()], value, atol=1e-6)


@pytest.mark.parametrize("prior", SPARSE)
def test_noise_is_all_null(prior, rng):
    fit = rb.GLmix(0.9 * np.abs(rng.normal(size=100)) * ([1, -1] * 50), prior=prior, **NEWTON)
    assert fit.prior.null_mass == 1
    assert_allclose([fit.posterior().lfdr(), fit.posterior().svalue()], 1)


@ignore_model_warnings
def test_a_slab_that_a_bound_cuts_short(rng):
    theta = rng.choice([1e-6, 1], 40)
    x = theta * rng.chisquare(599, 40) / 599
    fit = rb.GVmix(x, 600, prior=rb.Unimodal(1e-6, "halfuniform"), **NEWTON)
    assert_allclose(fit.predict(), theta, rtol=0.2)


def test_doubtful_fits_say_so(rng):
    with pytest.warns(rb.ModelWarning, match="mode='estimate'"):
        rb.GLmix(rng.normal(10, 2, 100), prior="unimodal", **NEWTON)
    with pytest.warns(rb.ModelWarning, match="weights sum to 1"):
        rb.GLmix(sparse(rng)[0], weights=1 / 200, prior="unimodal", **NEWTON)
    with pytest.warns(rb.ModelWarning, match="not unique"):
        rb.Bmix([0, 1, 2], 2, weights=[30, 40, 30], prior=rb.Unimodal(0.5, null_weight=None))


@ignore_model_warnings
@pytest.mark.parametrize("prior", ["unimodal", "point_laplace"])
def test_selection_leaves_the_empty_side_of_skewed_effects_alone(prior, rng):
    x = rng.normal((rng.random(1000) < 0.2) * -rng.gamma(4, 0.7, 1000))
    x[0] = 3.6
    fit = rb.GLmix(x, prior=prior)
    assert rb.select(fit, above=0, fdr=0.1, calibrate=False).selected.any()
    checked = rb.select(fit, above=0, fdr=0.1)
    assert not checked.selected.any()
    assert "dirichlet" in checked.attrs["priors"]
    assert rb.select(fit, below=0, fdr=0.1).attrs["priors"] == ["fitted"]


@pytest.mark.parametrize("prior", ["unimodal", "point_laplace", rb.Prior([0, 2], [0.7, 0.3])])
def test_plots_and_the_bootstrap(prior, rng):
    fit = rb.GLmix(*sparse(rng, 100), prior=prior, **NEWTON)
    assert [ax.get_title() for ax in fit.plot()] == ["Data and fit", "Prior", "Bayes rule"]
    assert fit.plot_gradient().lines[1].get_ydata().shape == fit.grid.shape
    found = rb.bootstrap(fit, lambda f: f.prior.null_mass, 3, rng=0)
    assert (np.ptp(found) == 0) == isinstance(prior, rb.Prior)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rb.Unimodal(components="t"), "choose from 'uniform'"),
        (lambda: rb.Unimodal(mode="median"), "pass a number, or 'estimate'"),
        (lambda: rb.Unimodal(mode=np.nan), "mode"),
        (lambda: rb.Unimodal(null_weight=0.5), "at least 1, or None"),
        (lambda: rb.Unimodal(scales=[0, 1]), "positive and finite"),
        (lambda: rb.Parametric("cauchy"), "choose from 'normal'"),
        (lambda: rb.GLmix([1], prior="unimodal", grid=9), r"Unimodal\(scales"),
        (lambda: rb.GLmix([1], prior="normal", grid=9), "leave grid out"),
        (lambda: rb.GLmix([1], prior="normal", solver="em"), "leave solver out"),
        (lambda: rb.GVmix([1], 5, prior="unimodal"), "variance can't be.*mode='estimate'"),
        (lambda: rb.Bmix([1], 5, prior=rb.Parametric("point_normal", 2)), "between 0 and 1"),
        (lambda: rb.GLVmix([1], [1], 5, prior="normal"), "Use prior='npmle'"),
        (lambda: rb.Umix([1, 5], prior=rb.Unimodal(1, scales=[2])), "row 1.*its scales"),
        (lambda: rb.Pmix([1], prior=rb.Prior([-1, 2], [0.5, 0.5])), "rate must be from 0"),
        (lambda: rb.Pmix([0, 3], prior=rb.Prior([0], [1])), "row 1.*given prior"),
        (lambda: rb.GLmix([1], prior=rb.Prior([[0, 1]], [1])), "2 coordinates"),
        (lambda: rb.GLmix([0, 5], prior="normal").posterior().lfdr(), "prior='unimodal'"),
    ],
)
def test_what_makes_no_sense_says_what_does(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()
