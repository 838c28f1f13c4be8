"""A panel in long form, reduced to the sufficient statistics of each unit."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from ..base.arrays import (
    Column,
    Floats,
    Ints,
    Labels,
    as_column,
    by_label,
    in_memory,
    require_finite,
    require_nonnegative,
    require_positive,
)
from ..base.errors import InputError, RowError
from ..base.labels import is_labelled, shared_index
from ..likelihoods.location_scale import NormalPanel, UnitVariances
from .base import InMemoryRows


def _numbered(labels: Labels, rows: int) -> tuple[Ints, Any]:
    """Return each row's place among the sorted labels, and those as a pandas index."""
    import pandas as pd

    if np.ndim(labels) == 0:
        labels = np.full(rows, labels)
    name = getattr(labels, "name", None)
    values = labels if isinstance(labels, pd.Series | list) else np.asarray(labels)
    if np.shape(values) != (rows,):
        raise InputError(f"id has {np.size(values)} values but y has {rows}; pass one per row")
    unit, found = pd.factorize(pd.Series(values), sort=True)
    if (unit < 0).any():
        raise RowError(int(unit.argmin()), "id is missing, so drop the row or fill it in")
    return unit, pd.Index(found, name=name or "id")


def _is_per_row(weights: Column, rows: int, row_labels: Any, units: Any) -> bool:
    """Say whether the weights are a Series by row. One by unit may be as long, by chance."""
    if not is_labelled(weights) or len(weights) != rows:
        return False
    index = weights.index
    if index.equals(row_labels) or not index.is_unique or not units.isin(index).all():
        return True
    return bool(index.isin(range(rows) if row_labels is None else row_labels).all())


def _unit_weights(weights: Column, unit: Ints, firsts: Ints) -> Floats:
    values = as_column("weights", 1.0 if weights is None else weights)
    require_nonnegative("weights", values)
    if values.shape == unit.shape:
        if (differs := values != values[firsts][unit]).any():
            raise RowError(
                int(differs.argmax()),
                "weights differs from that of the unit's first row. It counts whole units; for "
                "the precision of single values, use w",
            )
        return values[firsts]
    if values.shape not in ((), firsts.shape):
        raise InputError(
            f"weights has {len(values)} values for {len(firsts)} units in {len(unit)} rows; pass "
            "one per unit, in sorted order of id, or one per row"
        )
    return np.broadcast_to(values, len(firsts))


def _least_variance(squares: Floats, sizes: Floats, frequencies: Floats) -> float:
    """Return the least variance that the automatic grid needs, or that it can safely have."""
    if not (longer := sizes > 1).any():
        return 1.0
    own = (squares / sizes)[longer].min()
    if longer.all():
        return float(own)
    # Two values may be close by chance, and at so small a variance every lone value would get a
    # spike. So the floor is kept near what the tightest twentieth show, or what one unit proves.
    counts, size = np.unique(sizes[longer], return_inverse=True)
    shown, proved = (squares[longer] / chdtri(counts - 1, 1 - p)[size] for p in (0.05, 1e-6))
    low = np.quantile(shown, 0.05, weights=frequencies[longer], method="inverted_cdf")
    return float(max(own, min(low, proved.min()) / 100))


def unit_rows(
    y: Column, labels: Labels, w: Column, weights: Column, with_means: bool
) -> InMemoryRows:
    """Return a row for each unit, in sorted order of its label."""
    given = in_memory({"y": y, "id": labels, "w": w, "weights": weights})
    y, labels, w, weights = given.values()
    values = np.atleast_1d(as_column("y", y))
    require_finite("y", values)
    precision = as_column("w", 1.0 if w is None else w)
    if precision.shape not in ((), values.shape):
        raise InputError(f"w has {len(precision)} values but y has {len(values)}; pass one per row")
    require_positive("w", precision)
    precision = np.broadcast_to(precision, values.shape)
    row_labels = shared_index({"y": y, "id": labels, "w": w})
    unit, index = _numbered(labels, len(values))
    firsts = np.empty(len(index), dtype=np.intp)
    firsts[unit[::-1]] = np.arange(len(unit))[::-1]
    if _is_per_row(weights, len(unit), row_labels, index):
        shared_index(given)
    else:
        weights = by_label("weights", weights, index, "unit")
    frequencies = _unit_weights(weights, unit, firsts)

    # Measured from the unit's first value and then from its mean, large values keep their digits.
    sizes, totals = np.bincount(unit).astype(float), np.bincount(unit, precision)
    offsets = values - values[firsts][unit]
    shifts = np.bincount(unit, precision * offsets) / totals
    squares = np.bincount(unit, precision * (offsets - shifts[unit]) ** 2)
    if (flat := (sizes > 1) & ~((squares > 0) & (squares < np.inf))).any():
        place = flat.argmax()
        raise RowError(
            int(firsts[place]),
            f"the {sizes[place]:g} values of unit {index[place]!s:.40} "
            + ("overflow when squared; rescale y" if squares[place] else _ALL_EQUAL),
        )
    means, variances = values[firsts] + shifts, squares / np.maximum(sizes - 1, 1)
    floor = _least_variance(*(values[frequencies > 0] for values in (squares, sizes, frequencies)))
    likelihood = (
        NormalPanel(means, variances, sizes, totals, np.bincount(unit, np.log(precision)), floor)
        if with_means
        else UnitVariances(np.where(sizes > 1, variances, floor), sizes, means, totals)
    )
    return InMemoryRows(likelihood, frequencies, firsts, index)


_ALL_EQUAL = "are all equal. A variance of 0 makes the likelihood unbounded, so drop such units"
