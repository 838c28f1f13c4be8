"""The prior, the posterior, predictions and descriptions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import rebayes_py as rb

from ..helpers import table


@pytest.fixture(scope="module")
def fit():
    schools = table("schools").set_index("school")
    return rb.GLmix(schools.score, sigma=schools.se)


def test_summaries_match_scipys_discrete_distribution(fit):
    posterior, atoms, schools = fit.posterior(), fit.prior.atoms, table("schools")
    for row in (0, 47, 159):
        joint = fit.prior.masses * stats.norm.pdf(schools.score[row], atoms, schools.se[row])
        distribution = stats.rv_discrete(values=(atoms, joint / joint.sum()))
        found = [
            posterior.mean(),
            posterior.sd(),
            posterior.median(),
            posterior.mode(),
            *posterior.interval(0.8, calibrate=False),
            posterior.cdf(atoms[4]),
            posterior.sf(atoms[4]),
            posterior.expect(np.exp),
        ]
        wanted = [
            distribution.mean(),
            distribution.std(),
            distribution.median(),
            atoms[joint.argmax()],
            *distribution.ppf([0.1, 0.9]),
        ]
        wanted += [
            distribution.pk[:5].sum(),
            distribution.pk[5:].sum(),
            distribution.pk @ np.exp(atoms),
        ]
        assert_allclose([values[row] for values in found], wanted, rtol=1e-9)


def test_the_mean_is_tweedies_formula(fit):
    x, h = np.linspace(3, 21, 30), 1e-5
    slope = np.log(fit.density(x + h, sigma=1.5) / fit.density(x - h, sigma=1.5)) / (2 * h)
    assert_allclose(fit.posterior(x, sigma=1.5).mean(), x + 1.5**2 * slope, atol=1e-7)


def test_the_marginal_integrates_to_one(fit):
    x = np.linspace(-10, 35, 2000)
    assert integrate.trapezoid(fit.density(x, sigma=2), x) == pytest.approx(1)


def test_a_quantile_is_the_smallest_atom_that_reaches_it():
    fit = rb.GLmix([0, 1, 2], sigma=0.01, weights=[1, 7, 2], grid=[0, 1, 2], solver="newton")
    levels, wanted = [0, 0.09, 0.11, 0.79, 0.81, 1], [0, 0, 1, 1, 2, 2]
    assert [fit.posterior(0, sigma=np.inf).quantile(q)[0] for q in levels] == wanted
    prior = rb.Prior([2, 0, 1], [0.2, 0.1, 0.7])
    assert_array_equal(prior.quantile([*levels, 0.1, 0.8]), [*wanted, 0, 1])
    assert_allclose(prior.cdf([-1, 0, 0.5, 1, 2]), [0, 0.1, 0.1, 0.8, 1])


def test_samples_follow_the_prior_and_the_seed(fit):
    draws = fit.prior.sample(100_000, rng=1)
    assert_array_equal(draws, fit.prior.sample(100_000, rng=np.random.default_rng(1)))
    assert_allclose((draws[:, None] == fit.prior.atoms).mean(axis=0), fit.prior.masses, atol=0.005)


def test_predict(fit):
    posterior = fit.posterior([9, 15], 2)
    for loss in ("mean", "median", "mode"):
        assert_array_equal(fit.predict([9, 15], sigma=2, loss=loss), getattr(posterior, loss)())
    assert_array_equal(fit.predict([9, 15], sigma=2, loss=0.9), posterior.quantile(0.9))
    assert fit.predict([], sigma=2).shape == fit.density([], sigma=2).shape == (0,)


def test_new_rows_keep_a_common_argument_but_need_their_own(fit):
    common = rb.GLmix([0, 1, 9], sigma=2)
    assert_array_equal(common.predict([4]), common.predict([4], sigma=2))
    with pytest.raises(rb.InputError, match="new rows need sigma"):
        fit.predict(np.zeros(160))
    with pytest.raises(TypeError, match="take x, sigma"):
        fit.predict([1], se=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.predict(loss="average"),
        lambda fit: fit.predict(loss=1),
        lambda fit: fit.predict([np.nan], sigma=1),
        lambda fit: fit.posterior().interval(95),
        lambda fit: fit.posterior().quantile(np.nan),
        lambda fit: fit.posterior().cdf(np.nan),
        lambda fit: fit.posterior().expect(np.sum),
        lambda fit: fit.prior.quantile(2),
        lambda fit: fit.plot(pyplot.subplots(1, 2)[1]),
        lambda fit: rb.Prior([0, 1], [1, 1]),
    ],
)
def test_bad_requests(fit, call):
    with pytest.raises(rb.InputError):
        call(fit)


def test_the_frame_keeps_the_index(fit):
    frame = fit.posterior().to_frame()
    assert list(frame) == ["posterior_mean", "posterior_sd", "lower", "upper"]
    assert list(frame.index) == list(table("schools").school)
    assert list(fit.posterior(pd.Series({"new": 9.0}), sigma=1).to_frame().index) == ["new"]


def test_results_are_frozen(fit):
    with pytest.raises(AttributeError):
        fit.loglik = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.prior.masses[0] = 1


def test_descriptions(fit):
    assert repr(fit).startswith("<GLmix fit: 160 observations, 10 atoms, loglik -403.7699")
    assert all(text in fit.summary() for text in ("-403.7699", "converged", "clarabel", "0.2636"))


def test_plots_draw_on_the_axes_given(fit):
    axes = pyplot.subplots(1, 4)[1]
    assert list(fit.plot(axes[:3])) == list(axes[:3])
    assert fit.plot_gradient(axes[3]) is axes[3]
    assert_array_equal(axes[1].lines[0].get_xydata().T, [fit.prior.atoms, fit.prior.masses])
    assert_allclose(np.sort(axes[2].lines[1].get_ydata()), np.sort(fit.predict()))
    assert axes[3].lines[1].get_ydata().max() < 1e-9


def test_the_survival_panel_shows_scipys_kaplan_meier():
    lung = table("lung")
    ax = rb.Weibullmix(lung.days, 2, 1 / 365, lung.died).plot()[0]
    curve = stats.ecdf(stats.CensoredData.right_censored(lung.days, lung.died == 0)).sf
    for line, within in zip(ax.lines, (1e-12, 0.05), strict=True):
        assert_allclose(line.get_ydata(), curve.evaluate(line.get_xdata()), atol=within)
