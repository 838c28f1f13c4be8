"""Telling labelled and lazy columns from plain ones, and pairing columns by their labels."""

from typing import Any

import numpy as np

from .errors import InputError, ModelWarning, warn


def is_lazy(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


def is_labelled(values: Any) -> bool:
    return type(values).__module__.startswith("pandas") and hasattr(values, "iloc")


def counts_rows(index: Any) -> bool:
    """Say whether these are pandas' default labels, which may stand for no labels at all."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def warn_of_position(name: str, owner: str) -> None:
    warn(
        f"the labels of {name} are not those of {owner}, so its values were paired by position. "
        "Pass .to_numpy() if that is meant, and otherwise align them with .reindex()",
        ModelWarning,
    )


def require_same_labels(name: str, index: Any, first: str, wanted: Any) -> bool:
    """Refuse labels that contradict pairing by position. Return whether they leave it in doubt."""
    if len(index) != len(wanted) or index.equals(wanted):
        return False
    if index.nlevels != wanted.nlevels or not (shared := index.isin(wanted)).any():
        return False
    if shared.all() and index.value_counts().sub(wanted.value_counts()).eq(0).all():
        problem = f"the labels of {first} in another order"
    elif all(labels.is_unique and not counts_rows(labels) for labels in (index, wanted)):
        problem = f"only some of the labels of {first}"
    else:
        return True
    raise InputError(
        f"{name} has {problem}; align them with .reindex(), or pass .to_numpy() to pair them by "
        "position"
    )


def shared_index(columns: dict[str, Any]) -> Any:
    """Return the pandas index of the first column that has one.

    Columns are paired by position. pandas users expect pairing by label, so cases in which the
    two differ are refused, or warned of where the labels may be no more than row numbers.
    """
    indexed = {name: column.index for name, column in columns.items() if is_labelled(column)}
    first = next(iter(indexed), "")
    for name, index in indexed.items():
        if require_same_labels(name, index, first, indexed[first]):
            warn_of_position(name, first)
    return indexed.get(first)
