"""Normal and Student distributions cut to an interval, accurately however far out or narrow it is.

Everything is measured from the interval's most probable point, its anchor, which lies ``depth``
standard units from the centre of the whole distribution. So no density underflows, and no two
tail areas are subtracted where they would cancel.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, erfcx, ndtr, stdtr

from ..base.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NORMAL_AREA = np.sqrt(2 * np.pi)
# Quadrature stops where the log-density has fallen by this.
_NEGLIGIBLE = 40.0
# Where the log-density changes by less than this, the midpoint rule is right to 1e-9, and beats a
# difference of tail areas.
_NARROW = 1e-4
# The Normal's moments in closed form lose digits beyond this depth, and under this width.
_DEEPEST, _NARROWEST = 100.0, 0.02


def log_fall(depth: Floats | float, step: Floats, df: Floats | None) -> Floats:
    """Return log f(depth + step) - log f(depth)."""
    if df is None:
        return step * (-0.5 * step - depth)
    return -(df + 1) / 2 * np.log1p(step * (2 * depth + step) / (df + depth * depth))


def peak_density(df: Floats | None) -> Floats | float:
    """Return f(0)."""
    return 1 / _NORMAL_AREA if df is None else np.exp(-betaln(df / 2, 0.5)) / np.sqrt(df)


def signed_tails(z: Floats, df: Floats | None) -> Floats:
    """Return F(z) where z is negative, and F(z) - 1 elsewhere, so that no digit is lost."""
    return np.copysign(ndtr(-abs(z)) if df is None else stdtr(df, -abs(z)), -z)


def area_between(lower: Floats, upper: Floats) -> Floats:
    """Return the probability between two points, from their `signed_tails`."""
    return upper - lower + (np.signbit(upper) > np.signbit(lower))


def _mills_ratio(z: Floats, df: Floats | None) -> Floats:
    """Return the upper tail's area over the density."""
    if df is None:
        return np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2))
    tail = stdtr(df, -z)
    direct = np.exp(np.log(tail) - log_fall(0, z, df)) / peak_density(df)
    ratio = df / (z * z)
    series = (df + z * z) / (df * z) * (1 - ratio / (df + 2) * (1 - 3 * ratio / (df + 4)))
    return np.where(tail > 1e-280, direct, np.nan_to_num(series, posinf=0))


def _beyond(depth: Floats, step: Floats, df: Floats | None) -> Floats:
    """Return the area beyond depth + step, over the density at depth."""
    return _mills_ratio(depth + step, df) * np.exp(log_fall(depth, step, df))


def _mended(area: Floats, depth: Floats, width: Floats, df: Floats | None) -> Floats:
    """Use the midpoint rule for intervals that are narrow."""
    rate = 1 + depth if df is None else (df + 1) * (1 + depth) / (df + depth * depth)
    if not (narrow := width * rate < _NARROW).any():
        return area
    return np.where(narrow, width * np.exp(log_fall(depth, width / 2, df)), area)


def _one_side(depth: Floats, width: Floats, df: Floats | None) -> Floats:
    return _mended(_mills_ratio(depth, df) - _beyond(depth, width, df), depth, width, df)


class Truncated(NamedTuple):
    """Distributions of ``anchor + scale * δ``, where δ is from ``-below`` to ``above``.

    The arrays have shape (components, rows). Unless ``depth`` is 0, one side has no width.
    """

    anchor: Floats
    scale: Floats
    depth: Floats
    below: Floats
    above: Floats
    df: Floats | None
    #: The integral of the density over δ, relative to its value at the anchor.
    area: Floats

    @classmethod
    def of(
        cls, centre: Floats, scale: Floats, low: Floats, high: Floats, df: Floats | None
    ) -> "Truncated":
        if df is None and low.size and np.isinf(low).all() and np.isinf(high).all():
            constants = (np.broadcast_to(v, centre.shape) for v in (0.0, np.inf, _NORMAL_AREA))
            depth, endless, area = constants
            return cls(centre, scale, depth, endless, endless, None, area)
        anchor = np.minimum(np.maximum(centre, low), high)
        depth = abs(anchor - centre) / scale
        below, above = (anchor - low) / scale, (high - anchor) / scale
        inner = _beyond(depth, np.minimum(below, above), df)
        outer = _beyond(depth, np.maximum(below, above), df)
        area = np.where(depth > 0, inner, 1 / peak_density(df) - inner) - outer
        area = _mended(area, depth, below + above, df)
        df = None if df is None else np.broadcast_to(df, anchor.shape)
        return cls(anchor, np.broadcast_to(scale, anchor.shape), depth, below, above, df, area)

    def where(self, index: object) -> "Truncated":
        return Truncated(*(None if part is None else part[index] for part in self))  # type: ignore

    def _is_normal(self) -> bool:
        """Return whether nothing is cut off."""
        return self.df is None and bool(np.isinf(self.below).all() and np.isinf(self.above).all())

    def nodes(self) -> tuple[Floats, Floats]:
        """Return values of δ and their probabilities, along a new first axis."""
        depth, df, shape = self.depth, self.df, (-1,) + (1,) * self.depth.ndim
        fall = 2 * _NEGLIGIBLE
        square = fall if df is None else (df + depth**2) * np.expm1(fall / (df + 1))
        reach = square / (depth + np.sqrt(depth**2 + square))
        steps, weights = [], []
        for sign, width in ((-1, self.below), (1, self.above)):
            # The nodes spread out as they leave the anchor, which suits Student's long tails.
            length = np.log1p(np.minimum(width, reach) / (1 + depth))
            step = (1 + depth) * np.expm1(length * (_NODES.reshape(shape) + 1) / 2)
            density = np.exp(log_fall(depth, step, df)) * (1 + depth + step) * length
            steps.append(sign * step)
            weights.append(density * _WEIGHTS.reshape(shape))
        both = np.concatenate(weights)
        return np.concatenate(steps), both / both.sum(axis=0)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and the variances."""
        if self._is_normal():
            return self.anchor, self.scale**2
        mean, variance = np.empty((2, *self.depth.shape))
        hard = np.ones(mean.shape, dtype=bool)
        if self.df is None:
            hard = (self.depth > _DEEPEST) | (self.below + self.above < _NARROWEST)
            ends = [np.minimum(side, 1e150) for side in (self.below, self.above)]
            lower, upper = (np.exp(log_fall(self.depth, end, None)) for end in ends)
            slope = np.where(self.above > self.below, self.depth, -self.depth)
            mean = (lower - upper) / self.area - slope
            variance = 1 - (ends[0] * lower + ends[1] * upper) / self.area - mean * (slope + mean)
        if hard.any():
            steps, probabilities = self.where(hard).nodes()
            mean[hard] = (probabilities * steps).sum(axis=0)
            variance[hard] = (probabilities * (steps - mean[hard]) ** 2).sum(axis=0)
        return self.anchor + self.scale * mean, self.scale**2 * np.maximum(variance, 0)

    def tail(self, cuts: Floats | float, upper: bool) -> Floats:
        if self._is_normal():
            return ndtr((self.anchor - cuts if upper else cuts - self.anchor) / self.scale)
        step = np.clip((cuts - self.anchor) / self.scale, -self.below, self.above)
        # The side away from the anchor is integrated, as it is the one that can be tiny.
        rising = (step > 0) | ((step == 0) & (self.below > 0))
        step = abs(step)
        rest = np.nan_to_num(np.where(rising, self.above, self.below) - step, posinf=np.inf)
        outer = _one_side(self.depth + step, rest, self.df) / self.area
        outer = np.nan_to_num(outer * np.exp(log_fall(self.depth, step, self.df))).clip(0, 1)
        return np.where(rising == upper, outer, 1 - outer)

    def density(self, values: Floats) -> Floats:
        step = (values - self.anchor) / self.scale
        inside = (step >= -self.below) & (step <= self.above)
        return inside * np.exp(log_fall(self.depth, abs(step), self.df)) / (self.area * self.scale)
