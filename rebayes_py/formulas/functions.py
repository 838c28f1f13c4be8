"""The fixed list of functions that a term can call and still be saved.

Saved terms refer to these names, so a name keeps its meaning once it is released.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from . import bases, factors

Function = Callable[..., Any]


def _is_boolean(x: Any) -> bool:
    return isinstance(x, bool) or getattr(x, "dtype", None) == np.dtype(bool)


def _number(x: Any) -> Any:
    """Count True as 1. NumPy would add booleans by "or", and take their logs in half precision."""
    if isinstance(x, bases.Basis):
        return x.values
    return x * 1 if _is_boolean(x) else x


def _numeric(function: Function) -> Function:
    return lambda *args, **options: function(*map(_number, args), **options)


def _power(x: Any, y: Any) -> Any:
    """Compute in float64. Powers of integers stay integers where that is exact, to name levels."""
    result = np.float_power(x, y)
    integers = np.asarray(x).dtype.kind == np.asarray(y).dtype.kind == "i"
    exact = integers and np.all(np.asarray(y) >= 0) and np.all(abs(result) < 2**53)
    return result.astype(np.int64) if exact else result


def _multiply(x: Any, y: Any) -> Any:
    return x & y if _is_boolean(x) and _is_boolean(y) else _number(x) * _number(y)


def _caret(x: Any, y: Any) -> Any:
    """Raise to a power, as in R. Between two conditions that is senseless, so there it is XOR."""
    return x ^ y if _is_boolean(x) and _is_boolean(y) else _power(_number(x), _number(y))


def _logical(function: Function) -> Function:
    def apply(*args: Any) -> Any:
        if all(np.isin(x, (0, 1)).all() for x in args):
            return function(*(np.asarray(x, dtype=bool) for x in args))
        if any((np.asarray(x) % 1).any() for x in args):
            raise TypeError("& and | need conditions, such as x > 0")
        return function(*(np.asarray(x, dtype=np.int64) for x in args))

    return apply


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _combine(*parts: Any) -> list[Any]:
    return [item for part in parts for item in (list(part) if np.ndim(part) else [part])]


def _sequence(start: float, to: float, by: float = 1) -> Any:
    # The allowance keeps the last point when rounding leaves the quotient just short, as in R.
    return start + by * np.arange(int((to - start) / by + 1e-10) + 1)


def _among(x: Any, values: Any) -> Any:
    import pandas as pd

    return pd.Series(x).isin(_combine(values))


def _as_numeric(x: Any) -> Any:
    if str(getattr(x, "dtype", "")) == "category" or np.asarray(x).dtype.kind in "mM":
        raise TypeError("categories and times have more than one reading as numbers; convert first")
    return np.asarray(x, dtype=float)


def _summary(function: Function) -> Function:
    def apply(x: Any, *args: Any, na_rm: bool = False, **options: Any) -> Any:
        numbers = np.asarray(x := _number(x)).dtype.kind in "iuf"
        return function(np.asarray(x) if numbers else x, *args, **options)

    return apply


_NUMPY = (
    "abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh exp "
    "exp2 expm1 floor hypot log log10 log1p log2 maximum minimum power reciprocal round sign sin "
    "sinh sqrt square tan tanh trunc"
)
_SAME_IN_R = "abs cos cosh exp exp2 expm1 floor log10 log1p log2 sign sin sinh sqrt tan tanh trunc"
_ARITHMETIC: dict[str, Function] = {
    "+": operator.add,
    "-": operator.sub,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": _power,
    "negative": operator.neg,
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    **{name: getattr(np, name) for name in _SAME_IN_R.split()},
    **{f"a{f}{h}": getattr(np, f"arc{f}{h}") for f in ("sin", "cos", "tan") for h in ("", "h")},
    "log": _log,
    "exp10": partial(np.power, 10.0),
    "ceiling": np.ceil,
    "round": lambda x, digits=0: np.round(x, digits),
    "pmin": lambda *args: reduce(np.minimum, args),
    "pmax": lambda *args: reduce(np.maximum, args),
    "qlogis": special.logit,
    "plogis": special.expit,
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
    "lgamma": special.gammaln,
}

#: Functions whose value in a row depends on that row and on constants alone.
FUNCTIONS: dict[str, Function] = {
    **{name: _numeric(function) for name, function in _ARITHMETIC.items()},
    "*": _multiply,
    "^": _caret,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": _logical(operator.and_),
    "|": _logical(operator.or_),
    "!": np.logical_not,
    "%in%": _among,
    "I": lambda x: x,
    "c": _combine,
    "list": lambda *items: list(items),
    "seq": _sequence,
    "float": float,
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "np.where": np.where,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "C": factors.categories,
    "relevel": factors.relevel,
    "hashed": factors.hashed,
    "Treatment": factors.treatment,
    **{name: partial(factors.contrast, kind) for name, kind in factors.CONTRASTS.items()},
}

#: Functions that take constants from the fitted rows: how to learn those, and how to apply them.
LEARNING: dict[str, tuple[Function, Function]] = {
    "center": (bases.learn_center, bases.scaled),
    "scale": (bases.learn_scale, bases.scaled),
    "standardize": (bases.learn_standardize, bases.scaled),
    "poly": (bases.learn_poly, bases.poly),
    "ns": (bases.learn_ns, bases.ns),
    **{
        name: (partial(bases.learn_spline, name), partial(bases.spline, name))
        for name in ("bs", "cr", "cs", "cc")
    },
    "factor": (factors.learn_factor, factors.factor),
    "as.factor": (factors.learn_factor, factors.factor),
    "ordered": (partial(factors.learn_factor, ordered=True), factors.factor),
    "cut": (factors.learn_cut, factors.cut),
}

#: Summaries of a column. Each becomes a constant at the fit, so that new rows can't move it.
SUMMARIES: dict[str, Function] = {
    name: _summary(function)
    for name, function in {
        **{
            prefix + name: getattr(np, name)
            for name in ("mean", "median", "min", "max", "sum")
            for prefix in ("", "np.")
        },
        **{f"np.{name}": getattr(np, name) for name in ("std", "var", "quantile", "percentile")},
        "sd": partial(np.std, ddof=1),
        "var": partial(np.var, ddof=1),
        "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs),
    }.items()
}

#: pandas' methods that are summaries, as in ``x.mean()``, with their names above.
SUMMARY_METHODS = {n: n for n in ("mean", "median", "min", "max", "sum", "var", "quantile")}
SUMMARY_METHODS["std"] = "sd"

#: The functions whose first argument is taken as categories.
CATEGORICAL = ("C", "factor", "as.factor", "ordered", "relevel")

CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "T"), True),
    **dict.fromkeys(("FALSE", "F"), False),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
    **dict.fromkeys(("Inf", "np.inf"), np.inf),
    "np.e": np.e,
    "NULL": None,
}
