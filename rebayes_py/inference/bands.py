"""Sets of priors whose marginal fits the data, as constraints in cvxpy.

Constraints are homogeneous: they are on masses times a free positive scale, and on that scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtri

from ..base.arrays import Floats, Mask
from ..base.errors import InputError
from ..base.threads import in_threads
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..observations.ties import group_rows

# The CDF is matched at up to so many of the observed values, and averaged over so many sampling
# distributions. At that resolution the band is widened by little, and is built in a second or so.
_VALUES = 1000
_DISTRIBUTIONS = 1000
# Fewer values are used, down to the least, where distributions × values × grid points would pass
# this. That only widens the band.
_WORK = 3e7
_FEWEST_VALUES = 150
# Constraints in use at first. Few ever bind, and the others are added when they are violated.
_FIRST_CONSTRAINTS = 40
# A violation below this share of the band's radius is the linear program's own inexactness.
_SLACK = 1e-6
# Entries of the CDF in a thread's block (2 MB), and the blocks whose results are held at once.
_BLOCK_ENTRIES = 2**18
_BLOCKS_HELD = 16


@dataclass
class Band(ABC):
    """The masses on a grid whose marginal is near the empirical distribution."""

    #: The cvxpy solver that suits these constraints.
    solver: ClassVar[str]
    #: What went wrong each time that a solver failed on a program over this band.
    failures: list[str] = field(default_factory=list, kw_only=True)

    @abstractmethod
    def constraints(self, masses: Any, scale: Any, widened: Any = 1.0) -> list[Any]:
        """Return the constraints in use. ``widened`` stretches the band if the scale is 1."""

    def holds(self, masses: Floats, widened: float = 1.0) -> bool:
        """Return whether the masses meet every constraint; if not, put more of them in use."""
        return True


@dataclass
class _DKW(Band):
    cdf: Floats
    empirical: Floats
    radius: Floats
    used: Mask

    solver = "scipy"

    def constraints(self, masses: Any, scale: Any, widened: Any = 1.0) -> list[Any]:
        excess = (self.cdf - self.empirical[:, None])[self.used] / self.radius[self.used, None]
        return [excess @ masses <= widened * scale, -excess @ masses <= widened * scale]

    def holds(self, masses: Floats, widened: float = 1.0) -> bool:
        excess = abs(self.cdf @ masses - self.empirical) / self.radius * ~self.used
        padded = np.pad(excess, 1)
        worst = (excess > widened + _SLACK) & (excess >= padded[:-2]) & (excess >= padded[2:])
        self.used |= worst
        return not worst.any()


@dataclass
class _ChiSquare(Band):
    chances: Floats
    shares: Floats
    radius: float

    solver = "clarabel"

    def constraints(self, masses: Any, scale: Any, widened: Any = 1.0) -> list[Any]:
        import cvxpy as cp

        fitted, terms = self.chances @ masses, cp.Variable(len(self.shares))
        residuals = (self.chances - self.shares[:, None]) / np.sqrt(self.radius) @ masses
        # Each residual² / fitted <= term is a rotated second-order cone.
        cones = cp.SOC(terms + fitted, cp.vstack((2 * residuals, terms - fitted)), axis=0)
        return [cones, cp.sum(terms) <= widened * scale]


def _distributions(rows: InMemoryRows) -> InMemoryRows:
    """Return a row for each sampling distribution, in order, weighted by its share of rows."""
    columns = rows.likelihood.design_columns()
    if not columns:
        return rows.take(np.array([0]), np.ones(1))
    firsts, group = group_rows(columns)
    order = np.lexsort([values[firsts] for values in columns])
    return rows.take(firsts[order], np.bincount(group, rows.weights)[order] / rows.weights.sum())


def _at(distributions: InMemoryRows, values: Floats) -> SamplingModel:
    """Return each distribution with each value as its observation."""
    repeated = distributions.likelihood.take(np.repeat(np.arange(len(distributions)), len(values)))
    return repeated.with_columns(**{repeated.observed_name(): np.tile(values, len(distributions))})


def _mean_cdf(distributions: InMemoryRows, values: Floats, grid: Floats) -> Floats:
    def share(block: slice) -> Floats:
        some = distributions.take(block)
        found = np.asarray(_at(some, values).cdf(grid[:, None]), dtype=float)
        if found.shape != (len(grid), len(some) * len(values)) or not np.isfinite(found).all():
            raise InputError("the likelihood's cdf must be finite, and broadcast like log_density")
        return some.weights @ found.reshape(len(grid), len(some), -1)

    step = max(_BLOCK_ENTRIES // (len(values) * len(grid)), 1)
    blocks = [slice(start, start + step) for start in range(0, len(distributions), step)]
    total = np.zeros((len(grid), len(values)))
    for start in range(0, len(blocks), _BLOCKS_HELD):
        total += sum(in_threads(share, blocks[start : start + _BLOCKS_HELD]))
    return total.T


def dkw_band(rows: InMemoryRows, grid: Floats, alpha: float) -> Band:
    """The marginal CDF is within the Dvoretzky-Kiefer-Wolfowitz bound of the empirical one."""
    rows.likelihood.cdf(grid[:1, None])
    distributions, total = _distributions(rows), rows.weights.sum()
    observed = np.broadcast_to(
        rows.likelihood.columns()[rows.likelihood.observed_name()], len(rows)
    )
    values, place = np.unique(observed, return_inverse=True)
    empirical = np.cumsum(np.bincount(place, rows.weights)) / total
    radius = np.sqrt(np.log((2 if len(distributions) == 1 else 2 * np.e) / alpha) / (2 * total))
    most = int(
        np.clip(
            _WORK / (min(len(distributions), _DISTRIBUTIONS) * len(grid)), _FEWEST_VALUES, _VALUES
        )
    )
    if len(values) > most:
        kept = np.unique(np.searchsorted(empirical[:-1], np.linspace(0, 1, most)))
        values, empirical = values[kept], empirical[kept]
    sampling_error = np.zeros(len(values))
    if len(distributions) <= _DISTRIBUTIONS:
        cdf = _mean_cdf(distributions, values, grid)
    else:
        # Two interleaved samples stand for all. Their disagreement widens the band.
        picked = np.searchsorted(
            np.cumsum(distributions.weights), (np.arange(_DISTRIBUTIONS) + 0.5) / _DISTRIBUTIONS
        )
        halves = [
            distributions.take(half, np.full(len(half), 2 / _DISTRIBUTIONS))
            for half in _alternate(picked)
        ]
        first, second = (_mean_cdf(half, values, grid) for half in halves)
        cdf, sampling_error = (first + second) / 2, abs(first - second).max(axis=1) / 2
    used = np.arange(len(values)) % -(-len(values) // _FIRST_CONSTRAINTS) == 0
    return _DKW(cdf, empirical, radius + sampling_error, used)


def _alternate(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.isin(np.arange(len(places)) % 4, (0, 3))
    return places[first], places[~first]


def chi2_band(rows: InMemoryRows, grid: Floats, alpha: float) -> Band:
    """Pearson's statistic is within its quantile."""
    distributions, outcomes, total = (
        _distributions(rows),
        rows.likelihood.outcomes(),
        rows.weights.sum(),
    )
    if outcomes is None or len(distributions) > 1:
        raise InputError(
            "method 'chi2' compares the shares of each count, so it needs rows that all have "
            "the same distribution, with at most 2,000 possible counts, as in Bmix with one k; "
            "use method='dkw'"
        )
    place = np.searchsorted(outcomes, rows.likelihood.first_column())
    shares = np.bincount(place, rows.weights, len(outcomes)) / total
    chances = np.exp(_at(distributions, outcomes).log_density(grid[:, None])).T
    return _ChiSquare(chances, shares, float(chdtri(len(outcomes) - 1, alpha)) / total)
