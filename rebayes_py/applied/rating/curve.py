"""The premium curve: what a risk of a given size pays, against its claims."""

import numpy as np

from ...base.arrays import Floats
from .portfolio import Portfolio
from .rules import RULES, Rules

# There is a curve for a small, a middling and a large risk: these quantiles of total exposure.
_SIZES = (0.1, 0.5, 0.9)
# Each has at most so many points. It spans this central share of the risks that are near its size.
_POINTS, _SPAN = 21, 0.99
# Those are the risks within this factor of its exposure.
_NEAR = 2.0


def _quantile(values: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def _like_risks(rows: Portfolio, exposure: float, counts: bool) -> Portfolio:
    """Make up risks of this exposure whose claims run from few to many, evenly over periods."""
    near = (rows.total_exposure > exposure / _NEAR) & (rows.total_exposure < exposure * _NEAR)
    near &= rows.counted > 0
    repeats = rows.repeats[near]
    periods = int(_quantile(rows.periods[near], repeats, (0.5,))[0])
    rates = _quantile(rows.observed[near], repeats, ((1 - _SPAN) / 2, (1 + _SPAN) / 2))
    low, high = exposure * np.array([min(rates[0], rows.mean), max(rates[1], rows.mean)])
    if counts:
        totals = np.unique(np.linspace(np.floor(low), np.ceil(high), _POINTS).round())
        claims = (totals[:, None] + np.arange(periods)) // periods
    else:
        totals = np.unique(np.linspace(low, high, _POINTS))
        losses = rows.by_risk(rows.claims > 0)[near]
        with_loss = np.average(losses, weights=repeats * (losses > 0)) if losses.any() else 1
        with_loss = min(round(with_loss), periods)
        claims = np.outer(totals / with_loss, np.arange(periods) < with_loss)
    risk = np.repeat(np.arange(len(totals)), periods)
    volumes = np.full(len(risk), exposure / periods)
    return Portfolio(risk, claims.ravel(), volumes, np.zeros(len(risk)), np.ones(len(totals)))


def premium_curves(
    rules: Rules, weights: Floats, counts: bool, level: float
) -> dict[str, list[float]]:
    """Return the columns of a table with a row for each point of each curve.

    With a trend a risk's premium depends on when its claims fell, so only the Bayes rules, which
    see claims restated to the next period, have a curve.
    """
    rows, curves = rules.bayes.rows, []
    if not rows.mean:
        return {}
    for exposure in np.unique(_quantile(rows.total_exposure, rows.counted, _SIZES)):
        risks = _like_risks(rows, exposure, counts)
        curve = {"exposure": risks.total_exposure, "periods": risks.periods}
        if not counts:
            curve["periods_with_loss"] = risks.by_risk(risks.claims > 0)
        curve["claims"] = risks.total_claims
        if rules.growth is None:
            curve["buhlmann_straub"] = rules.linear.of(risks)
        curve["gamma"], curve["npmle"] = rules.bayes.means(risks)
        lower, upper = rules.bayes.band(risks, level)
        curve["lower"] = np.minimum(lower, curve["npmle"])
        curve["upper"] = np.maximum(upper, curve["npmle"])
        if rules.growth is None:
            curve["premium"] = weights @ [curve[rule] for rule in RULES]
        curves.append(curve)
    return {name: np.concatenate([curve[name] for curve in curves]).tolist() for name in curves[0]}
