"""Pieces of log-densities, in forms that stay accurate for large counts and shapes."""

import numpy as np
from scipy.special import gammaln, xlogy

from ..base.arrays import Floats


def log_ratio_kernel(ratio: Floats) -> Floats:
    """Return log(ratio) - (ratio - 1): at most 0, and as accurate near 1 as ratio - 1 is."""
    ratio = np.minimum(ratio, 1e300)
    return np.log(ratio) - (ratio - 1)


def poisson_kernel(count: Floats, mean: Floats) -> Floats:
    """Return the Poisson log-probability less its largest value over the mean."""
    return np.where(count > 0, count * log_ratio_kernel(mean / count), -mean)


def ratio_reach(fall: Floats) -> tuple[Floats, Floats]:
    """Return ratios outside which `log_ratio_kernel` is below ``-fall``."""
    low = np.maximum(1 - np.sqrt(2 * fall), np.exp(-1 - fall))
    return low, 1 + fall + np.sqrt(fall * (fall + 2))


def poisson_reach(count: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return means outside which `poisson_kernel` is below ``floor``."""
    low, high = ratio_reach(-floor / count)
    return count * low, np.where(count > 0, count * high, -floor)


def poisson_peak(count: Floats) -> Floats:
    """Return count log(count) - count - log(count!), by Stirling's series where that cancels."""
    count = np.asarray(count)
    if count.size > 4096 and (top := count.max()) < 2048 and np.all(count == np.floor(count)):
        return poisson_peak(np.arange(top + 1))[count.astype(np.intp)]
    plain = xlogy(count, count) - count - gammaln(count + 1)
    if count.max() < 500:
        return plain
    series = -0.5 * np.log(2 * np.pi * count) - (1 - 1 / (30 * count**2)) / (12 * count)
    return np.where(count < 500, plain, series)


def stacked(*lines: Floats) -> Floats:
    """Stack columns and numbers into shape (len(lines), rows)."""
    return np.stack(np.broadcast_arrays(*lines))
