"""Grouping rows that each matter in one run of columns, so that a group is a dense block."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Ints

#: A group of rows costs as much in Python as this many entries do.
OVERHEAD = 12_000


def grouped_by_run(
    first: Ints, last: Ints, widest: float = np.inf, overhead: float = OVERHEAD
) -> list[tuple[Ints, slice]]:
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
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    firsts = np.minimum.reduceat(first[order], starts)
    lasts = np.maximum.reduceat(last[order], starts)
    runs = np.array([starts, [*starts[1:], len(keys)], firsts, lasts]).T.tolist()
    return [
        (order[start:stop], slice(a, b)) for start, stop, a, b in _joined(runs, widest, overhead)
    ]


def _joined(
    runs: list[list[int]], widest: float, overhead: float
) -> Iterator[tuple[int, int, int, int]]:
    """Join neighbouring runs of rows and of points, while that adds fewer entries than it saves."""
    begin, end, low, high = runs[0]
    needed = (end - begin) * (high - low)
    for start, stop, first, last in runs[1:]:
        own, width = (stop - start) * (last - first), max(high, last) - min(low, first)
        if width > widest or (stop - begin) * width > needed + own + 2 * overhead:
            yield begin, end, low, high
            begin, low, high, needed = start, first, last, 0
        end, low, high, needed = stop, min(low, first), max(high, last), needed + own
    yield begin, end, low, high
