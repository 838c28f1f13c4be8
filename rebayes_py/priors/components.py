"""Fixed components that a prior mixes: a point mass, and Normal, uniform or exponential slabs.

Every slab has a log-density that is quadratic on an interval. Against Normal errors its posterior
is therefore a truncated Normal, and a uniform slab's against Student errors a truncated Student.
Any other pair of slab and likelihood is integrated by Gauss-Legendre quadrature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.documents import typed, typed_list
from ..likelihoods.base import LocationErrors, SamplingModel
from ..likelihoods.evaluation import BlockEvaluator
from ..solvers.matrix import IMPOSSIBLE, block_slices
from .quadrature import SHAPES, cell_edges, gauss_legendre
from .truncated import Truncated, area_between, log_fall, peak_density, signed_tails

# A standard error of this many scales makes a likelihood flat to rounding error.
_FLAT = 1e9
# A difference of tail areas underflows beyond this many standard errors, and keeps under ten digits
# if the standard error is this many times the interval.
_FAR, _VAGUE = 30.0, 1e4


class Nodes(NamedTuple):
    """Quadrature nodes, the cell that each stands for, and each component's weights on them."""

    points: Floats
    low: Floats
    high: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Slabs:
    """Components of one shape about a centre. A first one of scale 0 is the point at the centre."""

    shape: str
    centre: float
    scales: Floats
    #: The ends of each component, less the centre. An exponential one lies on one side of it.
    low: Floats
    high: Floats

    @classmethod
    def within(
        cls, bounds: Floats, shape: str, centre: float, scales: Floats, sides: Floats | int = 0
    ) -> Self:
        """Make components that lie below, about or above the centre, as ``sides`` is -1, 0 or 1.

        They are cut off at the bounds of θ, and those that are then empty or repeats are dropped.
        """
        extent = scales if shape == "uniform" else np.where(scales > 0, np.inf, 0)
        low = np.where(np.less_equal(sides, 0), -extent, 0).clip(bounds[0] - centre, 0)
        high = np.where(np.greater_equal(sides, 0), extent, 0).clip(0, bounds[1] - centre)
        keys = np.column_stack((low, high, scales * (shape != "uniform"))) + 0.0
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        kept = kept[(high > low)[kept] | (scales[kept] == 0)]
        return cls(shape, float(centre), scales[kept], low[kept], high[kept])

    def __len__(self) -> int:
        return len(self.scales)

    def take(self, columns: Ints | slice) -> Self:
        return replace(
            self, scales=self.scales[columns], low=self.low[columns], high=self.high[columns]
        )

    @property
    def points(self) -> int:
        """How many of the components are the point mass: 1 or 0."""
        return int(self.scales[0] == 0)

    def signed_scales(self) -> Floats:
        """Return the scales, negative for the components that lie wholly below the centre."""
        return np.where(self.high > 0, self.scales, 0 - self.scales)

    def _log_shape(self, offsets: Floats) -> Floats | float:
        """Return each slab's log-density, up to a constant, at offsets from the centre."""
        if self.shape == "uniform":
            return 0.0
        units = offsets / self.scales[self.points :, None]
        return -0.5 * units**2 if self.shape == "normal" else -abs(units)

    @cached_property
    def _log_normaliser(self) -> Floats:
        own = self.given(self.flat_errors())
        return self._log_shape(own.anchor) + np.log(own.scale * own.area)

    def areas(self) -> Floats:
        """Return the area under each slab, if its density at the centre were 1."""
        return np.exp(self._log_normaliser[:, 0])

    # In closed form.

    def flat_errors(self) -> LocationErrors:
        """Return one row that says nothing, whose posteriors are the components themselves."""
        sigma = _FLAT * (self.scales.max() or 1)
        return LocationErrors(np.array([self.centre]), np.array([sigma]), None)

    def errors_of(self, likelihood: SamplingModel) -> LocationErrors | None:
        """Return the rows' errors, an entry for each, if the convolutions have a closed form."""
        errors = likelihood.location_errors()
        if errors is None or (errors.df is not None and self.shape != "uniform"):
            return None
        told, flat = errors.sigma < np.inf, self.flat_errors()
        x, sigma = np.where(told, errors.x, flat.x), np.where(told, errors.sigma, flat.sigma)
        df = None if errors.df is None else np.broadcast_to(errors.df, x.shape)
        return LocationErrors(x, np.broadcast_to(sigma, x.shape), df)

    def given(self, errors: LocationErrors) -> Truncated:
        """Return the posterior of θ less the centre, for each slab and each row."""
        scales, low, high = (v[self.points :, None] for v in (self.scales, self.low, self.high))
        centre, spread = errors.x - self.centre, errors.sigma
        if self.shape == "normal":
            shrinkage = 1 / (1 + (spread / scales) ** 2)
            centre, spread = shrinkage * centre, np.sqrt(shrinkage) * spread
        elif self.shape == "exponential":
            centre = centre - np.where(high > 0, 1, -1) * spread * (spread / scales)
        return Truncated.of(centre, spread, low, high, errors.df)

    def log_convolutions(self, errors: LocationErrors, given: Truncated) -> Floats:
        """Return log ∫ p(row | θ) dH(θ) for each component H, less the likelihood's constant."""
        anchors = np.vstack((np.zeros((self.points, len(errors.x))), given.anchor))
        logs = log_fall(0, (errors.x - self.centre - anchors) / errors.sigma, errors.df)
        logs[self.points :] += self._log_shape(given.anchor) - self._log_normaliser
        logs[self.points :] += np.log(given.scale * given.area)
        return logs

    def _log_marginals(self, errors: LocationErrors) -> Floats:
        """Return `log_convolutions`, for uniform slabs by a plain difference where that is safe."""
        if self.shape != "uniform" or len(self) == self.points:
            return self.log_convolutions(errors, self.given(errors))
        x, sigma, df = errors.x - self.centre, errors.sigma, errors.df
        low, high = self.low[self.points :], self.high[self.points :]
        edges, place = np.unique(np.append(low, high), return_inverse=True)
        tails = signed_tails((edges[:, None] - x) / sigma, df)
        areas = area_between(tails[place[: len(low)]], tails[place[len(low) :]])
        areas *= sigma / peak_density(df)
        areas /= (high - low)[:, None]
        logs = np.empty((len(self), len(x)))
        logs[: self.points] = log_fall(0, x / sigma, df)
        np.log(areas, out=logs[self.points :])
        hard = np.flatnonzero((abs(x) > _FAR * sigma) | (sigma > _VAGUE * (high - low).min()))
        if len(hard):
            some = some_errors(errors, hard)
            logs[:, hard] = self.log_convolutions(some, self.given(some))
        return logs

    # By quadrature.

    def nodes(self, likelihood: SamplingModel | None) -> Nodes:
        """Return a quadrature rule that resolves every component, and these rows' likelihoods."""
        at_centre = np.full(self.points, self.centre)
        if len(self) == self.points:
            return Nodes(at_centre, at_centre, at_centre, np.ones((1, 1)))
        slabs = slice(self.points, None)
        ends = (v[slabs] for v in (self.scales, self.low, self.high))
        points, low, high = gauss_legendre(cell_edges(likelihood, self.shape, self.centre, *ends))
        offsets = points - self.centre
        inside = (offsets >= self.low[slabs, None]) & (offsets <= self.high[slabs, None])
        weights = np.zeros((len(self), self.points + len(points)))
        weights[: self.points, : self.points] = 1
        weights[slabs, slabs] = inside * np.exp(self._log_shape(offsets)) * (high - low)
        # A slab that is narrower than the rounding error of its centre is put on the nearest node.
        weights[weights.sum(axis=1) == 0, self.points + abs(offsets).argmin()] = 1
        weights /= weights.sum(axis=1, keepdims=True)
        lines = (np.append(at_centre, line) for line in (points, low, high))
        return Nodes(next(lines), next(lines), next(lines), weights)

    # For the solvers.

    def log_marginal(
        self, likelihood: SamplingModel, columns: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        if (errors := self.errors_of(likelihood)) is not None:
            chosen, order = self.take(np.sort(columns)), np.argsort(np.argsort(columns))
            # The closed form holds a dozen arrays at once, so its blocks are smaller.
            for rows in block_slices(len(errors.x), 4 * len(columns)):
                yield rows, chosen._log_marginals(some_errors(errors, rows))[order]
            return
        # The rule is that of all the components, so that every pass sees the same matrix.
        nodes = self.nodes(likelihood)
        used = nodes.weights[columns].any(axis=0)
        weights = nodes.weights[np.ix_(columns, used)]
        for rows, logs in BlockEvaluator(likelihood).blocks(nodes.points[used]):
            logs -= (peaks := np.maximum(logs.max(axis=0), IMPOSSIBLE))
            yield rows, np.log(weights @ np.exp(logs, out=logs)) + peaks

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("shape", "centre", "scales", "low", "high")}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        keys = ("scales", "low", "high")
        scales, low, high = np.array([typed_list(content[key], float) for key in keys])
        centre, points = typed(content["centre"], float), int(scales[0] == 0)
        ordered = (low <= 0) & (high >= 0) & (low < high) & (scales > 0) & (scales < np.inf)
        if content["shape"] not in SHAPES or not ordered[points:].all():
            raise ValueError("the prior's components are not distributions")
        return cls(content["shape"], centre, scales, low, high)


def some_errors(errors: LocationErrors, rows: slice | Ints) -> LocationErrors:
    df = None if errors.df is None else errors.df[rows]
    return LocationErrors(errors.x[rows], errors.sigma[rows], df)
