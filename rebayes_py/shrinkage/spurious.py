"""Standard errors that were computed from the estimates, whose relation to them means nothing."""

import numpy as np
from scipy.special import bdtrc, chdtr

from ..base.arrays import Floats, Mask

# At most so many distinct rows are examined.
_ROWS = 5000
# A row is judged if whole counts would fit it by chance with a probability under this. They must
# fit this share of those rows, with a probability of doing so by chance under the last.
_TELLING, _MOST, _BY_CHANCE = 0.5, 0.9, 1e-5
_LEAST_CHANCE = 0.15
# The most numbers of trials that are tried for one row.
_TRIED = 16
# Values that were not rounded are trusted to this share of their size, as single precision allows.
_DIGITS = 2e-7
# The standard errors explain the estimates if less than this share of the noise is left.
_LEFT_OVER = 0.25

_EFFECT = "so their relation to the estimates is spurious"
_PROPORTION = (
    f"the standard errors seem to be sqrt(p(1 - p)/n), computed from the proportions, {_EFFECT}, "
    "and those near 0 or 1 look too precise. Pass the counts: the successes as the response, and "
    "trials in place of sigma"
)
_RATE = (
    f"the standard errors seem to be sqrt(count)/exposure, computed from the rates, {_EFFECT}, and "
    "low rates look too precise. Pass the counts as the response, and exposure in place of sigma"
)
_FUNCTION = (
    f"the standard errors seem to be computed from the estimates themselves, {_EFFECT}. For "
    "proportions or rates, pass the counts, with trials or exposure in place of sigma; otherwise "
    "use a scale, such as the log, on which the error doesn't depend on the estimate"
)


def spurious_errors(x: Floats, sigma: Floats) -> str | None:
    """Say why, if the standard errors were computed from the estimates."""
    pairs = np.unique(x + 1j * sigma)
    pairs = pairs[:: len(pairs) // _ROWS + 1]
    x, sigma = pairs.real, pairs.imag
    if np.ptp(np.log(sigma)) < 1e-6:
        return None
    if x.min() >= 0 and (some := x > 0).any():
        ranges = _before_rounding(x)[:, some], _before_rounding(sigma)[:, some]
        for whole in (1, 100):  # Proportions, or percentages.
            if x.max() <= whole and _are_proportions(ranges[0] / whole, ranges[1] / whole):
                return _PROPORTION
        low, high = (ranges[0] / ranges[1][::-1]) ** 2
        if (x % 1).any() and _beyond_chance(np.ceil(low) <= high, high - low):
            return _RATE
    return _FUNCTION if _explained(x, sigma) else None


def _before_rounding(values: Floats) -> Floats:
    """Return the least and the greatest that each value can have been, as two lines."""
    half = _DIGITS * values
    for step in 10.0 ** -np.arange(9):
        if (abs(values / step - np.round(values / step)) < 1e-6).all():
            half = np.maximum(half, 0.501 * step)
            break
    return np.array([np.maximum(values - half, 0), values + half])


def _are_proportions(p: Floats, sigma: Floats) -> bool:
    """Say whether whole numbers of successes and of trials give both columns."""
    variances = np.sort(p * (1 - p), axis=0)
    low, high = variances / sigma[::-1] ** 2
    chance = (high - low) * np.minimum(high * (p[1] - p[0]), 1)
    usable = (low > 0.5) & (high - low < _TRIED)
    divisors = np.ceil(low) + np.arange(_TRIED)[:, None]
    for trials in (divisors, divisors + 1):  # The variance may have been divided by n - 1.
        fits = (divisors <= high) & (np.ceil(trials * p[0]) <= trials * p[1])
        if _beyond_chance(fits.any(axis=0)[usable], chance[usable]):
            return True
    return False


def _beyond_chance(fits: Mask, chance: Floats) -> bool:
    fits, chance = fits[chance < _TELLING], chance[chance < _TELLING]
    if not len(fits) or fits.mean() < _MOST:
        return False
    # Round numbers fit far more often than others do, so no one row counts for much.
    typical = np.maximum(chance, _LEAST_CHANCE).mean()
    return bool(bdtrc(fits.sum() - 1, len(fits), typical) < _BY_CHANCE)


def _explained(x: Floats, sigma: Floats) -> bool:
    """Say whether the estimates lie far closer to a curve in s than their errors allow."""
    logs = np.log(sigma / np.median(sigma))
    powers = np.column_stack((np.exp(logs), np.vander(logs, 4))) / sigma[:, None]
    if (degrees := len(x) - powers.shape[1]) < 4:
        return False
    scaled = (x - np.median(x)) / sigma
    curved, flat = (
        np.sum((scaled - some @ np.linalg.lstsq(some, scaled)[0]) ** 2)
        for some in (powers, powers[:, -1:])
    )
    return bool(
        curved < _LEFT_OVER * min(degrees, flat) and chdtr(degrees, curved) < 10 * _BY_CHANCE
    )
