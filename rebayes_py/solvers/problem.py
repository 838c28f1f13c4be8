"""What the engines share: their signature, and the choice of columns to work on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..base.progress import Report, silent
from .matrix import Matrix


@dataclass(frozen=True)
class StoppingRule:
    """When an engine stops: at a gap per unit of weight, or after so many iterations."""

    tol: float
    max_iter: int | None = None
    report: Report = silent
    #: Newton steps to take even from a start that is within the tolerance.
    min_iter: int = 0

    def show(self, engine: str, iteration: int, mean_gap: float) -> None:
        if self.report is not silent:
            self.report(f"{engine}: iteration {iteration}, gap per observation {mean_gap:.1e}")


class SolverResult(NamedTuple):
    """An engine's answer. Its status is a remark; only the certificate decides."""

    masses: Floats
    iterations: int
    status: str


Solver: TypeAlias = Callable[[Matrix, Floats | None, StoppingRule], SolverResult]

REACHED = "reached its tolerance"
OUT_OF_ITERATIONS = "stopped at max_iter"
STALLED = "stalled"
FAILED = "failed"


class TooLarge(InputError):
    """An engine would have to hold a matrix beyond its limit."""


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


def sparse_start(matrix: Matrix, start: Floats | None) -> Floats:
    """Return masses on few columns: the start, or one EM step from even masses, thinned."""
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
    kept = np.union1d(peaks, np.linspace(0, count - 1, 20).astype(np.intp))
    nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(count))]
    masses = np.bincount(nearest, start / start.sum(), count)
    masses[masses < 1e-30] = 0
    return masses / masses.sum()
