"""The list of models, from which the command line is built."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..likelihoods.base import SamplingModel
from ..mixture.fit import Fit
from ..mixture.npmle import npmle

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Fit)

MODELS: dict[str, Callable[..., Fit]] = {}
_LIKELIHOODS: dict[str, type[SamplingModel]] = {}


def parts_of(name: str) -> tuple[type[SamplingModel], type[Fit]]:
    """Return the classes of a model's likelihood and of its result."""
    return _LIKELIHOODS[name], inspect.signature(MODELS[name]).return_annotation


def model(
    likelihood: type[SamplingModel],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Register a model of that likelihood, for the command line and for saved fits."""

    def register(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        _LIKELIHOODS[function.__name__] = likelihood
        MODELS[function.__name__] = spelt_out = _spelt_out(function)
        return spelt_out

    return register


def _spelt_out(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out the ``**options`` that a model hands on to `npmle`."""
    signature = inspect.signature(function)
    own = list(signature.parameters.values())[:-1]
    shared = list(inspect.signature(npmle).parameters.values())[1:]
    signature = signature.replace(parameters=own + shared)

    @wraps(function)
    def fit(*args: Arguments.args, **named: Arguments.kwargs) -> Result:
        if unknown := [name for name in named if name not in signature.parameters]:
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}; it "
                f"takes {', '.join(signature.parameters)}"
            )
        options: Any = {option.name: option.default for option in shared} | named
        return replace(function(*args, **options), model=function.__name__)

    registered: Any = fit
    registered.__signature__ = signature
    if function.__doc__ and npmle.__doc__:  # Docstrings are absent under python -OO.
        text = inspect.cleandoc(npmle.__doc__)
        options = text[text.index("grid : ") :]
        fit.__doc__ = inspect.cleandoc(function.__doc__).replace(
            "\n\nExamples\n", f"\n{options}\n\nExamples\n"
        )
    return fit
