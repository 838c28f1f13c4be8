"""Grouping rows that each matter in one run of columns, so that a group is a dense block."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Ints, Mask

#: A group of rows costs as much in Python as this many entries do.
OVERHEAD = 12_000


def true_runs(mask: Mask) -> tuple[Ints, Ints]:
    """Return ``first`` and ``last`` for the shortest runs along axis 0 that hold every True."""
    return mask.argmax(axis=0), len(mask) - mask[::-1].argmax(axis=0)


def grouped_by_run(first: Ints, last: Ints, widest: float = np.inf) -> list[tuple[Ints, slice]]:
    """Return groups of rows, each with a run of columns that holds its rows' ``first:last``.

    Small groups are joined, unless that makes a run longer than ``widest``.
    """
    # Rows are grouped by their run's length, to a power of two, and by roughly where it starts.
    level = np.frexp(np.maximum(last - first, 4))[1]
    keys = level.astype(np.int64) * (first.max() + 1) + (first >> (level - 3))
    # With its row's number in the last bits no key is tied, which spares a slow stable sort.
    bits = len(keys).bit_length()
    keys = np.sort((keys << bits) + np.arange(len(keys)))
    keys, order = keys >> bits, keys & ((1 << bits) - 1)
    groups = _joined(_runs(keys[1:] != keys[:-1], first[order], last[order]), widest, OVERHEAD)
    return [(order[rows], run) for rows, run in groups]


def grouped_in_order(first: Ints, last: Ints, entries: int) -> Iterator[tuple[slice, slice]]:
    """As `grouped_by_run`, where neighbours have like runs and so many ``entries`` per column."""
    changes = (first[1:] != first[:-1]) | (last[1:] != last[:-1])
    return _joined(_runs(changes, first, last), np.inf, OVERHEAD / entries)


def _runs(changes: Mask, first: Ints, last: Ints) -> list[list[int]]:
    """Return the start and stop of each stretch of rows between changes, and those of its run."""
    starts = np.flatnonzero(np.append(True, changes))
    firsts, lasts = np.minimum.reduceat(first, starts), np.maximum.reduceat(last, starts)
    found: list[list[int]] = np.array([starts, [*starts[1:], len(first)], firsts, lasts]).T.tolist()
    return found


def _joined(runs: list[list[int]], widest: float, overhead: float) -> Iterator[tuple[slice, slice]]:
    """Join neighbouring runs of rows and of points, while that adds fewer entries than it saves."""
    begin, end, low, high = runs[0]
    needed = (end - begin) * (high - low)
    for start, stop, first, last in runs[1:]:
        own, width = (stop - start) * (last - first), max(high, last) - min(low, first)
        if width > widest or (stop - begin) * width > needed + own + 2 * overhead:
            yield slice(begin, end), slice(low, high)
            begin, low, high, needed = start, first, last, 0
        end, low, high, needed = stop, min(low, first), max(high, last), needed + own
    yield slice(begin, end), slice(low, high)
