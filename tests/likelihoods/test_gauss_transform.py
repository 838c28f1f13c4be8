"""The fast Gauss transform, against plain sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import rebayes_py as rb
from rebayes_py.base.threads import numerics
from rebayes_py.likelihoods.averaged import Averaged
from rebayes_py.likelihoods.gauss_transform import GaussTransform
from rebayes_py.observations.panels import unit_rows


@given(st.integers(0, 999), st.sampled_from([0, -1e6, 1e9]), st.sampled_from([1e-9, 1, 1e12]))
def test_both_sums_are_the_plain_ones(seed, origin, unit):
    rng = np.random.default_rng(seed)
    centres, sds = unit * (origin + rng.standard_t(2, 300)), unit * rng.lognormal(-1, 1.5, 300)
    points = centres[:80] + sds[:80] * rng.normal(size=80)
    logs, masses = rng.normal(size=300), rng.random(80)
    plain = np.exp(logs - 0.5 * ((points[:, None] - centres) / sds) ** 2)
    sums = GaussTransform(centres, sds**2).at(points)
    assert_allclose(sums.over_curves(logs), plain.sum(axis=1), rtol=1e-12)
    assert_allclose(sums.over_points(logs, masses), masses @ plain, rtol=1e-12, atol=1e-14)


def test_curves_too_narrow_for_their_place_are_declined():
    assert not GaussTransform.serves(np.array([1e15]), np.array([1.0]))


def _panel(rng, units):
    unit = np.repeat(np.arange(units), rng.integers(1, 5, units))
    w = rng.uniform(0.3, 3, len(unit))
    return (
        rng.normal(rng.normal(size=units)[unit], rng.choice([0.2, 1], units)[unit] / w**0.5),
        unit,
        w,
    )


@pytest.mark.parametrize("held", [slice(None), slice(0, 200), slice(0, None, 20)])
def test_the_products_hold_for_units_that_are_far_from_all_mass(held, rng):
    grid, masses = np.linspace(-6, 6, 600), np.zeros(600)
    masses[held] = 1
    with numerics():
        units = unit_rows(*_panel(rng, 2000), None, True).likelihood
        averaged = Averaged.of(units, 0, np.array([0.01, 0.1, 2]), np.array([0.2, 0.3, 0.5]))
        fast, plain = averaged.fast_products(grid), np.exp(averaged.kernel(grid[:, None]))
        assert_allclose(fast.over_columns(masses), masses @ plain, rtol=1e-11)
        factors = masses.sum() / (masses @ plain) / 2000
        assert_allclose(fast.over_rows(factors), plain @ factors, rtol=1e-11, atol=1e-13)


@pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning")
def test_no_mean_could_gain_on_a_large_independent_fit(rng):
    y, unit, w = _panel(rng, 2500)
    means, variances = np.linspace(-4, 4, 450), np.array([0.04, 0.3, 1])
    fit = rb.WLVmix(y, unit, w, grid=(means, variances))
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    logs = [stats.norm.logpdf(y, means[:, None], np.sqrt(v / w)) for v in variances]
    masses = (fit.grid[:, None] == fit.prior.atoms).all(axis=2) @ fit.prior.masses
    masses = masses.reshape(450, 3)
    by_mean = logsumexp(np.add.reduceat(logs, starts, axis=2), 0, masses.sum(0)[:, None, None])
    marginal = logsumexp(by_mean, 0, masses.sum(axis=1)[:, None])
    assert fit.converged
    assert fit.loglik == pytest.approx(marginal.sum(), abs=1e-8)
    assert 2500 * np.log(np.exp(by_mean - marginal).mean(axis=1).max()) < fit.gap + 1e-9
