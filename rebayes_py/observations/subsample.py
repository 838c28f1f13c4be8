"""A weighted sample of the rows, for searches that have too many dimensions to bin them."""

import operator
from functools import partial
from typing import Any

import numpy as np

from .base import InMemoryRows, Rows, joined

# This share of a sample is spent on the rows that an earlier fit explains worst.
_WORST_SHARE = 0.1


def subsample(rows: Rows, total: float, most: int, fitness: Any = None) -> InMemoryRows:
    """Draw about ``most`` rows by their weights, which are then raised to stand for the others.

    ``fitness`` scores each row. The lowest are all kept, so that no outlier is missed.
    """
    if len(rows) <= most:
        return rows.in_memory()
    task = partial(_drawn, most / total, _WORST_SHARE * most / len(rows), fitness)
    return joined(rows.reduce(task, operator.add))


def _drawn(rate: float, share: float, fitness: Any, part: InMemoryRows) -> list[InMemoryRows]:
    # Half of the chance goes by weight and half evenly, so that a few heavy rows can't take it all.
    chances = np.minimum((rate * part.weights + share / _WORST_SHARE) / 2, 1)
    if fitness is not None:
        chances[np.argsort(fitness(part))[: int(np.ceil(share * len(part)))]] = 1
    kept = np.flatnonzero(np.random.default_rng(part.numbers[0]).random(len(part)) < chances)
    return [part.take(kept, part.weights[kept] / chances[kept])]
