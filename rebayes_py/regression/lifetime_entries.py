"""What a late ``entry`` means for a row that shares its frailty with others.

It may begin a new subject, who is in the data only for having lived that long. Or it may go on from
another row of the same subject, as when time is split or events recur. Only the first truncates.
"""

from typing import Any

import numpy as np

from ..base.arrays import Floats, Mask

# Families and litters have up to about this many members. A larger group, such as a hospital, would
# be in the data whichever of its members had died, so their survival does not select it.
_SMALL_GROUP = 5


def _continues(entry: Floats, end: Floats, ended: Mask, groups: Any) -> Mask:
    """Return the rows that begin where one of the ``ended`` rows of their group ends.

    Each end is continued at most once.
    """
    import pandas as pd

    def keys(times: Floats, some: Mask) -> Any:
        table = pd.DataFrame({"group": np.asarray(groups)[some], "time": times[some]})
        return pd.MultiIndex.from_frame(table.assign(copy=table.groupby([*table]).cumcount()))

    found, lasting = np.zeros(len(entry), dtype=bool), end > entry
    found[lasting] = keys(entry, lasting).isin(keys(end, ended & lasting))
    return found


def counted_from(origin: float, entry: Floats, end: Floats, event: Floats, groups: Any) -> Floats:
    """Return the origin for a row that begins a subject, and otherwise the row's own entry."""
    starts = np.minimum(entry, origin)
    if groups is None or not (entry > origin).any():
        return starts
    # A row with no time at risk adds nothing, in a group as on its own.
    return np.where(_continues(entry, end, event == 0, groups) | (end == entry), entry, starts)


def seem_truncated(origin: float, entry: Floats, end: Floats, event: Floats, groups: Any) -> bool:
    """Return whether each group seems to be there only because its members lived to enter."""
    if groups is None or not (entry > origin).any():
        return True
    members = int(np.count_nonzero(~_continues(entry, end, event == 0, groups)))
    small = members <= _SMALL_GROUP * len(np.unique(groups))
    return small and not _seem_recurrent(origin, entry, end, event, groups)


def _seem_recurrent(origin: float, entry: Floats, end: Floats, event: Floats, groups: Any) -> bool:
    """Return whether the rows seem to be repeated events, and not the lives of several subjects.

    They do if some row follows an event in its group, and either no group's rows overlap or every
    late row begins exactly where another ends.
    """
    late = (entry > origin) & (end > entry)
    order = np.lexsort((end, entry, groups))
    same = groups[order][1:] == groups[order][:-1]
    if not (same & (end[order][:-1] > entry[order][1:])).any():
        return bool((same & (event[order][:-1] == 1)).any())
    if not _continues(entry, end, np.ones(len(end), dtype=bool), groups)[late].all():
        return False
    return not _continues(entry, end, event == 0, groups)[late].all()
