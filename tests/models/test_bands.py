"""Confidence bands. benchmarks/survival_bands.py measures their coverage at length."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rebayes_py as rb

from ..helpers import ROOT, table

TIMES = np.array([0.3, 0.7, 1.2, 2])
SAMPLES = ROOT / "tests/saved/version-2"


def lives(rng, size):
    return np.sqrt(rng.exponential(size=size) / rng.gamma(1, 1, size))


def fit_of(name):
    left, right = table("cosmesis")[["left", "right"]].to_numpy().T
    if name == "Weibullmix-lifetimes":
        lung = table("lung")
        entry = np.where(lung.female, lung.days / 3, 0)
        return rb.Weibullmix(lung.days / 20, 2, 1 / 18, lung.died, entry / 20, solver="newton")
    return getattr(rb, name)(left, right=right)


def test_bands_cover(rng):
    truth, held = {"survival": 1 / (1 + TIMES**2), "hazard": 2 * TIMES / (1 + TIMES**2)}, []
    for _ in range(25):
        fit = rb.Weibullmix(lives(rng, 150), 2, solver="newton")
        for curve, wanted in truth.items():
            lower, upper = fit.confidence_band(curve, TIMES, 0.8)
            held.append((lower < wanted) & (wanted < upper))
    assert 0.78 < np.mean(held) < 0.98


def test_a_band_is_about_as_wide_as_the_binomial_one(rng):
    fit = rb.Weibullmix(lives(rng, 20_000), 2)
    (lower, upper), alive = fit.confidence_band("survival", TIMES), 1 / (1 + TIMES**2)
    assert_allclose((upper - lower) / (3.92 * np.sqrt(alive * (1 - alive) / 20_000)), 1, atol=0.2)


def test_an_exponential_fit_has_the_textbook_band():
    lung = table("lung")
    curves = rb.glm("days ~ 1", lung, "weibull", event="died", shape=1).curves()
    reach = stats.norm.ppf(0.95) / np.sqrt(lung.died.sum())
    rates = lung.died.sum() / lung.days.sum() * np.exp([-reach, reach])
    assert_allclose(curves.confidence_band("hazard", 100, 0.9), rates, rtol=1e-5)
    assert_allclose(curves.confidence_band("survival", 100, 0.9), np.exp(-100 * rates[::-1]), 1e-5)
    assert_allclose(curves.confidence_band("premium", 9, 0.9, term=7), -np.expm1(-7 * rates), 1e-5)


@pytest.mark.parametrize("name", ["Weibullmix-lifetimes", "gamma_frailty", "turnbull"])
def test_bands_are_nested_drawn_and_saved(name, tmp_path):
    fit, times = fit_of(name), np.linspace(0, 45, 31)
    fit.save(tmp_path / "fit.json")
    copy, sample = rb.load(tmp_path / "fit.json"), rb.load(SAMPLES / f"{name}.json")
    for curve in ("survival", "hazard", "premium"):
        lower, upper = band = fit.confidence_band(curve, times)
        least, most = fit.confidence_band(curve, times, simultaneous=True)
        ordered = np.array([least, lower, getattr(fit, curve)(times), upper, most])
        assert (ordered[:-1] <= ordered[1:] + 1e-12).all()
        assert_array_equal(copy.confidence_band(curve, times), band)
    lower, upper = band = fit.confidence_band("survival", times)
    assert (np.diff(band) <= 0).all()
    assert (lower[0], upper[0]) == (1, 1)
    assert_allclose(sample.confidence_band("survival", times), band, atol=0.02)
    assert (copy.summary(), sample.loglik) == (fit.summary(), pytest.approx(fit.loglik, abs=0.01))
    (shade,) = copy.plot_survival(level=0.9).collections
    assert shade.get_label() == "90% pointwise band"
    assert not fit.plot_hazard(level=None).collections


def test_a_fit_of_version_1_says_that_it_has_no_bands():
    fit = rb.load(SAMPLES.parent / "version-1/Weibullmix.json")
    with pytest.raises(rb.InputError, match="earlier release"):
        fit.confidence_band("survival", 1, lam=1)
