"""Confidence bands for the curves of lifetimes, by the delta method on a log scale."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Floats
from .curve_errors import STEP
from .populations import Population

# A simultaneous band's critical value comes from so many fixed Normal draws, to within about 1%.
_DRAWS = 4000
# It is found at no more than this many of the times, as a curve's errors are smooth.
_CRITICAL_TIMES = 400


def band_ends(
    curve: str,
    times: Floats,
    anchors: Floats,
    term: float,
    estimates: Sequence[Population],
    variations: Iterable[Population],
    level: float,
    simultaneous: bool,
) -> Floats:
    """Return the lower and the upper ends, which reach out from the furthest of the estimates.

    Survival only falls, so its band at the ``anchors`` also bounds it at the times.
    """
    rising = curve in ("survival", "cumulative_hazard")
    every = np.append(times, anchors if rising else [])
    logs = partial(_log_curve, curve, every, term)
    reference, *moved = map(logs, variations)
    errors = (np.reshape(moved, (len(moved), len(every))) - reference) / STEP
    errors = np.where(np.isfinite(errors), errors, 0)
    reach = np.linalg.norm(errors, axis=0) * _critical(errors[:, : len(times)], level, simultaneous)
    centres = [reference, *map(logs, estimates)]
    ends = np.array([np.fmin.reduce(centres) - reach, np.fmax.reduce(centres) + reach])
    ends = np.exp(_monotone(every, ends) if rising else ends)[:, : len(times)]
    if curve == "survival":
        return np.exp(-ends[::-1])
    return -np.expm1(-ends) if curve == "premium" else ends


def _log_curve(curve: str, times: Floats, term: float, units: Population) -> Floats:
    """Return the log of the hazard, or of the cumulative hazard that gives any other curve."""
    if curve == "hazard":
        return units.log_hazard(times)
    span = (times, term) if curve == "premium" else (units.entry, times - units.entry)
    return np.log(units.cumulative(*span))


def _monotone(times: Floats, ends: Floats) -> Floats:
    """Tighten a rising curve's band. Before the first events, its log has no bound of its own."""
    order, found = np.argsort(times), np.empty(ends.shape)
    found[0, order] = np.fmax.accumulate(ends[0, order])
    found[1, order[::-1]] = np.fmin.accumulate(ends[1, order[::-1]])
    return found


def _critical(errors: Floats, level: float, simultaneous: bool) -> float:
    """Return how many standard errors the band reaches each way."""
    pointwise, sd = float(ndtri((1 + level) / 2)), np.linalg.norm(errors, axis=0)
    if not (simultaneous and sd.any()):
        return pointwise
    standard = errors[:, sd > 0] / sd[sd > 0]
    standard = standard[:, :: -(-standard.shape[1] // _CRITICAL_TIMES)]
    return max(simultaneous_critical(standard, level), pointwise)


def simultaneous_critical(standardised: Floats, level: float) -> float:
    """Return a quantile of the largest absolute error along a curve, in standard errors.

    ``standardised`` has a row for each independent Normal source of error, and a column of length 1
    for each point of the curve.
    """
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(standardised)))
    return float(np.quantile(abs(draws @ standardised).max(axis=1), level))
