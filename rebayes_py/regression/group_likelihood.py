"""Given the coefficients, each unit's likelihood for its random intercept."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..likelihoods.base import Likelihood
from ..likelihoods.log_rates import UNEXPOSED, LogRate
from ..likelihoods.normal import Normal
from .design import Design
from .families import Family, Poisson
from .lifetime_family import Lifetimes

# A likelihood with no peak has no standard error, so it gets about the span of a logistic's rise.
_EXTREME_WIDTH = 1.5
# A unit with no exposure gets this much less than the most, in logs, so that it can be located.
_LOG_RANGE = 690.0


@dataclass(frozen=True)
class _Members:
    """The rows that have weight, sorted by unit."""

    family: Family
    base: Floats
    repeats: Floats
    phi: float
    starts: Ints
    #: Whether each unit's responses are all at one extreme, so that its likelihood has no peak.
    extreme: np.ndarray


@dataclass(frozen=True, eq=False)
class _Units(Likelihood):
    """The product of each unit's densities, for families that have no sufficient statistic."""

    guess: Floats
    unit: Floats
    members: _Members

    settings = ("members",)

    def log_density(self, theta: Floats) -> Floats:
        members, units = self.members, self.unit.astype(np.intp)
        sizes = members.starts[units + 1] - members.starts[units]
        firsts = np.cumsum(sizes) - sizes
        rows = np.repeat(members.starts[units] - firsts, sizes) + np.arange(sizes.sum())
        family, factors = members.family.take(rows), -members.repeats[rows] / (2 * members.phi)
        found = []
        # A block is sized by its units, which may have any number of rows.
        for some in np.array_split(theta, min(len(theta) * len(rows) // 2**17 + 1, len(theta))):
            eta = members.base[rows] + (
                some if some.shape[1] == 1 else np.repeat(some, sizes, axis=1)
            )
            found.append(np.add.reduceat(family.deviance(eta) * factors, firsts, axis=1))
        return np.concatenate(found)

    def locate(self) -> tuple[Floats, Floats]:
        centre, width = super().locate()
        extreme = self.members.extreme[self.unit.astype(np.intp)]
        return np.where(extreme, self.guess, centre), np.where(extreme, _EXTREME_WIDTH, width)


def unit_likelihood(design: Design, base: Floats, phi: float) -> tuple[Likelihood, Floats]:
    """Return the likelihood of the units that have weight, up to a constant, and their weights."""
    family, used = design.family, design.unit_weights > 0

    def total(values: Floats) -> Floats:
        return design.by_unit(values)[used]

    sizes, weights = design.unit_sizes[used], design.unit_weights[used]
    if family.link.name == "log" and isinstance(family, Poisson | Lifetimes):

        def log_exposure(family: Family) -> Floats:
            logs = base + family.log_exposure(phi) if isinstance(family, Lifetimes) else base
            top = logs[design.weights > 0].max()
            return np.maximum(top + np.log(total(np.exp(logs - top))), UNEXPOSED)

        before = family.before_entry()
        logs = np.maximum(logs := log_exposure(family), logs.max() - _LOG_RANGE)
        return LogRate(logs, total(family.y), before and log_exposure(before)), weights
    if (family.name, family.link.name) == ("gaussian", "identity"):
        return Normal(total(family.y - base) / sizes, np.sqrt(phi / sizes)), weights
    rows = np.flatnonzero(design.weights)
    groups = rows if design.groups is None else design.groups[rows]
    rows = rows[np.argsort(groups, kind="stable")]
    starts = np.append(0, np.cumsum(np.unique(groups, return_counts=True)[1]))
    repeats = design.member_weights[rows]
    extreme = np.isclose(abs(total(family.sides())), sizes)
    members = _Members(family.take(rows), base[rows], repeats, phi, starts, extreme)
    guess = total(family.start() - base) / sizes
    return _Units(guess, np.arange(len(guess), dtype=float), members), weights
