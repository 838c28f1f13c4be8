"""REBayes' conventions for calls, grids, weights and predictions, against their formulas."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb
from rebayes_py import compat

from ..helpers import table

pytestmark = pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning")

R = np.random.default_rng(3)
X, V = R.normal(R.choice([0, 3], 30)), np.linspace(-3, 6, 28)
COUNTS, TRIALS = R.binomial(8, R.choice([0.2, 0.7], 30)), np.full(30, 8)
UNIT = np.repeat(np.arange(12), 5)
Y = R.normal(R.choice([0, 3], 12)[UNIT], R.choice([0.7, 2], 12)[UNIT])
T, S = Y.reshape(12, 5).mean(axis=1), Y.reshape(12, 5).var(axis=1, ddof=1)
AXES = np.linspace(-1, 4, 9), np.linspace(0.3, 6, 7)


def test_names_may_be_shortened_and_unknown_ones_are_not_dropped_in_silence():
    wanted = compat.GLmix(X, V, sigma=2, weights=COUNTS).logLik
    assert compat.GLmix(X, V, sig=2, w=COUNTS).logLik == wanted
    with pytest.warns(UserWarning, match="no argument 'wieghts'"):
        compat.GLmix(X, V, wieghts=COUNTS)
    with pytest.warns(UserWarning, match="hist=True is not honoured"):
        compat.GLmix(X, V, hist=True)
    assert compat.predict(compat.GLmix(X, V, TRIALS), [1], L=0) in V
    assert compat.ThreshFDR(**{"lambda": 0}, stat=[1], v=[0.75]) == 0.25
    for named, message in [
        ({"h": 1}, "could mean hist or histm"),
        ({"w": 1, "weight": 1}, "multiple values"),
        ({"prior": "spline"}, "belongs to rebayes_py"),
    ]:
        with pytest.raises(TypeError, match=message):
            compat.GLmix(X, **named)
    with pytest.raises(TypeError, match="unexpected keyword"):
        compat.WGVmix(Y, UNIT, m=3)
    assert list(inspect.signature(compat.BPmix).parameters)[4:7] == ["weights", "rtol", "verb"]


def test_rs_order_of_arguments_is_accepted_or_warned_of():
    with pytest.warns(UserWarning, match="fourth argument"):
        compat.BPmix(COUNTS, TRIALS, 5, np.arange(1, 31))
    usual, other = compat.HLmix(X, V), compat.HLmix(X, V, 1, 1.345, 0.5)
    factor = 0.5 / (1 - usual.heps)
    assert_allclose(other.g, usual.g * factor)
    assert other.logLik == pytest.approx(usual.logLik + 30 * np.log(factor))
    in_full = compat.medde(X, 30, -1, 1, 1, None, np.inf, 1e-6, 0, None)
    assert_allclose(in_full.y, compat.medde(X, 30, -1).y)


def test_shares_count_as_the_number_of_rows_and_frequencies_as_themselves():
    counts = compat.TLmix(X, V, weights=COUNTS)
    assert counts.logLik == pytest.approx(COUNTS @ np.log(counts.g))
    shares = compat.TLmix(X, V, weights=pd.Series(COUNTS / COUNTS.sum()))
    assert shares.logLik == pytest.approx(30 * counts.logLik / COUNTS.sum())


def test_the_medfly_profile_of_rebayes_vignette():
    flies = table("flies").groupby(["age", "begin"]).num.sum().reset_index()
    rates, shares = np.exp(-0.5 * flies.begin), flies.num / flies.num.sum()
    found = compat.Weibullmix(flies.age, alpha=2.95, lambda_=rates, weight=shares)
    assert found.logLik == pytest.approx(-36544.87, abs=0.01)


def test_grids_of_scales():
    assert_allclose(compat.GVmix(S, 5, [-1, 0, 1, 2, 9]).x, [1, 2, 9])
    assert_allclose(compat.GVmix(S, 5, [0, 1, 2, 9]).x, [0, 1, 2, 9])
    assert compat.Gammamix(S, 20, eps=2).x.min() > 0
    found = compat.WGLVmix(np.append(Y, 1), np.append(UNIT, 12), u=6, v=5)
    assert_allclose(found.v, np.linspace(S.min() - 1e-4, S.max() + 1e-4, 5))


def test_a_coarse_grid_of_probabilities_is_kept_with_a_warning():
    with pytest.warns(rb.ModelWarning, match="rounded coarsely"):
        assert len(compat.Bmix(COUNTS, 1e6).x) == 300


def test_rs_margin_does_not_swamp_small_units():
    small, usual = compat.GLmix(1e-9 * X, sigma=1e-9), compat.GLmix(X)
    assert_allclose(1e9 * small.dy, usual.dy, atol=1e-3)
    assert_allclose(1e7 * compat.Pmix(COUNTS, exposure=1e7).dy, compat.Pmix(COUNTS).dy, atol=1e-2)


def test_the_likelihood_matrix_has_u_running_fastest():
    found = compat.GLVmix(T, S, 5, *AXES)
    assert_allclose(found.A @ found.fuv.ravel("F"), found.g)
    wanted = stats.norm.pdf(T, AXES[0][1], np.sqrt(0.3 / 5)) * stats.gamma.pdf(S, 2, scale=0.15)
    assert_allclose(found.A[:, 1], wanted)


def test_unique_says_whether_the_frequencies_are_out_of_reach():
    assert compat.Bmix([0, 1, 2], 2, weights=[30, 40, 30], unique=True).unique is False
    assert compat.Bmix([0, 1, 2], 2, weights=[20, 60, 20], unique=True).unique is True
    with pytest.raises(rb.InputError, match="same k"):
        compat.Bmix([0, 1], [2, 3], unique=True)


def test_wlvmix_goes_round_by_round():
    u, v = AXES
    densities = stats.norm.pdf(Y.reshape(12, 5, 1, 1), u[:, None], np.sqrt(v)).prod(axis=1)
    fv = rb.GVmix(S, 5, grid=v).prior
    fv, logliks = (v[:, None] == fv.atoms) @ fv.masses, []
    for done in range(2):
        means = rb.solve(np.log(densities @ fv))
        logliks.append(means.loglik)
        fv = fv if done else rb.solve(np.log(means.masses @ densities)).masses
    found = compat.WLVmix(Y, UNIT, None, u, v)
    assert_allclose([*found.logLiks, found.logLik], [*logliks, logliks[-1]])
    assert_allclose(found.fuv, np.outer(means.masses, fv), atol=1e-6)
    assert len(compat.WLVmix(Y, UNIT, None, u, v, eps=1e9, maxit=9).logLiks) == 2


def test_the_poisson_rule_for_loss_1_is_the_mean_of_one_count_fewer():
    counts = np.append(COUNTS, np.zeros(30))
    for exposure in 1, 1e7:
        found = compat.Pmix(counts, exposure=exposure)
        assert_allclose(compat.predict(found, range(1, 6), 1), compat.predict(found, range(5)))
    # An atom at exactly 0 explains a count of 0, and no other.
    found = compat.Pmix(counts, np.linspace(0, 8, 33))
    chances = stats.poisson.pmf(1, found.x[1:]) * found.y[1:]
    wanted = chances.sum() / (chances / found.x[1:]).sum()
    assert_allclose(compat.predict(found, [0, 1], 1), [0, wanted])
    assert_allclose(compat.predict(found, [3], 0.5, 2), found.fit.predict([3], 2, loss="median"))


def test_predictions_have_rs_shape_where_the_call_is_rs_alone():
    panel = compat.WGLVmix(Y, UNIT, None, *AXES)
    assert_allclose(compat.predict(panel), panel.du)
    assert_allclose(compat.predict(panel, {"dy": Y, "id": UNIT}), panel.du)
    pairs = np.column_stack((COUNTS, COUNTS[::-1]))
    binomials = compat.B2mix(pairs, 8, 6, 5)
    assert_allclose(compat.predict(binomials, pairs, 2, 8), binomials.dy)
    with pytest.warns(UserWarning, match="REBayes gives only"):
        both = compat.predict(panel, pd.DataFrame({"y": Y, "id": UNIT}))
    assert_allclose(both.T, [panel.du, panel.dv])
    with pytest.raises(rb.InputError, match="only Loss=2"):
        compat.predict(binomials, Loss=1)
    with pytest.raises(rb.InputError, match="their own sigma"):
        compat.predict(compat.GLmix(X, V, 1 + COUNTS), [1, 2])


def test_lfdr_of_new_rows_and_the_threshold_for_a_rate():
    found = compat.GLmix(X, V)
    cut = found.x[found.y.argmax()]
    joint = stats.norm.pdf(X[:, None], V, 2) * found.y
    wanted = joint[:, cut <= V].sum(axis=1) / joint.sum(axis=1)
    assert_allclose(compat.Lfdr(found, {"x": X, "sigma": 2}, cut), wanted)
    assert_allclose(compat.Lfdr(found, {"x": X, "sigma": 2}, cut, "L"), 1 - wanted, atol=1e-12)
    means = compat.GLVmix(T, S, 5, *AXES)
    assert_allclose(compat.Lfdr(means, {"y": Y, "id": UNIT}, 1), compat.Lfdr(means, cnull=1))

    v = compat.Lfdr(found, cnull=1)
    for interval in (0, 1), (-9, 50), (-9, -8):
        threshold = compat.Finv(0.1, compat.ThreshFDR, interval, stat=X, v=v)
        rates = [compat.ThreshFDR(threshold + nudge, X, v) for nudge in (-1e-9, 1e-9)]
        assert rates[0] > 0.1 > rates[1]
    with pytest.raises(rb.InputError, match="does not cross"):
        compat.Finv(2, stats.norm.cdf)


@pytest.mark.parametrize("order", range(3))
def test_meddes_lambda_is_the_penalty_on_plain_differences(order):
    grid = np.linspace(X.min(), X.max(), 40)
    found = compat.medde(X, 40, 0.01, Dorder=order)
    hats = np.array([np.interp(X, grid, unit).mean() for unit in np.eye(40)])
    z = np.trapezoid(np.eye(40), grid) * found.y - hats
    for _ in range(order + 1):
        z = z.cumsum()[:-1]
    assert abs(z).max() == pytest.approx(0.01)


def test_draws_from_medde_have_the_samples_variance_when_smoothed():
    found = compat.medde(X, 60, -1)
    rough, smooth = (compat.rmedde(200_000, found, smooth, rng=0) for smooth in (False, True))
    assert compat.qmedde(0.3, found) == pytest.approx(np.quantile(rough, 0.3), abs=0.02)
    assert rough.var() < 0.95 * smooth.var()
    assert smooth.var() == pytest.approx(X.var(ddof=1), rel=0.01)
