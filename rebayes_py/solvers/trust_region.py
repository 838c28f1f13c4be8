"""A trust-region Newton method in two variables, run from many starts at once, within a box.

It finds the peaks of the gradient function D off a two-dimensional grid. Unlike the textbook
method, it takes its gradient and Hessian from finite differences, so that one pass over the rows
serves every start, and its region is a rectangle, in which a quadratic's maximum can be found by
listing cases.
"""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats

_ITERATIONS = 20
# Derivatives are differences over this part of a step.
_NUDGE = 0.01
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])
# The region's radius, in steps: at first and after a failure, and at most. A success doubles it.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 8.0
# A trial that falls shows that the steps are too long for that place, so they are divided by this.
_STEP_CUT = 3
# A height is wanted only to this share of its own size, as the caller asks whether it is near 0.
_RELATIVE_ACCURACY = 0.1


def maximise(
    function: Callable[[Floats], Floats], starts: Floats, steps: Floats, box: Floats, tol: float
) -> tuple[Floats, Floats]:
    """Return the local maximum that each start leads to, and the function's value there.

    ``steps`` are the distances over which the function changes, at each start. Values are found to
    within ``tol``, or a tenth of their own size.
    """
    steps = np.minimum(steps, box[:, 1] - box[:, 0])
    points, trials = starts.copy(), starts.copy()
    heights, gains = np.full(len(starts), -np.inf), np.zeros(len(starts))
    best = heights.copy()
    radius, live = np.full(len(starts), _FIRST_RADIUS), np.arange(len(starts))
    for _ in range(_ITERATIONS):
        found, gradient, hessian = _quadratic(function, trials[live], steps[live], box)
        rose = found > heights[live]
        fell, live = live[~rose], live[rose]

        # A trial that rose is accepted, and its quadratic model gives the next.
        points[live], heights[live] = trials[live], found[rose]
        best = np.maximum(best, heights)
        low, high = ((end - points[live]) / steps[live] for end in box.T)
        reach = radius[live, None]
        move, gains[live] = _best_move(
            gradient[rose], hessian[rose], np.maximum(low, -reach), np.minimum(high, reach)
        )
        trials[live] = (points[live] + move * steps[live]).clip(*box.T)
        radius[live] = np.minimum(2 * radius[live], _LARGEST_RADIUS)
        live = live[gains[live] > np.maximum(tol, _RELATIVE_ACCURACY * abs(heights[live]))]

        # One that fell starts again from its last point, with shorter steps.
        trials[fell], gains[fell], heights[fell] = points[fell], 0, -np.inf
        radius[fell] = _FIRST_RADIUS
        steps[fell] /= _STEP_CUT
        live = np.append(live, fell)
        if not len(live):
            break
    return trials, np.where(heights > -np.inf, heights + gains, best)


def _quadratic(
    function: Callable[[Floats], Floats], points: Floats, steps: Floats, box: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the heights, the gradients, and the Hessians (11, 22, 12), in steps."""
    nudges = _NUDGE * steps
    centres = points.clip(box[:, 0] + nudges, box[:, 1] - nudges)
    probes = (centres + _STENCIL[:, None] * nudges).clip(*box.T).reshape(-1, 2)
    middle, east, west, north, south, corner = function(probes).reshape(6, -1)
    gradient = np.column_stack((east - west, north - south)) / (2 * _NUDGE)
    hessian = np.column_stack((east + west - middle, north + south - middle, east + north - corner))
    hessian = (hessian - middle[:, None]) * [1, 1, -1] / _NUDGE**2
    # At the box's edge the stencil stands a little inside, and the quadratic is carried back.
    back = (points - centres) / steps
    shifted = gradient + hessian[:, :2] * back + hessian[:, 2:] * back[:, ::-1]
    return middle + _gain(gradient, hessian, back), shifted, hessian


def _gain(gradient: Floats, hessian: Floats, move: Floats) -> Floats:
    straight = (gradient * move + hessian[:, :2] * move**2 / 2).sum(axis=-1)
    return straight + hessian[:, 2] * move.prod(axis=-1)


def _best_move(
    gradient: Floats, hessian: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Maximise a quadratic over a rectangle: at its stationary point, on an edge or at a corner."""
    inner = (hessian[:, 2:] * gradient[:, ::-1] - hessian[:, 1::-1] * gradient) / (
        hessian[:, :1] * hessian[:, 1:2] - hessian[:, 2:] ** 2
    )
    moves = [np.zeros_like(gradient), inner]
    for corner in (low, high):
        along = -(gradient + hessian[:, 2:] * corner[:, ::-1]) / hessian[:, :2]
        for other in (along, low, high):
            moves += [np.where(kept, corner, other) for kept in ([True, False], [False, True])]
    trials = np.nan_to_num(moves).clip(low, high)
    gains = _gain(gradient, hessian, trials)
    return trials[gains.argmax(axis=0), np.arange(len(gradient))], gains.max(axis=0)
