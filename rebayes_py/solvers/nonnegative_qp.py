"""The non-negative Newton step."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from ..base.arrays import Floats, Mask

_WHOLE = 400
_WINDOW = 160
_SWEEPS = 30


def nonnegative_step(gram: Floats, slope: Floats, masses: Floats) -> Floats:
    """Maximise ``slope @ step - step @ gram @ step / 2`` subject to ``masses + step >= 0``."""
    # As gram has no negative entry, these masses go to 0 whatever the others do.
    point = _on(slope + gram @ masses > 0, gram, slope, masses)
    if abs(slope[masses > 0]).max() < 1e-6 < -slope.min():
        # Near the optimum, the steep slopes of unused columns cost the others their last digits.
        point = _on(point > 0, gram, slope, masses)
    return point - masses


def _on(free: Mask, gram: Floats, slope: Floats, masses: Floats) -> Floats:
    """Return the best point that is 0 outside the free columns."""
    lines = gram[free]
    slope = slope[free] + lines @ np.where(free, 0, masses)
    scale = np.sqrt(gram.diagonal()[free])
    solve = _at_once if len(scale) <= _WHOLE else _by_windows
    point = np.zeros(len(masses))
    point[free] = solve(
        lines[:, free] / scale / scale[:, None], slope / scale, masses[free] * scale
    )
    point[free] /= scale
    return point


def _at_once(gram: Floats, slope: Floats, start: Floats) -> Floats:
    """Return the new point, by least squares on a square root of the unit-diagonal matrix."""
    size = len(start)
    # Neighbouring columns are all but dependent. The ridge acts on the step, not on the point,
    # so it can slow the method but never moves its answer.
    for ridge in (1e-14, 1e-12, 1e-9, 1e-5, 1.0):
        root, failed = dpotrf(gram + ridge * np.eye(size))
        if not failed:
            target = root @ start + dtrtrs(root, slope, trans=1)[0]
            try:
                return nnls(root, target, maxiter=30 * size)[0]
            except RuntimeError:
                continue
    raise ArithmeticError("the Newton step has no solution")


def _by_windows(gram: Floats, slope: Floats, start: Floats) -> Floats:
    """Sweep overlapping windows of columns, as the cost of one solve grows with size cubed.

    Supports are this large only when rows are sharp, and then distant columns barely interact.
    """
    point, slope = start.copy(), slope.copy()
    first = 0.0
    for _ in range(_SWEEPS):
        gained = 0.0
        for low in range(0, len(start) - _WINDOW // 4, 3 * _WINDOW // 4):
            window = slice(low, low + _WINDOW)
            moved = _at_once(gram[window, window], slope[window], point[window])
            step = moved - point[window]
            point[window] = moved
            gained += float(step @ slope[window])
            slope -= step @ gram[window]
        first = first or gained
        if gained <= 1e-6 * first:
            break
    return point
