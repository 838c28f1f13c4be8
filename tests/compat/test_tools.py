"""The functions around the mixtures, against closed forms, SciPy and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import rebayes_py as rb
from rebayes_py import compat

R = np.random.default_rng(5)
X, V = R.normal(R.choice([0, 3], 25)), np.linspace(-3, 6, 19)
A, D, W = stats.norm.pdf(X[:, None] - V), R.uniform(0.2, 1, 19), R.dirichlet(np.full(25, 5))
FIT = compat.GLmix(X, V)
DESIGN = np.column_stack((np.ones(60), R.normal(size=(60, 2))))
RESPONSE = 1.0 * (R.random(60) < special.expit(DESIGN @ [0.3, 1, -1]))


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("alpha", [-2, 0, 0.3, 0.8, 1])
def test_the_renyi_dual_against_cvxpy(alpha):
    nu = cp.Variable(25)
    terms = cp.log(nu) if alpha == 0 else cp.entr(nu) if alpha == 1 else np.sign(alpha) * nu**alpha
    bound = A.T @ nu <= D
    cp.Problem(cp.Maximize(25 * W @ terms), [bound]).solve("CLARABEL")
    found, f = compat.KWDual(A, D, W, alpha=alpha), bound.dual_value / bound.dual_value.sum()
    assert found.status == "OPTIMAL"
    assert_allclose(found.f, f, atol=1e-3)
    assert_allclose(found.g, A @ (D * found.f))


def test_the_primal_is_the_dual_on_another_scale():
    primal, dual = compat.KWPrimal(A, D, W), compat.KWDual(A, D, W)
    assert_allclose(primal.f, dual.f / (D @ dual.f))
    assert_allclose(primal.g, A @ (D * primal.f))


def test_quantiles_and_draws():
    prior = {"x": [3, 0, 1, 2], "y": [0, 1, 1, 2]}
    assert compat.qKW(prior, [0, 0.25, 0.3, 0.5, 1]).tolist() == [0, 1, 1, 2, 2]
    assert compat.rKW(10_000, prior, rng=0).mean() == pytest.approx(1.25, abs=0.03)
    assert compat.bwKW(prior, k=2) == 1.5


@pytest.mark.parametrize("k", [1, 2, 3])
def test_smoothing_gives_a_density_that_predictions_use(k):
    t = (V[:, None] - V) / 1.2
    wanted = (stats.norm.pdf(t) if k == 1 else (abs(t) < 1) * (1 - t**2) ** k) @ FIT.y
    smooth = compat.KWsmooth(FIT, 1.2, k)
    assert_allclose(smooth.y, wanted / (0.5 * wanted.sum()))
    assert_allclose(compat.predict(smooth, X), A @ (wanted * V) / (A @ wanted))


@pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning")
def test_smoothing_in_two_coordinates_keeps_each_in_its_place():
    found = compat.NPmix(X, np.repeat([1, 2, 9, 11, 12], 5), V, np.arange(1.0, 14))
    assert compat.qKW2(found, 0.5) == found.fit.prior.quantile(0.5)[1]
    same = compat.KW2smooth(found, [0.1, 0.1])
    assert_allclose(same.y, found.y)
    assert_allclose(compat.predict(same).T, [found.dv, found.du])
    assert_allclose(compat.KW2smooth(found, [0.1, 2]).fu, found.fu, atol=0.05)


def test_the_spline_prior_is_flat_under_a_huge_penalty_and_predicts_like_glmix():
    assert_allclose(compat.BDGLmix(X, V, c0=1e6).y, 1 / (19 * 0.5))
    found = compat.BDGLmix(X, V, df=3)
    assert_allclose(compat.predict(found, X), A @ (found.y * V) / (A @ found.y))


@given(seed=st.integers(0, 10**6))
def test_l1norm_is_the_wasserstein_distance_in_every_form(seed):
    rng = np.random.default_rng(seed)
    x, sample, masses = np.sort(rng.normal(size=4)), rng.poisson(2, 9), rng.dirichlet(np.ones(4))
    wanted, cdf = stats.wasserstein_distance(x, sample, masses), masses.cumsum()
    for form in rb.Prior(x, masses), {"x": x, "y": masses}, (x, cdf), (x, [0, *cdf]):
        assert compat.L1norm(form, stats.ecdf(sample)) == pytest.approx(wanted)


@pytest.mark.parametrize("k", [0.2, 1.345, 4])
def test_hubers_density_integrates_to_one(k):
    area = integrate.quad(compat.dhuber, 2, np.inf, args=(2, 3, k))[0]
    assert area == pytest.approx(0.5)


@pytest.mark.parametrize("sd", [1, 1e-3])
def test_hodges_lehmann_for_a_point_prior_is_soft_thresholding(sd):
    z = np.linspace(-15, 15, 301)
    found = compat.HodgesLehmann(sd * z, {"x": [0], "y": [1]}, 1 - compat.hubereps(1.345), sd=sd)
    assert_allclose(found.y, 0.1 * compat.dhuber(z, k=1.345), atol=1e-4)
    wanted = z - np.clip(z - 0.05, -1.345, 1.345)
    assert_allclose(found.d[abs(z) < 9] / sd, wanted[abs(z) < 9], atol=0.01)


def test_mallows_prior_on_a_fine_grid_meets_the_conditions_for_a_minimum():
    grid, atoms = np.linspace(-45, 45, 200), np.linspace(-3, 6, 150)
    found = compat.HodgesLehmann(grid, {"x": atoms, "y": np.eye(150)[50]}, 0.9, "Mallows")
    normals = stats.norm.pdf(grid[60:140, None] - atoms)
    f = found.y[60:140]
    r = np.diff(f) / (f[1:] + f[:-1])
    gradient = (2 * r - r**2) @ normals[1:] - (2 * r + r**2) @ normals[:-1]
    assert gradient @ found.H - gradient.min() < 1e-4


def test_the_huber_spline_keeps_within_kappa():
    grid = np.linspace(-8, 8, 161)
    found = compat.HuberSpline([-1.05, 1.05], [0.1, 0.9], grid, kappa=0.02)
    assert_allclose(found.y.cumsum()[[69, 90]], [0.12, 0.88], atol=1e-6)


def test_rlr_without_a_penalty_is_the_glm_and_takes_counts_in_any_units():
    wanted = rb.glm("y ~ a + b", {"y": RESPONSE, "a": DESIGN[:, 1], "b": DESIGN[:, 2]}, "binomial")
    units = np.array([1, 1e6, 1e-6])
    found = compat.RLR(DESIGN * units, RESPONSE, np.eye(3), 0)
    assert_allclose(found.coef * units, wanted.params, atol=1e-5)
    assert found.logLik == pytest.approx(wanted.loglik)
    fused, counts = [0, 1, -1], np.column_stack((2 * RESPONSE, 2 - 2 * RESPONSE))
    halved = compat.RLR(DESIGN, RESPONSE, fused, 1)
    assert_allclose(compat.RLR(DESIGN, counts, fused, 2).coef, halved.coef, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compat.KWDual(A, D, W, alpha=2), "at most 1"),
        (lambda: compat.KWDual(A, 100, W, alpha=1), "no constraint"),
        (lambda: compat.KWPrimal(A, D, W, alpha=0.5), "use KWDual"),
        (lambda: compat.WTLVmix(X, np.arange(25) // 5, alpha=0.5), "leave alpha out"),
        (lambda: compat.KWsmooth(compat.GLmix(X, np.append(V, 9))), "evenly spaced"),
        (lambda: compat.KWsmooth(FIT, k=4), "k is 4"),
        (lambda: compat.KW2smooth(FIT), "two coordinates"),
        (lambda: compat.Lfdr(FIT), "cnull"),
        (lambda: compat.Lfdr(FIT, cnull=0, tail="right"), "tail is"),
        (lambda: compat.BDGLmix(X, V, df=19), "df is 19"),
        (lambda: compat.L1norm(FIT, ([0, 1], [0.2, 0.5])), "differ in a tail"),
        (lambda: compat.HuberSpline([0, 1], [0.6, 0.4], V), "p must rise"),
        (lambda: compat.HodgesLehmann(V, FIT, 2), "alpha is 2"),
        (lambda: compat.RLR(DESIGN, 2 * RESPONSE - 1, np.eye(3), 1), "from 0 to 1"),
        (lambda: compat.RLR(DESIGN, DESIGN[:, 1] > 0, np.eye(3)[2:], 1), "separation"),
        (lambda: compat.Weibullmix(X**2), "pass alpha"),
        (lambda: compat.medde(X, Dorder=3), "Dorder is 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()
