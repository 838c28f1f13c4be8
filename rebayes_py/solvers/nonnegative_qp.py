"""The non-negative Newton step."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from ..base.arrays import Floats, Mask

# Up to the first number of columns are solved at once, and up to the second if narrow windows fail.
_FEW, _WHOLE = 80, 400
_NARROW, _WIDE = 42, 160
_SWEEPS = 30
# Sweeps end when the slopes that are left are this share of those at the start, or rounding error.
_LEFT, _ROUNDING = 1e-4, 1e-15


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
    if not free.all():
        lines = gram[free]
        gram, slope = lines[:, free], slope[free] + lines @ np.where(free, 0, masses)
    scale = np.sqrt(gram.diagonal())
    gram = gram / scale
    gram /= scale[:, None]
    problem, found = (gram, slope / scale, masses[free] * scale), None
    if len(scale) > _FEW:
        found = _by_windows(*problem, scale, _NARROW)
    if found is None:
        found = _at_once(*problem) if len(scale) <= _WHOLE else _by_windows(*problem, scale, _WIDE)
    point = np.zeros(len(masses))
    point[free] = found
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


def _by_windows(
    gram: Floats, slope: Floats, start: Floats, scale: Floats, width: int
) -> Floats | None:
    """Sweep overlapping windows of columns, as the cost of one solve grows with size cubed.

    That serves where distant columns barely interact, as with sharp rows or long tails. Narrow
    windows return None if they make slow headway.
    """
    point, slope = start.copy(), slope.copy()

    def left(some: slice) -> float:
        slopes = slope[some] * scale[some]
        return float(np.where(point[some] > 0, abs(slopes), slopes).max())

    history = [left(slice(None))]
    aim = max(_LEFT * history[0], _ROUNDING)
    for sweep in range(_SWEEPS):
        for low in range(0, len(start) - width // 3, 2 * width // 3):
            window = slice(low, low + width)
            if not sweep or left(window) > aim:
                moved = _at_once(gram[window, window], slope[window], point[window])
                slope -= (moved - point[window]) @ gram[window]
                point[window] = moved
        history.append(left(slice(None)))
        if history[-1] <= aim:
            break
        if width == _NARROW and sweep > 1 and history[-1] > history[-3] / 3:
            return None
    return point
