"""New rows for a fit, given by its model's own arguments."""

import dataclasses
import inspect
from typing import Any

from ..base.errors import InputError
from ..likelihoods.base import SamplingModel
from ..observations.base import Rows
from ..observations.checking import checked_rows


def per_row_names(likelihood: SamplingModel) -> list[str]:
    """Return the names of the arguments that have a value for each row."""
    return [name for name, values in likelihood.columns().items() if values.ndim]


def new_rows(
    likelihood: SamplingModel, model: str, args: tuple[Any, ...], named: dict[str, Any]
) -> Rows:
    """Return checked rows, which share the fitted likelihood's single-valued arguments."""
    declared = likelihood.declaration()
    signature = inspect.signature(type(declared))
    try:
        given = dict(signature.bind_partial(*args, **named).arguments)
    except TypeError as error:
        names = ", ".join(signature.parameters)
        raise TypeError(f"{error}; new rows of {model} take {names}") from None
    defaults = {field.name: field.default for field in dataclasses.fields(declared)}
    for name in per_row_names(likelihood):
        if name not in given:
            if defaults[name] is not None:
                raise InputError(f"the fit had one {name} per row, so new rows need {name} too")
            given[name] = None
    return checked_rows(likelihood.with_columns(**given))
