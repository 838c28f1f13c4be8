"""The list of models, from which the command line is built."""

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..likelihoods.base import SamplingModel
from ..mixture.fit import Fit
from ..mixture.npmle import npmle

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Fit)

_ORDER = ("Parameters", "Returns", "Raises", "Warns", "See Also", "Notes", "References", "Examples")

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
        fit.__doc__ = _with_shared_sections(function.__doc__, npmle.__doc__)
    return fit


def _sections(docstring: str) -> dict[str, str]:
    about, *parts = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring))
    return {"": about, **dict(zip(parts[::2], parts[1::2], strict=True))}


def _entries(parameters: str) -> dict[str, str]:
    return {m[1]: m[0] for m in re.finditer(r"^(\w+) : .*(?:\n {4}.*)+", parameters, re.M)}


def _with_shared_sections(docstring: str, npmle_docstring: str) -> str:
    """Add to a model's docstring the options, the result and the references of `npmle`."""
    own, shared = _sections(docstring), _sections(npmle_docstring)
    options = shared["Parameters"][shared["Parameters"].index("grid : ") :]
    for name, entry in _entries(options).items():  # A model may describe an option in its own way.
        if (better := _entries(own.get("Parameters", "")).get(name)) is not None:
            own["Parameters"] = own["Parameters"].replace(better, "").strip()
            options = options.replace(entry, better)
    own["Parameters"] = f"{own.get('Parameters', '')}\n{options}".strip()
    own["References"] = f"{shared['References']}\n\n{own.get('References', '')}".strip()
    own.setdefault("Returns", shared["Returns"])
    titles = [title for title in _ORDER if title in own]
    return "\n\n".join([own[""], *(f"{t}\n{'-' * len(t)}\n{own[t]}" for t in titles)])
