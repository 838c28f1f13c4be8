"""Staggered entry in the mixtures and the Gamma model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import rebayes_py as rb

from ..helpers import ignore_model_warnings


def cohort(size, seed=0):
    """Gamma frailty of variance 1 and shape 2, so that survival is 1 / (1 + t²)."""
    rng = np.random.default_rng(seed)
    frailty = rng.gamma(1, 1, size)
    t, entry = np.sqrt(rng.exponential(size=size) / frailty), rng.uniform(0, 2, size)
    t, entry = t[t > entry], entry[t > entry]
    return {"x": np.minimum(t, entry + 3), "event": t < entry + 3, "entry": entry}


def matrices(atoms, x, event, entry):
    """Return each row's likelihood and its survival to entry, both from the earliest entry."""
    distribution = stats.weibull_min(2, scale=np.exp(-atoms / 2)[:, None])
    start = distribution.logsf(entry.min())
    return np.where(
        event, distribution.logpdf(x), distribution.logsf(x)
    ) - start, distribution.logsf(entry) - start


def log_densities(prior, rows):
    seen, entered = (
        special.logsumexp(logs, axis=0, b=prior.masses[:, None])
        for logs in matrices(prior.atoms, **rows)
    )
    return seen - entered


LARGE, SMALL = cohort(12_000), cohort(300, 1)


@pytest.fixture(scope="module")
def small():
    return rb.Weibullmix(alpha=2, **SMALL, solver="newton")


@pytest.mark.parametrize("prior", ["npmle", "dirichlet", "spline"])
def test_each_class_finds_the_true_curve(prior):
    fit = rb.Weibullmix(alpha=2, **LARGE, prior=prior)
    assert_allclose(fit.survival([0, 0.5, 1, 2]), [1, 0.8, 0.5, 0.2], atol=0.02)
    assert fit.converged
    assert fit.loglik == pytest.approx(log_densities(fit.prior, LARGE).sum(), abs=1e-6)
    assert "stationarity only" in fit.summary()


def test_the_gamma_model_finds_its_parameters():
    fit = rb.gamma_frailty(**LARGE)
    assert (fit.alpha, fit.beta, fit.delta) == pytest.approx((2, 1, 1), rel=0.1)
    assert "staggered" in fit.summary()


def test_no_search_beats_the_fit(small):
    assert_allclose(small.log_density(), log_densities(small.prior, SMALL), atol=1e-10)
    seen, entered = map(np.exp, matrices(np.linspace(-12, 5, 120), **SMALL))

    # This minorise-maximise step always ascends. A general optimiser stalls on so flat a surface.
    masses = np.ones(120)
    for _ in range(20_000):
        masses *= (seen @ (1 / (masses @ seen))) / (entered @ (1 / (masses @ entered)))
        masses = np.maximum(masses / masses.sum(), 1e-100)
    best = np.log((masses @ seen) / (masses @ entered)).sum()
    assert best - 1e-6 < small.loglik < best + 0.05
    assert small.gradient.max() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("solver", ["clarabel", "em"])
def test_other_solvers_agree(solver, small):
    fit = rb.Weibullmix(alpha=2, **SMALL, solver=solver)
    assert (fit.solver, fit.converged) == (solver, True)
    assert fit.loglik == pytest.approx(small.loglik, abs=1e-5)


def test_a_posterior_depends_on_having_lived_and_not_on_entry(small):
    means = small.predict([1.5, 1.5, 1.5], event=0, entry=[0.2, 1.0, 1.5])
    assert_allclose(means, small.predict([1.5], event=0)[0])
    assert_allclose(means, small.frailty_at(1.5).mean())
    assert_allclose(small.survival(2, entry=1), small.survival(2) / small.survival(1))


def test_the_companion_allows_for_entry_and_its_intervals_cover(rng):
    theta = np.log(rng.gamma(1, 1, 4000))
    t, entry = np.sqrt(rng.exponential(size=4000) / np.exp(theta)), rng.uniform(0, 2, 4000)
    seen = t > entry
    fit = rb.Weibullmix(t[seen], 2, entry=entry[seen])
    lower, upper = fit.posterior().interval(0.9)
    assert np.mean((lower < theta[seen]) & (theta[seen] < upper)) == pytest.approx(0.9, abs=0.04)
    own = rb.Weibullmix(t[seen], 2, entry=entry[seen], prior="dirichlet")
    assert_allclose(own.posterior().quantile(0.05), lower, atol=1e-3)


def test_other_priors_are_scored_or_refused(small):
    fit = rb.Weibullmix(alpha=2, **SMALL, prior=(prior := rb.Prior([-1, 1], [0.5, 0.5])))
    assert fit.loglik == pytest.approx(log_densities(prior, SMALL).sum())
    smooth = small.smooth()
    assert smooth.loglik == pytest.approx(log_densities(smooth.prior, SMALL).sum())
    for name in ("unimodal", "normal"):
        with pytest.raises(rb.InputError, match="enter at different times"):
            rb.Weibullmix(alpha=2, **SMALL, prior=name)
    with pytest.raises(rb.InputError, match="staggered entry"):
        rb.confidence_interval(rb.Weibullmix([2, 3], 2, entry=[0, 1]), [1])


def test_resampling_allows_for_entry(small):
    replicates = rb.bootstrap(
        small, lambda f: f.loglik - f._rows.weights @ f.log_density(), 3, rng=0
    )
    assert_allclose(replicates, 0, atol=1e-8)
    x, event, entry = SMALL.values()
    deaths, exposure = event.sum(), (x**2 - entry**2).sum()
    single = deaths * (np.log(deaths / exposure) - 1) + np.log(2 * x[event]).sum()
    test = rb.homogeneity_test(small, 2, rng=0)
    assert test.statistic == pytest.approx(2 * (small.loglik - single), abs=0.01)


def test_a_thin_start_is_warned_of_and_later_curves_are_sound():
    rows = {name: np.append(values[LARGE["entry"] > 0.3], 0) for name, values in LARGE.items()}
    rows["x"][-1], rows["event"][-1] = 0.05, 1
    with pytest.warns(rb.ModelWarning, match="only 1 at risk.*entry=0.3"):
        fit = rb.Weibullmix(alpha=2, **rows)
    assert fit.survival(1, entry=0.5) == pytest.approx(0.5 / 0.8, abs=0.03)


@ignore_model_warnings
@given(st.integers(0, 10**6), st.integers(4, 80), st.sampled_from([1e-6, 1, 1e6]))
def test_any_small_cohort_is_stationary_in_any_unit(seed, size, unit):
    rows = cohort(size, seed)
    if len(rows["x"]):
        moved = rows | {name: unit * rows[name] for name in ("x", "entry")}
        fit = rb.Weibullmix(alpha=2, **moved, solver="newton")
        assert fit.converged
        assert fit.loglik == pytest.approx(fit.log_density().sum(), abs=1e-6)


def test_weights_repeat_rows_and_dask_changes_nothing(small):
    dask = pytest.importorskip("dask.array")
    wild = {name: np.append(values, 0) for name, values in SMALL.items()}
    weights = np.append(np.full(len(SMALL["x"]), 3.0), 0)
    lazy = {name: dask.from_array(values, 60) for name, values in wild.items()}
    fit = rb.Weibullmix(alpha=2, **lazy, weights=dask.from_array(weights, 60), solver="newton")
    assert fit.loglik == pytest.approx(3 * small.loglik, abs=1e-4)
    assert_allclose(fit.survival([1, 2]), small.survival([1, 2]), atol=1e-3)
