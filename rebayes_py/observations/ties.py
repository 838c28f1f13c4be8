"""Finding equal rows in linear time."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _mix(keys: np.ndarray) -> None:
    keys ^= keys >> np.uint64(32)
    keys *= _MIXER


def group_rows(columns: Sequence[Floats]) -> tuple[Ints, Ints]:
    """Return the first row of each group of equal rows, and each row's group.

    This is a hash table, filled by whole arrays at a time, and several times quicker than a sort.
    The hash only proposes a partner; rows are grouped when all their values compare equal.
    """
    count = len(columns[0])
    keys = np.zeros(count, dtype=np.uint64)
    for column in columns:
        keys ^= (column + 0.0).view(np.uint64)  # Adding 0 turns -0.0 into 0.0.
        _mix(keys)
    rows: np.ndarray = np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)
    leader = rows.copy()
    while len(rows):
        _mix(keys)
        bits = len(rows).bit_length() + 1
        slots = (keys >> np.uint64(64 - bits)).view(np.int64)
        table = np.empty(1 << bits, dtype=rows.dtype)
        table[slots[::-1]] = rows[::-1]  # The last write wins, so each slot gets its first row.
        partner = table[slots]
        later = np.flatnonzero(partner != rows)
        rows, partner, keys = rows[later], partner[later], keys[later]
        same = np.logical_and.reduce([column[rows] == column[partner] for column in columns])
        leader[rows[same]] = partner[same]
        rows, keys = rows[~same], keys[~same]
    firsts = np.flatnonzero(leader == np.arange(count, dtype=leader.dtype))
    if len(firsts) == count:
        return firsts, firsts
    group = np.empty(count, dtype=np.intp)
    group[firsts] = np.arange(len(firsts))
    return firsts, group[leader]


def group_whole_numbers(columns: Floats) -> tuple[Ints, Ints]:
    """As `group_rows`, in no particular order, but by direct address where the values are few."""
    low, count = columns.min(axis=1), columns.shape[1]
    spans = columns.max(axis=1) - low + 1
    if not spans.prod() < 4 * count:
        return group_rows(list(columns))
    address = (np.cumprod([1, *spans[:-1]]) @ (columns - low[:, None])).astype(np.intp)
    table = np.full(int(spans.prod()), -1)
    table[address[::-1]] = np.arange(count)[::-1]
    taken = table >= 0
    return table[taken], (np.cumsum(taken) - 1)[address]


def seldom_tied(columns: Sequence[Floats]) -> bool:
    """Return whether a large table has so few ties that a search for them wouldn't pay.

    Were one row in twenty a copy of another, the sample would hold about 20 such pairs.
    """
    count = len(columns[0])
    if count < 200_000:
        return False
    sample = np.unique(np.random.default_rng(0).integers(count, size=int(20 * np.sqrt(count))))
    return len(group_rows([column[sample] for column in columns])[0]) == len(sample)
