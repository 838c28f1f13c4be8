"""Interval and left censoring, Turnbull's estimate, and a cured share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import rebayes_py as rb

from ..helpers import table

LEFT = np.array([0, 0, 0.5, 1, 1, 2, 0.3, 1.5, 3])
RIGHT = np.array([0.4, 2, 0.5, 1.5, np.inf, 2.5, 0.3 + 1e-9, np.inf, 3])


def chances(distribution, left, right):
    narrow = distribution.pdf((left + right) / 2) * (right - left)
    between = np.where(right - left < 1e-6, narrow, distribution.sf(left) - distribution.sf(right))
    return np.where(left == right, distribution.pdf(left), between)


@pytest.mark.parametrize("name", ["Weibullmix", "Gompertzmix"])
def test_a_mixture_is_the_solve_of_scipys_matrix(name):
    grid = np.linspace(-3, 2, 30)
    if name == "Weibullmix":
        distribution = stats.weibull_min(1.5, scale=np.exp(-grid / 1.5)[:, None] / 0.8)
    else:
        distribution = stats.gompertz(np.exp(grid)[:, None] * 0.8 / 1.5, scale=1 / 1.5)
    with np.errstate(all="ignore"):
        wanted = rb.solve(np.log(chances(distribution, LEFT, RIGHT).T), solver="newton").loglik
    model = getattr(rb, name)
    fit = model(LEFT, 1.5, 0.8, right=RIGHT, grid=grid, solver="newton")
    assert fit.loglik == pytest.approx(wanted, abs=1e-6)
    assert wanted < model(LEFT, 1.5, 0.8, right=RIGHT, solver="newton").loglik < wanted + 0.05


def test_many_visits_with_late_entry_give_the_true_curve(rng):
    t, entry = np.sqrt(rng.exponential(size=14_000) / rng.gamma(1, 1, 14_000)), rng.random(14_000)
    t, entry = t[t > entry], entry[t > entry]
    left = entry + np.minimum(np.floor(2 * (t - entry)), 6) / 2
    right = np.where(t - entry > 3, np.inf, left + 0.5)
    for fit in (
        rb.Weibullmix(left, 2, entry=entry, right=right),
        rb.gamma_frailty(left, None, entry, right=right),
    ):
        assert fit.converged
        assert_allclose(fit.survival([1, 2], entry=0.5), [0.625, 0.25], atol=0.02)


def test_the_gamma_model_maximises_scipys_burr_likelihood():
    left, right = table("cosmesis")[["left", "right"]].to_numpy().T

    def loss(point):
        distribution = stats.burr12(
            point[0], 1 / point[2], scale=point[1] * point[2] ** (-1 / point[0])
        )
        return -np.log(distribution.sf(left) - distribution.sf(right)).sum()

    fit = rb.gamma_frailty(left, right=right)
    best = optimize.minimize(loss, [2, 30, 0.5], method="Nelder-Mead", tol=1e-6)
    assert_allclose([fit.alpha, fit.beta, fit.delta, fit.loglik], [*best.x, -best.fun], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rb.Weibullmix([1, 2], 1, right=[2, 1]), "row 1 .*less than x"),
        (lambda: rb.Weibullmix([1, 2], 1, right=[2, np.nan]), "row 1 .*write inf"),
        (lambda: rb.Weibullmix([1, 2], 1, event=[1, 0], right=[2, 3]), "row 1 .*event is 0"),
        (lambda: rb.Weibullmix([1, 2], 1, event=1, right=[2, np.inf]), "row 1 .*event is 1"),
        (lambda: rb.turnbull([1, 2], [2, 1]), "row 1 .*less than left"),
        (lambda: rb.turnbull([-1], [2]), "left is -1"),
        (lambda: rb.turnbull([], []), "nothing to fit"),
        (lambda: rb.turnbull([0], [np.inf]), "nothing to fit"),
        (lambda: rb.turnbull([1], [2]).confidence_band("density", 1), "choose from survival"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()


def test_turnbull_is_kaplan_meier_with_greenwoods_band():
    lung = table("lung").head(60)
    fit = rb.turnbull(lung.days, np.where(lung.died, lung.days, np.inf))
    wanted = stats.ecdf(stats.CensoredData.right_censored(lung.days, lung.died == 0)).sf
    times = np.array([100, 310, 500.5, 700])
    assert_allclose(fit.survival(times), wanted.evaluate(times), rtol=1e-8)
    band = wanted.confidence_interval(0.9, method="log-log")
    ends = band.low.evaluate(times), band.high.evaluate(times)
    assert_allclose(fit.confidence_band("survival", times, 0.9), ends, atol=1e-3)


def test_turnbull_of_one_visit_each_is_an_isotonic_regression(rng):
    visit = np.sort(rng.uniform(0, 2, 20_000))
    dead = rng.weibull(2, 20_000) < visit
    fit = rb.turnbull(np.where(dead, 0, visit), np.where(dead, visit, np.inf))
    assert_allclose(1 - fit.survival(visit), optimize.isotonic_regression(1.0 * dead).x, atol=1e-7)


ENDS = st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 2, 5, np.inf]), st.integers(1, 4))


@given(st.lists(ENDS, min_size=1, max_size=15), st.sampled_from(["newton", "em", "clarabel"]))
def test_turnbull_is_the_best_of_all_distributions(rows, solver):
    left, width, weights = np.array([*rows, (3, 1, 1)], dtype=float).T[:, :, None]
    points, right = np.arange(0, 15, 0.5), left + width
    inside = np.where(width == 0, points == left, (left < points) & (points <= right))
    inside[(left == 0)[:, 0] & (width == np.inf)[:, 0]] = True
    wanted = rb.solve(np.where(inside, 0, -np.inf), weights[:, 0], solver="newton")
    fit = rb.turnbull(left, right, weights=weights, solver=solver)
    assert fit.loglik == pytest.approx(wanted.loglik, abs=1e-6)
    lower, upper = fit.confidence_band("survival", points)
    assert ((lower <= fit.survival(points) + 1e-12) & (fit.survival(points) <= upper + 1e-12)).all()


def test_turnbulls_curves_within_and_beyond_its_intervals():
    fit = rb.turnbull([0, 2, 5], [1, 4, 5], weights=[1, 2, 1])
    assert_allclose(fit.survival([0, 0.5, 1.5, 3, 4.9, 5]), [1, 0.875, 0.75, 0.5, 0.25, 0])
    assert_allclose(fit.survival_bounds([1, 2, 3, 5]), [[0.75, 0.75, 0.25, 0], [0.75] * 3 + [0]])
    assert_allclose(fit.remaining_life([0, 3]), [2.875, 1.25])
    assert_allclose([fit.premium(1, 3), fit.survival(4, entry=1)], [2 / 3, 1 / 3])
    assert fit.hazard(2) == pytest.approx(1 / 2.875)
    endless = rb.turnbull([1, 2], [1, np.inf])
    assert_allclose(endless.survival_bounds(9), [0, 0.5])
    with pytest.warns(rb.ModelWarning, match="not identified"):
        assert np.isnan(endless.remaining_life(0))


def test_no_output_depends_on_where_the_cured_atom_lies():
    lung = table("lung")
    fits = [
        rb.Weibullmix(lung.days, 2, 1 / 365, lung.died, grid=[low, *range(-3, 9)], solver="newton")
        for low in (-25, -60)
    ]
    first, second = (fit.posterior().to_frame(calibrate=False) for fit in fits)
    assert_allclose(first, second, atol=1e-7)
    for read in (
        lambda fit: [fit.prior.mean(), fit.prior.var(), *fit.prior.quantile([0.01, 0.5])],
        lambda fit: [*fit.predict(), *fit.predict(loss="median"), *fit.predict(loss="mode")],
        lambda fit: [fit.frailty_at(500).mean(), fit.frailty_at(500).cured],
        lambda fit: [ax.get_xlim() + ax.get_ylim() for ax in fit.plot()],
    ):
        assert_allclose(*map(read, fits), atol=1e-7)
    assert "-inf" in fits[1].summary()
    assert "-60" not in fits[1].summary()
    assert_array_equal(first.cured > 0, lung.died == 0)
    wanted = np.where(lung.died, 0, fits[0].prior.cured / fits[0].survival(lung.days))
    assert_allclose(first.cured, wanted, rtol=1e-7)
    assert_allclose(first.frailty_mean, fits[0].posterior().expect(np.exp), rtol=1e-7)


def test_with_no_event_all_are_cured():
    fit = rb.Weibullmix([1, 2, 3], 2, event=0, solver="newton")
    frame = fit.posterior().to_frame()
    assert (fit.prior.cured, fit.prior.mean(), fit.survival(3)) == pytest.approx((1, -np.inf, 1))
    assert_allclose(frame[["cured", "frailty_mean", "posterior_mean"]], [[1, 0, -np.inf]] * 3)


def test_a_smooth_prior_says_when_it_stands_for_a_cured_share(rng):
    t = np.where(rng.random(300) < 0.6, rng.exponential(size=300), np.inf)
    summaries = [
        rb.Weibullmix(np.minimum(times, 8), 1, event=times < 8, prior="dirichlet").summary()
        for times in (t, t[t < np.inf])
    ]
    assert ["told from 0" in text for text in summaries] == [True, False]
