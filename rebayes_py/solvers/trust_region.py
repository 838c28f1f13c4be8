"""Climbing a smooth function of two variables from many starts at once, within a box."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats

_ITERATIONS = 20
# Derivatives are differences over this part of a step.
_NUDGE = 0.01
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])


def climb(
    height_at: Callable[[Floats], Floats], starts: Floats, steps: Floats, box: Floats, tol: float
) -> tuple[Floats, Floats]:
    """Return the top that each start leads to, and its height.

    ``steps`` are the distances over which the function changes, at each start. Heights are
    found to within ``tol``, or a tenth of their own size.
    """
    steps = np.minimum(steps, box[:, 1] - box[:, 0])
    points, trials = starts.copy(), starts.copy()
    heights, gains = np.full(len(starts), -np.inf), np.zeros(len(starts))
    best = heights.copy()
    radius, live = np.full(len(starts), 0.5), np.arange(len(starts))
    for _ in range(_ITERATIONS):
        found, slope, bend = _quadratic(height_at, trials[live], steps[live], box)
        # A trial that fell was led astray by steps too long for that place, so they are cut.
        rose = found > heights[live]
        fell, live = live[~rose], live[rose]
        points[live], heights[live] = trials[live], found[rose]
        trials[fell], gains[fell] = points[fell], 0
        low, high = ((end - points[live]) / steps[live] for end in box.T)
        reach = radius[live, None]
        move, gains[live] = _best_move(
            slope[rose], bend[rose], np.maximum(low, -reach), np.minimum(high, reach)
        )
        trials[live] = (points[live] + move * steps[live]).clip(*box.T)
        radius[live], radius[fell] = np.minimum(2 * radius[live], 8), 0.5
        live = live[gains[live] > np.maximum(tol, abs(heights[live]) / 10)]
        best = np.maximum(best, heights)
        steps[fell], heights[fell], live = steps[fell] / 3, -np.inf, np.append(live, fell)
        if not len(live):
            break
    return trials, np.where(heights > -np.inf, heights + gains, best)


def _quadratic(
    height_at: Callable[[Floats], Floats], points: Floats, steps: Floats, box: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the heights, the slopes, and the second derivatives (11, 22, 12), in steps."""
    nudges = _NUDGE * steps
    centres = points.clip(box[:, 0] + nudges, box[:, 1] - nudges)
    probes = (centres + _STENCIL[:, None] * nudges).clip(*box.T).reshape(-1, 2)
    middle, east, west, north, south, corner = height_at(probes).reshape(6, -1)
    slope = np.column_stack((east - west, north - south)) / (2 * _NUDGE)
    bend = np.column_stack((east + west - middle, north + south - middle, east + north - corner))
    bend = (bend - middle[:, None]) * [1, 1, -1] / _NUDGE**2
    # At the box's edge the stencil stands a little inside, and the quadratic is carried back.
    back = (points - centres) / steps
    shifted = slope + bend[:, :2] * back + bend[:, 2:] * back[:, ::-1]
    return middle + _gain(slope, bend, back), shifted, bend


def _gain(slope: Floats, bend: Floats, move: Floats) -> Floats:
    straight = (slope * move + bend[:, :2] * move**2 / 2).sum(axis=-1)
    return straight + bend[:, 2] * move.prod(axis=-1)


def _best_move(slope: Floats, bend: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Maximise a quadratic over a rectangle: at its stationary point, on an edge or at a corner."""
    inner = (bend[:, 2:] * slope[:, ::-1] - bend[:, 1::-1] * slope) / (
        bend[:, :1] * bend[:, 1:2] - bend[:, 2:] ** 2
    )
    moves = [np.zeros_like(slope), inner]
    for corner in (low, high):
        along = -(slope + bend[:, 2:] * corner[:, ::-1]) / bend[:, :2]
        for other in (along, low, high):
            moves += [np.where(kept, corner, other) for kept in ([True, False], [False, True])]
    trials = np.nan_to_num(moves).clip(low, high)
    gains = _gain(slope, bend, trials)
    return trials[gains.argmax(axis=0), np.arange(len(slope))], gains.max(axis=0)
