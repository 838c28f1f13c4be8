"""The weights of the three rules in the premium, and the back-test that chooses them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from ...base.arrays import Floats
from .bayes import PoissonRules
from .linear import supports_trend
from .portfolio import Portfolio
from .rules import RULES, Method, Rules

# The blends that are compared: all whose weights are multiples of a tenth.
_BLENDS = np.array([(i, j, 10 - i - j) for i in range(11) for j in range(11 - i)]) / 10
# A prediction counts as at least this share of the mean rate, as 0 would have infinite deviance.
_LEAST_RATE = 1e-3


@dataclass(frozen=True, eq=False)
class Blend:
    """A weight for each of `RULES`."""

    weights: Floats
    #: "back-test", "AIC" or "equal weights".
    chosen_by: str
    back_test: dict[str, Any] | None = None


def choose_blend(rows: Portfolio, method: Method, rules: Rules, last: str | None) -> Blend:
    """Back-test on the period named ``last`` if that can be done, and otherwise use the fits."""
    if last is not None and (tested := _back_test(rows, method, rules, last)):
        return tested
    if isinstance(bayes := rules.bayes, PoissonRules):
        # These are Akaike weights. Each atom has a place and a mass, and the Gamma two parameters.
        extra = max(2 * len(bayes.npmle.prior.atoms) - 3, 0)
        share = expit(bayes.npmle.loglik - bayes.gamma.loglik - extra)
        return Blend(np.array([0, 1 - share, share]), "AIC")
    return Blend(np.full(3, 1 / 3), "equal weights")


def _back_test(rows: Portfolio, method: Method, rules: Rules, name: str) -> Blend | None:
    exposed = rows.exposure > 0
    last = rows.time[exposed & (rows.repeats[rows.risk] > 0)].max()
    earlier = exposed & (rows.time < last)
    past = rows.where(earlier)
    held_out = exposed & (rows.time == last) & (past.counted[rows.risk] > 0)
    if not (held_out.any() and past.mean > 0) or (method.trend and not supports_trend(past)):
        return None
    trial = Rules.fit(rows, earlier, last, method, rules)
    test = rows.where(held_out)
    volume = test.exposure * trial.tariff.relativity[held_out]
    predicted = np.maximum(trial.premiums()[:, test.risk], _LEAST_RATE * past.mean) * volume
    claims, repeats = np.maximum(test.claims, 0), rows.repeats[test.risk]
    weights = _posterior_weights(claims, predicted, repeats, method.counts)

    candidates = dict(zip(RULES, predicted, strict=True)) | {"premium": weights @ predicted}
    candidates["no_experience"] = trial.bayes.rows.mean * volume
    candidates["own_experience"] = volume * np.maximum(
        trial.bayes.rows.observed[test.risk], _LEAST_RATE * past.mean
    )
    scores = {
        rule: {
            "deviance": float(
                2 * np.average(xlogy(claims, claims / each) - claims + each, weights=repeats)
            ),
            "predicted": float(repeats @ each),
        }
        for rule, each in candidates.items()
    }
    found = {"period": name, "risks": float(repeats.sum()), "claims": float(repeats @ claims)}
    return Blend(weights, "back-test", found | {"rules": scores})


def _posterior_weights(claims: Floats, predicted: Floats, repeats: Floats, counts: bool) -> Floats:
    """Average the blends by their quasi-Poisson likelihood on the held-out claims.

    The best blend of one period is mostly noise. This one is the best where the test is decisive,
    and an even one where it says nothing. The dispersion is that of the risks on which the rules
    disagree, so that one giant loss can't decide.
    """
    centre = predicted.mean(axis=0)
    leverage = repeats * predicted.var(axis=0) / centre
    if not leverage.any():
        return np.full(3, 1 / 3)
    dispersion = np.average((claims - centre) ** 2 / centre, weights=leverage)
    dispersion = max(dispersion, 1.0 if counts else 1e-12 * centre.mean())
    some = claims > 0
    weighted, of_losses = (repeats * claims)[some], predicted[:, some]
    logs = np.array([weighted @ np.log(blend @ of_losses) for blend in _BLENDS])
    logs -= _BLENDS @ (predicted @ repeats)
    chances = np.exp((logs - logs.max()) / dispersion)
    return chances @ _BLENDS / chances.sum()
