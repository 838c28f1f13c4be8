"""Every model against SciPy, and the invariances that any fit must have."""

import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import rebayes_py as rb
from rebayes_py import models

from ..helpers import (
    JOINT,
    MODELS,
    PANELS,
    SOLVERS,
    any_model,
    ignore_model_warnings,
    judged,
    on_grid,
    rows_of,
    simulated,
)

pytestmark = ignore_model_warnings
samples = st.tuples(st.sampled_from(MODELS), st.integers(1, 60), st.integers(0, 10**6))


def drawn(sample):
    name, n, seed = sample
    rng = np.random.default_rng(seed)
    return *simulated(name, n, rng), rng


def test_no_model_is_left_out_of_these_tests():
    tested = {name.split()[0] for name in MODELS + JOINT + PANELS}
    assert tested | {"MGLmix"} == set(models.MODELS)  # That one has test_multivariate.py.


@pytest.mark.parametrize("name", MODELS + JOINT + PANELS)
def test_solvers_weights_and_bad_input(name, rng):
    model, arguments, grid = any_model(name, 30, rng)
    first, *others = (model(**arguments, grid=grid, solver=each) for each in SOLVERS)
    assert [fit.solver for fit in (first, *others)] == list(SOLVERS)
    for fit in others:
        assert fit.loglik == pytest.approx(first.loglik, abs=1e-5)

    weights = np.append(2, rng.integers(0, 4, 29))
    units = arguments.get("id", np.arange(30))
    rows = np.repeat(np.arange(len(units)), weights[units])
    repeats = rows_of(arguments, rows)
    if name in PANELS:  # Each copy of a unit is a unit of its own.
        repeats["id"] = 10 * repeats["id"] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    weighted = model(**arguments, weights=weights, solver="newton")
    repeated = model(**repeats, solver="newton")
    assert weighted.nobs == repeated.nobs == weights.sum()
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-6)
    assert_allclose(weighted.prior.mean(), repeated.prior.mean(), rtol=1e-4)
    assert len(weighted.predict()) == 30

    label = next(iter(arguments))
    for bad in (np.nan, np.inf, None, "7"):
        values = arguments[label].astype(object)
        values[4] = values[7] = bad
        with pytest.raises(rb.InputError, match=rf"row 4 .*: {label}1? is"):
            model(**arguments | {label: values.tolist()})
    with pytest.raises(rb.InputError, match="no rows"):
        model(**rows_of(arguments, slice(0)))
    if sum(map(np.ndim, arguments.values())) > 1:
        with pytest.raises(rb.InputError, match=rf"values but {label}1? has 5"):
            model(**arguments | {label: arguments[label][:5]})


@pytest.mark.parametrize("name", MODELS + JOINT)
@pytest.mark.parametrize("n", [150, 20_000])
def test_loglik_gap_and_posterior_match_scipy(name, n, rng):
    model, arguments, grid, log_density = simulated(name, n, rng)
    weights = rng.uniform(0.5, 2, n)
    fit = model(**arguments, grid=grid, weights=weights)
    loglik, gap = judged(log_density(fit.grid), on_grid(fit), weights)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, rel=1e-11)
    assert fit.gap == pytest.approx(gap, abs=1e-12 * n)
    joint = log_density(fit.prior.atoms) + np.log(fit.prior.masses)
    marginal = logsumexp(joint, axis=1)
    assert_allclose(fit.density(), np.exp(marginal), rtol=1e-9)
    means = np.exp(joint - marginal[:, None]) @ fit.prior.atoms
    assert_allclose(fit.posterior().mean(), means, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("n", [100, 8000])
def test_automatic_grid_is_within_a_hundredth_of_a_far_finer_one(name, n, rng):
    model, arguments, grid, _ = simulated(name, n, rng)
    fit = model(**arguments, solver="newton")
    both = np.union1d(grid, fit.grid)
    fine = np.interp(np.arange(0, len(both) - 0.99, 1 / 8), np.arange(len(both)), both)
    assert fit.loglik > model(**arguments, grid=fine, solver="newton").loglik - 0.01


@given(samples)
def test_solvers_agree(sample):
    model, arguments, grid, _, _ = drawn(sample)
    fits = [model(**arguments, grid=grid, solver=each) for each in SOLVERS]
    assert [fit.solver for fit in fits] == list(SOLVERS)
    for fit in fits[1:]:
        assert fit.loglik == pytest.approx(fits[0].loglik, abs=1e-7)
        assert_allclose(fit.density(), fits[0].density(), rtol=1e-4)


@given(samples)
def test_row_order_does_not_matter(sample):
    model, arguments, _, _, rng = drawn(sample)
    order = rng.permutation(sample[1])
    fit, shuffled = (model(**a, solver="newton") for a in (arguments, rows_of(arguments, order)))
    assert shuffled.loglik == fit.loglik
    assert_allclose(shuffled.posterior().mean(), fit.posterior().mean()[order], atol=1e-12)


@given(samples)
def test_weights_are_repeats(sample):
    model, arguments, _, _, rng = drawn(sample)
    weights = np.append(1, rng.integers(0, 4, sample[1] - 1))
    weighted = model(**arguments, weights=weights, solver="newton")
    repeats = rng.permutation(np.repeat(np.arange(sample[1]), weights))
    repeated = model(**rows_of(arguments, repeats), solver="newton")
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-9)
    assert weighted.nobs == repeated.nobs == weights.sum()
    assert_allclose(weighted.prior.atoms, repeated.prior.atoms)
    assert_allclose(weighted.prior.masses, repeated.prior.masses)


@given(st.integers(1, 80), st.integers(0, 10**6), st.floats(-9, 9))
def test_units_do_not_matter(n, seed, exponent):
    rng, c = np.random.default_rng(seed), 10.0**exponent
    for name, scaled, factor, shift in [
        ("GLmix", ("x", "sigma"), c, -n * np.log(c)),
        ("GVmix", ("x",), c, -n * np.log(c)),
        ("Pmix", ("exposure",), 1 / c, 0),
    ]:
        model, arguments, _, _ = simulated(name, n, rng)
        fit = model(**arguments, solver="newton")
        other = model(**arguments | {key: c * arguments[key] for key in scaled}, solver="newton")
        assert other.loglik == pytest.approx(fit.loglik + shift, abs=1e-6)
        assert_allclose(other.posterior().mean() / factor, fit.posterior().mean(), atol=1e-3)


@pytest.mark.parametrize("name", MODELS + JOINT + PANELS)
def test_fits_pickle_and_plot(name, rng):
    model, arguments, _ = any_model(name, 40, rng)
    fit = model(**arguments, solver="newton")
    copy = pickle.loads(pickle.dumps(fit))
    assert_array_equal(copy.predict(**arguments), fit.predict())
    assert copy.summary() == fit.summary()
    assert all(ax.has_data() for ax in [*fit.plot(), fit.plot_gradient(), fit.prior.plot()])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rb.GLmix([1, 2], sigma=-1), "sigma is -1"),
        (lambda: rb.GLmix([1, 2], sigma=None), "sigma is None"),
        (lambda: rb.GLmix([1, 2], sigma=np.inf), "nothing to fit"),
        (lambda: rb.GLmix([[1, 2], [3, 4]]), "x has shape"),
        (lambda: rb.GLmix([1 + 2j]), "real numbers"),
        (lambda: rb.GLmix(np.ma.array([1, 2], mask=[0, 1])), "row 1 .*missing"),
        (lambda: rb.GLmix(pd.Series([1, None], dtype="Int64")), "row 1 .*missing"),
        (lambda: rb.GLmix([1, 2], weights=[1, -1]), "row 1 .*weights is -1"),
        (lambda: rb.GLmix([1, 2], weights=[1]), "weights has 1 values"),
        (lambda: rb.GLmix([1, 2], weights=[0, 0]), "weight 0"),
        (lambda: rb.GLmix([1, 2], grid=[]), "grid has 0 points"),
        (lambda: rb.GLmix([1, 2], grid=10**9), "from 1 to 200,000"),
        (lambda: rb.GLmix([1, 2], grid=2.5), "grid must be"),
        (lambda: rb.GLmix([1, 2], grid=[0, np.nan]), "grid holds nan"),
        (lambda: rb.GLmix([1, 2], solver="simplex"), "solver is 'simplex'"),
        (lambda: rb.GLmix([1, 2], tol=0), "tol is 0"),
        (lambda: rb.GLmix([1, 2], max_iter=0), "max_iter is 0"),
        (lambda: rb.GLmix([1, 2], polish="no"), "polish must be True or False"),
        (lambda: rb.GLmix(np.arange(20_000.0) * 100), "too many standard errors"),
        (lambda: rb.GVmix([1, 2], m=[5, 1]), "row 1 .*m is 1"),
        (lambda: rb.Pmix([1, 2.5]), "row 1 .*whole number"),
        (lambda: rb.Pmix([1, 0], support=(1, np.inf)), "row 1 .*outside support"),
        (lambda: rb.Pmix([1], support=(1, 1)), "two counts or more"),
        (lambda: rb.Pmix([1], grid=[-1, 1]), "range of θ"),
        (lambda: rb.Bmix([1, 4], k=3), "row 1 .*can't exceed"),
        (lambda: rb.Weibullmix([1, 2], 1, event=[1, 2]), "row 1 .*event is 2"),
        (lambda: rb.Weibullmix([1, 2], 1, entry=[0, 3]), "row 1 .*entry is 3"),
        (lambda: rb.Weibullmix([1, 0], 1), "row 1 .*time at risk"),
        (lambda: rb.Weibullmix([1, 2], 0), "alpha is 0"),
        (lambda: rb.Gammamix([1, 0]), "row 1 .*x is 0"),
        (lambda: rb.TLmix([1, 2], df=0), "df is 0"),
        (lambda: rb.Tncpmix([1, 2], df=[3, np.inf]), "row 1 .*df is inf"),
        (lambda: rb.HLmix([1, 2], k=-1), "k is -1"),
        (lambda: rb.Umix([1, 0]), "row 1 .*unbounded"),
        (lambda: rb.Umix([1, 5], grid=[2, 4]), "row 1 .*widen grid"),
        (lambda: rb.Cosslett([1, 2], [1, 2]), "row 1 .*0 or 1"),
        (lambda: rb.GLVmix([1, 2], [1, 1], m=[3, 1]), "row 1 .*unbounded"),
        (lambda: rb.GLVmix([1, 2], [1, 0], m=3), "row 1 .*s is 0"),
        (lambda: rb.GLVmix([1, 2], [1, 1], m=3, grid=[1, 2, 3]), "must be a tuple"),
        (lambda: rb.GLVmix([1, 2], [1, 1], m=3, prior="spline"), "2 dimensions"),
        (lambda: rb.BPmix([1, 4], m=3), "row 1 .*can't exceed"),
        (lambda: rb.B2mix([1, 2, 3], k=3), "two columns"),
        (lambda: rb.B2mix([[1, 2], [1, 4]], k=3), "row 1 .*x2 is 4"),
        (lambda: rb.GLmix([1, 2], prior="gamma"), "prior is 'gamma'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()


def test_options_are_spelt_out_and_a_misspelt_one_is_refused():
    assert list(inspect.signature(rb.Bmix).parameters)[:4] == ["x", "k", "grid", "weights"]
    with pytest.raises(TypeError, match=r"GLmix.*'sgima'"):
        rb.GLmix([1, 2], sgima=2)


def test_lists_pandas_and_polars_give_one_fit():
    x = [0.1, -0.4, 3.0, 4.2]
    fits = [rb.GLmix(kind(x)) for kind in (list, np.array, pd.Series, pl.Series)]
    assert len({fit.loglik for fit in fits}) == 1


def test_series_in_another_order_are_not_paired_by_position():
    x = pd.Series([1.0, 2, 3], index=list("abc"))
    with pytest.raises(rb.InputError, match="another order"):
        rb.GLmix(x, sigma=x[::-1])


def test_a_fit_keeps_its_own_copy_of_the_data():
    x = np.array([0.0, 5.0])
    fit = rb.GLmix(x)
    before = fit.predict()
    x[:] = 9
    assert_array_equal(fit.predict(), before)


def test_known_mean_adds_a_degree_of_freedom():
    x = [0.5, 1.1, 7.0]
    assert rb.GVmix(x, m=4, known_mean=True).loglik == pytest.approx(rb.GVmix(x, m=5).loglik)


def test_a_count_of_grid_points_spans_the_rows_own_estimates():
    assert_allclose(rb.Pmix([1, 8], exposure=[4, 2], grid=7).grid, np.linspace(0.25, 4, 7))


@pytest.mark.parametrize("support", [(1, np.inf), (3, 9), (0, 5), (200, 260)])
def test_truncated_probabilities_sum_to_one_at_any_rate(support):
    counts = np.arange(support[0], min(support[1], 400) + 1)
    for rate in (0, 1e-200, 1e-5, 4, 150, *([1e4, 1e15] if support[1] < np.inf else [])):
        fit = rb.Pmix(support[0], support=support, grid=[rate])
        assert fit.density(counts).sum() == pytest.approx(1, abs=1e-11)


def test_huge_counts_keep_their_digits():
    # Far out, a Poisson count is Normal. The plain formula would be off by about 1e-3 here.
    fit = rb.Pmix([1e12 + 1e6], grid=[1e12])
    assert fit.loglik == pytest.approx(stats.norm.logpdf(1e6, 0, 1e6), abs=1e-5)


def test_the_automatic_grid_reaches_a_cured_share(rng):
    cured = rng.random(600) < 0.3
    x = np.where(cured, 50, rng.weibull(2, 600))
    fit = rb.Weibullmix(x, alpha=2, event=~cured)
    assert np.exp(fit.prior.atoms[0]) * 50**2 < 1e-9
    assert fit.prior.masses[0] == pytest.approx(cured.mean(), abs=1e-6)
