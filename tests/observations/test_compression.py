"""Compressed rows, against sums over the real ones."""

from dataclasses import replace

import dask
import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import rebayes_py as rb
from rebayes_py.base.errors import RowError
from rebayes_py.base.threads import numerics
from rebayes_py.likelihoods.normal import Normal
from rebayes_py.observations import base, compression
from rebayes_py.observations.bins import SHAPES, bin_points, bin_sums
from rebayes_py.observations.checking import checked_rows
from rebayes_py.observations.compressed_matrix import interpolation_bound
from rebayes_py.observations.lattice import NO_CELL, ORDER, Cells, Lattice
from rebayes_py.observations.lines import Lines
from rebayes_py.observations.prepared import PreparedData
from rebayes_py.solvers.problem import StoppingRule

N = 30_000
# Log-likelihoods of up to 2,000 are formed as sums of products, whatever the rows.
ROUNDING = 1e-12


def normal_rows(case, rng):
    sigma, theta, weights = rng.uniform(0.75, 1.4, N), rng.normal(0, 0.7, N), np.ones(N)
    if case == "outliers":
        theta[:6] = [-400, -30, 12, 13, 80, 1e5]
    elif case == "distant atoms":
        theta = rng.choice([0.0, 6.5], N)
    elif case == "six orders of errors":
        sigma = rng.choice([1e-3, 1.1, 1e3], N) * rng.uniform(1, 1.02, N)
        theta = rng.choice([0, 0.004, 2], N)
    elif case == "weights":
        weights = rng.lognormal(3, 2, N)
    elif case == "far origin":
        theta += 1e9
    elif case == "two errors":
        sigma = rng.choice([0.83, 1.9], N)
    return theta + sigma * rng.normal(size=N), sigma, weights


def by_brute_force(log_density, fit, points, weights):
    """Return the log-likelihood, and the gradient function at the points."""
    logs = logsumexp(log_density(fit.prior.atoms[:, None]), b=fit.prior.masses[:, None], axis=0)
    gradient = [np.exp(log_density(point) - logs) @ weights for point in points]
    return weights @ logs, np.array(gradient) / weights.sum()


def assert_certified(fit, log_density, weights):
    assert fit._calibration.fitted.quadrature is not None
    assert fit.converged
    loglik, gradient = by_brute_force(log_density, fit, fit.grid, weights)
    assert fit.loglik == pytest.approx(loglik, abs=1e-11 * weights.sum())
    assert (gradient - fit.gradient).max() < ROUNDING
    assert_allclose(fit.gradient, gradient, atol=1e-7)
    assert fit.gap == pytest.approx(fit.nobs * np.log(gradient.max()), abs=ROUNDING * fit.nobs)


@pytest.mark.parametrize(
    "case",
    ["outliers", "distant atoms", "six orders of errors", "weights", "far origin", "two errors"],
)
def test_the_gap_and_the_grid_keep_their_promises_on_the_real_rows(case, rng):
    x, sigma, weights = normal_rows(case, rng)
    fit = rb.GLmix(x, sigma, weights=weights)

    def log_density(theta):
        return -0.5 * ((x - theta) / sigma) ** 2 - constant

    constant = np.log(sigma * np.sqrt(2 * np.pi))
    assert_certified(fit, log_density, weights)
    # EM, on the atoms and on points close around them, finds next to nothing to gain.
    atoms, steps = fit.prior.atoms[:, None], np.array([0, -0.03, -1e-3, 1e-3, 0.03]) * sigma.min()
    near = np.union1d(atoms + steps, fit.grid)
    gradient = by_brute_force(log_density, fit, near, weights)[1]
    logs = log_density(near[gradient > 1 - 1e-6, None])
    assert rb.solve(logs.T, weights, tol=1e-11).loglik < fit.loglik + 0.01


@pytest.mark.parametrize("model", ["poisson", "large counts", "variance", "binomial", "weibull"])
def test_every_compressed_likelihood_is_certified(model, rng):
    theta, size = rng.choice([0.3, 0.36, 0.5], N), rng.uniform(1, 2, N)
    if model in ("poisson", "large counts"):
        exposure = size * (4 if model == "poisson" else 200)
        x = rng.poisson(theta * exposure * (rng.random(N) > 0.1))
        fit, peak = rb.Pmix(x, exposure), stats.poisson.logpmf(x, exposure)
        log_density = lambda t: peak + x * np.log(t + 1e-300) - (t - 1) * exposure  # noqa: E731
    elif model == "variance":
        df = rng.choice([1, 2, 7, 40, 41, 55], N)
        x = theta * rng.chisquare(df) / df
        fit, peak = rb.GVmix(x, df + 1), stats.gamma.logpdf(x, df / 2, scale=2 / df)
        log_density = lambda t: peak - df / 2 * (np.log(t + 1e-300) + x / (t + 1e-300) - x)  # noqa: E731
    elif model == "binomial":
        k = rng.integers(10_000, 20_000, N)
        x = rng.binomial(k, np.where(theta < 0.4, theta / 200, 1 - 1e-4))
        fit = rb.Bmix(x, k)
        log_density = lambda t: stats.binom.logpmf(x, k, t)  # noqa: E731
    else:
        times = (rng.exponential(size=N) / theta**3) ** (1 / 1.5)
        x, event = np.minimum(times, 8 * size), times < 8 * size
        fit, hazard = rb.Weibullmix(x, alpha=1.5, event=event), np.log(1.5 * np.sqrt(x))
        log_density = lambda t: event * (t + hazard) - np.exp(t) * x**1.5  # noqa: E731
    assert_certified(fit, log_density, np.ones(N))


@given(st.tuples(*[st.floats(-12, 12)] * 2, st.floats(-3, 3)))
def test_the_error_bound_holds_at_every_place_in_a_cell(slopes):
    def logs(u, v):
        return slopes[0] * u + slopes[1] * v + slopes[2] * u * v

    places = np.random.default_rng(0).uniform(-1, 1, (2, 60))
    places[:, :4] = corners = np.array([[-1.0, 1, -1, 1], [-1, -1, 1, 1]])
    cells = Cells(np.zeros((2, 60)), np.ones((2, 60)))
    lines = Lines.of(cells, np.arange(60), np.ones(60, dtype=int), places, np.ones(60))
    weights = cells.node_weights(lines.moments(lines.weights))
    interpolated = (weights * np.exp(logs(*cells.nodes()))).reshape(60, ORDER**2).sum(axis=1)
    rounding = 1e-13 * np.exp(np.abs(slopes).sum())
    error = abs(interpolated - np.exp(logs(*places))).max()
    assert error <= interpolation_bound(logs(*corners)) + rounding


@given(st.floats(allow_nan=False), st.floats(0, allow_nan=False), st.booleans())
def test_a_row_lies_in_its_cell_and_the_cell_is_narrow(value, precision, relative):
    lattice, point = Lattice(relative, None), np.array([[value], [precision]])
    with numerics():
        keys = lattice.keys(*point)
    if keys[0] != NO_CELL:
        cells = lattice.cells(keys)
        assert np.all(abs(point - cells.middle) <= cells.radius)
        error = max(precision, relative) ** -0.5 * (abs(value) if relative else 1)
        assert 2 * cells.radius[0] <= 1.42 * error


@pytest.mark.parametrize("compressed", [True, False])
def test_the_sketch_does_not_depend_on_how_the_rows_are_cut(compressed, rng, monkeypatch):
    x, sigma, _ = normal_rows("outliers", rng)
    if not compressed:
        monkeypatch.setattr(Normal, "compressible", lambda self: None)
    monkeypatch.setattr(compression, "_POOLED_ROWS", 3000)
    found = []
    for size in (N, 700):
        parts = [slice(start, min(start + size, N)) for start in range(0, N, size)]
        monkeypatch.setattr(
            base, "chunks", lambda n, light, parts=parts: parts if n == N else [slice(0, n)]
        )
        with numerics():
            data = PreparedData(checked_rows(Normal(x, sigma)))
            found.append(data.sketch)
        assert (data.quadrature is not None) == compressed
    assert_allclose(found[0].rows.weights, found[1].rows.weights, rtol=1e-10 * compressed)
    assert_allclose(found[0].estimate, found[1].estimate, atol=1e-12)
    assert (found[1].low, found[1].high) == (x.min(), x.max())


def test_a_failed_certificate_recentres_the_rule(rng):
    x, sigma, _ = normal_rows("distant atoms", rng)
    grid, rule = np.linspace(-3, 10, 131), StoppingRule(1e-12)
    with numerics():
        data = PreparedData(checked_rows(Normal(x, sigma)))
        spoilt = data.quadrature.weights * rng.uniform(0.99, 1.01, len(data.quadrature.weights))
        data.quadrature = replace(data.quadrature, weights=spoilt)
        problem = data.problem_on(grid)
        masses = problem.newton(None, rule).masses
        on_rule = data.problem_on_rule(problem.matrix.rule, grid + 0.05 * (masses == 0)).matrix
        recentred = on_rule.evaluate(masses).gradient
    entries = stats.norm.pdf(x, (grid + 0.05 * (masses == 0))[:, None], sigma)
    assert_allclose(recentred, (entries / (masses @ entries)).mean(axis=1), atol=1e-10)
    assert recentred[masses > 0] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("far", [30, 3000])
def test_a_grid_too_far_for_the_cells_is_fitted_to_the_real_rows(far, rng):
    x, grid = rng.normal(0, 1.5, N), far + np.linspace(0, 5, 50)
    with pytest.warns(rb.ModelWarning, match="edge of the grid"):
        fit = rb.GLmix(x, grid=grid)
    assert fit.converged
    assert fit.loglik == pytest.approx(stats.norm.logpdf(x, far).sum(), rel=1e-12)


@pytest.mark.parametrize("case", ["weights", "distant atoms"])
def test_a_fit_on_dask_takes_at_most_four_rounds_and_has_the_same_intervals(case, rng):
    columns, rounds = normal_rows(case, rng), []

    def counting(*arguments, **options):
        rounds.append(1)
        return dask.get(*arguments, **options)

    with dask.config.set(scheduler=counting):
        x, sigma, weights = (dask.array.from_array(column, 7000) for column in columns)
        remote = rb.GLmix(x, sigma, weights=weights)
        there = remote.posterior([0, 1, 3], 1).interval()
    local = rb.GLmix(*columns[:2], weights=columns[2])
    assert len(rounds) <= 4
    assert remote.loglik == pytest.approx(local.loglik, abs=1e-3)
    assert_allclose(there, local.posterior([0, 1, 3], 1).interval(), atol=1e-6)


@pytest.mark.parametrize("case", ["precise rows", "few crowded cells", "lifetimes", "unimodal"])
def test_other_fits_on_dask_take_at_most_four_rounds(case, rng):
    model, options, rounds = rb.GLmix, {}, []
    columns = dict(zip(("x", "sigma"), normal_rows("plain", rng), strict=False))
    if case == "lifetimes":
        columns = {"x": rng.exponential(size=N), "event": rng.random(N) < 0.8}
        model, options = rb.Weibullmix, {"alpha": 0.9}
    elif case == "unimodal":
        options = {"prior": "unimodal"}
    else:
        columns["x"] += 1000 * rng.integers(60, size=N) * (rng.random(N) < 0.9 + (case[0] == "p"))
        options = {"grid": 1000.0 * np.arange(60)}

    def counting(*arguments, **options):
        rounds.append(1)
        return dask.get(*arguments, **options)

    with dask.config.set(scheduler=counting):
        remote = model(**{k: dask.array.from_array(v, 7000) for k, v in columns.items()}, **options)
    assert len(rounds) <= 4
    assert remote.loglik == pytest.approx(model(**columns, **options).loglik, abs=1e-3)


def _lines(seed, counts):
    rng, counts = np.random.default_rng(seed), np.array(counts)
    cells = Cells(np.zeros((2, len(counts))), np.ones((2, len(counts))))
    places, weights = rng.uniform(-1, 1, (2, counts.sum())), rng.exponential(size=counts.sum())
    order = rng.permutation(counts.sum())
    each = [(*places[:, rows], weights[rows]) for rows in np.split(order, counts.cumsum()[:-1])]
    return cells, Lines.of(cells, order, counts, places, weights), each


@given(st.integers(0, 99), st.lists(st.integers(1, 9000), min_size=1, max_size=4))
def test_lines_have_the_moments_of_their_cells(seed, counts):
    _, lines, each = _lines(seed, counts)
    degrees = np.arange(ORDER)[:, None]
    plain = [(w * u**degrees) @ (v**degrees).T for u, v, w in each]
    assert_allclose(lines.moments(lines.weights), plain, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 2, 3, 9, 5000])
def test_the_points_of_bins_are_positive_and_integrate_as_their_rows_do(shape, count):
    cells, lines, [(u, v, w)] = _lines(count, [count])
    with numerics():
        (across, up), weights = bin_points(cells, bin_sums(1, lines), shape)
    assert weights.min() > 0
    assert max(abs(across).max(), abs(up).max()) <= 1
    for degree in range(4):
        assert weights @ across**degree == pytest.approx(w @ u**degree, abs=1e-9 * count)
    if count > 1000:
        assert weights @ np.exp(across + up / 3) == pytest.approx(w @ np.exp(u + v / 3), rel=5e-4)


@pytest.mark.parametrize("prior", ["npmle", "dirichlet"])
@pytest.mark.parametrize("spread", [0.1, 3])
def test_an_impossible_row_is_named_and_not_the_node_that_stands_for_it(prior, spread, rng):
    exposure = rng.lognormal(0, spread, N)
    x = rng.poisson(exposure)
    with pytest.raises(RowError, match="likelihood is 0") as caught:
        rb.Pmix(x, exposure, grid=[0.0], prior=prior)
    assert caught.value.row >= 0
    assert x[caught.value.row] > 0


def test_grid_points_that_differ_in_their_last_bits_can_correct_the_sketch(rng):
    x, sigma = 1e13 + rng.normal(0, 2, 2 * N), rng.uniform(0.7, 1, 2 * N)
    assert rb.GLmix(x, sigma).loglik == pytest.approx(rb.GLmix(x - 1e13, sigma).loglik, abs=0.01)
