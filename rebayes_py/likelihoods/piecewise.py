"""Lifetimes whose baseline hazard is constant between given times."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Column, Floats
from .survival import Lifetime


@dataclass(frozen=True, eq=False)
class PiecewiseExponential(Lifetime):
    """The hazard is the frailty times a rate for each piece. A piece includes its later end."""

    x: Column
    #: The times at which the rate changes, and the log of the rate in each piece.
    cuts: Floats
    log_rates: Floats
    event: Column = None
    entry: Column = None
    right: Column = None
    origin: float | None = None

    settings = ("cuts", "log_rates", "origin")

    def pieces(self) -> tuple[Floats, Floats]:
        return self.cuts, self.log_rates

    def _totals(self) -> Floats:
        """Return the cumulative hazard at the start of each piece."""
        return np.append(0, np.cumsum(np.diff(self.cuts, prepend=0) * np.exp(self.log_rates[:-1])))

    def log_hazard(self, time: Floats) -> Floats:
        return self.log_rates[np.searchsorted(self.cuts, time)]

    def log_cumulative_hazard(self, start: Floats | None, length: Floats) -> Floats:
        begins = np.asarray(0.0 if start is None else start)[..., None]
        edges = np.concatenate(([0], self.cuts, [np.inf]))
        lived = np.diff(np.clip(edges - begins, 0, np.asarray(length)[..., None]))
        return np.log(lived @ np.exp(self.log_rates))

    def log_hazard_given(self, log_cumulative: Floats) -> Floats:
        return self.log_rates[np.searchsorted(np.log(self._totals()[1:]), log_cumulative)]

    def time_given(self, log_cumulative: Floats) -> Floats:
        totals, reached = self._totals(), np.exp(log_cumulative)
        piece = np.searchsorted(totals[1:], reached)
        further = (reached - totals[piece]) / np.exp(self.log_rates[piece])
        return np.append(0, self.cuts)[piece] + further
