"""A likelihood's dataclass fields, seen as columns of data."""

import dataclasses
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, RowError


def columns_of(likelihood: Any) -> dict[str, Any]:
    """Return the fields that hold data: those that are given, and are not among the settings."""
    names = (field.name for field in dataclasses.fields(likelihood) if field.init)
    values = {name: getattr(likelihood, name) for name in names if name not in likelihood.settings}
    return {name: value for name, value in values.items() if value is not None}


def first_column(likelihood: Any) -> Floats:
    return next(iter(columns_of(likelihood).values()))


def require_columns(likelihood: Any) -> None:
    """Refuse a likelihood that has no data, or lacks a column that it needs."""
    for field in dataclasses.fields(likelihood):
        needed = field.default is not None and field.name not in likelihood.settings
        if needed and getattr(likelihood, field.name) is None:
            raise InputError(f"{field.name} is None; pass a number, or one per row")
    if not columns_of(likelihood):
        raise InputError("the likelihood has no columns; declare the data as dataclass fields")


def checked_log_density(likelihood: Any, theta: Floats) -> Floats:
    """Call a user's ``log_density``, and refuse a result of the wrong shape, NaN or +inf."""
    name = f"{type(likelihood).__name__}.log_density"
    shape = (theta.shape[-2], len(first_column(likelihood)))
    logs = np.array(likelihood.log_density(theta), dtype=np.float64)
    if logs.shape != shape:
        raise InputError(
            f"{name} returned shape {logs.shape} for theta of shape {theta.shape} and "
            f"{shape[1]} rows; it must broadcast them to {shape}"
        )
    if not logs.max() < np.inf:
        row, column = np.argwhere(~(np.inf > logs.T))[0]
        at = theta[..., column, min(row, theta.shape[-1] - 1)]
        raise RowError(
            int(row),
            f"{name} is {logs[column, row]} at θ = {at}; it must be finite or -inf "
            "wherever θ is within `bounds`",
        )
    return logs
