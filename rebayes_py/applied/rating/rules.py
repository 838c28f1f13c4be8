"""The three credibility rules, fitted to some or all of a portfolio's periods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...base.arrays import Floats
from .bayes import BayesRules, PoissonRules
from .linear import LinearRule, Lines, buhlmann_straub, hachemeister, shows_trend
from .period_models import NegativeBinomial, SkewedAmounts
from .portfolio import Portfolio
from .tariff import RatingFactors, Tariff, common_growth

RULES = ("buhlmann_straub", "gamma", "npmle")


@dataclass(frozen=True, eq=False)
class Method:
    """What the user asked for."""

    counts: bool
    trend: bool
    factors: RatingFactors | None


@dataclass(frozen=True, eq=False)
class Rules:
    """Rates at one time, per unit of exposure times the tariff's relativity."""

    tariff: Tariff
    #: The log of the common growth in a period, if there is a trend.
    growth: float | None
    linear: LinearRule
    bayes: BayesRules | PoissonRules

    @classmethod
    def fit(
        cls, rows: Portfolio, used: Any, time: float, method: Method, known: "Rules | None" = None
    ) -> "Rules":
        """Fit the rows ``used``, to predict at ``time``.

        ``known`` is the fit to all rows. Its parameters are where the search starts, and where
        these rows have one period for each risk, it lends its variation within risks.
        """
        tariff = Tariff(np.ones(len(rows.risk)), {}, [])
        if method.factors is not None:
            tariff = method.factors.fit(rows, used)
        rows = replace(rows, exposure=rows.exposure * tariff.relativity, time=rows.time - time)
        rows = rows.where(used)
        losses, growth = replace(rows, claims=np.maximum(rows.claims, 0)), None
        if method.trend:
            linear, growth = hachemeister(rows), common_growth(losses)
            losses = replace(losses, exposure=losses.exposure * np.exp(growth * losses.time))
        else:
            within = known.linear.within if known and not rows.replicates else None
            linear = buhlmann_straub(rows, within)
        bayes: BayesRules | PoissonRules
        model = known.bayes.model if known else None
        if losses.mean and rows.replicates:
            pilot = (NegativeBinomial if method.counts else SkewedAmounts).pilot(losses)
            bayes = BayesRules(losses, pilot.at(model.parameters) if model else pilot, True)
        else:
            bayes = BayesRules(losses, model, False) if model else PoissonRules(losses)
        return cls(tariff, growth, linear, bayes)

    def premiums(self) -> Floats:
        """Return each of `RULES` for each risk."""
        return np.vstack((self.linear.premium, self.bayes.means()))

    def intervals(self, level: float, calibrate: bool) -> Floats:
        """Return intervals for the risks' rates, as (2, risks).

        The Bayes rules give all risks one trend. Its error, and the spread of the risks' own trends
        about it, are added in quadrature.
        """
        ends, rows = self.bayes.intervals(level, calibrate), self.bayes.rows
        if self.growth is None or not rows.mean:
            return ends
        lines, centre = Lines.of(rows), self.bayes.means()[1].clip(*ends)
        leverage = rows.repeats * lines.leverage
        excess = leverage @ lines.slope**2 - lines.within * (rows.repeats @ (leverage > 0) - 1)
        spread = leverage.sum() - leverage @ lines.leverage / leverage.sum()
        variance = max(excess / spread, 0) + lines.within / leverage.sum()
        drift = ndtri((1 + level) / 2) * np.sqrt(variance) * lines.centre
        below, above = np.hypot(ends - centre, drift)
        return np.array([np.maximum(centre - below, 0), centre + above])

    def structure(self) -> dict[str, Any]:
        growth = {}
        if self.growth is not None:
            growth["growth"] = float(np.expm1(self.growth))
        elif shows_trend(self.bayes.rows):
            growth["ignored_growth"] = float(np.expm1(common_growth(self.bayes.rows)))
        return self.linear.structure | growth | self.bayes.structure()
