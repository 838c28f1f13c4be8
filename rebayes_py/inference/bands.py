"""Sets of priors whose marginal fits the data, as constraints in cvxpy.

Constraints are homogeneous: they are on masses times a free positive scale, and on that scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..base.arrays import Floats, Mask
from ..base.errors import InputError
from ..base.threads import in_threads
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..observations.ties import group_rows

# The CDF is matched at up to so many of the observed values, and averaged over so many laws.
_VALUES = 1000
_LAWS = 1000
# Fewer values are used where laws × values × grid points would pass this. That only widens.
_WORK = 3e7


class Band(ABC):
    """The masses on a grid whose marginal is near the data's own law."""

    solver: str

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

    solver = "SCIPY"

    def constraints(self, masses: Any, scale: Any, widened: Any = 1.0) -> list[Any]:
        excess = (self.cdf - self.empirical[:, None])[self.used] / self.radius[self.used, None]
        return [excess @ masses <= widened * scale, -excess @ masses <= widened * scale]

    def holds(self, masses: Floats, widened: float = 1.0) -> bool:
        excess = abs(self.cdf @ masses - self.empirical) / self.radius * ~self.used
        padded = np.pad(excess, 1)
        worst = (excess > widened + 1e-6) & (excess >= padded[:-2]) & (excess >= padded[2:])
        self.used |= worst
        return not worst.any()


@dataclass
class _ChiSquare(Band):
    chances: Floats
    shares: Floats
    radius: float

    solver = "CLARABEL"

    def constraints(self, masses: Any, scale: Any, widened: Any = 1.0) -> list[Any]:
        import cvxpy as cp

        fitted, terms = self.chances @ masses, cp.Variable(len(self.shares))
        residuals = (self.chances - self.shares[:, None]) / np.sqrt(self.radius) @ masses
        # Each residual² / fitted <= term is a rotated second-order cone.
        cones = cp.SOC(terms + fitted, cp.vstack((2 * residuals, terms - fitted)), axis=0)
        return [cones, cp.sum(terms) <= widened * scale]


def _laws(rows: InMemoryRows) -> InMemoryRows:
    """Return a row for each distinct law, with the share of the rows that have it, in order."""
    columns = rows.likelihood.design_columns()
    if not columns:
        return rows.take(np.array([0]), np.ones(1))
    firsts, group = group_rows(columns)
    order = np.lexsort([values[firsts] for values in columns])
    return rows.take(firsts[order], np.bincount(group, rows.weights)[order] / rows.weights.sum())


def _at(laws: InMemoryRows, values: Floats) -> SamplingModel:
    """Return each law with each value as its observation."""
    repeated = laws.likelihood.take(np.repeat(np.arange(len(laws)), len(values)))
    return repeated.with_columns(**{repeated.observed_name(): np.tile(values, len(laws))})


def _mean_cdf(laws: InMemoryRows, values: Floats, grid: Floats) -> Floats:
    def share(block: slice) -> Floats:
        some = laws.take(block)
        found = np.asarray(_at(some, values).cdf(grid[:, None]), dtype=float)
        if found.shape != (len(grid), len(some) * len(values)) or not np.isfinite(found).all():
            raise InputError("the likelihood's cdf must be finite, and broadcast like log_density")
        return some.weights @ found.reshape(len(grid), len(some), -1)

    step = max(2**18 // (len(values) * len(grid)), 1)
    blocks = [slice(start, start + step) for start in range(0, len(laws), step)]
    total = np.zeros((len(grid), len(values)))
    for start in range(0, len(blocks), 16):
        total += sum(in_threads(share, blocks[start : start + 16]))
    return total.T


def dkw_band(rows: InMemoryRows, grid: Floats, alpha: float) -> Band:
    """The marginal CDF is within the Dvoretzky-Kiefer-Wolfowitz bound of the empirical one."""
    rows.likelihood.cdf(grid[:1, None])
    laws, total = _laws(rows), rows.weights.sum()
    observed = np.broadcast_to(
        rows.likelihood.columns()[rows.likelihood.observed_name()], len(rows)
    )
    values, place = np.unique(observed, return_inverse=True)
    empirical = np.cumsum(np.bincount(place, rows.weights)) / total
    radius = np.sqrt(np.log((2 if len(laws) == 1 else 2 * np.e) / alpha) / (2 * total))
    most = int(np.clip(_WORK / (min(len(laws), _LAWS) * len(grid)), 150, _VALUES))
    if len(values) > most:
        kept = np.unique(np.searchsorted(empirical[:-1], np.linspace(0, 1, most)))
        values, empirical = values[kept], empirical[kept]
    doubt = np.zeros(len(values))
    if len(laws) <= _LAWS:
        cdf = _mean_cdf(laws, values, grid)
    else:
        # Two interleaved samples of the laws stand for all. Their disagreement widens the band.
        picked = np.searchsorted(np.cumsum(laws.weights), (np.arange(_LAWS) + 0.5) / _LAWS)
        halves = [laws.take(half, np.full(len(half), 2 / _LAWS)) for half in _alternate(picked)]
        first, second = (_mean_cdf(half, values, grid) for half in halves)
        cdf, doubt = (first + second) / 2, abs(first - second).max(axis=1) / 2
    used = np.arange(len(values)) % -(-len(values) // 40) == 0
    return _DKW(cdf, empirical, radius + doubt, used)


def _alternate(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.isin(np.arange(len(places)) % 4, (0, 3))
    return places[first], places[~first]


def chi2_band(rows: InMemoryRows, grid: Floats, alpha: float) -> Band:
    """Pearson's statistic is within its quantile."""
    laws, outcomes, total = _laws(rows), rows.likelihood.outcomes(), rows.weights.sum()
    if outcomes is None or len(laws) > 1:
        raise InputError(
            "method 'chi2' compares the shares of each count, so it needs rows of one law with at "
            "most 2,000 possible counts, as in Bmix with one k; use method='dkw'"
        )
    place = np.searchsorted(outcomes, rows.likelihood.first_column())
    shares = np.bincount(place, rows.weights, len(outcomes)) / total
    chances = np.exp(_at(laws, outcomes).log_density(grid[:, None])).T
    return _ChiSquare(chances, shares, float(chdtri(len(outcomes) - 1, alpha)) / total)
