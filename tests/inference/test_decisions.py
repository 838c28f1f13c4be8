"""Selection, smooth priors, the bootstrap and the test of homogeneity."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, optimize, special, stats

import rebayes_py as rb

from ..helpers import JOINT, MODELS, PANELS, any_model, ignore_model_warnings, simulated, table
from ..likelihoods.test_own_likelihood import Normal

pytestmark = ignore_model_warnings
NEWTON = {"solver": "newton"}


@pytest.fixture(scope="module")
def schools():
    d = table("schools").set_index("school")
    return rb.GLmix(d.score, d.se, **NEWTON)


@given(
    st.sampled_from(["GLmix", "GVmix", "Pmix", "TLmix"]),
    st.integers(0, 10**6),
    st.floats(0.01, 0.5),
)
def test_the_selection_is_the_largest_set_within_the_rate(name, seed, fdr):
    model, arguments, _, _ = simulated(name, 60, np.random.default_rng(seed))
    fit = model(**arguments, **NEWTON)
    found, chances = rb.select(fit, above=0.8, fdr=fdr, calibrate=False), fit.posterior().sf(0.8)
    assert_allclose(found.probability, chances, atol=1e-12)
    order = np.argsort(found["rank"].to_numpy(), kind="stable")
    means = np.cumsum(1 - np.sort(chances)[::-1]) / np.arange(1, 61)
    if found["rank"].is_unique:
        assert_allclose(found.q_value[order], means, atol=1e-9)
        assert_array_equal(found.selected[order], means <= fdr)
    assert (1 - chances[found.selected]).sum() <= fdr * found.selected.sum() + 1e-9


def test_the_top_share(schools):
    found = rb.select(schools, top=0.1, calibrate=False)
    # At the NPMLE the posteriors average to the prior, so the straddling atom must count in part.
    assert found.probability.mean() == pytest.approx(0.1)
    assert sorted(found["rank"][found.selected]) == list(range(1, 17))
    assert found.index.equals(table("schools").set_index("school").index)
    assert rb.select(schools, top=0.1, fdr=0.05, calibrate=False).selected.sum() == 8
    assert rb.select(schools, top=0.1, fdr=0.9).selected.sum() == 16


def test_a_cut_on_an_atom_is_strict_and_lfsr_counts_zero_on_both_sides():
    fit = rb.GLmix([-4, 0, 0, 4], grid=[-4, 0, 4])
    shares = fit.posterior().expect(lambda atoms: np.eye(3))
    assert_allclose(rb.select(fit, below=0, calibrate=False).probability, shares[:, 0])
    assert rb.select(fit, above=0).selected.tolist() == [False, False, False, True]
    assert_allclose(
        fit.posterior().lfsr(calibrate=False), shares[:, 1] + shares[:, [0, 2]].min(axis=1)
    )


def test_weights_are_repeats_and_ties_go_together():
    d = table("auto_claims")
    weighted = rb.select(rb.Pmix(d.claims, weights=d.policies), top=0.05, fdr=0.6)
    repeated = rb.select(rb.Pmix(d.claims.repeat(d.policies)), top=0.05, fdr=0.6)
    assert 0 < repeated.selected.sum() <= 0.05 * d.policies.sum()
    kept = ["probability", "q_value", "selected"]
    pd.testing.assert_frame_equal(repeated[kept], weighted[kept].loc[repeated.index])


def test_labels_stay_text_in_a_league_table():
    fit = rb.GLmix(pd.Series([9, 0, 5], index=[r"$\bad{$", "b", "<c>"]))
    ax = rb.plot_league(fit, found := rb.select(fit, above=1), units=2)
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$\bad{\$", "<c>"]
    with pytest.raises(rb.InputError, match="reordered"):
        rb.plot_league(fit, found.sort_values("rank"))


def test_the_spline_prior_is_the_penalised_maximum(rng):
    _, arguments, grid, log_density = simulated("GLmix", 400, rng)
    fit = rb.GLmix(**arguments, grid=grid, prior=rb.Spline(df=4, penalty=2))
    knots, likelihoods = np.linspace(-9, 9, 5), np.exp(log_density(grid))

    def objective(logs):
        return np.log(likelihoods @ special.softmax(logs)).sum() - 2 * logs.std()

    def loss(values):
        return -objective(interpolate.CubicSpline(knots, values, bc_type="natural")(grid))

    best = optimize.minimize(loss, -((knots / 3) ** 2))
    assert fit.converged
    assert objective(np.log(fit.prior.masses)) == pytest.approx(-best.fun, abs=1e-5)
    assert fit.loglik == pytest.approx(np.log(likelihoods @ fit.prior.masses).sum())
    assert_allclose(rb.GLmix(**arguments, grid=grid, prior=rb.Spline(4, 1e4)).prior.masses, 1 / 60)
    with pytest.warns(rb.ConvergenceWarning):
        assert not rb.GLmix(**arguments, prior="spline", max_iter=1).converged


@pytest.mark.parametrize("name", [*MODELS, "WGVmix"])
def test_smooth_priors_stay_in_range_and_near_the_npmle(name, rng):
    model, arguments, _ = any_model(name, 150, rng)
    fit = model(**arguments, **NEWTON)
    low, high = fit._rows.likelihood.bounds
    for smooth in (fit.smooth(), model(**arguments, prior="spline")):
        assert type(smooth) is type(fit)
        assert smooth.converged
        assert fit.loglik - 25 < smooth.loglik < fit.loglik + 0.01
        assert smooth.loglik == pytest.approx(np.log(smooth.density()).sum())
        assert low <= smooth.prior.atoms[0] < smooth.prior.atoms[-1] <= high
        assert np.mean(np.subtract(*smooth.posterior().interval()) < 0) > 0.9


def test_a_bandwidth_adds_its_square_to_the_variance(schools):
    smooth = schools.smooth(0.7)
    assert smooth.prior.mean() == pytest.approx(schools.prior.mean(), abs=1e-6)
    assert smooth.prior.var() == pytest.approx(schools.prior.var() + 0.49, abs=0.01)
    assert smooth.loglik + smooth.gap == pytest.approx(schools.loglik + schools.gap)
    wide = rb.Bmix([0, 0, 30], 30).smooth(5).prior
    assert_allclose(wide.cdf([0, 0.5, 1]), [0, 0.5, 1], atol=0.05)


def test_smooth_priors_follow_a_change_of_units(rng):
    x = rng.normal(rng.choice([0, 3], 200))
    for make in (
        lambda *a: rb.GLmix(*a, prior="spline"),
        lambda *a: rb.GLmix(*a, **NEWTON).smooth(),
    ):
        moved = make(1e-9 * (x + 1e6), 1e-9).predict() / 1e-9 - 1e6
        assert_allclose(moved, make(x, 1).predict(), atol=5e-3)


@pytest.mark.parametrize("name", MODELS + JOINT + PANELS)
def test_a_replicate_is_the_fit_of_its_weights(name, rng):
    model, arguments, _ = any_model(name, 25, rng)
    fit = model(**arguments, **NEWTON)
    loglik, *weights = rb.bootstrap(fit, lambda f: [f.loglik, *f._rows.weights], 1, rng=rng)[0]
    assert sum(weights) == 25
    assert loglik == pytest.approx(model(**arguments, weights=weights, **NEWTON).loglik, abs=0.01)


def test_the_bootstrap_of_the_mean_gives_its_standard_error(rng):
    x = rng.normal(0, 2, 200)
    for fit in (rb.GLmix(x, grid=100, **NEWTON), rb.GLmix(x, prior="spline", grid=40)):
        found = rb.bootstrap(fit, lambda f: f.prior.mean(), 150, rng=0)
        assert found.std() == pytest.approx(stats.sem(x), rel=0.15)
    assert rb.bootstrap(rb.GLmix(x, **NEWTON).smooth(), lambda f: len(f.grid), 2, rng=0).min() > 30


def test_executors_change_nothing(schools, capsys):
    def run(executor, **options):
        found = rb.bootstrap(schools, lambda f: f.predict(), 7, rng=3, executor=executor, **options)
        return found, rb.homogeneity_test(schools, 5, rng=3, executor=executor).null_distribution

    wanted = run(None, progress=True)
    assert "replicate 1 of 7" in capsys.readouterr().err
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            for found, same in zip(run(pool), wanted, strict=True):
                assert_array_equal(found, same)


def test_the_likelihood_ratio_is_against_the_weighted_mean(schools):
    d, found = table("schools"), rb.homogeneity_test(schools, 9, rng=0)
    mean = np.average(d.score, weights=d.se**-2)
    single = stats.norm.logpdf(d.score, mean, d.se).sum()
    assert found.statistic == pytest.approx(2 * (schools.loglik - single), abs=1e-3)
    assert (found.estimate, found.pvalue) == (pytest.approx(mean, abs=1e-3), 0.1)
    assert rb.homogeneity_test(rb.GLmix([0, 0.1]), 9, rng=0).pvalue == 1


@pytest.mark.parametrize("name", [*MODELS, "WGVmix"])
def test_every_likelihood_shows_its_heterogeneity(name, rng):
    model, arguments, _ = any_model(name, 100, rng)
    found = rb.homogeneity_test(model(**arguments, **NEWTON), 4, rng=rng)
    assert found.pvalue <= 0.2
    assert found.null_distribution.max(initial=0) < 16


def test_the_test_holds_its_size(rng):
    fits = (rb.Pmix(rng.poisson(3, 40), **NEWTON) for _ in range(60))
    rejected = sum(rb.homogeneity_test(fit, 4, rng=rng).pvalue <= 0.2 for fit in fits)
    assert stats.binom.ppf(0.001, 60, 0.2) <= rejected <= stats.binom.ppf(0.999, 60, 0.2)


def test_simulated_lifetimes_are_censored_as_the_real_ones(rng):
    death, leaving = rng.weibull(2, 5000), rng.exponential(1.5, 5000)
    fit = rb.Weibullmix(np.minimum(death, leaving), 2, event=death < leaving, grid=[0])
    again = fit._rows.likelihood.redrawn(0.0, rng)
    assert again.event.mean() == pytest.approx(np.mean(death < leaving), abs=0.02)
    assert stats.ks_2samp(again.x, np.minimum(death, leaving)).pvalue > 0.001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: rb.select(f), "exactly one"),
        (lambda f: rb.select(f, above=1, top=0.1), "exactly one"),
        (lambda f: rb.select(f, top=10), "top is 10"),
        (lambda f: rb.select(f, above=np.nan), "above must be"),
        (lambda f: rb.select(f, above=1, fdr=5), "fdr is 5"),
        (lambda f: rb.select(f.prior, above=1), "fitted mixture"),
        (lambda f: rb.select(rb.NPmix([1], [2]), above=1), "2 dimensions"),
        (lambda f: f.smooth(0), "bandwidth is 0"),
        (lambda f: f.smooth().smooth(), "smooth already"),
        (lambda f: rb.NPmix([1], [2]).smooth(), "2 dimensions"),
        (lambda f: rb.Spline(df=0), "df is 0"),
        (lambda f: rb.GLmix([1, 2], prior="spline", solver="em"), "not a convex problem"),
        (lambda f: rb.GLmix([1, 2], prior="spline", grid=[1, 2]), "needs more than 7"),
        (lambda f: rb.bootstrap(f, lambda g: g.prior.atoms, 30, rng=0), "always have the same"),
        (lambda f: rb.bootstrap(f, len, 0), "replicates is 0"),
        (lambda f: rb.bootstrap(f, len, rng="a"), "rng is 'a'"),
        (lambda f: rb.bootstrap(f, len, executor=2), "executor must"),
        (lambda f: rb.bootstrap(rb.GLmix([1, 2], weights=0.5), len), "must count"),
        (lambda f: rb.homogeneity_test(rb.GLmix([1, 2], weights=1.5)), "whole numbers"),
        (lambda f: rb.homogeneity_test(rb.npmle(Normal([1, 5]))), "`sample` method"),
    ],
)
def test_refusals(schools, call, message):
    with pytest.raises(rb.InputError, match=message):
        call(schools)


def test_a_spline_prior_resolves_sharp_rows_and_far_outliers(rng):
    sigma = np.append(10 ** rng.uniform(-3, 1, 60), 1)
    x = np.append(rng.normal(size=60), 1e4) + sigma * rng.normal(size=61)
    posterior, sharp = (
        rb.GLmix(x, sigma, prior="spline").posterior(),
        np.r_[sigma[:60] < 0.02, True],
    )
    assert_allclose((posterior.mean() - x)[sharp] / sigma[sharp], 0, atol=0.1)
    assert_allclose(posterior.sd()[sharp], sigma[sharp], rtol=0.05)


@ignore_model_warnings
def test_selection_by_one_coordinate_of_a_pair(rng):
    model, given, _, _ = simulated("GLVmix", 60, rng)
    fit = model(**given, solver="newton")
    chosen = rb.select(fit, above=1, coordinate=1, calibrate=False)
    np.testing.assert_allclose(chosen.probability, fit.posterior().sf(1)[:, 1], atol=1e-12)
    assert rb.select(fit, top=0.2, coordinate="variance").selected.sum() == 12
    assert rb.plot_league(fit, chosen).get_xlabel() == "variance"
    with pytest.raises(rb.InputError, match="one of 'mean', 'variance'"):
        rb.select(fit, above=1, coordinate=2)
    second = fit.posterior().expect(lambda t: t[:, 0] * t[:, 1])
    wanted = second - fit.posterior().mean().prod(axis=1)
    np.testing.assert_allclose(fit.posterior().cov()[:, 0, 1], wanted, atol=1e-12)
