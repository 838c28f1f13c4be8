"""Credibility over several periods."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb
from rebayes_py.applied.rating import bayes
from rebayes_py.applied.rating.period_models import Histories, NegativeBinomial, SkewedAmounts
from rebayes_py.applied.rating.portfolio import Portfolio

from ..helpers import table

RATES = ["buhlmann_straub", "gamma", "npmle", "lower", "upper", "premium"]


def panel(rng, theta, years=4, swing=0.0, severity=None, size=1.0):
    """Return the arguments for risks of these rates. Severities have mean 1."""
    risk = np.repeat(np.arange(len(theta)), years)
    exposure = size * rng.lognormal(0, 0.5, len(theta))[risk] * rng.uniform(0.7, 1.3, len(risk))
    shocks = rng.gamma(swing**-2, swing**2, len(risk)) if swing else 1
    claims = rng.poisson(theta[risk] * exposure * shocks)
    found = {"exposure": exposure, "risk": risk, "period": np.tile(np.arange(years), len(theta))}
    if severity is None:
        return {"claims": claims} | found
    row = np.repeat(np.arange(len(risk)), claims)
    losses = np.bincount(row, rng.lognormal(-(severity**2) / 2, severity, len(row)), len(risk))
    return {"claims": losses, "kind": "amounts"} | found


def two_groups(rng, count):
    return np.where(rng.random(count) < 0.1, 4.0, 0.7)


def errors(found, theta):
    return (found[RATES].sub(theta, axis=0) ** 2).mean()


def states(**options):
    d = table("hachemeister")
    arguments = {"risk": d.unit, "period": d.period, "kind": "ratios"} | options
    return rb.credibility(d.ratio, d.weight, **arguments)


@pytest.fixture
def few_rows():
    exposure = np.exp([0, 0.3, 1.0, 2.0])
    return Portfolio(np.array([0, 0, 1, 1]), np.array([0, 3, 1, 40.0]), exposure, 0, np.ones(2))


def test_the_likelihood_of_counts_is_scipys(few_rows):
    rows, theta = few_rows, np.array([0.2, 1, 6])
    model = NegativeBinomial(1.0, 1.0, np.zeros(2), np.array([np.log1p(0.4), 0.5]))
    found = Histories(rows).logs(model, theta) + model.constant(rows)[:, None]
    size, means = rows.exposure[:, None] ** 0.5 / 0.4, np.outer(rows.exposure, theta)
    logs = stats.nbinom.logpmf(rows.claims[:, None], size, size / (size + means))
    poisson = stats.poisson.logpmf(rows.claims, rows.exposure) + rows.exposure
    assert_allclose(found, (logs - poisson[:, None]).reshape(2, 2, 3).sum(axis=1))


@pytest.mark.parametrize("power", [0.1, 1.0])
def test_the_likelihood_of_amounts_is_scipys_with_the_right_mean(few_rows, power):
    rows, theta = few_rows, np.array([0.2, 1, 6])
    parameters = np.array([0, 1, 0.5, np.log(0.6), -80, 1, power])
    found = Histories(rows).logs(SkewedAmounts(1.0, 1.0, parameters, parameters), theta)
    no_loss = np.exp(-np.outer(rows.exposure, theta**0.5))
    shape, ratio = 1 / (0.6 * power**2), (rows.claims / rows.exposure)[:, None]
    scale = theta / (1 - no_loss) / stats.gengamma.mean(shape, power)
    density = (1 - no_loss) * ratio * stats.gengamma.pdf(ratio, shape, power, scale=scale)
    logs = np.log(np.where(ratio > 0, density, no_loss))
    assert_allclose(found, logs.reshape(2, 2, 3).sum(axis=1))


def test_overdispersion_is_not_taken_for_heterogeneity(rng):
    theta = two_groups(rng, 800)
    given = panel(rng, theta, swing=0.7, size=2)
    found = rb.credibility(**given)
    assert found.attrs["structure"]["overdispersion"] == pytest.approx(0.49, rel=0.2)
    totals = [np.bincount(given["risk"], given[name]) for name in ("claims", "exposure")]
    squares = errors(found, theta)
    assert squares.npmle < 0.75 * ((rb.Pmix(*totals).predict() - theta) ** 2).mean()
    assert squares.premium < 0.75 * squares.buhlmann_straub


def test_poisson_periods_give_the_rules_of_the_totals(rng):
    claims = np.repeat(rng.poisson(rng.gamma(2, 1, 300)), 2)  # Underdispersed, so c is 0.
    found, totals = rb.credibility(claims, risk=np.arange(600) // 2), 2 * claims[::2]
    assert_allclose(found.npmle, rb.Pmix(totals, 2).predict(), rtol=0.02, atol=0.01)
    assert_allclose(found.gamma, rb.gamma_poisson(totals, 2).posterior_mean(), rtol=0.01)


def test_skewed_amounts_with_periods_of_no_loss(rng):
    theta = rng.gamma(2, 0.5, 800)
    found = rb.credibility(**panel(rng, theta, severity=1.5))
    squares = errors(found, theta)
    assert max(squares.npmle, squares.premium) < 0.85 * squares.buhlmann_straub
    assert 0.92 < np.mean((found.lower <= theta) & (theta <= found.upper)) < 0.99
    assert found.premium.mean() == pytest.approx(theta.mean(), rel=0.1)


def test_one_giant_loss_is_not_charged_every_year(rng):
    given = panel(rng, np.ones(600), years=3, severity=1.2, size=0.1) | {"period": None}
    given["claims"][:3] = 0, 0, 250
    with pytest.warns(rb.ModelWarning, match="of the total"):
        found = rb.credibility(**given)
    assert found.npmle[0] < 0.05 * found.observed[0]


def test_the_back_test_predicts_the_last_period_from_the_others(rng):
    d = pd.DataFrame(panel(rng, two_groups(rng, 300), swing=0.5)).sample(frac=0.9, random_state=0)
    found, past = rb.credibility(**d), rb.credibility(**d[d.period < 3].iloc[:, :3])
    last, test = d[(d.period == 3) & d.risk.isin(past.index)], found.attrs["back_test"]
    assert (test["period"], test["risks"], test["claims"]) == ("3", len(last), last.claims.sum())
    for rule in found.attrs["blend"]:
        means = last.risk.map(past[rule]) * last.exposure
        logs = stats.poisson.logpmf(last.claims, [last.claims, means])
        assert test["rules"][rule]["deviance"] == pytest.approx(-2 * np.diff(logs.T).mean(), 0.01)
    weights = pd.Series(found.attrs["blend"])
    assert_allclose(found.premium, found[weights.index] @ weights)
    assert found.columns[-1] == "premium"
    assert json.loads(json.dumps(found.attrs, allow_nan=False)) == found.attrs


def test_two_periods_are_back_tested_and_unnamed_ones_are_not(rng):
    given = panel(rng, two_groups(rng, 100), years=2)
    assert rb.credibility(**given).attrs["chosen_by"] == "back-test"
    assert rb.credibility(**given | {"period": None}).attrs["chosen_by"] == "equal weights"


@settings(max_examples=2)
@given(st.floats(-8, 8), st.floats(-8, 8), st.integers(0, 99))
def test_units_and_the_order_of_rows_do_not_matter(money, volume, seed):
    d = table("hachemeister").sample(frac=1, random_state=seed)
    losses, exposure = d.ratio * d.weight * 10**money, d.weight * 10**volume
    found = rb.credibility(losses, exposure, risk=d.unit, kind="amounts")
    assert_allclose(found[RATES] / 10 ** (money - volume), states(period=None)[RATES], rtol=2e-3)


def test_weights_repeat_risks(rng):
    d = pd.DataFrame(panel(rng, rng.gamma(2, 1, 40), size=3))
    twice = pd.concat([d, d[d.risk < 15].assign(risk=lambda t: t.risk + 100)], ignore_index=True)
    for trend in (False, True):
        found = rb.credibility(**d, weights=1 + (d.risk < 15), trend=trend)
        wanted = rb.credibility(**twice, trend=trend)[:40]
        assert_allclose(found.buhlmann_straub, wanted.buhlmann_straub)
        assert_allclose(found.premium, wanted.premium, rtol=0.03)


def test_rating_factors_give_the_glms_rate_and_balance(rng):
    region, age = rng.choice(list("abc"), 300), rng.uniform(20, 70, 300)
    theta = rng.gamma(4, 0.25, 300) * np.where(region == "a", 3, 1) * np.exp(-0.02 * (age - 45))
    d = pd.DataFrame(panel(rng, theta))
    factors = pd.DataFrame({"region": region[d.risk], "age": age[d.risk]})
    found = rb.credibility(**d, factors=factors, balance=True)
    glm = rb.glm("claims ~ region + age", d.join(factors), "poisson", offset=np.log(d.exposure))
    assert_allclose(found.expected, (glm.predict() / d.exposure)[::4], rtol=1e-6)
    assert found.attrs["relativities"]["age"]["per unit"] == pytest.approx(np.exp(glm.params.age))
    assert d.risk.map(found.premium) @ d.exposure == pytest.approx(d.claims.sum())
    assert errors(found, theta).premium < errors(rb.credibility(**d), theta).premium


def test_the_latest_factors_price_a_risk_and_no_category_is_free():
    risk, use = [1, 1, 2, 2, 3, 3, 4, 4, 5, 5], list("abaabbbbcc")
    with pytest.warns(rb.ModelWarning, match="no claims in use c"):
        found = rb.credibility([1, 6, 1, 1, 6, 6, 6, 6, 0, 0], risk=risk, factors={"use": use})
    assert found.expected[1] == pytest.approx(6 * found.expected[2])
    assert 0.1 < found.premium[5] < 0.3


def test_hachemeisters_rule_with_short_histories(rng):
    d = table("hachemeister")
    d = pd.concat([d, pd.DataFrame([[6, 12, 2500, 900], [7, 12, np.nan, 0]], columns=d.columns)])
    d = d.reset_index(drop=True)
    found = rb.credibility(
        d.ratio, d.weight, risk=d.unit, period=d.period, kind="ratios", trend=True
    )
    s = found.attrs["structure"]
    covariance = s["between_covariance"]
    between = [[s["between_variance"], covariance], [covariance, s["between_slope_variance"]]]
    line, when = np.array([s["collective"], s["collective_slope"]]), np.array([1, -1])
    gain = between @ when / (when @ between @ when + s["within_variance"] / 900)
    assert found.buhlmann_straub[6] == pytest.approx(line[0] + gain[0] * (2500 - line @ when))
    assert found.buhlmann_straub[7] == pytest.approx(line[0])


def test_a_trend_is_not_confused_with_a_change_of_mix(rng):
    theta = np.r_[np.full(100, 5.0), np.full(100, 20.0)]
    d = pd.DataFrame(panel(rng, theta, years=6))
    d["claims"] = rng.poisson(theta[d.risk] * d.exposure * 1.1 ** (d.period - 6))
    found = rb.credibility(**d[(d.risk < 100) | (d.period > 2)], trend=True)
    assert found.attrs["structure"]["growth"] == pytest.approx(0.1, abs=0.02)
    assert found.npmle.mean() == pytest.approx(theta.mean(), rel=0.05)
    assert np.mean((found.lower <= theta) & (theta <= found.upper)) > 0.93


@pytest.mark.parametrize(
    "spell",
    [
        lambda q: q.to_timestamp(),
        lambda q: q.strftime("%d/%m/%Y"),
        lambda q: q.to_timestamp().strftime("%m/%d/%Y"),
        lambda q: q,
        lambda q: q.strftime("Q%q %Y"),
        lambda q: [f"P{n + 1}" for n in range(12)],
    ],
)
def test_periods_in_any_notation(spell):
    names = spell(pd.period_range("1970Q3", periods=12, freq="Q"))
    found = states(period=pd.Index(names)[table("hachemeister").period - 1], trend=True)
    assert_allclose(found.buhlmann_straub, [2436.75, 1650.53, 2073.30, 1507.07, 1759.40], atol=0.01)


def test_a_sample_of_a_large_portfolio_gives_nearly_the_same_premiums(rng, monkeypatch):
    given = panel(rng, rng.gamma(2, 0.2, 4000), years=3) | {"period": None}
    whole = rb.credibility(**given)
    monkeypatch.setattr(bayes, "_MOST_RISKS", 1000)
    assert (rb.credibility(**given).premium / whole.premium - 1).abs().mean() < 0.02


def test_many_risks_of_one_period_are_binned_accurately(rng, monkeypatch):
    exposure = rng.uniform(0.8, 1, 4000) * (np.arange(4000) > 0)
    claims = rng.poisson(rng.gamma(2, 0.3, 4000) * exposure)
    exact = rb.credibility(claims, exposure)
    monkeypatch.setattr(bayes, "MANY_ROWS", 100)
    monkeypatch.setattr("rebayes_py.applied.gamma_poisson.MANY_ROWS", 100)
    assert_allclose(rb.credibility(claims, exposure), exact, rtol=1e-3, atol=1e-5)


def test_the_band_holds_the_true_curve(rng):
    held = []
    for _ in range(12):
        claims = rng.poisson(2 * rng.gamma(2, 0.5, 2000))
        curve = pd.DataFrame(rb.credibility(claims, 2).attrs["curve"])
        truth = (curve.claims + 2) / (2 + 2)
        held.append(truth.between(curve.lower, curve.upper).all())
        assert np.median((curve.upper - curve.lower) / truth) < 0.6
    assert sum(held) >= 11


def test_the_curve_passes_through_the_premiums(rng):
    claims = rng.poisson(np.repeat(rng.gamma(2, 0.5, 200), 3))
    found = rb.credibility(claims, risk=np.arange(600) // 3, balance=True)
    curve = pd.DataFrame(found.attrs["curve"]).set_index("claims")
    risks = found.set_index((found.observed * 3).round()).groupby(level=0).first()
    both, columns = curve.index.intersection(risks.index), ["buhlmann_straub", "npmle", "premium"]
    assert len(both) > 5
    assert_allclose(curve.loc[both, columns], risks.loc[both, columns], rtol=1e-5)
    assert len(rb.plot_credibility(found).figure.axes) == 3
    drawn = rb.plot_credibility(found, show="curve")
    assert_allclose(drawn.lines[0].get_ydata(), curve.npmle)
    assert len(drawn.collections) == 1


def test_large_losses_leave_room_for_the_label_of_the_curve():
    table = pd.DataFrame(
        1.0, index=[0], columns=["observed", "gamma", "npmle", "lower", "upper", "premium"]
    )
    curve = {"exposure": [1, 1], "claims": [0, 3e7], "lower": [0, 1], "upper": [2, 3]}
    table.attrs = {
        "curve": curve | {"npmle": [1, 2]},
        "kind": "amounts",
        "trend": True,
        "level": 0.95,
    }
    ax = rb.plot_credibility(table, show="curve")
    ax.figure.canvas.draw()
    assert not ax.xaxis.get_offset_text().get_text()
    assert ax.xaxis.get_major_formatter()(2e7) == "20M"


@pytest.mark.parametrize(("kind", "value"), [("counts", 0), ("counts", 3), ("amounts", 3)])
def test_equal_claims(kind, value):
    found = rb.credibility(np.full(30, value), risk=np.arange(30) // 5, kind=kind)
    assert_allclose(found[["buhlmann_straub", "gamma", "npmle", "premium"]], value, rtol=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": [1, 2, 3, 1, 1, 3]}, "row 4 .*risk b has period 1 a second time"),
        ({"exposure": [1, 1, -1, 1, 1, 1]}, "row 2 .*exposure is -1"),
        ({"exposure": [1, 0, 1, 1, 1, 1], "kind": "amounts"}, "row 1 .*impossible with exposure 0"),
        ({"claims": [1, 2.5, 0, 0, 1, 1]}, "row 1 .*For money, set kind"),
        ({"claims": [1, -9, 0, 0, 1, 1], "kind": "ratios"}, "row 1 .*too large to be recoveries"),
        ({"claims": [0] * 6, "kind": "amounts"}, "every loss is 0"),
        ({"risk": ["a", None, "a", "b", "b", "b"]}, "row 1 .*risk is missing"),
        ({"risk": ["a", "b"]}, "for 6 rows"),
        ({"risk": None}, "period needs risk"),
        ({"risk": None, "period": None, "kind": "amounts"}, "need several periods"),
        ({"period": None, "trend": True}, "trend needs risk and period"),
        ({"period": ["Jan", "Feb", "Mar"] * 2}, "order of periods"),
        ({"period": ["01/02/2020", "02/01/2020", "03/03/2020"] * 2}, "order of periods"),
        ({"weights": [1, 2, 1, 1, 1, 1]}, "row 1 .*same in all"),
        ({"kind": "money"}, "choose 'counts'"),
        ({"factors": ["region"]}, "must be a table"),
        ({"factors": {"region": ["n", "s"]}}, "2 rows but claims has 6"),
        ({"factors": {"age": [1, 2, 3, np.nan, 5, 6]}}, "row 3 .*factor is missing"),
    ],
)
@pytest.mark.filterwarnings("ignore:the risks have only")
def test_bad_input(changes, message):
    given = {"claims": [1, 2, 0, 0, 1, 1], "risk": list("aaabbb"), "period": [1, 2, 3] * 2}
    with pytest.raises(rb.InputError, match=message):
        rb.credibility(**given | changes)


def test_doubtful_input():
    d = table("hachemeister")
    for arguments in ({"risk": d.unit}, {}):
        with pytest.warns(rb.ModelWarning, match="look like money"):
            rb.credibility(d.ratio, **arguments)
    with pytest.warns(rb.ModelWarning, match="many are 0"):
        rb.credibility([0, 0, 0, 250, 400, 0, 90])
    with pytest.warns(rb.ModelWarning, match="negative in 1 of 60"):
        rb.credibility(d.ratio.where(d.index > 0, -5), risk=d.unit, kind="ratios")
    with pytest.warns(rb.ModelWarning, match="codes such as 201912"):
        states(period=d.period + 88 * (d.period > 6), trend=True)
    with pytest.warns(rb.ModelWarning, match="only 1 periods beyond"):
        rb.credibility([1, 2, 5], risk=[1, 1, 2])


def test_the_account_tells_of_an_ignored_trend():
    assert "+2.4% a period, which these premiums ignore" in states().attrs["account"][0]
    assert "ignore" not in states(period=None).attrs["account"][0]


def test_with_one_period_the_premium_follows_the_prior_that_fits(rng):
    for theta, rule in ((rng.gamma(2, 1, 3000), "gamma"), (two_groups(rng, 3000), "npmle")):
        found = rb.credibility(rng.poisson(3 * theta), 3)
        assert found.attrs["blend"][rule] > 0.8
