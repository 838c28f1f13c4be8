"""The grid of a density, and the data's mass on it."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, as_column, is_whole, require, require_finite
from ..base.errors import InputError, ModelWarning, warn
from ..grids.specified import MAX_POINTS, require_size

# The default grid's size, which is finer than a figure shows and is solved in under a second.
_POINTS = 1000
# A third difference, as for order=2, needs this many points.
_FEWEST = 4
# Up to this range, in interquartile ranges, an even grid has 50 cells between the quartiles.
_EVEN_RANGE = 20
# Data lie implausibly far from a monotone density's peak if their chance is below this.
_IMPLAUSIBLE = 1e-6
# A cell hides the data's shape if it holds this share of them, and so many times its due share,
# in so many distinct values. Less than that is usual for a peaked density or a small sample.
_HIDDEN_SHARE, _HIDDEN_EXCESS, _HIDDEN_VALUES = 0.25, 10, 10
# A Normal density is negligible this many standard deviations from its centre, and has most of its
# mass within the second number. Its log is followed well by so many points in each of them.
_NOISE_REACH, _LEAST_REACH, _POINTS_PER_SIGMA = 6, 3, 10


def choose_grid(grid: Any, x: Floats, weights: Floats, shape: str | None) -> Floats:
    """Return increasing points that cover every row of positive weight."""
    if grid is not None and not is_whole(grid):
        require_size(len(points := _checked(grid, x, weights)))
        return points
    if grid is not None and grid < _FEWEST:
        raise InputError(f"grid is {grid}; pass a count of {_FEWEST} or more")
    require_size(grid or _POINTS)
    values, place = np.unique(x[weights > 0], return_inverse=True)
    shares = np.bincount(place, weights[weights > 0]) / weights.sum()
    low, high = _ends(values, shape)
    points = np.linspace(low, high, _POINTS if grid is None else grid)
    if grid is None and len(values) > 1:
        first, centre, third = np.interp([0.25, 0.5, 0.75], shares.cumsum() - shares / 2, values)
        # Heavy ties can close up the quartiles. Cells finer than the values add nothing then.
        scale = max(third - first, np.diff(values).min())
        if high - low > _EVEN_RANGE * scale:
            reach = np.arcsinh((np.array([low, high]) - centre) / scale)
            points = centre + scale * np.sinh(np.linspace(reach[0], reach[1], _POINTS))
            points = np.concatenate(([low], points[1:-1].clip(low, high), [high]))
    # Far from 0 there may be fewer floating-point numbers in the range than points.
    points = np.unique(points)
    if len(points) < _FEWEST:
        raise InputError("x varies only in its last digit; subtract its origin before rounding")
    _warn_if_coarse(points, values, shares)
    return points


def grid_for_noise(grid: Any, x: Floats, weights: Floats, sigma: float) -> Floats:
    """Return points that reach past the rows as far as Normal noise does.

    The default points are even near the rows, and skip the stretches that are far from all of them.
    """
    values, reach = np.unique(x[weights > 0]), _NOISE_REACH * sigma
    if grid is None:
        # The rows' places once every long stretch is cut down to twice the reach.
        places = np.append(0, np.minimum(np.diff(values), 2 * reach).cumsum())
        length = places[-1] + 2 * reach
        even = np.linspace(-reach, length - reach, _count_for(length / sigma))
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, even)
        grid = np.unique(values[nearest] + (even - places[nearest]))
    elif is_whole(grid) and grid >= _FEWEST:
        require_size(grid)
        grid = np.linspace(values[0] - reach, values[-1] + reach, grid)
    points = choose_grid(grid, x, weights, None)
    if min(values[0] - points[0], points[-1] - values[-1]) < _LEAST_REACH * sigma:
        warn(
            f"the grid ends within {_LEAST_REACH} sigma of the data, so the density and the Bayes "
            "rule are distorted near that end; widen grid, or leave it out",
            ModelWarning,
        )
    elif np.diff(points)[_cells(points, values)].max() > sigma:
        warn(
            "the grid's points are over sigma apart, so the Bayes rule is rounded coarsely; pass "
            "a finer grid, or leave it out",
            ModelWarning,
        )
    return points


def _count_for(sigmas: float) -> int:
    return int(np.clip(_POINTS_PER_SIGMA * sigmas, _POINTS, MAX_POINTS))


def spread(x: Floats, weights: Floats, grid: Floats) -> Floats:
    """Share each row's weight between the two nearest points, keeping the mean. The sum is 1."""
    cell = _cells(grid, x)
    step = np.diff(grid)[cell]
    shares = np.bincount(cell, weights * ((grid[cell + 1] - x) / step), len(grid))
    shares += np.bincount(cell + 1, weights * ((x - grid[cell]) / step), len(grid))
    return shares / shares.sum()


def _cells(grid: Floats, x: Floats) -> Any:
    return np.searchsorted(grid[1:-1], x, side="right")


def _checked(grid: Any, x: Floats, weights: Floats) -> Floats:
    points = as_column("grid", grid)
    if points.size < _FEWEST:
        raise InputError(f"grid must be None, a whole number, or {_FEWEST} or more points")
    require_finite("grid", points)
    rises = np.append(True, points[1:] > points[:-1])
    require(rises, "grid", points, "the points must increase, so pass np.unique(grid)")
    _require_range("grid", points[0], points[-1])
    inside = ((x >= points[0]) & (x <= points[-1])) | (weights == 0)
    remedy = f"it is outside the grid, {points[0]:.15g} to {points[-1]:.15g}, so widen the grid"
    require(inside, "x", x, remedy)
    return points


def _require_range(name: str, low: float, high: float) -> None:
    if not 1e-290 < float(high) - float(low) < 1e290:
        raise InputError(f"{name} runs from {low:.6g} to {high:.6g}; change its units")


def _ends(values: Floats, shape: str | None) -> tuple[float, float]:
    """Return the data's range, extended to 0 where a monotone density would peak there."""
    low, high = values[0], values[-1]
    if shape == "decreasing":
        low = min(low, 0.0)
    elif shape == "increasing":
        high = max(high, 0.0)
    if low == high:
        raise InputError(f"x is {low:.15g} in every row; a density needs values that differ")
    _require_range("x", low, high)
    # The monotone density that is likeliest to leave the stretch from 0 empty is the uniform.
    if len(values) > 1 and (np.ptp(values) / (high - low)) ** len(values) < _IMPLAUSIBLE:
        warn(
            f"the {shape} density is taken to peak at 0, but x lies from {values[0]:.6g} to "
            f"{values[-1]:.6g}; if it peaks elsewhere, pass a grid with that point as its end",
            ModelWarning,
        )
    return low, high


def _warn_if_coarse(grid: Floats, values: Floats, shares: Floats) -> None:
    """Warn if one cell hides far more than its part of the data, other than by ties."""
    cell = _cells(grid, values)
    heaviest = np.zeros(len(grid) - 1)
    np.maximum.at(heaviest, cell, shares)
    hidden = np.bincount(cell, shares, len(heaviest)) - heaviest
    worst = hidden.argmax()
    is_heavy = hidden[worst] > max(_HIDDEN_SHARE, _HIDDEN_EXCESS / len(grid))
    if is_heavy and np.count_nonzero(cell == worst) >= _HIDDEN_VALUES:
        warn(
            f"{hidden[worst] + heaviest[worst]:.0%} of the data lie in one cell of the grid, "
            f"{grid[worst]:.6g} to {grid[worst + 1]:.6g}, so their shape is lost; pass as grid "
            "an array that is finer there",
            ModelWarning,
        )
