"""A matrix whose rows each matter in a short run of columns, as dense bands.

That is so when rows are precise beside the spread of the prior, and for most columns when the
prior's tails are long. The Hessian is then banded too, and is summed band by band.
"""

import operator
from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from .matrix import (
    LARGEST_FACTORS,
    NEGLIGIBLE,
    Curvature,
    Matrix,
    Reduce,
    RowBlock,
    gram,
    shortfall,
    within_bands,
    worse,
)


class _Band(NamedTuple):
    columns: slice
    #: Likelihoods with shape (columns, rows).
    entries: Floats
    weights: Floats


def banded_size(columns: int, part: RowBlock) -> int:
    """Return how many entries the bands of these rows have."""
    regions = part.regions(np.arange(columns))
    return sum(len(region.weights) * (near.stop - near.start) for region, near in regions)


def _bands(columns: int, part: RowBlock) -> list[_Band]:
    found = []
    for region, near in part.regions(np.arange(columns)):
        entries = np.empty((len(at := np.arange(near.start, near.stop)), len(region.weights)))
        for rows, logs in region.blocks(at, None) if len(at) else ():
            np.exp(np.maximum(logs, 4 * NEGLIGIBLE, out=logs), out=entries[:, rows])
        found.append(_Band(near, entries, region.weights))
    return found


def _ratios(
    masses: Floats, columns: Ints, part: RowBlock
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield runs of the columns, with blocks of a_ij / g_i on them and those rows' weights."""
    for region, near in part.regions(columns):
        logs, support = (
            np.full(len(region.weights), -np.inf),
            columns[near][masses[columns[near]] > 0],
        )
        if len(support):
            logs = region.log_marginal(support, masses[support])
        if not (near == slice(0, len(columns)) or within_bands(region.weights, logs)):
            near, support = slice(0, len(columns)), np.flatnonzero(masses)
            logs = region.log_marginal(support, masses[support])
        for rows, ratios in region.ratios(columns[near], logs):
            yield near, ratios, region.weights[rows]


def _hessian(masses: Floats, columns: Ints, part: RowBlock) -> Floats:
    hessian = np.zeros((len(columns),) * 2)
    for near, ratios, weights in _ratios(masses, columns, part):
        hessian[near, near] += gram(ratios, weights)
    return hessian


def _shortfall(masses: Floats, columns: Ints, step: Floats, part: RowBlock) -> tuple[float, float]:
    blocks = _ratios(masses, columns, part)
    return reduce(worse, (shortfall(step[near] @ a, weights) for near, a, weights in blocks))


class StreamedMatrix(Matrix):
    """The bands, computed afresh in every pass."""

    def curvature(self, masses: Floats, columns: Ints) -> Curvature:
        return Curvature(
            self._reduce(partial(_hessian, masses, columns), operator.iadd),
            lambda step: self._reduce(partial(_shortfall, masses, columns, step), worse),
        )


class BandedMatrix(StreamedMatrix):
    """The bands, computed once. Masses that leave some row all but impossible get a full pass."""

    def __init__(self, reduce_blocks: Reduce, rows: int, columns: int) -> None:
        super().__init__(reduce_blocks, rows, columns)
        self._bands: list[_Band] = reduce_blocks(partial(_bands, columns), operator.add)

    def _marginals(self, masses: Floats) -> list[Floats] | None:
        found = []
        for band in self._bands:
            held = (own := masses[band.columns]).nonzero()[0]
            few = 4 * len(held) < len(own)
            found.append(own[held] @ band.entries[held] if few else own @ band.entries)
            if not abs(band.weights) @ (1 / found[-1]) < LARGEST_FACTORS:
                return None
        return found

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        if (marginals := self._marginals(masses)) is None:
            return super()._pass(masses)
        mean_loglik, gradient = 0.0, np.zeros(self.columns)
        for band, marginal in zip(self._bands, marginals, strict=True):
            mean_loglik += band.weights @ np.log(marginal)
            gradient[band.columns] += band.entries @ (band.weights / marginal)
        return mean_loglik, gradient

    def curvature(self, masses: Floats, columns: Ints) -> Curvature:
        if (marginals := self._marginals(masses)) is None:
            return super().curvature(masses, columns)
        hessian, ratios = np.zeros((len(columns),) * 2), []
        for (run, entries, weights), marginal in zip(self._bands, marginals, strict=True):
            at = slice(*columns.searchsorted([run.start, run.stop]))
            block = entries[columns[at] - run.start]
            block *= 1 / marginal
            hessian[at, at] += gram(block, weights)
            ratios.append((at, block))
        weights = np.concatenate([band.weights for band in self._bands])

        def fall(step: Floats) -> tuple[float, float]:
            return shortfall(np.concatenate([step[at] @ block for at, block in ratios]), weights)

        return Curvature(hessian, fall)
