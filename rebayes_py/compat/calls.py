"""R's way of matching arguments: names may be shortened, and fits ignore names they don't know."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ..base.arrays import as_number, require_positive
from ..base.errors import InputError, warn
from ..models import MODELS

Result = TypeVar("Result")

#: The options that REBayes' fitting functions hand on to KWDual, with their defaults.
_SHARED = {"rtol": 1e-6, "verb": 0, "control": None, "alpha": 0}
# Weights whose sum is this near 1 are shares, which may have been rounded.
_SHARES = 0.01


def are_shares(total: float) -> bool:
    """Say whether weights with this sum are shares, to be multiplied by the count of rows."""
    return bool(abs(total - 1) <= _SHARES)


def solver_options(rtol: float = 1e-6, verb: int = 0, control: Any = None) -> dict[str, Any]:
    """Translate the options for Mosek. Its ``control`` can't move the optimum, so it is unused."""
    require_positive("rtol", np.asarray(as_number("rtol", rtol)))
    if not (control is None or isinstance(control, Mapping)):
        raise InputError(f"control is {control!r:.60}; pass a dict of Mosek's settings, or None")
    return {"tol": float(np.clip(rtol, 1e-13, 1e-9)), "progress": bool(verb)}


def status_of(converged: bool) -> str:
    return "OPTIMAL" if converged else "NOT_CONVERGED"


def _in_full(function: str, named: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Complete each name that is the start of just one argument which is not yet given."""
    found = {name: value for name, value in named.items() if name in names}
    for name in [name for name in named if name not in names]:
        matches = [full for full in names if full.startswith(name) and full not in named]
        if len(matches) > 1:
            raise TypeError(f"{function}(): {name!r} could mean {' or '.join(matches)}")
        full = matches[0] if matches else name
        if full in found:
            raise TypeError(f"{function}() got multiple values for argument {full!r}")
        found[full] = named[name]
    return found


def partial_names(function: Callable[..., Result]) -> Callable[..., Result]:
    """Let the function's arguments be named by their first letters."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    @wraps(function)
    def call(*args: Any, **named: Any) -> Result:
        return function(*args, **_in_full(function.__name__, named, names))

    return call


def fitting(function: Callable[..., Result]) -> Callable[..., Result]:
    """Spell out a fitting function's ``**options``, and treat other names as R does, but aloud."""
    title, signature = function.__name__, inspect.signature(function)
    own = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in _SHARED.items()
        if name not in own
    ]
    signature = signature.replace(parameters=[*own.values(), *shared])
    native = inspect.signature(MODELS.get(title, MODELS["GLmix"])).parameters

    @wraps(function)
    def call(*args: Any, **named: Any) -> Result:
        named = _in_full(title, named, own)
        for name in [name for name in named if name not in signature.parameters]:
            takes = f"It takes {', '.join(signature.parameters)}"
            # Whoever passes an argument of the native function expects it to count.
            if name in native:
                raise TypeError(f"{name!r} belongs to rebayes_py, not to compat.{title}. {takes}")
            warn(
                f"{title} has no argument {name!r}, and ignores it as R does. {takes}", UserWarning
            )
            del named[name]
        return function(*args, **named)

    if title in MODELS and function.__doc__:  # Docstrings are absent under python -OO.
        call.__doc__ = (
            f"{inspect.cleandoc(function.__doc__)}\n\nSee Also\n--------\n"
            f"rebayes_py.{title} : The model, the meaning of its data, and references."
        )
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call
