"""MGLmix, against SciPy, closed forms and invariances."""

import json
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp, softmax

import rebayes_py as rb
from rebayes_py.grids import exemplar
from rebayes_py.prior_classes import multivariate

from ..helpers import ROOT, judged, on_grid, table

pytestmark = pytest.mark.filterwarnings("ignore:the NPMLE does not pay")
EYE = np.eye(2)


def noisy(theta, rng):
    """Return the rows, and a covariance of its own for each."""
    n, d = theta.shape
    roots = rng.normal(size=(n, d, 2 * d)) * rng.uniform(0.3, 0.7, (n, 1, 1)) * np.sqrt(2 / d)
    return theta + (roots @ rng.normal(size=(n, 2 * d, 1)))[..., 0], roots @ roots.swapaxes(1, 2)


def clusters(n, d, rng):
    return noisy(rng.choice([-2.0, 2.0], (n, 1)) * np.ones(d), rng)


def log_densities(x, cov, points):
    rows = zip(x, np.broadcast_to(cov, (len(x), *cov.shape[-2:])), strict=True)
    return np.array([np.ravel(stats.multivariate_normal(*row).logpdf(points)) for row in rows])


@pytest.fixture(scope="module")
def schools():
    lines = table("school_lines")
    x, cov = lines[["intercept", "slope"]], lines[["v11", "v12", "v22"]]
    return rb.MGLmix(x, cov), x, cov


@pytest.mark.parametrize(("d", "shared"), [(2, False), (3, True), (20, False)])
def test_certificate_and_posteriors_are_scipys(d, shared, rng):
    x, cov = clusters(25, d, rng)
    cov, weights = cov[0] if shared else cov, rng.integers(1, 4, 25)
    fit = rb.MGLmix(x, cov, weights=weights)
    loglik, gap = judged(log_densities(x, cov, fit.grid), on_grid(fit), weights)
    assert fit.converged
    assert_allclose([fit.loglik, fit.gap], [loglik, gap], atol=1e-8)
    atoms, posterior = fit.prior.atoms, fit.posterior()
    shares = softmax(log_densities(x, cov, atoms) + np.log(fit.prior.masses), axis=1)
    assert_allclose(posterior.mean(), shares @ atoms, atol=1e-10)
    wanted = [np.cov(atoms.T, aweights=line, ddof=0) for line in shares]
    assert_allclose(posterior.cov(), wanted, atol=1e-10)


def test_the_search_beats_a_fine_grid_with_any_solver(rng):
    x, cov = clusters(30, 2, rng)
    fit = rb.MGLmix(x, cov)
    assert fit.loglik > rb.MGLmix(x, cov, grid=(np.linspace(-6, 6, 90),) * 2).loglik
    assert "does not say by how much" in fit.summary()
    for solver in ("clarabel", "em"):
        other = rb.MGLmix(x, cov, grid=fit.grid, solver=solver)
        assert (other.solver, other.loglik) == (solver, pytest.approx(fit.loglik, abs=1e-6))


def test_the_best_atom_may_lie_outside_the_hull():
    x, cov = np.array([[0.0, 1], [1, 0]]), np.array([np.diag([9, 0.1]), np.diag([0.1, 9])])
    assert_allclose(rb.MGLmix(x, cov).prior.atoms, [[9 / 9.1] * 2], atol=1e-4)


def test_a_normal_mixture_has_the_textbook_posteriors(rng):
    x, cov = clusters(60, 3, rng)
    fit = rb.MGLmix(x, cov, prior="normal_mixture")
    prior = fit.prior
    assert_allclose(np.sort(prior.means, axis=0), [[-2] * 3, [2] * 3], atol=0.4)
    x, cov = 0.1 * x[:4], 9 * cov[:4]  # These rows could be from either component.
    posterior, totals = fit.posterior(x, cov), prior.covariances + cov[:, None]
    logs = np.array([log_densities(prior.means, totals[i], x[i])[:, 0] for i in range(4)])
    shares, gains = (
        softmax(logs + np.log(prior.masses), 1),
        prior.covariances @ np.linalg.inv(totals),
    )
    means = prior.means + (gains @ (x[:, None] - prior.means)[..., None])[..., 0]
    within = prior.covariances - gains @ prior.covariances
    mean = np.einsum("nk,nki->ni", shares, means)
    squares = np.einsum("nk,nkij->nij", shares, within + means[..., None] * means[:, :, None])
    assert_allclose(fit.log_density(x, cov), logsumexp(logs, 1, prior.masses))
    assert_allclose(posterior.mean(), mean)
    assert_allclose(posterior.cov(), squares - mean[..., None] * mean[:, None])
    assert_allclose(posterior.sd() ** 2, np.einsum("nii->ni", posterior.cov()))
    margins = stats.norm(means, np.sqrt(np.einsum("nkii->nki", within)))
    for level in (1e-9, 0.4, 0.975):
        reached = np.einsum("nk,nki->ni", shares, margins.cdf(posterior.quantile(level)[:, None]))
        assert_allclose(reached, level, rtol=1e-8)
    heights = [
        np.einsum("nk,nki->ni", shares, margins.pdf(posterior.mode()[:, None] + step))
        for step in (0, -1e-3, 1e-3)
    ]
    assert (np.argmax(heights, axis=0) == 0).all()
    assert_allclose(prior.cdf(prior.quantile([0.1, 0.7])), [[0.1] * 3, [0.7] * 3])
    assert_allclose(np.corrcoef(prior.sample(4000, rng).T), prior.corr(), atol=0.02)
    assert_allclose(prior._as_atoms().var(), prior.var())
    assert rb.MGLmix(x, cov, prior=prior).loglik == pytest.approx(fit.log_density(x, cov).sum())


def test_the_normal_prior_is_linear_shrinkage(rng):
    x = rng.normal(size=(3000, 3)) @ (2 * np.eye(3) + 0.5)
    wanted = x - (x - x.mean(axis=0)) @ np.linalg.inv(np.cov(x.T, ddof=0))
    assert_allclose(rb.MGLmix(x, np.eye(3), prior="normal").predict(), wanted, atol=0.01)


@pytest.mark.parametrize(("d", "kind"), [(2, "normal"), (5, "sparse"), (10, "weak")])
def test_intervals_hold_where_the_npmles_own_do_not(d, kind, rng):
    sizes = {"normal": 1, "weak": 0.4, "sparse": 3 * (rng.random((300, 1)) < 0.2)}
    theta = sizes[kind] * rng.normal(size=(300, d))
    posterior = rb.MGLmix(*noisy(theta, rng)).posterior()
    lower, upper = posterior.interval()
    assert ((lower <= theta) & (theta <= upper)).mean(axis=0).min() > 0.91
    lower, upper = posterior.interval(calibrate=False)
    assert ((lower <= theta) & (theta <= upper)).mean() < 0.91
    assert posterior.to_frame().attrs["interval_prior"] == "normal_mixture"


def test_the_run_says_where_the_npmle_stops_paying(rng):
    with pytest.warns(rb.ModelWarning, match="does not pay on these 150 rows in 8 dimensions"):
        fit = rb.MGLmix(*noisy(rng.normal(size=(150, 8)), rng))
    assert "Note: the NPMLE does not pay" in fit.summary()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rb.MGLmix(*clusters(150, 2, rng))


def test_a_search_that_is_cut_short_says_so(rng, monkeypatch):
    monkeypatch.setattr(exemplar, "_HESSIAN_WORK", 0)
    monkeypatch.setattr(exemplar, "_FEWEST_ALLOWED", 10)
    with pytest.warns(rb.ModelWarning, match="falls short of the NPMLE"):
        rb.MGLmix(50 * rng.normal(size=(60, 2)), EYE)


def test_selection_by_coordinate_allows_for_nulls(rng):
    theta = rng.normal(size=(400, 3))
    theta[:, 1] = 4 * (rng.random(400) < 0.15)
    fit = rb.MGLmix(*noisy(theta, rng))
    chosen = rb.select(fit, above=0, fdr=0.1, coordinate=1)
    assert chosen.attrs["priors"] == ["fitted", "normal_mixture", "null"]
    assert (theta[chosen.selected, 1] == 0).mean() < 0.15
    assert chosen.selected[theta[:, 1] > 0].mean() > 0.9
    assert np.median(fit.posterior().lfsr()[theta[:, 1] == 0, 1]) > 0.9


def test_every_form_of_cov_means_the_same(rng):
    x, variances = (
        pd.DataFrame(rng.normal(size=(7, 3)), columns=list("abc")),
        rng.uniform(1, 2, (7, 3)),
    )
    prior, matrices = rb.Prior(rng.normal(size=(2, 3)), [0.5, 0.5]), clusters(7, 3, rng)[1]
    labelled = pd.DataFrame(matrices[0], index=list("abc"), columns=list("abc"))
    for one, other in [
        (variances, variances[:, :, None] * np.eye(3)),
        (matrices[:, *np.triu_indices(3)], matrices.tolist()),
        (pd.DataFrame(matrices.reshape(7, 9)), matrices),
        (labelled.iloc[::-1, [1, 0, 2]], np.tile(matrices[0], (7, 1, 1))),
    ]:
        wanted = pytest.approx(rb.MGLmix(x, other, prior=prior).loglik)
        assert rb.MGLmix(x, one, prior=prior).loglik == wanted


def spoilt(matrix):
    return {"cov": np.array([np.eye(len(matrix))] * 3 + [matrix]), "x": np.zeros((4, len(matrix)))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (spoilt([[1, 0.5], [0.4, 1]]), r"row 3 .*cov\[0, 1\].*must be symmetric"),
        (spoilt([[1, 2], [2, 1]]), "row 3 .*correlation beyond"),
        (spoilt([[1, 1], [1, 1]]), "row 3 .*not positive definite"),
        (spoilt(1.9 * np.eye(3) - 0.9), "row 3 .*not positive definite: coordinate 2"),
        (spoilt([[1, 0], [0, 0]]), r"row 3 .*cov\[1, 1\] is 0"),
        (spoilt([[1, np.inf], [np.inf, 1]]), "row 3 .*is infinite"),
        (spoilt([[1, 0], [np.nan, 1]]), "row 3 .*missing"),
        ({"cov": [[1, 1], [1, 1]]}, "^cov is not positive definite"),
        ({"cov": np.diag([1, np.inf])}, "θ₂ is infinite in all"),
        ({"cov": np.ones((3, 2))}, "has 3 values but x.* has 4"),
        ({"cov": 1.0}, "cov has shape"),
        ({"x": [[0, 1], [np.nan, 1]]}, "row 1 .*missing"),
        ({"x": [[0, 1], [1, np.inf]]}, "row 1 .*finite"),
        ({"x": np.zeros(4)}, "use GLmix"),
        ({"x": np.zeros((4, 21))}, "2 to 20 columns"),
        ({"x": np.zeros((0, 2))}, "no rows"),
        ({"prior": "spline"}, "Use prior='npmle'.*'normal_mixture'"),
        ({"prior": rb.Dirichlet()}, "Use prior='npmle'"),
        ({"prior": rb.Prior([0], [1])}, "given prior has 1 coordinate"),
        ({"prior": "normal", "grid": 5}, "leave grid out"),
        ({"grid": np.zeros((5, 3))}, r"shape \(m, 2\)"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(rb.InputError, match=message):
        rb.MGLmix(**{"x": np.zeros((4, 2)), "cov": EYE} | changes)


@settings(max_examples=3)
@given(st.sampled_from([1e-9, 1e9]), st.integers(2, 4), st.integers(0, 10**6))
def test_units_and_origin(unit, d, seed):
    x, cov = clusters(20, d, rng := np.random.default_rng(seed))
    units = unit * 10.0 ** rng.integers(-3, 4, d)
    fit, moved = rb.MGLmix(x, cov), rb.MGLmix((x + 1e6) * units, cov * np.outer(units, units))
    assert moved.loglik == pytest.approx(fit.loglik - 20 * np.log(units).sum(), abs=1e-3)
    assert_allclose(moved.predict() / units - 1e6, fit.predict(), atol=0.01)
    ends = np.array(moved.posterior().interval()) / units - 1e6
    assert_allclose(ends, fit.posterior().interval(), atol=0.02)


def test_weights(rng):
    x, cov = clusters(20, 2, rng)
    weights = rng.integers(1, 9, 20)
    fit = rb.MGLmix(x, cov, weights=weights)
    assert rb.MGLmix(x.repeat(weights, 0), cov.repeat(weights, 0)).loglik == fit.loglik
    for scale in (1e-8, 1e8):
        scaled = rb.MGLmix(x, cov, weights=scale * weights)
        assert_allclose(scaled.posterior().to_frame(), fit.posterior().to_frame(), atol=1e-4)
    wild = rb.MGLmix([*x, [1e5, 0]], [*cov, EYE], weights=[*weights, 0])
    assert wild.loglik == fit.loglik
    assert_array_equal(wild.predict()[-1], fit.prior.atoms[-1])
    assert rb.bootstrap(fit, lambda each: each.prior.mean(), 3, rng=0).std(axis=0).all()


def test_a_far_outlier_keeps_to_itself(rng):
    far = 1e9
    x, cov = clusters(80, 2, rng)
    alone, fit = rb.MGLmix(x, cov), rb.MGLmix([*x, [far, -far]], [*cov, EYE])
    assert_allclose(fit.predict(), [*alone.predict(), [far, -far]], rtol=0, atol=0.02)
    lower, upper = fit.posterior().interval()
    assert_allclose([lower[:-1], upper[:-1]], alone.posterior().interval(), atol=0.1)
    assert_allclose([far - lower[-1, 0], upper[-1, 0] - far], 1.96, atol=0.1)
    assert np.isfinite(alone.posterior([[far, far]], EYE).to_frame()).all(axis=None)


def test_heavy_tails_and_errors_of_very_different_size(rng):
    theta, sigma = rng.standard_t(2, (120, 2)), 10 ** rng.uniform(-3, 3, (120, 1))
    x, cov = theta + sigma * rng.normal(size=(120, 2)), sigma[:, :, None] ** 2 * EYE
    fit = rb.MGLmix(x, cov)
    assert fit.converged
    assert rb.MGLmix(x, cov, grid=np.vstack((fit.grid, x, theta))).loglik < fit.loglik + 0.01
    lower, upper = fit.posterior().interval()
    assert ((lower <= theta) & (theta <= upper)).mean() > 0.9


def test_an_infinite_variance_is_a_coordinate_not_observed(rng):
    x, cov = clusters(40, 2, rng)
    x[:10, 1], cov[:10, 1, 1], cov[0] = 1e6, np.inf, np.inf
    fit = rb.MGLmix(x, cov)
    assert fit.nobs == 39
    assert_allclose(fit.predict()[0], fit.prior.mean())
    margin = rb.GLmix(x[1:10, 0], np.sqrt(cov[1:10, 0, 0]), prior=fit.prior.marginal(0))
    assert_allclose(fit.log_density()[1:10], margin.log_density())
    lower, upper = fit.posterior().interval()
    assert (abs(np.array([lower, upper])[:, :10]) < 5).all()


@pytest.mark.parametrize("n", [1, 5])
def test_degenerate_samples(n):
    fit = rb.MGLmix([[3.0, -1.0]] * n, EYE)
    assert_allclose(fit.prior.atoms, [[3, -1]])
    assert_allclose(fit.posterior().interval()[1], [[4.96, 0.96]] * n, atol=0.1)
    assert fit.plot().shape == (2, 2)


def test_samples_of_many_rows_miss_no_outlier(rng, monkeypatch):
    monkeypatch.setattr(exemplar, "_STAGES", (100, 200))
    monkeypatch.setattr(multivariate, "_COMPONENT_ROWS", (200, 200))
    x, cov = clusters(2000, 2, rng)
    x[1234], cov[1234] = (40, -40), EYE
    fit = rb.MGLmix(x, cov)
    assert_allclose(fit.predict()[1234], (40, -40), atol=0.01)
    assert_allclose(fit.posterior().interval()[0][1234], (38, -42), atol=0.2)


def test_dask(schools):
    fit, x, cov = schools
    lazy = dd.from_pandas(x.join(cov), npartitions=2)
    found = rb.MGLmix(lazy[list(x)], lazy[list(cov)])
    pd.testing.assert_frame_equal(
        found.posterior().to_frame().compute(), fit.posterior().to_frame()
    )
    matrices = cov.to_numpy()[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
    arrays = da.from_array(x.to_numpy(), (90, 1)), da.from_array(matrices, (70, 2, 2))
    assert_allclose(fit.posterior(*arrays).cov().compute(), fit.posterior().cov())
    matrices[150, 0, 1] = 0
    with pytest.raises(rb.InputError, match=r"row 150 .*symmetric"):
        rb.MGLmix(arrays[0], da.from_array(matrices, (70, 2, 2)))


@pytest.mark.parametrize(("prior", "shared"), [("npmle", False), ("normal_mixture", True)])
def test_saving(prior, shared, tmp_path, rng):
    x, cov = clusters(30, 3, rng)
    fit = rb.MGLmix(x, cov[0] if shared else cov, prior=prior)
    fit.save(path := tmp_path / "fit.json")
    copy, rows = rb.load(path), (x,) if shared else (x, cov)
    assert copy.summary() == fit.summary()
    assert copy.posterior(*rows).to_frame().equals(fit.posterior().to_frame())
    assert_array_equal(copy.posterior(*rows).lfsr(), fit.posterior().lfsr())


def test_the_saved_sample_keeps_opening(schools):
    _, x, cov = schools
    fit = rb.load(ROOT / "tests/saved/version-2/MGLmix.json")
    wanted = json.loads((ROOT / "tests/saved/expected-2-multivariate.json").read_text())
    assert_allclose(fit.posterior(x[:3], cov[:3]).to_frame(), wanted["frame"], rtol=1e-7)
    assert_allclose(fit.posterior(x[:3], cov[:3]).lfsr(), wanted["lfsr"], rtol=1e-7)
    for rows, message in [
        ((x,), "need cov too"),
        ((x[["slope", "intercept"]], cov), "another order"),
        ((np.zeros((4, 3)), np.eye(3)), "the fit had 2"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            fit.predict(*rows)


def test_plots_keep_names_as_text(rng):
    x, cov = clusters(20, 3, rng)
    fit = rb.MGLmix(pd.DataFrame(x, columns=["a", "$b^$", "c"]), cov)
    axes = fit.plot(coordinates=["c", 1])
    axes[0, 0].figure.canvas.draw()
    assert [ax.get_xlabel() for ax in axes[1]] == ["c", r"\$b^\$"]
    assert_allclose(axes[0, 1].collections[0].get_offsets(), fit.prior.atoms[:, 1:])
    with pytest.raises(rb.InputError, match="two or more different"):
        fit.plot(coordinates=["a", 0])


def test_advice_and_titles_suit_several_coordinates(rng):
    fit = rb.MGLmix(2 * rng.normal(size=(40, 2)), EYE, prior="normal")
    with pytest.raises(rb.InputError, match=r"Use lfsr, which needs none$"):
        fit.posterior().lfdr()
    league = rb.plot_league(fit, rb.select(fit, top=0.2, coordinate=0), units=3)
    assert league.get_title().endswith("(Normal mixture)")
