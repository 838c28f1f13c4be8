"""REBayes' grids: an array, or a count of even points over a range that each function chooses."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, as_floats, as_number, is_whole, require_nonnegative
from ..base.errors import InputError, ModelWarning, warn
from ..grids.specified import require_size
from ..observations.base import InMemoryRows
from ..observations.sketch import locate

#: REBayes moves the ends of most grids out by this much, whatever the units of the data.
MARGIN = 1e-4
# A margin of more than this share of a typical standard error would spoil the fit. It is then
# measured in standard errors.
_HARMLESS = 0.1
# Points further apart than this many standard errors round the estimates coarsely.
_COARSE = 4
# Steps that differ by less than this share count as equal. It allows for grids printed from R.
_EVEN = 1e-3


def as_count(v: Any) -> int | None:
    """Return v if it is a count. R has no whole numbers of its own, so one may come as 300.0."""
    return int(v) if is_whole(v) or (isinstance(v, float) and v.is_integer()) else None


def is_even(points: Floats) -> bool:
    steps = np.diff(points)
    return bool(len(steps) and steps.min() > 0 and np.ptp(steps) <= _EVEN * steps.mean())


def even_step(name: str, points: Floats) -> float:
    """Return the step of a grid, which must be even."""
    if points.ndim != 1 or not np.isfinite(points).all() or not is_even(points):
        raise InputError(f"{name} must be evenly spaced and increasing, as from np.linspace")
    return float(points[-1] - points[0]) / (len(points) - 1)


def pair(first: Any, second: Any) -> Any:
    """Return the grid of two coordinates, which is automatic if either axis is."""
    return None if first is None or second is None else (first, second)


class Axis:
    """One coordinate of θ, with each row's own estimate of it, from which a count gets its range.

    Where a count's points would be too coarse the methods warn. If the axis ``gives_way`` they then
    return None, for the automatic grid.
    """

    def __init__(self, rows: InMemoryRows, coordinate: int = 0, gives_way: bool = True) -> None:
        self.gives_way = gives_way
        with np.errstate(all="ignore"):
            estimates, errors = (part[coordinate] for part in locate(rows))
            used = rows.likelihood.informative() & np.isfinite(estimates) & np.isfinite(errors)
        self.estimates, self.errors, self.weights = (
            estimates[used],
            errors[used],
            rows.weights[used],
        )

    def locations(self, v: Any, margin: float = MARGIN, tail: float = 0.0) -> Any:
        """Span the estimates from the quantile ``tail`` to its opposite, and a margin beyond."""
        if not self._is_count(v):
            return v
        low, high = np.quantile(self.estimates, [tail, 1 - tail])
        margin = self._harmless(margin)
        return self._unless_coarse(v, low - margin, high + margin)

    def chances(self, v: Any) -> Any:
        """Span all probabilities but the margins."""
        return self._unless_coarse(v, MARGIN, 1 - MARGIN) if self._is_count(v) else v

    def rates(self, v: Any, margin: float = MARGIN) -> Any:
        """Span the estimates and a margin, but start no nearer to 0 than that."""
        if not self._is_count(v):
            return v
        margin = self._harmless(margin)
        low = max(self.estimates.min() - margin, abs(margin))
        return self._unless_coarse(v, low, max(self.estimates.max() + margin, low))

    def scales(self, v: Any, margin: float = MARGIN, eps: Any = None, values: Any = None) -> Any:
        """Span the estimates, or other ``values``. A user's margin, ``eps``, always holds."""
        if eps is not None:
            require_nonnegative("eps", np.asarray(eps := as_number("eps", eps)))
        if not self._is_count(v):
            return _without_negatives(v)
        values = self.estimates if values is None or not len(values) else values
        low, high = values.min(), values.max()
        if eps is not None:
            return _without_negatives(self._unless_coarse(v, low - eps, high + eps))
        margin = self._harmless(margin)
        return self._unless_coarse(v, low - margin if low > margin else low, high + margin)

    def _is_count(self, v: Any) -> bool:
        # With no rows to span, the native model says what is wrong.
        return as_count(v) is not None and self.weights.any()

    def _harmless(self, margin: float) -> float:
        error = float(np.median(self.errors))
        return margin if abs(margin) <= _HARMLESS * error else margin * error

    def _unless_coarse(self, v: Any, low: float, high: float) -> Floats | None:
        require_size(count := int(v))
        step = (high - low) / max(count - 1, 1)
        if 2 * self.weights[_COARSE * self.errors < step].sum() > self.weights.sum():
            problem = (
                f"the {count} even grid points are {step:.3g} apart, over {_COARSE} standard "
                "errors for most rows"
            )
            if self.gives_way:
                remedy = "so the automatic grid takes their place. Pass an array to insist on them"
                warn(f"{problem}, {remedy}", ModelWarning)
                return None
            warn(f"{problem}, so estimates are rounded coarsely; pass more", ModelWarning)
        return np.linspace(low, high, count)


def _without_negatives(v: Any) -> Any:
    """Drop the points at or below 0 from scales that go below it. A grid may start at 0."""
    if np.ndim(v) != 1:
        return v
    points = as_floats("grid", v)
    return points[~(points <= 0)] if (points < 0).any() else points
