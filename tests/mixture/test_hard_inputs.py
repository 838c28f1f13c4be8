"""Small inputs of the kinds that break similar tools."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

from ..helpers import SOLVERS, ignore_model_warnings, judged, on_grid

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def log(values):
    with np.errstate(divide="ignore"):
        return np.log(values)


@each_solver
def test_logs_too_small_to_exponentiate(solver):
    found = rb.solve([[-900, -903], [-1204, -1201]], solver=solver)
    assert_allclose(found.masses, 0.5, atol=1e-8)
    assert found.loglik == pytest.approx(-2101 + 2 * np.log((1 + np.exp(-3)) / 2))


@each_solver
def test_a_column_that_no_row_supports(solver):
    masses = rb.solve(log([[0.7, 0, 0.1], [0.1, 0, 0.7]]), solver=solver).masses
    assert_allclose(masses, [0.5, 0, 0.5], atol=1e-8)
    assert masses[1] == 0
    assert rb.solve(log([[0.7], [0.1]]), solver=solver).masses == [1]


@each_solver
def test_a_row_that_no_column_supports(solver):
    with pytest.raises(rb.InputError, match="row 1 "):
        rb.solve([[0, -1], [-np.inf, -np.inf]], solver=solver)
    with pytest.raises(rb.InputError, match=r"row 2 .*exposure 0"):
        rb.Pmix([1, 0, 3], exposure=[1, 0, 0], solver=solver)
    with pytest.raises(rb.InputError, match=r"row 2 .*every point of the grid"):
        rb.Bmix([0, 0, 2, 3, 1], k=3, grid=[0, 1], solver=solver)


@each_solver
@pytest.mark.parametrize("tiny", [1e-12, 1e-300, 0])
def test_a_warm_start_with_zeros(solver, tiny):
    found = rb.solve(log([[1, tiny], [tiny, 1], [tiny, 1]]), start=[1, 0], solver=solver)
    assert_allclose(found.masses, [1 / 3, 2 / 3], atol=1e-8)


def test_zero_weights(rng):
    x = rng.normal(size=50)
    fit = rb.GLmix([*x, 1e8], weights=[1] * 50 + [0])
    assert fit.loglik == rb.GLmix(x).loglik
    assert fit.posterior().mean()[-1] == fit.prior.atoms[-1]


def test_a_row_of_zero_weight_that_the_prior_cannot_explain():
    with pytest.warns(rb.ModelWarning, match="row 2 .*impossible"):
        fit = rb.Pmix([0, 0, 9], weights=[1, 1, 0])
    assert_allclose(fit.posterior().mean(), 0)
    with pytest.raises(rb.InputError, match=r"row 1 .*no posterior"):
        fit.predict([0, 9])


@each_solver
@pytest.mark.parametrize("scale", [1e8, 1e-8])
@pytest.mark.parametrize("grid", [None, 100])
def test_huge_or_tiny_weights(solver, scale, grid):
    weights = np.array([50, 30, 12, 6, 2])
    fit, other = (
        rb.Pmix(range(5), weights=c * weights, solver=solver, grid=grid) for c in (1, scale)
    )
    assert_allclose(other.prior.atoms, fit.prior.atoms, atol=1e-6)
    assert_allclose(other.prior.masses, fit.prior.masses, atol=1e-6)
    assert other.loglik / scale == pytest.approx(fit.loglik)


@pytest.mark.parametrize("far", [1e4, -1e12])
def test_a_far_outlier(rng, far):
    x = np.repeat([0, 4], 200) + rng.normal(size=400)
    means = rb.GLmix([*x, far]).posterior().mean()
    assert_allclose(means[:400], rb.GLmix(x).posterior().mean(), atol=1e-3)
    assert means[400] == pytest.approx(far, abs=1e-3)


def test_an_even_grid_stretched_by_an_outlier_is_flagged(rng):
    with pytest.warns(rb.ModelWarning, match="rounded coarsely"):
        rb.GLmix([*rng.normal(size=50), 1e4], grid=300)


@each_solver
def test_heavy_tails(solver, rng):
    x = rng.standard_t(2, 300)
    fit = rb.GLmix(x, solver=solver)
    assert fit.solver == solver
    assert judged(stats.norm.logpdf(x[:, None], fit.grid), on_grid(fit))[1] <= 300e-9


@pytest.mark.parametrize("c", [1e-9, 1e9])
def test_units_and_origin(rng, c):
    x = np.repeat([0, 4], 50) + rng.normal(size=100)
    fit, moved = rb.GLmix(x), rb.GLmix(c * x + 1e6 * c, sigma=c)
    assert_allclose(moved.posterior().mean() / c - 1e6, fit.posterior().mean(), atol=1e-5)
    assert moved.loglik == pytest.approx(fit.loglik - 100 * np.log(c), abs=1e-6)


def test_errors_of_very_different_size(rng):
    sigma = 10 ** rng.uniform(-3, 3, 200)
    x = rng.normal(size=200) + sigma * rng.normal(size=200)
    fit = rb.GLmix(x, sigma=sigma)
    # The certificate bounds the loss on any set of points: here, 200 across each row's peak.
    points = np.append(fit.prior.atoms, x[:, None] + sigma[:, None] * np.linspace(-3, 3, 200))
    masses = np.append(fit.prior.masses, np.zeros(200 * 200))
    assert judged(stats.norm.logpdf(x[:, None], points, sigma[:, None]), masses)[1] < 0.01


def test_sigma_of_zero_and_of_infinity():
    x = [2.5, -1, 0.3, 7]
    with pytest.raises(rb.InputError, match=r"row 0 .*sigma is 0"):
        rb.GLmix(x, sigma=[0, 1, 1, np.inf])
    fit = rb.GLmix(x, sigma=[1, 1, 1, np.inf])
    assert fit.loglik == pytest.approx(rb.GLmix(x[:3]).loglik)
    assert fit.posterior().mean()[3] == pytest.approx(fit.prior.mean())
    assert fit.posterior().sd()[3] ** 2 == pytest.approx(fit.prior.var())


def test_new_data_far_from_the_prior():
    fit = rb.GLmix([-3, 3], grid=[-1, 1])
    assert_allclose(fit.predict([60, -60, 1e9]), [1, -1, 1])


def test_tiny_tail_probabilities():
    fit = rb.GLmix([0, 6], sigma=0.01, weights=[9, 1], grid=[0, 6])
    assert_allclose(fit.posterior([12], sigma=1).cdf(0), 9 * np.exp(-54), rtol=1e-7)
    assert_allclose(fit.posterior([-6], sigma=1).sf(0), np.exp(-54) / 9, rtol=1e-7)


def test_variance_by_cancellation():
    atoms = [1e9, 1e9 + 1]
    fit = rb.GLmix(atoms, sigma=0.01, weights=[3, 7], grid=atoms)
    assert fit.prior.var() == pytest.approx(0.21, abs=1e-9)
    assert fit.posterior(1e9 + 0.5, sigma=1).sd() ** 2 == pytest.approx(0.21, abs=1e-9)
    assert rb.GLmix([1e9 + 0.1]).posterior().sd() == 0


def test_rates_not_counts(rng):
    exposure, rates = rng.uniform(1e4, 1e5, 400), np.repeat([1e-4, 5e-4], 200)
    prior = rb.Pmix(rng.poisson(rates * exposure), exposure=exposure).prior
    assert_allclose(prior.quantile([0.25, 0.75]), [1e-4, 5e-4], rtol=0.15)


def test_no_heterogeneity(rng):
    exposure = rng.uniform(500, 2000, 300)
    y = rng.poisson(2e-4 * exposure)
    pooled = stats.poisson.logpmf(y, exposure * y.sum() / exposure.sum()).sum()
    assert rb.Pmix(y, exposure=exposure).loglik >= pooled - 0.01


@each_solver
@pytest.mark.parametrize("grid", [None, 300])
@pytest.mark.parametrize(
    ("model", "arguments", "atom"),
    [
        (rb.GLmix, ([2.5],), 2.5),
        (rb.GLmix, ([2.5] * 9,), 2.5),
        (rb.GVmix, ([2.5] * 9, 4), 2.5),
        (rb.Pmix, ([0] * 9,), 0),
        (rb.Pmix, ([3] * 9, 2), 1.5),
        (rb.Bmix, ([4] * 9, 4), 1),
        (rb.Bmix, ([0, 0], [4, 7]), 0),
        (rb.Weibullmix, ([3], 2), -2 * np.log(3)),
    ],
)
def test_degenerate_samples(solver, grid, model, arguments, atom):
    fit = model(*arguments, solver=solver, grid=grid)
    assert_allclose(fit.prior.atoms, [atom], atol=1e-9)
    assert fit.prior.masses == [1]


def test_many_degrees_of_freedom(rng):
    x = np.repeat([1e-6, 1], 50) * rng.chisquare(599, 100) / 599
    assert_allclose(rb.GVmix(x, m=600).prior.quantile([0.25, 0.75]), [1e-6, 1], rtol=0.05)
    with pytest.raises(rb.InputError, match=r"row 1 .*variance of 0"):
        rb.GVmix([1, 0], m=600)


@each_solver
@pytest.mark.parametrize("grid", [None, 101])
def test_not_identified(solver, grid):
    with pytest.warns(rb.ModelWarning, match="not unique"):
        fit = rb.Bmix([0, 1, 2], k=2, weights=[30, 40, 30], solver=solver, grid=grid)
    assert_allclose(fit.density(), [0.3, 0.4, 0.3], atol=1e-8)


def test_underdispersed_counts_identify_their_prior():
    assert_allclose(rb.Bmix([0, 1, 2], k=2, weights=[20, 60, 20]).prior.atoms, [0.5], atol=1e-6)


def test_mass_on_the_edge_of_a_users_grid(rng):
    with pytest.warns(rb.ModelWarning, match="upper edge") as caught:
        rb.GLmix(rng.normal(3, 2, 200), grid=np.linspace(-5, 2, 50))
    assert caught[0].filename == __file__


@ignore_model_warnings
@pytest.mark.parametrize("alpha", [1.5, 60])
def test_time_units(rng, alpha):
    x = (rng.exponential(size=150) * rng.choice([1, 20], 150)) ** (1 / alpha)
    event = rng.random(150) < 0.8
    fit, other = (rb.Weibullmix(c * x, alpha, event=event) for c in (1, 1e6))
    assert other.loglik == pytest.approx(fit.loglik - event.sum() * np.log(1e6), abs=1e-6)
    shifted = other.posterior().mean() + alpha * np.log(1e6)
    assert_allclose(shifted, fit.posterior().mean(), atol=1e-3)
