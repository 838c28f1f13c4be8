"""The likelihood matrix as the solvers see it: through sums over blocks of rows.

Blocks are stored transposed, (columns, rows), so that every sweep runs along the long side.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Floats, Ints, Mask

#: Entries in a block: 1 MB, a core's L2 cache. Smaller ones make threads queue for the GIL.
BLOCK_ENTRIES = 1 << 17
#: Entries in a block of posteriors. Their summaries take many short calls, which threads queue for.
POSTERIOR_ENTRIES = 1 << 19
#: A matrix of at most this many entries (32 MB) is kept; a larger one is computed as needed.
CACHED_ENTRIES = 1 << 22
#: A log-likelihood below this stands for a likelihood of 0.
IMPOSSIBLE = -1e250
#: Entries whose log is known to be below this may be skipped.
NEGLIGIBLE = -40.0
#: That moves a sum over rows by at most exp(NEGLIGIBLE) Σ w/g. While Σ w/g is below this, as it is
#: for any masses near the best, the change is a rounding error.
LARGEST_FACTORS = 1e4
# Ratios of likelihoods are kept within exp(±340). Their squares then stay normal numbers, and
# exp stays on its fast path, which is four times quicker than the one for underflow.
_LOG_RANGE = 340.0

Combine: TypeAlias = Callable[[Any, Any], Any]


def block_slices(
    rows: int, columns: int, entries: int = BLOCK_ENTRIES, least: int = 32
) -> Iterator[slice]:
    step = max(entries // columns, least)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def exp_in_place(logs: Floats) -> Floats:
    # Looking at the outer columns alone is a guess, but a wrong guess only costs time.
    if min(logs[0].min(), logs[-1].min()) < -_LOG_RANGE:
        np.clip(logs, -_LOG_RANGE, 2 * _LOG_RANGE, out=logs)
    return np.exp(logs, out=logs)


class FastProducts(NamedTuple):
    """Ways to multiply likelihoods by a vector that are quicker than forming them."""

    #: Maps a factor for each row to a sum for each column.
    over_rows: Callable[[Floats], Floats]
    #: Maps a mass for each column to a sum for each row.
    over_columns: Callable[[Floats], Floats] | None = None


class RowBlock(ABC):
    """Some rows of the matrix: one task's share of a pass."""

    #: The rows' shares of the total weight. Only those of a quadrature rule can be negative.
    weights: Floats

    @abstractmethod
    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        """Yield log-likelihoods less each row's ``shift``. The caller may overwrite a block."""

    @abstractmethod
    def reject(self, rows: Mask) -> None:
        """Raise the error for rows that have likelihood 0 in every column."""

    def regions(self, columns: Ints) -> list[tuple["RowBlock", slice]]:
        """Group the rows, each group with the run of columns where it isn't `NEGLIGIBLE`."""
        return [(self, slice(0, len(columns)))]

    def fast_products(self, columns: Ints) -> FastProducts | None:
        return None

    def marginal(self, support: Ints, masses: Floats) -> tuple[Floats, Floats]:
        """Return the rows' marginals as (shift, scaled): each is ``scaled * exp(shift)``."""
        shift, scaled = np.empty((2, len(self.weights)))
        for rows, logs in self.blocks(support, None):
            logs -= np.maximum(logs.max(axis=0), IMPOSSIBLE, out=shift[rows])
            np.matmul(masses, exp_in_place(logs), out=scaled[rows])
        return shift, scaled

    def log_marginal(self, support: Ints, masses: Floats) -> Floats:
        shift, scaled = self.marginal(support, masses)
        return shift + np.log(scaled)

    def ratios(self, columns: Ints, log_marginal: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of the likelihoods divided by the rows' marginals."""
        for rows, logs in self.blocks(columns, log_marginal):
            yield rows, np.exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE, out=logs), out=logs)

    def peaks(self, columns: Ints) -> Floats:
        """Return each row's largest log-likelihood, refusing a row that no column supports."""
        peaks = np.concatenate([logs.max(axis=0) for _, logs in self.blocks(columns, None)])
        if peaks.min() <= IMPOSSIBLE:
            self.reject(peaks <= IMPOSSIBLE)
        return peaks


#: Runs a task on every block of rows, wherever they are, and combines the results in row order.
Reduce: TypeAlias = Callable[[Callable[[RowBlock], Any], Combine], Any]
#: Runs ``task(ratios, weights)`` on blocks of a_ij / g_i and combines the results in row order.
Ratios: TypeAlias = Callable[[Callable[[Floats, Floats], Any], Combine], Any]


class Evaluation(NamedTuple):
    """Masses with their mean log-likelihood, and the gradient function D on every column."""

    masses: Floats
    mean_loglik: float
    gradient: Floats


class Curvature(NamedTuple):
    """How the mean log-likelihood falls below its tangent, when the masses of some columns move."""

    #: The Hessian, with its sign changed.
    hessian: Floats
    #: Maps a step to that fall, and to the largest relative fall of any row's marginal.
    shortfall: Callable[[Floats], tuple[float, float]]


def gram(ratios: Floats, weights: Floats) -> Floats:
    if weights.min() < 0:
        return (ratios * weights) @ ratios.T
    weighted = ratios * np.sqrt(weights)
    return weighted @ weighted.T


def shortfall(change: Floats, weights: Floats) -> tuple[float, float]:
    """Return what `Curvature.shortfall` does, from the relative changes in the rows' marginals."""
    return float(weights @ (change - np.log1p(np.maximum(change, -0.999)))), -change.min()


def _shortfall_of(step: Floats, ratios: Floats, weights: Floats) -> tuple[float, float]:
    return shortfall(step @ ratios, weights)


def worse(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    return first[0] + second[0], max(first[1], second[1])


def within_bands(weights: Floats, log_marginals: Floats) -> bool:
    """Return whether these marginals are large enough for `NEGLIGIBLE` entries to be skipped."""
    return bool(abs(weights) @ np.exp(-log_marginals) < LARGEST_FACTORS)


def _evaluate(masses: Floats, columns: Ints, part: RowBlock) -> Floats:
    """Return some rows' share of the gradient on the columns, and last of the log-likelihood."""
    total = np.zeros(len(columns) + 1)
    for region, near in part.regions(columns):
        logs = np.full(len(region.weights), -np.inf)
        if masses[columns[near]].any():
            sums, logs = _sums(masses, columns[near], region)
        whole = near == slice(0, len(columns))
        if not (whole or within_bands(region.weights, logs)):
            near = slice(0, len(columns))
            sums, logs = _sums(masses, columns, region)
        if logs.min() <= IMPOSSIBLE:
            region.peaks(np.arange(len(masses)))
            sums[-1] = -np.inf
        total[near] += sums[:-1]
        total[-1] += sums[-1]
    return total


def _sums(masses: Floats, columns: Ints, part: RowBlock) -> tuple[Floats, Floats]:
    """Return the sums for these columns alone, and the rows' log marginals."""
    support = columns[masses[columns] > 0]
    fast = part.fast_products(columns)
    # Rows seldom need shifting, so it is first tried without, using each block twice.
    swept = columns if fast is None else support
    total, marginal = np.zeros(len(swept)), np.empty(len(part.weights))
    if fast and fast.over_columns:
        marginal = fast.over_columns(masses[columns])
    else:
        for rows, logs in part.blocks(swept, None):
            np.matmul(masses[swept], block := exp_in_place(logs), out=marginal[rows])
            if fast is None:
                total += block @ (part.weights[rows] / marginal[rows])
    if marginal.min() > 1e-100 and marginal.max() < 1e100:
        total = total if fast is None else fast.over_rows(part.weights / marginal)
        logs = np.log(marginal)
    else:
        shift, scaled = part.marginal(support, masses[support])
        factors, logs = part.weights / scaled, shift + np.log(scaled)
        total = np.zeros(len(columns))
        for rows, block in part.blocks(columns, shift):
            total += exp_in_place(block) @ factors[rows]
    return np.append(total, part.weights @ logs), logs


def _on_ratios(masses: Floats, columns: Ints, task: Any, combine: Combine, part: RowBlock) -> Any:
    blocks = part.ratios(columns, part.log_marginal(np.flatnonzero(masses), masses[masses > 0]))
    return reduce(combine, (task(ratios, part.weights[rows]) for rows, ratios in blocks))


def _scaled_blocks(columns: Ints, part: RowBlock) -> list[tuple[Floats, Floats, float]]:
    found = []
    for rows, logs in part.blocks(columns, None):
        peaks = logs.max(axis=0)
        if peaks.min() <= IMPOSSIBLE:
            part.peaks(columns)
        logs = logs - peaks
        found.append((exp_in_place(logs), part.weights[rows], part.weights[rows] @ peaks))
    return found


class Matrix:
    """A matrix that is computed afresh, block by block, in every pass."""

    def __init__(self, reduce_blocks: Reduce, rows: int, columns: int) -> None:
        self._reduce = reduce_blocks
        self.rows = rows
        self.columns = columns
        self._last: Evaluation | None = None
        #: The masses, the columns and the gradient of the last pass over some columns.
        self._part: tuple[Floats, Ints, Floats] | None = None

    def knows(self, masses: Floats) -> bool:
        """Return whether the last pass was for these masses."""
        return self._last is not None and np.array_equal(masses, self._last.masses)

    def evaluate(self, masses: Floats) -> Evaluation:
        """Make one pass over all rows and columns, unless the last pass had these masses."""
        if self._last is None or not self.knows(masses):
            mean_loglik, gradient = self._pass(masses)
            gradient = gradient.clip(0, np.exp(_LOG_RANGE))
            self._last = Evaluation(masses.copy(), float(mean_loglik), gradient)
        return self._last

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        gradient = np.full(self.columns, np.nan)
        if self._part is not None and np.array_equal(masses, self._part[0]):
            gradient[self._part[1]] = self._part[2]
        columns = np.flatnonzero(np.isnan(gradient) | (masses > 0))
        sums = self._reduce(partial(_evaluate, masses, columns), operator.add)
        gradient[columns] = sums[:-1]
        return sums[-1], gradient

    def gradient_on(self, columns: Ints, masses: Floats) -> Floats:
        """Make a pass over some columns only, among them all that have mass."""
        gradient = self._reduce(partial(_evaluate, masses, columns), operator.add)[:-1]
        self._part = masses.copy(), columns, gradient
        return gradient

    def ratios(self, masses: Floats, columns: Ints) -> Ratios:
        return lambda task, combine: self._reduce(
            partial(_on_ratios, masses, columns, task, combine), combine
        )

    def curvature(self, masses: Floats, columns: Ints) -> Curvature:
        ratios = self.ratios(masses, columns)
        hessian = ratios(gram, operator.iadd)
        return Curvature(hessian, lambda step: ratios(partial(_shortfall_of, step), worse))


class CachedMatrix(Matrix):
    """A small matrix, computed once with each row scaled to a maximum of 1."""

    def __init__(self, reduce_blocks: Reduce, rows: int, columns: int) -> None:
        super().__init__(reduce_blocks, rows, columns)
        parts = reduce_blocks(partial(_scaled_blocks, np.arange(columns)), operator.add)
        entries, weights, offsets = zip(*parts, strict=True)
        self._entries = np.concatenate(entries, axis=1) if len(parts) > 1 else entries[0]
        self._weights = np.concatenate(weights)
        self._offset = sum(offsets)

    def _on(self, columns: Ints) -> Floats:
        """Return a copy of these columns' entries."""
        return self._entries[columns]

    def _weighted_sum(self, masses: Floats) -> Floats:
        support = np.flatnonzero(masses)
        if 4 * len(support) < self.columns:
            return masses[support] @ self._on(support)
        return masses @ self._entries

    def _marginal(self, masses: Floats) -> Floats | None:
        """Return None for masses so poor that the floor on the entries would show."""
        marginal = self._weighted_sum(masses)
        return marginal if marginal.min() > 1e-120 else None

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        if (marginal := self._marginal(masses)) is None:
            return super()._pass(masses)
        mean_loglik = self._weights @ np.log(marginal) + self._offset
        return mean_loglik, self._entries @ (self._weights / marginal)

    def ratios(self, masses: Floats, columns: Ints) -> Ratios:
        if (marginal := self._marginal(masses)) is None:
            return super().ratios(masses, columns)
        block = self._on(columns)
        block /= marginal
        return lambda task, combine: task(block, self._weights)


def build_matrix(
    reduce_blocks: Reduce, rows: int, columns: int, most: int = CACHED_ENTRIES
) -> Matrix:
    kind = CachedMatrix if rows * columns <= most else Matrix
    return kind(reduce_blocks, rows, columns)
