"""Priors in two dimensions: the automatic grid, and panels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import rebayes_py as rb

from ..helpers import JOINT, PANELS, ignore_model_warnings, panel, rows_of, simulated, table

pytestmark = ignore_model_warnings
NEWTON = {"solver": "newton"}


@pytest.mark.parametrize(("name", "n"), [*((name, 120) for name in JOINT), ("NPmix", 7000)])
def test_no_point_off_the_automatic_grid_would_gain_a_hundredth(name, n, rng):
    model, arguments, _, log_density = simulated(name, n, rng)
    fit = model(**arguments, **NEWTON)
    atoms, low, high = fit.prior.atoms, fit.grid.min(axis=0), fit.grid.max(axis=0)
    near = np.repeat(atoms, 40, axis=0)
    near += rng.normal(size=near.shape) * (high - low) * 10 ** rng.uniform(-4, -1, (len(near), 1))
    points = np.vstack((near, rng.uniform(low, high, (1500, 2)))).clip(low + 1e-9, high)
    marginal = logsumexp(log_density(atoms) + np.log(fit.prior.masses), axis=1, keepdims=True)
    assert fit.loglik == pytest.approx(marginal.sum(), rel=1e-12)
    assert n * np.log(np.exp(log_density(points) - marginal).mean(axis=0).max()) < 0.01


def test_marginals_and_correlation(rng):
    prior = rb.Prior(atoms := rng.normal(size=(9, 2)), masses := rng.dirichlet(np.ones(9)))
    covariance = np.cov(atoms.T, aweights=masses, bias=True)
    assert prior.corr() == pytest.approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()))
    assert prior.marginal(1).var() == pytest.approx(covariance[1, 1])
    assert np.isnan(rb.Prior([[0, 1], [2, 1]], [0.5, 0.5]).corr())


def test_a_part_of_a_row_may_say_nothing():
    fit = rb.NPmix([2, 2, 99], m=[4, 4, 0], grid=([2], [3]))
    wanted = stats.poisson.logpmf([4, 4, 0], 3).sum() + 2 * stats.norm.logpdf(0, 0, 0.5)
    assert fit.loglik == pytest.approx(wanted)
    assert_allclose(rb.NPmix([2, 2, 99], m=[4, 4, 0]).predict()[:2, 0], 2, atol=1e-3)
    assert_allclose(rb.B2mix([[1, 0], [0, 3]], k=[[4, 0], [0, 4]]).density(), 27 / 64, atol=1e-4)


def test_one_row_has_one_atom():
    assert_allclose(rb.GLVmix([3], [2], m=4).prior.atoms, [[3, 1.5]], rtol=1e-3)
    assert_allclose(rb.BPmix([0], m=7).prior.atoms, [[0, 7]], atol=1e-2)


def test_two_columns_come_as_any_table():
    x = pd.DataFrame({"a": [1, 8, 2], "b": [7, 2, 9]}, index=list("uvw"))
    fits = [rb.B2mix(v, k=(9, 12), **NEWTON) for v in (x, x.to_numpy(), pl.from_pandas(x))]
    assert len({fit.loglik for fit in fits}) == 1
    assert list(fits[0].posterior().to_frame().index) == list("uvw")
    assert_allclose(fits[0].predict([[8, 2]]), fits[0].predict()[[1]])


def joint_logs(rows, prior):
    """Return log(mass × likelihood) for each unit and atom, from the raw values."""
    mean, variance = prior.atoms.T
    logs = stats.norm.logpdf(rows["y"][:, None], mean, np.sqrt(variance / rows["w"][:, None]))
    return pd.DataFrame(logs).groupby(rows["id"]).sum().to_numpy() + np.log(prior.masses)


@pytest.mark.parametrize("name", PANELS[:3])
def test_a_panel_has_the_likelihood_of_its_raw_values(name, rng):
    rows = panel(60, rng, least=1)
    fit = getattr(rb, name)(**rows, **NEWTON)
    logs = joint_logs(rows, fit.prior)
    assert fit.loglik == pytest.approx(logsumexp(logs, axis=1).sum(), rel=1e-12)
    shares = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    assert_allclose(fit.predict(), shares @ fit.prior.atoms, atol=1e-9)

    forecast = fit.forecast(w=2, level=0.9)
    mean, sd = fit.prior.atoms[:, 0], np.sqrt(fit.prior.atoms[:, 1] / 2)
    assert_allclose(forecast["mean"], shares @ mean, atol=1e-9)
    assert_allclose(forecast.sd**2, shares @ (mean**2 + sd**2) - (shares @ mean) ** 2)
    for end, level in (("lower", 0.05), ("upper", 0.95)):
        below = stats.norm.cdf(forecast[[end]].to_numpy(), mean, sd)
        assert_allclose((shares * below).sum(axis=1), level)


def test_the_panel_models_are_nested(rng):
    rows = panel(80, rng)
    joint, independent, two_step = (getattr(rb, name)(**rows, **NEWTON) for name in PANELS[:3])
    assert joint.loglik > independent.loglik > two_step.loglik
    assert independent.prior.corr() == pytest.approx(0, abs=1e-9)
    # Neither marginal can be bettered given the other.
    means, variances = (independent.prior.marginal(i) for i in range(2))
    for axis, (free, kept) in enumerate(
        [(np.linspace(-4, 5, 90), variances), (np.geomspace(0.05, 9, 90), means)]
    ):
        pairs = [np.insert(kept.atoms[:, None], axis, value, axis=1) for value in free]
        logs = [logsumexp(joint_logs(rows, rb.Prior(p, kept.masses)), axis=1) for p in pairs]
        assert rb.solve(np.transpose(logs), **NEWTON).loglik < independent.loglik + 0.01


def short_panel(rng, spread):
    unit = np.repeat(np.arange(400), np.tile([1, 2, 3, 4], 100))
    means = rng.normal(0, spread, 400)
    return rng.normal(means[unit]), unit, means


@pytest.mark.parametrize("name", ["WGLVmix", "WLVmix"])
def test_two_values_that_are_close_by_chance_do_not_stop_lone_values_shrinking(name, rng):
    y, unit, means = short_panel(rng, 1)
    y[2] = y[1] + 1e-6
    fit = getattr(rb, name)(y, unit, **NEWTON)
    raw = y[np.searchsorted(unit, np.arange(400))]
    errors = [np.mean((found - means)[::4] ** 2) for found in (fit.predict()[:, 0], raw)]
    assert errors[0] < 0.75 * errors[1]
    assert fit.prior.marginal(1).cdf(0.05) < 0.1


@pytest.mark.parametrize(("units", "size"), [(1, 30), (20, 2)])
def test_a_tiny_variance_that_longer_units_show_is_kept_beside_lone_values(units, size, rng):
    y, unit, _ = short_panel(rng, 1)
    tight = np.repeat(400 + np.arange(units), size)
    fit = rb.WGLVmix([*y, *rng.normal(9, 0.01, len(tight))], [*unit, *tight], **NEWTON)
    assert 0.3e-4 < np.median(fit.predict()[400:, 1]) < 3e-4


def test_lone_values_on_spikes_are_warned_of(rng):
    y, unit, _ = short_panel(rng, 100)
    with pytest.warns(rb.ModelWarning, match="single-row units rest on the least variance"):
        fit = rb.WGLVmix(y, unit, **NEWTON)
    assert "WTLVmix" in fit.summary()
    assert rb.WTLVmix(y, unit, **NEWTON).prior.mean()[1] == pytest.approx(1, abs=0.2)


def test_variances_alone_are_gvmix_and_lone_values_get_the_prior():
    d = table("students")
    by_school = d.groupby("school").score
    wanted = rb.GVmix(by_school.var(), by_school.size(), **NEWTON)
    fit = rb.WGVmix([*d.score, 5], [*d.school, 0], **NEWTON)
    assert fit.loglik == pytest.approx(wanted.loglik, abs=1e-6)
    assert_allclose(fit.predict(), [fit.prior.mean(), *wanted.predict()], rtol=1e-5)
    assert_allclose(fit.forecast().sd.iloc[0], np.sqrt(2 * fit.prior.mean()))


@pytest.mark.parametrize("name", PANELS)
def test_large_means_do_not_spoil_the_variances(name, rng):
    rows = panel(40, rng)
    rows["y"] = rows["y"].round(3)
    near, far = (getattr(rb, name)(**rows | {"y": rows["y"] + c}, **NEWTON) for c in (0, 1e9))
    assert far.loglik == pytest.approx(near.loglik, abs=0.01)
    assert_allclose(far.forecast().sd, near.forecast().sd, rtol=0.01)


def test_units_are_in_sorted_order_of_their_labels(rng):
    rows = panel(12, rng)
    fit = rb.WGLVmix(**rows, **NEWTON)
    named = rb.WGLVmix(**rows | {"id": [f"unit {99 - i}" for i in rows["id"]]}, **NEWTON)
    assert list(named.forecast().index) == [f"unit {i}" for i in range(88, 100)]
    assert_allclose(named.predict()[::-1], fit.predict())
    some = fit.posterior(**rows_of(rows, rows["id"] < 2))
    assert_allclose(fit.forecast(posterior=some), fit.forecast()[:2])
    assert fit.predict([0.3], id=["new"], w=1).shape == (1, 2)
    with pytest.raises(rb.InputError, match="need w too"):
        fit.predict([0.3], id=["new"])
    per_row = rb.WGLVmix(**rows, weights=1 + rows["id"], **NEWTON)
    assert per_row.loglik == rb.WGLVmix(**rows, weights=np.arange(1, 13), **NEWTON).loglik


@pytest.mark.parametrize("name", PANELS)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": [1, 2, 3, 4]}, "single row.*unbounded"),
        ({"id": ["a", "a", None, "b"]}, "row 2 .*id is missing"),
        ({"y": [1, 2, 0.1, 0.1]}, "row 2 .*unit 7 are all equal"),
        ({"w": [1, 0, 1, 1]}, "row 1 .*w is 0"),
        ({"weights": [1, 2, 1, 1]}, "row 1 .*whole units"),
        ({"weights": [1, 2, 1]}, "one per unit"),
    ],
)
def test_bad_panels(name, changes, message):
    with pytest.raises(rb.InputError, match=message):
        getattr(rb, name)(**{"y": [1, 2, 4, 8], "id": [5, 5, 7, 7]} | changes)
