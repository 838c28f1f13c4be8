"""The door for all data, to be fitted or new."""

from typing import Any

from ..base.labels import is_lazy
from ..likelihoods.base import Likelihood
from ..likelihoods.user_defined import sampling_model
from .base import InMemoryRows, Rows


def checked_rows(likelihood: Likelihood, weights: Any = None) -> Rows:
    """Return a likelihood's rows, checked: on Dask if any column is, and otherwise in memory."""
    likelihood = sampling_model(likelihood)
    if any(map(is_lazy, (*likelihood.columns().values(), weights))):
        from .distributed import dask_rows

        return dask_rows(likelihood, weights)
    return InMemoryRows.checked(likelihood, weights)
