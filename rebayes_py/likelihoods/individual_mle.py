"""Finding each row's peak and its width numerically, for all rows at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, RowError

_GOLDEN = (3 - np.sqrt(5)) / 2


def locate_by_search(
    kernel: Callable[[Floats], Floats], observed: Floats, bounds: Any
) -> tuple[Floats, Floats]:
    if np.ndim(bounds) != 1:
        raise InputError(
            "θ has two coordinates: pass `grid`, or give the likelihood a `locate` method"
        )
    low, high = map(float, bounds)

    def at(theta: Floats) -> Floats:
        return kernel(np.clip(theta, low, high)[None, :])[0]

    peak, height = _golden_section(at, *_bracket(kernel, at, observed, low, high))
    below, above = (_half_width(at, peak, height, end) for end in (low, high))
    # A side that runs into a bound, or falls off a cliff, says nothing of the width.
    width = np.fmax(below, above)
    return peak, np.where(width > 0, width, np.where(high - low < np.inf, high - low, 1.0))


def _bracket(
    kernel: Callable[[Floats], Floats],
    at: Callable[[Floats], Floats],
    observed: Floats,
    low: float,
    high: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each row's best trial value, its height there, and the trials on either side."""
    steps = 8.0 ** np.arange(-2, 3)
    if high - low < np.inf:
        trials = np.linspace(low, high, 18)[1:-1]
    elif np.isfinite(low) or np.isfinite(high):
        trials = low + steps if np.isfinite(low) else high - steps[::-1]
    else:
        trials = np.concatenate((-steps[::-1], [0.0], steps))
    # The observation is often near the peak, and may be the only trial whose density isn't 0.
    own = np.where((observed > low) & (observed < high), observed, trials[0])
    values = np.vstack((np.broadcast_to(trials[:, None], (len(trials), len(own))), own))
    heights = np.vstack((kernel(trials[:, None]), at(own)))
    rows, best = np.arange(len(own)), heights.argmax(axis=0)
    peak, height = values[best, rows], heights[best, rows]
    if height.min() == -np.inf:
        raise RowError(
            int(height.argmin()),
            "no θ with a positive density was found; pass `grid`, or give the likelihood a "
            "`locate` method",
        )
    left = np.where(values < peak, values, low).max(axis=0)
    right = np.where(values > peak, values, high).min(axis=0)
    # Walk toward an infinite end in growing strides, while the density still rises.
    for sign, far, near in ((-1, left, right), (1, right, left)):
        for _ in range(90):
            if not (walking := np.isinf(far)).any():
                break
            trial = np.where(walking, peak + sign * 3 * np.abs(peak - near), peak)
            rose = walking & ((found := at(trial)) > height + 1e-9)
            far[walking & ~rose] = trial[walking & ~rose]
            near[rose], peak[rose], height[rose] = peak[rose], trial[rose], found[rose]
        if np.isinf(far).any():
            raise RowError(int(np.isinf(far).argmax()), "the density rises without bound in θ")
    return peak, height, left, right


def _golden_section(
    at: Callable[[Floats], Floats], peak: Floats, height: Floats, left: Floats, right: Floats
) -> tuple[Floats, Floats]:
    """Maximise, until both ends of every bracket are all but level with its peak."""
    drops = np.full((2, len(peak)), np.inf)
    for _ in range(90):
        upward = right - peak > peak - left
        trial = peak + _GOLDEN * (np.where(upward, right, left) - peak)
        gain = at(trial) - height
        better = gain > 0
        end = np.where(better, peak, trial)
        moves_left = better == upward
        left, right = np.where(moves_left, end, left), np.where(moves_left, right, end)
        drops = np.where([moves_left, ~moves_left], np.abs(gain), drops + np.maximum(gain, 0))
        peak, height = np.where(better, trial, peak), height + np.maximum(gain, 0)
        if drops.max() < 1e-4:
            break
    return peak, height


def _half_width(at: Callable[[Floats], Floats], peak: Floats, height: Floats, end: float) -> Floats:
    """Return how far toward an end the log-density first falls by ½; NaN if it never does."""
    room = np.abs(end - peak) * (1 - 1e-9)
    sign = np.where(end > peak, 1.0, -1.0)
    # Bisect the exponent, starting from 1 and going outward, so that θ stays moderate if it can.
    near, far = np.full(len(peak), -np.inf), np.full(len(peak), np.inf)
    for _ in range(20):
        middle = np.where(np.isinf(far), np.maximum(2 * near + 2, 0), (near + far) / 2)
        middle = np.where(np.isinf(near) & np.isfinite(far), 2 * far - 2, middle).clip(-200, 126)
        fell = height - at(peak + sign * np.minimum(2.0**middle, room)) > 0.5
        near, far = np.where(fell, near, middle), np.where(fell, middle, far)
        if np.all((far - near < 0.1) | (2.0**near >= room) | (near >= 126) | (far <= -200)):
            break
    return np.where(np.isinf(far), np.nan, np.minimum(2.0**far, room))
