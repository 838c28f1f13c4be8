"""Column generation: choosing the few columns that a step works on."""

import numpy as np

from ..base.arrays import Floats, Ints
from .matrix import Matrix


def local_maxima(values: Floats) -> Ints:
    """Return where values peak, ends included. A plateau counts once, by its middle."""
    starts = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1], [True])))
    levels = np.concatenate(([-np.inf], values[starts[:-1]], [-np.inf]))
    runs = np.flatnonzero((levels[1:-1] > levels[:-2]) & (levels[1:-1] > levels[2:]))
    return (starts[runs] + starts[runs + 1] - 1) // 2


def working_columns(masses: Floats, gradient: Floats) -> Ints:
    """Return the support, and the highest peaks of the gradient above 1 with their neighbours."""
    chosen = masses > 0
    peaks = local_maxima(gradient)
    peaks = peaks[gradient[peaks] > 1]
    most = max(int(np.count_nonzero(chosen)), 24)
    if len(peaks) > most:
        # A jagged gradient has its highest peaks side by side, so each gap between atoms gets one.
        peaks = peaks[np.argsort(-gradient[peaks], kind="stable")]
        leaders = np.unique(np.searchsorted(np.flatnonzero(chosen), peaks), return_index=True)[1]
        peaks = np.append(peaks[np.sort(leaders)], np.delete(peaks, leaders))[:most]
    chosen[peaks] = True
    chosen[np.maximum(peaks - 1, 0)] = True
    chosen[np.minimum(peaks + 1, len(chosen) - 1)] = True
    # A column that next to no row supports would only spoil the scaling.
    return np.flatnonzero(chosen & ((masses > 0) | (gradient > 1e-8)))


def sparse_start(matrix: Matrix, start: Floats | None, even: int = 20) -> Floats:
    """Return masses on few columns: the start, or one EM step from even masses, thinned.

    Its peaks are kept, and so many ``even``ly spaced columns.
    """
    count = matrix.columns
    if start is None:
        start = matrix.evaluate(np.full(count, 1 / count)).gradient
    if np.count_nonzero(start) <= max(32, count // 2):
        return start / start.sum()
    peaks = local_maxima(start)
    if len(peaks) > 40:  # Each isolated row needs its peak. Ripples on a broad one need none.
        valleys = np.minimum.reduceat(start, np.append(0, peaks))
        peaks = peaks[start[peaks] > 1.2 * np.minimum(valleys[:-1], valleys[1:])]
    if len(peaks) > (most := min(matrix.rows, 400)):
        peaks = peaks[np.argpartition(start[peaks], -most)[-most:]]
    kept = np.union1d(peaks, np.linspace(0, count - 1, even).astype(np.intp))
    nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(count))]
    masses = np.bincount(nearest, start / start.sum(), count)
    masses[masses < 1e-30] = 0
    return masses / masses.sum()
