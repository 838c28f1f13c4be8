"""Posteriors of multivariate Normal rows under a mixture of Normal components, in closed form."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..likelihoods.base import SamplingModel
from ..likelihoods.multivariate_normal import MultivariateNormal, invert, log_normaliser
from ..solvers.matrix import block_slices
from .base import Target

# Halving alone would reach the last digit in fewer steps than this.
_QUANTILE_STEPS = 100
_MODE_STEPS = 50


class Convolution(NamedTuple):
    """Some rows under each component. The last two axes are (components, rows)."""

    rows: slice
    #: The log of the marginal density, constants included.
    logs: Floats
    #: The inverse W of the two covariances' sum, and W (x - mean).
    precisions: Floats
    pulls: Floats


@dataclass(frozen=True)
class NormalComponents:
    """`Components` with means of shape (k, d) and covariances of shape (k, d, d)."""

    means: Floats
    covariances: Floats

    def __len__(self) -> int:
        return len(self.means)

    def take(self, some: Ints | list[int]) -> "NormalComponents":
        return NormalComponents(self.means[some], self.covariances[some])

    def convolved(self, x: Floats, noise: Floats) -> Iterator[Convolution]:
        """Take x as (d, rows), and its covariances as (d, d, rows) or (d, d, 1)."""
        own, shared = np.moveaxis(self.covariances, 0, -1)[..., None], noise.shape[-1] == 1
        size = self.means.size if shared else self.covariances.size
        for rows in list(block_slices(x.shape[1], size)) or [slice(0, 0)]:
            precisions = np.add(own, noise[:, :, None, slice(None) if shared else rows], order="C")
            pivots = invert(precisions)
            errors = x[:, None, rows] - self.means.T[..., None]
            pulls = np.einsum("ijkn,jkn->ikn", precisions, errors)
            logs = log_normaliser(pivots) - 0.5 * np.einsum("ikn,ikn->kn", pulls, errors)
            yield Convolution(rows, logs, precisions, pulls)

    def log_marginal(
        self, likelihood: SamplingModel, columns: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        for block in self.take(columns).posteriors(np.ones(len(columns)), likelihood):
            yield block.rows, block.logs

    def posteriors(self, masses: Floats, model: SamplingModel) -> Iterator["NormalPosterior"]:
        likelihood = cast(MultivariateNormal, model)
        x, precisions = likelihood.estimates(), likelihood.precisions()
        constant = np.broadcast_to(likelihood.constant(), x.shape[1])
        for block in self.convolved(x, likelihood.covariances()):
            logs = block.logs - constant[block.rows] + np.log(masses)[:, None]
            own = precisions if likelihood.shares_cov() else precisions[..., block.rows]
            yield NormalPosterior(self, block.rows, logs, x[:, block.rows], own)


@dataclass
class NormalMargins:
    """Mixtures of Normal curves. The arrays broadcast to (coordinates, components, rows)."""

    shares: Floats
    means: Floats
    sds: Floats

    def tail(self, cuts: Floats, upper: bool) -> Floats:
        """Take and return arrays of shape (coordinates, rows)."""
        z = (cuts[:, None] - self.means) / self.sds
        return np.minimum((self.shares * ndtr(-z if upper else z)).sum(axis=1), 1)

    def _heights(self, points: Floats) -> Floats:
        z = (points[:, None] - self.means) / self.sds
        return self.shares * np.exp(-0.5 * z * z) / (self.sds * np.sqrt(2 * np.pi))

    def quantile(self, level: float) -> Floats:
        """Invert the nearer tail, by Newton's method within the components' own quantiles."""
        own, upper = self.means + self.sds * ndtri(level), level > 0.5
        low, high, chance = own.min(axis=1), own.max(axis=1), min(level, 1 - level)
        if not chance:
            return low
        found = (own * self.shares).sum(axis=1).clip(low, high)
        for _ in range(_QUANTILE_STEPS):
            excess = (self.tail(found, upper) - chance) * (-1 if upper else 1)
            going = (abs(excess) > 1e-10 * chance) & (high - low > 4 * np.spacing(abs(found)))
            if not going.any():
                break
            low, high = np.where(excess < 0, (found, high), (low, found))
            step = found - excess / self._heights(found).sum(axis=1)
            step = np.where((step > low) & (step < high), step, (low + high) / 2)
            found = np.where(going, step, found)
        return found

    def mode(self) -> Floats:
        """Ascend by EM's steps, from the component's mean at which the density is highest."""
        heights = [self._heights(start).sum(axis=1) for start in self.means.swapaxes(0, 1)]
        found = np.take_along_axis(self.means, np.argmax(heights, axis=0)[:, None], axis=1)[:, 0]
        for _ in range(_MODE_STEPS):
            pulls = self._heights(found) / self.sds**2
            found = (pulls * self.means).sum(axis=1) / pulls.sum(axis=1)
        return found


@dataclass
class NormalPosterior:
    """A `PosteriorBlock`: for each row, a mixture of Normal distributions."""

    components: NormalComponents
    rows: slice
    #: The logs of mass times marginal density, less the likelihood's constant.
    logs: Floats
    x: Floats
    precisions: Floats

    def log_marginal(self) -> Floats:
        return logsumexp(self.logs, axis=0)

    def responsibilities(self) -> Floats:
        return softmax(self.logs, axis=0)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Each component's posterior mean and covariance, with last axes (components, rows)."""
        # Adding precisions keeps its digits whether the row or the component is the sharper.
        own = np.moveaxis(self.components.covariances, 0, -1)[..., None].copy()
        invert(own)
        invert(covariances := own + self.precisions[:, :, None])
        centres = self.components.means.T[..., None]
        pulls = np.einsum("ijn,jkn->ikn", self.precisions, self.x[:, None] - centres)
        return centres + np.einsum("ijkn,jkn->ikn", covariances, pulls), covariances

    @cached_property
    def _margins(self) -> NormalMargins:
        means, covariances = self.moments
        sds = np.sqrt(np.einsum("iikn->ikn", covariances))
        return NormalMargins(self.responsibilities(), means, sds)

    def mean(self) -> Floats:
        return np.einsum("ikn,kn->ni", self.moments[0], self._margins.shares)

    def cov(self) -> Floats:
        (means, within), shares = self.moments, self._margins.shares
        between = (means - self.mean().T[:, None]) * np.sqrt(shares)
        found = np.einsum("ijkn,kn->nij", within, shares)
        return found + np.einsum("ikn,jkn->nij", between, between)

    def sd(self) -> Floats:
        margins = self._margins
        squares = margins.sds**2 + (margins.means - self.mean().T[:, None]) ** 2
        return np.sqrt(np.einsum("ikn,kn->ni", squares, margins.shares))

    def mode(self) -> Floats:
        return self._margins.mode().T

    def quantile(self, level: float) -> Floats:
        return self._margins.quantile(level).T

    def tail(self, cuts: Floats, upper: bool, closed: bool) -> Floats:
        return self._margins.tail(cuts[:, None], upper).T

    def at(self, value: float) -> Floats:
        return np.zeros(self.x.T.shape)

    def expect(self, function: Callable[[Floats], Floats]) -> Floats:
        raise InputError(
            "expect sums over a prior's atoms, and this prior is a density in several dimensions. "
            "Use mean and cov for a linear or quadratic function, or fit with prior='npmle'"
        )

    def expect_target(self, target: Target) -> Floats:
        return self.expect(np.asarray)
