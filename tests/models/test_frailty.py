from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import ROOT, table

T = np.array([0.01, 0.3, 1, 2.5])


@pytest.fixture(scope="module")
def lives():
    rng = np.random.default_rng(0)
    return np.sqrt(rng.exponential(size=3000) / rng.gamma(2, 0.5, 3000))


@pytest.fixture(scope="module", params=["weibull", "gompertz", "gamma"])
def fit(request, lives):
    if request.param == "gamma":
        return rb.gamma_frailty(lives)
    return rb.Weibullmix(lives, 2) if request.param == "weibull" else rb.Gompertzmix(lives, 1.5, 1)


def test_curves_agree_with_one_another(fit):
    slope = np.log(fit.survival(T - 1e-6) / fit.survival(T + 1e-6)) / 2e-6
    assert_allclose(fit.hazard(T), slope, rtol=1e-6)
    assert_allclose(fit.cumulative_hazard(T), -np.log(fit.survival(T)), rtol=1e-10)
    assert_allclose(fit.premium(T, term=0.4), 1 - fit.survival(T + 0.4) / fit.survival(T))
    left = [integrate.quad(fit.survival, t, np.inf, limit=200)[0] / fit.survival(t) for t in (0, 1)]
    assert_allclose(fit.remaining_life([0, 1]), left, rtol=1e-6)
    assert (fit.survival(0), fit.premium(1, term=0), fit.premium(1, term=np.inf)) == (1, 0, 1)
    assert fit.frailty_at(2).mean() < fit.frailty_at(0).mean()
    assert (
        fit.survival(np.ones((2, 3))).shape == fit.remaining_life(np.ones((2, 3))).shape == (2, 3)
    )


@pytest.mark.parametrize("alpha", [0.3, 1, 6])
def test_one_weibull_atom_has_closed_forms(alpha):
    fit = rb.Weibullmix([1], alpha, lam=3, grid=[-2])
    distribution = stats.weibull_min(alpha, scale=(scale := np.exp(2 / alpha) / 3))
    t = distribution.isf([1 - 1e-12, 0.5, 1e-20, 1e-300])
    hazards = (t / scale) ** alpha
    assert_allclose(fit.survival(t), distribution.sf(t), rtol=1e-10)
    assert_allclose(fit.cumulative_hazard(t), hazards, rtol=1e-12)
    assert_allclose(fit.hazard(t), alpha * hazards / t, rtol=1e-12)
    assert_allclose(
        fit.premium(t, 0.01), -np.expm1(-hazards * np.expm1(alpha * np.log1p(0.01 / t)))
    )
    left = distribution.mean() * special.gammaincc(1 / alpha, hazards) * np.exp(hazards)
    assert_allclose(fit.remaining_life(t), left, rtol=1e-9)
    assert fit.remaining_life(0) == pytest.approx(distribution.mean(), rel=1e-10)
    assert fit.frailty_at(t[-1]).atoms == [-2]


def test_one_gompertz_atom_has_closed_forms():
    fit = rb.Gompertzmix([80], 0.1, 1e-5, grid=[1])
    distribution = stats.gompertz(c := np.e * 1e-4, scale=10)
    t = distribution.isf([0.999, 0.5, 1e-300])
    assert_allclose(fit.survival(t), distribution.sf(t), rtol=1e-10)
    assert_allclose(fit.hazard(t), distribution.pdf(t) / distribution.sf(t), rtol=1e-10)
    z = c * np.exp(t / 10)
    assert_allclose(fit.remaining_life(t), 10 * np.exp(z) * special.exp1(z), rtol=1e-9)


def test_far_beyond_underflow_only_the_hardiest_atom_is_left(lives):
    fit = rb.Weibullmix(lives, 2)
    z, t = np.exp(fit.prior.atoms[0]), np.array([1e4, 1e100])
    assert_allclose(fit.hazard(t), 2 * z * t)
    assert_allclose(fit.cumulative_hazard(t), z * t**2 - np.log(fit.prior.masses[0]))
    assert_allclose(fit.remaining_life(t), 1 / (2 * z * t), rtol=1e-5)
    assert fit.frailty_at(1e100).masses == [1]
    assert_allclose(fit.frailty_at(1).masses @ np.exp(fit.frailty_at(1).atoms) * 2, fit.hazard(1))


def test_a_lam_per_row_is_asked_for(lives):
    fit = rb.Weibullmix(lives[:200], 2, lam=np.repeat([1, 2], 100), solver="newton")
    with pytest.raises(rb.InputError, match="one lam per row"):
        fit.survival(1)
    assert_allclose(fit.survival(T, lam=2), fit.density(T, lam=2, event=0))
    with pytest.raises(TypeError, match="lamb"):
        fit.hazard(1, lamb=2)
    with pytest.raises(rb.InputError, match="t holds -1"):
        fit.hazard([1, -1], lam=1)


def test_curves_start_at_a_common_entry(lives):
    late = lives[lives > 1]
    for fit in (rb.Weibullmix(late, 2, entry=np.ones(len(late))), rb.gamma_frailty(late, entry=1)):
        assert_allclose(fit.survival([1, 1.5, 3]), (late[:, None] > [1, 1.5, 3]).mean(0), atol=0.02)


def test_a_cured_share_lives_for_ever():
    lung = table("lung")
    fit = rb.Weibullmix(lung.days, 2, 1 / 365, lung.died)
    assert "cured share" in fit.summary()
    with pytest.warns(rb.ModelWarning, match="cured"):
        assert fit.remaining_life(0) == np.inf


def test_gamma_frailty_maximises_scipys_burr_likelihood(lives, rng):
    x, event = np.minimum(lives, 2), lives < 2
    weights = rng.integers(0, 3, len(x))

    def loglik(point):
        alpha, beta, delta = point
        distribution = stats.burr12(alpha, 1 / delta, scale=beta * delta ** (-1 / alpha))
        return weights @ np.where(event, distribution.logpdf(x), distribution.logsf(x))

    fit = rb.gamma_frailty(x, event, weights=weights)
    best = optimize.minimize(lambda p: -loglik(p), [2, 1, 0.5], method="Nelder-Mead", tol=1e-8)
    assert_allclose([fit.alpha, fit.beta, fit.delta, fit.loglik], [*best.x, -best.fun], rtol=1e-5)
    other = rb.gamma_frailty(1e6 * x, event, weights=weights)
    assert_allclose([other.alpha, other.beta / 1e6, other.delta], best.x, rtol=1e-5)


def test_gamma_frailty_with_late_entry_matches_quadrature(rng):
    entry = rng.random(400)
    x = np.sqrt(entry**2 + rng.exponential(size=400) / rng.gamma(2, 0.5, 400))
    fit = rb.gamma_frailty(x, entry=entry)
    distribution = stats.gamma(1 / fit.delta, scale=fit.delta)
    met, before = (
        (t**fit.alpha - entry.min() ** fit.alpha) / fit.beta**fit.alpha for t in (x, entry)
    )
    means = integrate.quad_vec(lambda z: z * np.exp(-z * met) * distribution.pdf(z), 0, np.inf)[0]
    alive = integrate.quad_vec(lambda z: np.exp(-z * before) * distribution.pdf(z), 0, np.inf)[0]
    hazard = fit.alpha / x * (x / fit.beta) ** fit.alpha
    assert fit.loglik == pytest.approx(np.log(hazard * means / alive).sum(), abs=1e-5)
    assert rb.Weibullmix(x, fit.alpha, entry=entry).loglik > fit.loglik


def test_gamma_frailty_limits(rng):
    x = rng.uniform(1, 2, 300)
    plain = rb.gamma_frailty(x)
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    assert_allclose([plain.alpha, plain.beta, plain.delta], [shape, scale, 0], rtol=1e-4)
    assert plain.remaining_life(0) == pytest.approx(
        stats.weibull_min.mean(shape, scale=scale), 1e-4
    )
    heavy = rb.gamma_frailty(rng.exponential(size=2000) / rng.gamma(0.5, 2, 2000))
    assert heavy.remaining_life(1) == np.inf
    with pytest.warns(rb.ModelWarning, match="no maximum"):
        assert not rb.gamma_frailty([2, 2, 2]).converged
    with pytest.raises(rb.InputError, match="no events"):
        rb.gamma_frailty([1, 2], event=0)


def test_plots_show_the_data_near_the_curve(fit):
    curve, rates = fit.plot_hazard(label="$cost$").lines
    assert curve.get_label() == r"\$cost\$"
    middles, raw = rates.get_data()
    assert_allclose(raw[1:3], (2 * middles / (1 + middles**2 / 2))[1:3], rtol=0.2)
    steps = fit.plot_survival().lines[1]
    assert_allclose(steps.get_ydata(), fit.survival(steps.get_xdata()), atol=0.1)


def test_the_command_writes_curves(tmp_path, capsys):
    out = str(tmp_path / "curves.csv")
    words = ["fit", "weibullmix", str(ROOT / "data/lung.csv"), "--x", "days", "--alpha", "1.5"]
    assert cli.main([*words, "--lam", "age", "--curves", out]) == 2
    assert "--curves-for" in capsys.readouterr().err
    assert not Path(out).exists()
    assert (
        cli.main(
            [*words, "--lam", "age", "--curves", out, "--curves-for", "lam=60", "--term", "30"]
        )
        == 0
    )
    curves, lung = pd.read_csv(out), table("lung")
    fit = rb.Weibullmix(lung.days, 1.5, lung.age)
    assert_allclose(curves.premium, fit.premium(curves.time, 30, lam=60))
    assert_allclose(curves.hazard, fit.hazard(curves.time, lam=60))
