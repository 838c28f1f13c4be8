"""Posteriors under uniform slabs and a point, for rows with Normal or Student errors.

Together the slabs are a step function. So the errors' cdf at its edges gives every probability,
their density there gives the moments, and a quantile needs no iteration. That is several times as
quick as `SlabPosterior`, which takes the rows that are too far out or too vague for these formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..base.arrays import Floats
from ..likelihoods.base import LocationErrors
from .base import QUANTILE_SLACK, Target
from .components import Slabs
from .slab_posterior import SlabPosterior
from .truncated import area_between, log_fall, peak_density, signed_tails

# A variance keeps six digits or more for a row that is within this many standard errors of the
# slabs, and whose standard error is at most this many times the width of the narrowest.
_DEEPEST, _VAGUEST = 20.0, 100.0
# Student's second moment divides by df - 2.
_LEAST_DF = 2.5


class Steps(NamedTuple):
    """A density that is constant between edges, which are measured from a point with its mass."""

    centre: float
    edges: Floats
    heights: Floats
    point: float
    narrowest: float

    @classmethod
    def of(cls, slabs: Slabs, masses: Floats) -> "Steps | None":
        if slabs.shape != "uniform" or len(slabs) == slabs.points:
            return None
        low, high, shares = (v[slabs.points :] for v in (slabs.low, slabs.high, masses))
        edges = np.unique(np.concatenate((low, high, [0])))
        covered = (edges[:-1, None] >= low) & (edges[1:, None] <= high)
        heights, point = covered @ (shares / (high - low)), masses[: slabs.points].sum()
        return cls(slabs.centre, edges, heights, point, (high - low).min())

    def suits(self, errors: LocationErrors) -> bool:
        x, sigma, df = errors.x - self.centre, errors.sigma, errors.df
        outside = np.maximum(self.edges[0] - x, x - self.edges[-1])
        plain = (outside <= _DEEPEST * sigma) & (sigma <= _VAGUEST * self.narrowest)
        return bool(plain.all() and (df is None or (df >= _LEAST_DF).all()))


@dataclass
class StepPosterior:
    """A `PosteriorBlock`. Inside it, θ is measured from the point."""

    steps: Steps
    errors: LocationErrors
    #: Makes the same posteriors slab by slab, for the summaries that are seldom asked for.
    by_slabs: Callable[[], SlabPosterior]

    def __post_init__(self) -> None:
        steps, (x, self.sigma, self.df) = self.steps, self.errors
        self.x = x - steps.centre
        #: The edges in standard units, and the errors' tails beyond them, as (edges, rows).
        self.z = (steps.edges[:, None] - self.x) / self.sigma
        self.tails = signed_tails(self.z, self.df)
        #: The joint density of each row with θ in each step, with θ on the point, and in all.
        self.joint = area_between(self.tails[:-1], self.tails[1:]) * steps.heights[:, None]
        self.on_point = steps.point * self._density(self.x / self.sigma) / self.sigma
        self.on_slabs = self.joint.sum(axis=0)
        self.total = self.on_slabs + self.on_point

    def _density(self, z: Floats) -> Floats:
        return np.exp(log_fall(0, z, self.df)) * peak_density(self.df)

    def log_marginal(self) -> Floats:
        return np.log(self.total * self.sigma / peak_density(self.df))

    @cached_property
    def _jumps(self) -> Floats:
        return np.diff(self.steps.heights, prepend=0, append=0)

    def _partial_means(self) -> Floats:
        """Return the integral of z f(z) above each edge."""
        density = self._density(self.z)
        return density if self.df is None else density * (self.df + self.z**2) / (self.df - 1)

    def mean(self) -> Floats:
        moved = self.x * self.on_slabs + self.sigma * (self._jumps @ self._partial_means())
        return (self.steps.centre + moved / self.total)[:, None]

    def sd(self) -> Floats:
        partial, df = self._partial_means(), self.df
        first, ends = (self._jumps @ v / self.on_slabs for v in (partial, self.z * partial))
        second = 1 + ends if df is None else (df + (df - 1) * ends) / (df - 2)
        within, between = np.maximum(second - first**2, 0), (self.x / self.sigma + first) ** 2
        variance = (within + between * self.on_point / self.total) * self.on_slabs / self.total
        return (self.sigma * np.sqrt(variance))[:, None]

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        edges, cut = self.steps.edges, float(cuts[0] - self.steps.centre)
        found = (edges[:-1] >= cut if upper else edges[1:] <= cut) @ self.joint
        if edges[0] < cut < edges[-1] and cut not in edges:
            step = edges.searchsorted(cut) - 1
            at_cut = signed_tails((cut - self.x) / self.sigma, self.df)
            ends = (at_cut, self.tails[step + 1]) if upper else (self.tails[step], at_cut)
            found += self.steps.heights[step] * area_between(*ends)
        if (cut < 0 if upper else cut > 0) or (closed and cut == 0):
            found += self.on_point
        return np.minimum(found / self.total, 1)[:, None]

    def at(self, value: float) -> Floats:
        return (self.on_point / self.total * (value == self.steps.centre))[:, None]

    def quantile(self, level: float) -> Floats:
        # An upper quantile is the lower one of -θ, so that a level such as 1 - 1e-12 is kept.
        sign, rows = -1 if level > 0.5 else 1, np.arange(len(self.x))
        edges, heights = sign * self.steps.edges[::sign], self.steps.heights[::sign]
        wanted, joint = min(level, 1 - level) * self.total, self.joint[::sign]
        below = (edges[1:] <= 0) @ joint
        past_point = wanted > below
        on_point = past_point & (wanted * QUANTILE_SLACK <= below + self.on_point)
        wanted = wanted - past_point * self.on_point
        passed = np.cumsum(joint, axis=0)
        step = np.count_nonzero(passed[:-1] < wanted, axis=0)
        rest = (wanted - np.where(step > 0, passed[step - 1, rows], 0)) / heights[step]
        start = sign * self.tails[::sign][step, rows]
        tail = abs(start + rest).clip(0, 1)
        z = ndtri(tail) if self.df is None else stdtrit(self.df, tail)
        found = sign * self.x + self.sigma * np.where(np.signbit(start), -z, z)
        found = np.where(on_point, 0, found.clip(edges[step], edges[step + 1]))
        return (self.steps.centre + sign * found)[:, None]

    def responsibilities(self) -> Floats:
        return self.by_slabs().responsibilities()

    def mode(self) -> Floats:
        return self.by_slabs().mode()

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        return self.by_slabs().expect(function)

    def expect_target(self, target: Target) -> Floats:
        return self.by_slabs().expect_target(target)
