"""Regressions of lifetimes: baselines, late entry, and the curves of a known group."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import rebayes_py as rb

from ..helpers import ignore_model_warnings, table

pytestmark = ignore_model_warnings
QUICK = {"starts": 0, "solver": "newton"}
KIDNEY = {"event": "infected", "groups": "patient", **QUICK}
CUTS = [30, 130]


def split_time(rows, cuts):
    edges = [0, *cuts, np.inf]
    pieces = [
        rows.assign(piece=k, start=low, stop=rows.days.clip(upper=high))[rows.days > low]
        for k, (low, high) in enumerate(pairwise(edges))
    ]
    rows = pd.concat(pieces, ignore_index=True)
    return rows.assign(
        infected=rows.infected * (rows.stop == rows.days), length=rows.stop - rows.start
    )


@pytest.fixture(scope="module")
def frail():
    return rb.npml("days ~ female", table("kidney"), "weibull", **KIDNEY)


@pytest.fixture(scope="module")
def twins():
    """Pairs that are seen only if both lived to enter. Gamma frailty has variance 1."""
    rng, pair = np.random.default_rng(1), np.repeat(np.arange(700), 2)
    z, entry = rng.normal(size=1400), np.maximum(rng.uniform(-0.4, 1, 700), 0)[pair]
    t = np.sqrt(rng.exponential(size=1400) / rng.gamma(1, 1, 700)[pair] / np.exp(z / 2))
    rows = pd.DataFrame({"pair": pair, "z": z, "t": t.clip(0, 3), "died": t < 3, "entry": entry})
    return rows[(rows.t > rows.entry).groupby(pair).transform("all")]


@pytest.mark.parametrize("family", ["weibull", "gompertz"])
@pytest.mark.parametrize("formula", ["left ~ treatment", "left ~ 0 + chemo"])
def test_glm_maximises_the_likelihood(family, formula):
    rows = table("cosmesis").assign(chemo=lambda d: 1.0 * (d.treatment == "RadChem"))
    rows = rows.assign(left=rows.left / 30, right=rows.right / 30, entry=rows.left / 90)
    columns = np.column_stack([np.ones(94)] * ("0" not in formula) + [rows.chemo])

    def loss(point):
        rate, shape = np.exp(columns @ point[:-1]), point[-1]
        times = rows[["entry", "left", "right"]].to_numpy().T
        met = times**shape if family == "weibull" else np.expm1(shape * times) / shape
        entered, left, right = np.where(times < np.inf, np.exp(-rate * met), 0)
        return -np.log((left - right) / entered).sum()

    fit = rb.glm(formula, rows, family, right="right", entry="entry")
    point = np.append(fit.params, fit.shape)
    assert fit.loglik == pytest.approx(-loss(point))
    steps = 1e-3 * np.eye(len(point))
    slope = [(loss(point + step) - loss(point - step)) / 2e-3 for step in steps]
    assert_allclose(slope, 0, atol=1e-3)
    hessian = [
        [sum(i * j * loss(point + i * a + j * b) for i in (-1, 1) for j in (-1, 1)) for a in steps]
        for b in steps
    ]
    assert_allclose(fit.bse, np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())[:-1], 1e-3)


def test_glm_in_any_unit_and_origin_and_with_weights():
    lung = table("lung")
    fit = rb.glm("days ~ age", lung, "weibull", event="died")
    moved = lung.assign(days=lung.days * 1e6, age=lung.age + 2020, twice=2)
    other = rb.glm("Surv(days, died) ~ age", moved, "weibull", weights="twice")
    found = [other.shape, other.params["age"], other.bse["age"] * 2**0.5]
    assert_allclose(found, [fit.shape, fit.params["age"], fit.bse["age"]], rtol=1e-5)
    assert fit.residuals("response").sum() == pytest.approx(0, abs=1e-5)


def test_a_falling_gompertz_hazard_leaves_some_alive(rng):
    met = rng.exponential(size=3000) / 2
    t = np.where(met < 1, -np.log1p(-np.minimum(met, 1 - 1e-9)), np.inf)
    fit = rb.glm("t ~ 1", {"t": t.clip(0, 4), "e": t < 4}, "gompertz", event="e")
    assert (fit.shape, fit.curves().survival(1e3)) == pytest.approx((-1, np.exp(-2)), rel=0.1)
    assert fit.curves().remaining_life(0) == np.inf


@pytest.mark.parametrize("grouped", [False, True])
def test_a_piecewise_baseline_is_poisson_on_split_time(grouped):
    kidney, rows = table("kidney"), split_time(table("kidney"), CUTS)
    method, options = (rb.npml, {"groups": "patient", **QUICK}) if grouped else (rb.glm, {})
    fit = method("days ~ female", kidney, "piecewise", event="infected", cuts=CUTS, **options)
    wanted = method(
        "infected ~ female + C(piece) + offset(log(length))", rows, "poisson", **options
    )
    pieces = wanted.params.index.str.contains("piece")
    assert fit.loglik == pytest.approx(
        wanted.loglik - rows.infected @ np.log(rows.length), abs=1e-3
    )
    assert_allclose(fit.params, wanted.params[~pieces], atol=0.01)
    assert_allclose(fit.bse, wanted.bse[~pieces], rtol=0.02)
    assert_allclose(np.log(fit.baseline[1:]), wanted.params[pieces], atol=0.01)
    assert (fit.nobs, len(fit.residuals())) == (76, 76)
    curves = fit.curves({"female": 1})
    life = integrate.quad(curves.survival, 0, 4e4, points=[*CUTS, 1000, 5000], limit=200)[0]
    assert curves.remaining_life(0) == pytest.approx(life, rel=1e-6)


def test_shared_gompertz_frailty_is_scipys_likelihood():
    kidney = table("kidney")
    fit = rb.npml("days ~ female", kidney, "gompertz", **KIDNEY)

    def loglik(slope, shape):
        rates = np.exp(fit.prior.atoms + slope * kidney[["female"]].to_numpy())
        distribution, days = stats.gompertz(rates / shape, scale=1 / shape), kidney[["days"]]
        logs = pd.DataFrame(
            np.where(kidney[["infected"]], distribution.logpdf(days), distribution.logsf(days))
        )
        return special.logsumexp(logs.groupby(kidney.patient).sum(), 1, fit.prior.masses).sum()

    point = np.array([fit.params["female"], 1e3 * fit.shape])
    assert fit.loglik == pytest.approx(loglik(point[0], point[1] / 1e3))
    best = optimize.minimize(lambda p: -loglik(p[0], p[1] / 1e3), point, tol=1e-2)
    assert -best.fun < fit.loglik + 1e-3


def test_twins_are_divided_by_their_joint_survival_to_entry(twins):
    fit = rb.npml("Surv(entry, t, died) ~ z + (1 | pair)", twins, "weibull", **QUICK)
    rates = np.exp(fit.prior.atoms + fit.params["z"] * twins[["z"]].to_numpy())
    distribution, t = stats.weibull_min(fit.shape, scale=rates ** (-1 / fit.shape)), twins[["t"]]
    seen, entered = (
        special.logsumexp(
            pd.DataFrame(logs, twins.pair).groupby(level=0).sum(), 1, fit.prior.masses
        )
        for logs in (
            np.where(twins[["died"]], distribution.logpdf(t), distribution.logsf(t)),
            distribution.logsf(twins[["entry"]]),
        )
    )
    assert fit.loglik == pytest.approx((seen - entered).sum())
    assert fit.shape == pytest.approx(2, rel=0.1)
    assert abs(fit.params["z"] - 0.5) < 2 * fit.bse["z"] < 0.15
    assert_allclose(fit.bse, np.sqrt(fit.cov_params("information").iloc[0]), rtol=0.2)
    lower, upper = fit.curves({"z": 0}).confidence_band("survival", 1)
    assert 0.4 < lower < 0.5 < upper < 0.6
    assert "stationarity only" in fit.summary()
    old = rb.npml(
        "Surv(entry, t, died) ~ z + (1 | pair)", twins, "weibull", truncated=False, **QUICK
    )
    assert old.curves({"z": 0}).survival(1) > upper


def test_split_time_and_repeated_events_are_not_late_entry(frail):
    kidney, formula = table("kidney"), "Surv(start, stop, infected) ~ female + (1 | patient)"
    fit = rb.npml(formula, split_time(kidney, CUTS), "weibull", **QUICK)
    assert (fit.loglik, fit.shape) == pytest.approx((frail.loglik, frail.shape), abs=2e-3)
    stop = kidney.groupby("patient").days.cumsum()
    fit = rb.npml(
        formula, kidney.assign(start=stop - kidney.days, stop=stop), "weibull", shape=1, **QUICK
    )
    gaps = rb.npml("days ~ female", kidney, "weibull", shape=1, **KIDNEY)
    assert fit.loglik == pytest.approx(gaps.loglik, abs=1e-3)
    assert "not to select" in fit.summary()


def test_a_known_group_has_its_own_curves(frail):
    own, anyone = frail.curves({"female": 0, "patient": 21}), frail.curves({"female": 0})
    alive = np.exp(-np.exp(frail.prior.atoms) * 100**frail.shape)
    assert own.survival(100) == pytest.approx(frail.probabilities.loc[21] @ alive)
    assert own.survival(100) > anyone.survival(100) + 0.1
    lower, upper = frail.curves({"female": 0}, group=21).confidence_band("survival", 100)
    assert anyone.survival(100) < lower < own.survival(100) < upper
    with pytest.raises(rb.InputError, match="group 99 is not among"):
        frail.curves({"female": 0, "patient": 99})


def test_cured_groups_are_reported_as_such(rng, tmp_path):
    t = np.where(np.repeat(rng.random(100) < 0.6, 3), rng.exponential(size=300), np.inf)
    rows = pd.DataFrame({"t": t.clip(0, 4), "e": t < 4, "g": np.repeat(range(100), 3)})
    fit = rb.npml("t ~ 1", rows, "weibull", event="e", groups="g", **QUICK)
    frame, none = fit.posterior().to_frame(), ~rows.groupby("g").e.any()
    assert_allclose(frame.cured, none, atol=0.01)
    assert abs(frame.posterior_mean).max() < 1
    fit.save(tmp_path / "fit.json")
    fit = rb.load(tmp_path / "fit.json")
    lives = [fit.curves(group=g).remaining_life(0) for g in (none.idxmax(), none.idxmin())]
    assert lives == pytest.approx([np.inf, 1], abs=0.2)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (rb.glm, {"family": "piecewise", "cuts": [30, 600]}, r"\(600, inf\) has no event"),
        (rb.glm, {"family": "piecewise", "cuts": [30, 10]}, "rising order"),
        (rb.glm, {"family": "piecewise", "shape": 2}, "shape does not apply"),
        (rb.glm, {"family": "weibull", "cuts": [30]}, "piecewise family only"),
        (rb.glm, {"family": "weibull", "event": 0}, "no events"),
        (rb.glm, {"family": "poisson"}, "event applies to"),
        (rb.npml, {"family": "piecewise"}, "can't be told from the frailty"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(rb.InputError, match=message):
        method("days ~ female", table("kidney"), **{"event": "infected"} | options)


def test_times_that_are_fitted_exactly_have_no_shape():
    with pytest.raises(rb.InputError, match="no maximum"):
        rb.glm("t ~ z", {"t": [1, 1, 2, 2], "z": [0, 0, 1, 1]}, "weibull")


@pytest.mark.parametrize("family", ["gompertz", "piecewise"])
@pytest.mark.parametrize("group", [None, 21])
def test_a_saved_fit_keeps_its_curves_and_bands(family, group, tmp_path):
    kidney = table("kidney").assign(start=lambda d: d.days * (d.age > 50) / 3)
    method, options = (rb.npml, KIDNEY) if group else (rb.glm, {"event": "infected"})
    fit = method("days ~ female", kidney, family, entry="start", **options)
    fit.save(tmp_path / "fit.json")
    own, copy = (
        f.curves({"female": 0}, group=group) for f in (fit, rb.load(tmp_path / "fit.json"))
    )
    assert_allclose(copy.hazard([20, 200]), own.hazard([20, 200]))
    assert_allclose(*(c.confidence_band("survival", [20, 200]) for c in (copy, own)), rtol=1e-6)
