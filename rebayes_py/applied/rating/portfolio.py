"""The claims experience of a portfolio, with a row for each period of each risk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Floats, Ints

# In a sample of risks, one without claims is drawn a fifth as often as one with average claims.
_CLAIM_FREE_CHANCE = 0.25
# The sample is spread evenly over bands of this width in log claims, and in each over exposure.
_BAND = 0.2


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Rows in the order of their risks, and within each risk in the order of time."""

    #: Each row's risk, numbered from 0. A risk may have no rows.
    risk: Ints
    #: Counts or total amounts, never ratios.
    claims: Floats
    exposure: Floats
    #: In periods. It is 0 throughout if the user gave none.
    time: Floats
    #: For each risk, how many it stands for.
    repeats: Floats

    def by_risk(self, values: Any) -> Floats:
        """Sum a value of each row within the risks."""
        return np.bincount(self.risk, values, len(self.repeats))

    @cached_property
    def periods(self) -> Floats:
        return self.by_risk(self.exposure > 0)

    @cached_property
    def total_claims(self) -> Floats:
        return self.by_risk(self.claims)

    @cached_property
    def total_exposure(self) -> Floats:
        return self.by_risk(self.exposure)

    @cached_property
    def observed(self) -> Floats:
        """Each risk's claims per unit of exposure, or 0 if it has none."""
        return self.total_claims / np.where(self.total_exposure > 0, self.total_exposure, np.inf)

    @cached_property
    def mean(self) -> float:
        return float(self.repeats @ self.total_claims / (self.repeats @ self.total_exposure))

    @cached_property
    def counted(self) -> Floats:
        """The repeats of the risks that have exposure, and 0 for the others."""
        return self.repeats * (self.periods > 0)

    @cached_property
    def replicates(self) -> float:
        """The degrees of freedom within risks."""
        return float(self.counted @ (self.periods - 1))

    def where(self, rows: Any) -> "Portfolio":
        """Keep some rows, and the numbering of the risks."""
        columns = self.risk, self.claims, self.exposure, self.time
        risk, claims, exposure, time = (column[rows] for column in columns)
        return Portfolio(risk, claims, exposure, time, self.repeats)

    def sample(self, most: int) -> tuple["Portfolio", Floats]:
        """Return about ``most`` risks that stand for all, and the chance that each had.

        A small portfolio is kept whole. Otherwise the sample is systematic in claims and exposure,
        and favours the risks with large claims, on which the prior's tail rests.
        """
        chance = 1.0 * (self.counted > 0)
        kept = np.flatnonzero(chance)
        if len(kept) > most:
            claims = self.total_claims / np.average(self.total_claims, weights=self.counted)
            chance = self.counted * (_CLAIM_FREE_CHANCE + np.sqrt(claims))
            chance = np.minimum(chance * (most / chance.sum()), 1)
            size = self.total_exposure / (self.total_exposure + self.total_exposure.mean())
            order = np.argsort(np.round(np.log(claims + 1e-9) / _BAND) + size, kind="stable")
            drawn = np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0
            kept = np.sort(order[drawn])
        number = np.full(len(self.repeats), -1)
        number[kept] = np.arange(len(kept))
        rows = self.where(number[self.risk] >= 0)
        repeats = self.repeats[kept] / chance[kept]
        return replace(rows, risk=number[rows.risk], repeats=repeats), chance[kept]
