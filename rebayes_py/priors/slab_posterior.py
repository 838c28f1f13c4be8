"""Posteriors in closed form under a point mass and slabs: mixtures of truncated distributions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Floats, Ints
from ..likelihoods.base import LocationErrors
from ..observations.base import InMemoryRows
from .base import QUANTILE_SLACK, Target, mean_over_nodes
from .components import Slabs
from .truncated import Truncated

# Bisection alone would need about 45 steps for the accuracy that Newton's method is held to.
_QUANTILE_STEPS = 100
_MODE_STEPS = 200


@dataclass(frozen=True)
class SlabPosterior:
    """A `PosteriorBlock`. Inside it, θ is measured from the components' centre."""

    components: Slabs
    given: Truncated
    shares: Floats
    logs: Floats
    rows: InMemoryRows | None

    @classmethod
    def of(
        cls, components: Slabs, masses: Floats, errors: LocationErrors, rows: InMemoryRows | None
    ) -> "SlabPosterior":
        given = components.given(errors)
        joint = components.log_convolutions(errors, given)
        joint -= (shift := joint.max(axis=0))
        shares = np.exp(joint, out=joint) * masses[:, None]
        shares /= (sums := shares.sum(axis=0))
        return cls(components, given, shares, shift + np.log(sums), rows)

    def log_marginal(self) -> Floats:
        return self.logs

    def responsibilities(self) -> Floats:
        return self.shares

    def _null(self) -> Floats:
        return self.shares[: self.components.points].sum(axis=0)

    def _averaged(self, values: Floats) -> Floats:
        return (self.shares[self.components.points :] * values).sum(axis=0)

    def _moments(self) -> tuple[Floats, Floats]:
        means, variances = self.given.moments()
        mean = self._averaged(means)
        return mean, np.sqrt(
            self._averaged(variances + (means - mean) ** 2) + self._null() * mean**2
        )

    def _tail(self, cuts: Floats | float, upper: bool, closed: bool) -> Floats:
        beyond = np.less(cuts, 0) if upper else np.greater(cuts, 0)
        point = self._null() * (beyond | (closed & np.equal(cuts, 0)))
        return np.minimum(self._averaged(self.given.tail(cuts, upper)) + point, 1)

    def take(self, rows: Ints) -> "SlabPosterior":
        return replace(
            self, given=self.given.where((slice(None), rows)), shares=self.shares[:, rows]
        )

    def mean(self) -> Floats:
        return self.components.centre + self._averaged(self.given.moments()[0])[:, None]

    def sd(self) -> Floats:
        return self._moments()[1][:, None]

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        return self._tail(cuts - self.components.centre, upper, closed)[:, None]

    def at(self, value: float) -> Floats:
        return self._null()[:, None] * (value == self.components.centre)

    def mode(self) -> Floats:
        """Return where the density is highest, unless the point holds half of the probability."""
        given, rows = self.given, np.arange(self.shares.shape[1])
        if not len(given.anchor):
            return np.full((len(rows), 1), self.components.centre)
        peaks = given.anchor.copy()
        # Slabs of the other shapes peak at an anchor. Mean shift finds the peaks of Normal ones.
        for peak in peaks if self.components.shape == "normal" else ():
            for _ in range(_MODE_STEPS):
                pulls = given.density(peak) / given.scale**2
                moved = np.nan_to_num(self._averaged(pulls * given.anchor) / self._averaged(pulls))
                settled, peak[:] = np.allclose(moved, peak, rtol=1e-9, atol=0), moved
                if settled:
                    break
        best = np.argmax([self._averaged(given.density(peak)) for peak in peaks], axis=0)
        return self.components.centre + np.where(self._null() < 0.5, peaks[best, rows], 0)[:, None]

    def quantile(self, level: float) -> Floats:
        upper = level > 0.5
        chances = np.full(self.shares.shape[1], 1 - level if upper else level)
        return self.cuts_for(chances, upper)[:, None]

    def cuts_for(self, chances: Floats, upper: bool) -> Floats:
        """Invert each row's upper or lower tail, by Newton's method within a shrinking bracket."""
        sign = -1 if upper else 1
        mean, sd = self._moments()
        without, at_most = (self._tail(0.0, upper, closed) for closed in (False, True))
        on_point = (without < chances) & (at_most >= chances * QUANTILE_SLACK)
        # On this scale the tail grows. Cantelli's inequality brackets the root.
        inner, outer = sign * mean + sd, sign * mean - sd / np.sqrt(chances)
        inner = np.where(without >= chances, np.minimum(inner, 0), inner)
        outer = np.where(without < chances, np.maximum(outer, 0), outer)
        found = np.where(on_point, 0, (sign * mean + sd * ndtri(chances)).clip(outer, inner))
        live = np.flatnonzero(~on_point & (sd > 0) & (chances > 0))
        for _ in range(_QUANTILE_STEPS):
            if not len(live):
                break
            some, point = self.take(live), found[live]
            excess = some._tail(sign * point, upper, False) - chances[live]
            outer[live], inner[live] = np.where(
                excess < 0, (point, inner[live]), (outer[live], point)
            )
            step = point - excess / some._averaged(some.given.density(sign * point))
            inside = (step > outer[live]) & (step < inner[live])
            going = abs(excess) > 1e-10 * chances[live]
            going &= inner[live] - outer[live] > 1e-13 * (sd[live] + abs(point))
            found[live[going]] = np.where(inside, step, (outer[live] + inner[live]) / 2)[going]
            live = live[going]
        ends = self.components.high.max() if upper else self.components.low.min()
        return self.components.centre + np.where(chances > 0, sign * found, ends)

    def _nodes(self) -> tuple[Floats, Floats]:
        """Return values of θ and their probabilities, each of shape (nodes, rows)."""
        steps, probabilities = self.given.nodes()
        points, rows = self.components.points, self.shares.shape[1]
        shape = len(steps) * len(self.given.anchor), rows
        offsets = (self.given.anchor + self.given.scale * steps).reshape(shape)
        weights = (self.shares[points:] * probabilities).reshape(shape)
        values = self.components.centre + np.vstack((np.zeros((points, rows)), offsets))
        return values, np.vstack((self.shares[:points], weights))

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        return mean_over_nodes(function, *self._nodes())

    def expect_target(self, target: Target) -> Floats:
        assert self.rows is not None
        values, probabilities = self._nodes()
        return (probabilities * target(values, self.rows)).sum(axis=0)
