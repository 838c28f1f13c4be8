"""Grids that the user asks for: arrays, counts, or a pair of either."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_floats, is_whole
from ..base.errors import InputError, ModelWarning, RowError, warn
from ..observations.sketch import Sketch

#: The most points that a grid may have, automatic or not.
MAX_POINTS = 200_000


def requested_grid(
    grid: Any, ranges: Floats, sketch: Callable[[], Sketch]
) -> tuple[Floats, Floats | None]:
    """Return the sorted points, with shape (m,), or (m, d) for a product of axes or a matrix.

    If the user named the points, and so said where θ lies, return also their box, as (d, 2).
    """
    if len(ranges) > 1 and getattr(grid, "shape", ())[1:] == (len(ranges),):
        points = as_floats("grid", grid)
        box = [_axis(line, ranges, sketch, i)[[0, -1]] for i, line in enumerate(points.T)]
        require_size(len(points))
        return np.unique(points, axis=0), np.array(box)
    axes = [grid] * len(ranges) if len(ranges) == 1 or is_whole(grid) else grid
    if not isinstance(axes, tuple | list) or len(axes) != len(ranges):
        raise InputError(
            f"θ has {len(ranges)} coordinates, so grid must be a tuple with an array or a count "
            f"for each, or an array of points with shape (m, {len(ranges)})"
        )
    found = [_axis(axis, ranges, sketch, i) for i, axis in enumerate(axes)]
    limits = None if any(map(is_whole, axes)) else np.array([axis[[0, -1]] for axis in found])
    return found[0] if len(found) == 1 else _product(found), limits


def _product(axes: list[Floats]) -> Floats:
    require_size(math.prod(map(len, axes)))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def keys_of(points: Floats) -> Floats:
    """Return values that sort and compare as the points do: complex for pairs, records for more."""
    if points.ndim == 1:
        return points
    if points.shape[1] == 2:
        return points[:, 0] + 1j * points[:, 1]
    return np.ascontiguousarray(points).view([("", float)] * points.shape[1])[:, 0]


def as_points(keys: Floats) -> Floats:
    return np.column_stack((keys.real, keys.imag))


def places_on(grid: Floats, atoms: Floats) -> Ints:
    """Return where the atoms are in a sorted grid that holds them all."""
    return np.searchsorted(keys_of(grid), keys_of(atoms))


def masses_on(grid: Floats, atoms: Floats, masses: Floats) -> Floats:
    return np.bincount(places_on(grid, atoms), masses, len(grid))


def require_size(count: int) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"grid has {count:,} points; it must have from 1 to {MAX_POINTS:,}")


def _axis(grid: Any, ranges: Floats, sketch: Callable[[], Sketch], coordinate: int) -> Floats:
    if is_whole(grid):
        require_size(grid)
        return _even_axis(grid, sketch(), coordinate)
    try:
        points = as_floats("grid", grid)
    except RowError as error:
        raise InputError(error.problem) from None
    if points.ndim != 1:
        raise InputError("grid must be a whole number of points, or a flat array of values of θ")
    require_size(len(points))
    low, high = ranges[coordinate]
    if not (usable := np.isfinite(points) & (points >= low) & (points <= high)).all():
        raise InputError(
            f"grid holds {points[usable.argmin()]:g}; its values must be finite and lie within "
            f"the range of θ, {low:g} to {high:g}"
        )
    return np.unique(points)


def _even_axis(count: int, sketch: Sketch, coordinate: int) -> Floats:
    low, high = sketch.low[coordinate], sketch.high[coordinate]
    step = (high - low) / max(count - 1, 1)
    weights = sketch.rows.weights
    if 2 * weights[4 * sketch.std_error[coordinate] < step].sum() > weights.sum():
        problem = f"the {count} even grid points are {step:.3g} apart, over 4 standard errors for"
        remedy = "so estimates are rounded coarsely; leave grid out to have it chosen"
        warn(f"{problem} most rows, {remedy}", ModelWarning)
    return np.unique(np.linspace(low, high, count))
