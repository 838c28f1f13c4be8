"""The family of a proportional-hazards regression."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..formulas.rows import Selection
from ..likelihoods.base import typical
from ..likelihoods.survival import Weibull
from .families import Family
from .links import Link


@dataclass(frozen=True, eq=False)
class Lifetimes(Family):
    """Weibull proportional hazards: given the shape, an event is a Poisson count.

    ``y`` holds the events. Times are in a typical unit, so that the shape barely moves the atoms.
    """

    name, links = "weibull", ("log",)

    times: Weibull

    def take(self, rows: Any) -> Self:
        return replace(super().take(rows), times=self.times.take(rows))

    def at(self, shape: Any) -> Weibull:
        return self.times.with_columns(alpha=np.asarray(shape))

    def log_exposure(self, shape: Any) -> Floats:
        return self.at(shape).averageable().log_exposure

    def start(self) -> Floats:
        return np.log(self.y + 0.1)

    def sides(self) -> Floats:
        return self.y - 1

    def variance(self, eta: Floats, mu: Floats) -> Floats:
        return mu

    def _unit_deviance(self, eta: Floats, mu: Floats) -> Floats:
        return 2 * (mu - self.y * (eta + 1))

    def saturated(self, phi: Any) -> Floats:
        return self.at(phi).constant()

    def log_density(self, eta: Floats, phi: Any) -> Floats:
        return self.at(phi).log_density(eta)

    def score(self, eta: Floats, phi: Any) -> tuple[Floats, Floats]:
        expected = np.exp(eta + self.log_exposure(phi))
        return self.y - expected, expected


def bind_lifetimes(link: Link, y: Floats, rows: Selection, lam: Any) -> Lifetimes:
    """Check the times, and bind the family to them."""
    lam = np.asarray(1 / typical(y[y > 0]) if lam is None else lam)
    times = Weibull(y, np.asarray(1.0), lam, rows.column("event", 1), rows.column("entry", 0))
    times.check()
    return Lifetimes(link, times.event, np.ones(len(y)), times)
