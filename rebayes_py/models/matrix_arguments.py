"""A user's matrix of estimates and stack of covariances, split into columns. Dask's stay lazy."""

from typing import Any

import numpy as np

from ..base.arrays import Column, as_floats
from ..base.errors import InputError
from ..base.labels import is_labelled, is_lazy
from ..likelihoods.multivariate_normal import MOST_COORDINATES


def _as_array(name: str, values: Any) -> Any:
    """Leave tables and Dask arrays as they are, with their labels and their partitions."""
    if hasattr(values, "columns") or is_lazy(values):
        return values
    return as_floats(name, values, copy=False)


def _columns(values: Any) -> list[Column]:
    if hasattr(values, "iloc"):
        return [values.iloc[:, place] for place in range(len(values.columns))]
    if hasattr(values, "columns"):
        return [values[label] for label in values.columns]
    return [values[(slice(None), *place)] for place in np.ndindex(values.shape[1:])]


def _shape(values: Any) -> tuple[Any, ...]:
    """Return the shape, without counting the rows of a Dask table."""
    if hasattr(values, "divisions"):
        return (np.nan, len(values.columns)) if values.ndim == 2 else (np.nan,)
    return tuple(values.shape)


def estimate_columns(x: Any) -> tuple[tuple[Column, ...], tuple[str, ...]]:
    """Return the columns of x, and their names if they have distinct ones."""
    shape = _shape(x := _as_array("x", x))
    if len(shape) != 2 or not 2 <= shape[1] <= MOST_COORDINATES:
        raise InputError(
            f"x has shape {shape}; pass a row for each unit and from 2 to {MOST_COORDINATES} "
            "columns. For a single column, use GLmix"
        )
    names = tuple(getattr(x, "columns", ()))
    named = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return tuple(_columns(x)), names if named else ()


def covariance_entries(cov: Any, dimension: int, labels: tuple[str, ...]) -> tuple[Column, ...]:
    """Return the d² entries line by line, each as a number or a column."""
    if is_labelled(cov) and cov.ndim == 2 and labels and set(cov.columns) == set(labels):
        cov = cov[list(labels)]
        cov = cov.loc[list(labels)] if sorted(map(str, cov.index)) == sorted(labels) else cov
    shape = _shape(cov := _as_array("cov", cov))
    triangle = dimension * (dimension + 1) // 2
    if shape == (dimension, dimension):
        return tuple(as_floats("cov", cov).ravel())
    if shape[1:] in ((dimension, dimension), (dimension**2,)):
        return tuple(_columns(cov))
    if shape[1:] not in ((dimension,), (triangle,)):
        raise InputError(
            f"cov has shape {shape} and x has {dimension} columns. Pass one matrix of shape "
            f"({dimension}, {dimension}), or one for each row: as (n, {dimension}, {dimension}), "
            f"as {triangle} columns of its upper triangle, or as {dimension} of its variances"
        )
    given = _columns(cov)
    return tuple(
        given[place] if place >= 0 else 0.0 for place in entry_places(dimension, len(given))
    )


def entry_places(dimension: int, given: int) -> Any:
    """Return where each entry is among the variances, the triangle or all d², or else -1."""
    if given == dimension**2:
        return np.arange(given)
    places = np.full((dimension, dimension), -1)
    first, second = np.triu_indices(dimension) if given > dimension else np.diag_indices(dimension)
    places[first, second] = places[second, first] = np.arange(given)
    return places.ravel()
