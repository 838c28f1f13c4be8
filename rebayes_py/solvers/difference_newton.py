"""Newton's method for a smooth function of a few variables in a box, by finite differences."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from .problem import OUT_OF_ITERATIONS, REACHED, STALLED, StoppingRule

_MAX_ITER = 100
# The differences' steps. The first balances their own error against that of quadrature. The others
# are for a peak at which the curvature jumps, where the first gives no direction that rises.
_NUDGES = 2e-3, 1e-4, 1e-5
# A flatter direction than this is rounding error, and would send the step far away.
_LEAST_CURVATURE = 1e-8
_LONGEST_STEP, _HALVINGS = 4.0, 12


class Peak(NamedTuple):
    point: Floats
    height: float
    #: What one more Newton step would add to the height.
    promise: float
    iterations: int
    status: str


def maximise(
    function: Callable[[Floats], float], start: Floats, box: Floats, rule: StoppingRule
) -> Peak:
    """Return the local maximum that the start leads to. The variables should be of unit scale."""
    point, limit = start, rule.max_iter or _MAX_ITER
    height, nudges = function(point), list(_NUDGES)
    for iteration in range(limit + 1):
        step, promise = _newton_step(function, point, height, box, nudges[0])
        rule.show("newton", iteration, promise)
        if promise <= rule.tol or iteration == limit:
            break
        step *= min(1, _LONGEST_STEP / abs(step).max())
        for halvings in range(_HALVINGS):
            trial = (point + step / 2**halvings).clip(*box.T)
            if (found := function(trial)) > height:
                point, height = trial, found
                break
        else:
            if not (nudges := nudges[1:]):
                return Peak(point, height, promise, iteration, STALLED)
    status = REACHED if promise <= rule.tol else OUT_OF_ITERATIONS
    return Peak(point, height, promise, iteration, status)


def _newton_step(
    function: Callable[[Floats], float], point: Floats, height: float, box: Floats, nudge: float
) -> tuple[Floats, float]:
    # At the box's edge the stencil stands a little inside, and its quadratic is carried back.
    centre = point.clip(box[:, 0] + nudge, box[:, 1] - nudge)
    middle = height if (centre == point).all() else function(centre)
    nudges = nudge * np.eye(len(point))
    above, below = (np.array([function(centre + s * n) for n in nudges]) - middle for s in (1, -1))
    hessian = np.diag(above + below)
    for i, j in combinations(range(len(point)), 2):
        corner = function(centre + nudges[i] + nudges[j]) - middle
        hessian[i, j] = hessian[j, i] = corner - above[i] - above[j]
    hessian /= nudge**2
    gradient = (above - below) / (2 * nudge) + hessian @ (point - centre)
    free = point != np.where(gradient > 0, box[:, 1], box[:, 0])
    free &= np.isfinite(gradient) & np.isfinite(hessian).all(axis=0)
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    step = np.zeros(len(point))
    step[free] = axes @ (gradient[free] @ axes / np.maximum(abs(curvatures), _LEAST_CURVATURE))
    return step, float(gradient[free] @ step[free]) / 2
