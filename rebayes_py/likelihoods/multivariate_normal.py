"""Normal means in several dimensions.

Stacks of small matrices have the shape (d, d, ...), so that every sweep runs along the long side.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.arrays import Column, Floats, Mask, require, require_finite
from ..base.errors import InputError, RowError
from ..solvers.matrix import block_slices
from .base import ExponentialFamily, SamplingModel, coordinate_names, typical
from .normal import Normal

MOST_COORDINATES = 20
# As a correlation. A matrix that was inverted in single precision is about this far from symmetric.
_ASYMMETRY = 1e-6
# A coordinate that keeps less than this share of its variance, given the others, is their function.
_SINGULAR = 1e-12


def invert(matrices: Floats) -> Floats:
    """Invert a stack of symmetric matrices in place, by the sweep operator, and return its pivots.

    The pivots are each coordinate's variance given those before it, so they are all positive just
    if a matrix is positive definite. An infinite variance gives a precision of 0.
    """
    pivots, update = np.empty(matrices.shape[1:]), np.empty(matrices.shape)
    for place in range(len(matrices)):
        pivots[place] = matrices[place, place]
        line = matrices[place] / pivots[place]
        line[place] = -1 / pivots[place]
        matrices -= np.multiply(matrices[place, :, None], line, out=update)
        matrices[place], matrices[:, place] = line, line
    matrices *= -1
    return pivots


def log_normaliser(pivots: Floats) -> Floats:
    """Return the log of a Normal density at its mean, in the coordinates of finite variance."""
    logs = np.log(2 * np.pi * pivots, out=np.zeros(pivots.shape), where=pivots < np.inf)
    return -0.5 * logs.sum(axis=0)


class _Factors(NamedTuple):
    precisions: Floats
    pivots: Floats


@dataclass(frozen=True, eq=False)
class MultivariateNormal(SamplingModel):
    """x ~ Normal(θ, cov).

    Each coordinate of x and each entry of cov is a column of its own, so that rows are checked,
    merged and spread over a cluster like those of any other model.
    """

    x: tuple[Column, ...]
    #: The d² entries, line by line.
    cov: tuple[Column, ...]
    labels: tuple[str, ...] = ()

    bounds = ((-np.inf, np.inf),) * 2
    settings = ("labels",)

    def ranges(self) -> Floats:
        return np.tile([-np.inf, np.inf], (len(self.x), 1))

    def names(self) -> tuple[str, ...]:
        return self.labels or coordinate_names(len(self.x))

    def columns(self) -> dict[str, Any]:
        places = range(len(self.x))
        names = [f"x[{i}]" for i in places] + [f"cov[{i}, {j}]" for i in places for j in places]
        return dict(zip(names, self.x + self.cov, strict=True))

    def first_column(self) -> Floats:
        return self.x[0]

    def with_columns(self, **changes: Any) -> Self:
        values = tuple((self.columns() | changes).values())
        return replace(self, x=values[: len(self.x)], cov=values[len(self.x) :])

    def shares_cov(self) -> bool:
        return not any(map(np.ndim, self.cov))

    def estimates(self) -> Floats:
        """Return x with shape (d, rows)."""
        return np.array(self.x)

    def variances(self) -> Floats:
        """Return the diagonals with shape (d, rows), or (d, 1) if all rows share them."""
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, self.cov[:: len(self.x) + 1])))

    def covariances(self) -> Floats:
        """Return the matrices with shape (d, d, rows), or (d, d, 1) if all rows share one."""
        given = self._given_covariances()
        return (given + given.swapaxes(0, 1)) / 2

    def _given_covariances(self) -> Floats:
        entries = np.array(np.broadcast_arrays(*map(np.atleast_1d, self.cov)))
        matrices = entries.reshape(len(self.x), len(self.x), -1)
        unseen = np.isposinf(matrices.diagonal().T)
        if unseen.any():  # What is infinitely noisy is unrelated to all else.
            matrices[(unseen | unseen[:, None]) & ~np.eye(len(self.x), dtype=bool)[..., None]] = 0
        return matrices

    @cached_property
    def _factors(self) -> _Factors:
        matrices = self.covariances()
        pivots = np.empty(matrices.shape[1:])
        with np.errstate(all="ignore"):
            for some in block_slices(matrices.shape[-1], len(self.cov)):
                pivots[:, some] = invert(matrices[..., some])
        return _Factors(matrices, pivots)

    def precisions(self) -> Floats:
        """Return the inverses of `covariances`."""
        return self._factors.precisions

    def check(self) -> None:
        names = iter(self.columns())
        for values in self.x:
            require_finite(next(names), values)
        for place, variances in enumerate(self.cov[:: len(self.x) + 1]):
            remedy = "cov must be positive definite, so each variance must be above 0"
            require(variances > 0, f"cov[{place}, {place}]", variances, remedy)
        given, sds = self._given_covariances(), np.sqrt(self.variances())
        self._require(np.isfinite(given) | np.eye(len(sds), dtype=bool)[..., None], "is infinite")
        with np.errstate(invalid="ignore"):
            uneven = abs(given - given.swapaxes(0, 1)) > _ASYMMETRY * sds * sds[:, None]
        self._require(~uneven, "differs from its mirror image; cov must be symmetric")
        self._require(abs(given) <= sds * sds[:, None] * (1 + _ASYMMETRY), _BEYOND_ONE)
        pivots = self._factors.pivots
        definite = (pivots > _SINGULAR * self.variances()) | (pivots == np.inf) & (sds == np.inf)
        if not definite.all():
            row, place = np.argwhere(~definite.T)[0]
            raise self._fault(
                row,
                f"cov is not positive definite: coordinate {place} has no variance left, given "
                "those before it. Check the order of its entries, or drop a coordinate that the "
                "others determine",
            )

    def _require(self, holds: Mask, problem: str) -> None:
        if not holds.all():
            row, i, j = np.argwhere(~np.moveaxis(holds, -1, 0))[0]
            value = self._given_covariances()[i, j, row]
            raise self._fault(row, f"cov[{i}, {j}], which is {value:.15g}, {problem}")

    def _fault(self, row: int, problem: str) -> InputError:
        return InputError(problem) if self.shares_cov() else RowError(int(row), problem)

    def informative(self) -> Mask:
        return self.variances().min(axis=0) < np.inf

    def locate(self) -> tuple[Floats, Floats]:
        return self.estimates(), np.sqrt(self.variances())

    def averageable(self) -> None:
        """Rows with like standard errors may have unlike correlations."""

    def coordinate(self, place: int) -> Normal:
        """Return the likelihood of one coordinate by itself."""
        return Normal(self.x[place], np.sqrt(self.cov[place * (len(self.x) + 1)]))

    def without_others(self, place: int) -> Self:
        """Return the same rows with only one coordinate observed."""
        entries = list(np.diag(np.full(len(self.x), np.inf)).ravel())
        kept = place * (len(self.x) + 1)
        entries[kept] = self.cov[kept]
        return replace(self, cov=tuple(entries))

    def kernel(self, theta: Floats) -> Floats:
        errors = self.estimates().T[:, None] - theta.T
        weighted = errors @ np.moveaxis(self.precisions(), -1, 0)
        return -0.5 * np.einsum("nmd,nmd->mn", weighted, errors, order="C")

    def constant(self) -> Floats:
        return log_normaliser(self._factors.pivots)

    def centre(self) -> Floats:
        """Return a middling value of each coordinate, where it was observed."""
        seen = np.broadcast_to(self.variances() < np.inf, (len(self.x), len(self.x[0])))
        return np.array([typical(line[some]) for line, some in zip(self.x, seen, strict=True)])

    def exponential_family(self) -> ExponentialFamily:
        """The statistics are P (x - centre), then the upper triangle of the precision P.

        If all rows share P, a line of ones stands for that triangle.
        """
        centre, precisions = self.centre(), self.precisions()
        offsets = self.estimates() - centre[:, None]
        pulls = np.einsum("ijn,jn->in", precisions, offsets)
        # With strong correlations, the terms that cancel are far larger than their sum.
        size = 0.5 * np.einsum("ii...,i...->...", precisions, offsets**2)
        first, second = np.triu_indices(len(centre))
        triangle, shared = precisions[first, second], self.shares_cov()

        def natural(theta: Floats) -> Floats:
            t = theta - centre
            products = t[:, first] * t[:, second] * np.where(first == second, -0.5, -1)
            return np.hstack((t, products @ triangle if shared else products))

        free = -0.5 * np.einsum("in,in->n", pulls, offsets)
        statistics = np.vstack((pulls, np.ones_like(free) if shared else triangle, free))
        return ExponentialFamily(statistics, natural, size)


_BEYOND_ONE = (
    "makes a correlation beyond ±1, so cov is not positive definite. Check that its diagonal holds "
    "variances, and not standard errors"
)
