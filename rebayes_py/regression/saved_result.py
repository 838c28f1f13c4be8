"""The saved form of what every regression has. docs/saved-fits.md lists the keys."""

from dataclasses import dataclass
from typing import Any

from ..base.arrays import Floats
from ..base.documents import finite_array, typed
from .design import Design
from .saved_design import design_to_dict, listed, shaped

#: What a saved regression has as its "model".
SAVED_MODEL = "regression"
_SCALARS = ("loglik", "deviance", "dispersion", "nobs", "df_resid")


@dataclass(frozen=True)
class Stored:
    """What a saved fit keeps of the results that need its rows."""

    summary: str
    #: The 95% intervals, if they are not Wald's.
    intervals: Floats | None
    #: For a shared-frailty model, the errors of its curves.
    curve_errors: Any = None


def result_to_dict(fit: Any) -> dict[str, Any]:
    design = design_to_dict(fit._design)  # First, as it may refuse.
    return {
        "model": SAVED_MODEL,
        "kind": fit._kind,
        "method": fit.method,
        **design,
        "params": fit.params.to_numpy(),
        "covariance": listed(fit._covariance),
        **{name: listed(float(getattr(fit, name))) for name in _SCALARS},
        "converged": bool(fit.converged),
        "parameters": int(fit._parameter_count),
        "intervals": None,
        "summary": str(fit.summary()),
    }


def result_fields(content: dict[str, Any], design: Design) -> dict[str, Any]:
    import pandas as pd

    count, intervals = len(typed(content["params"], list)), content["intervals"]
    names = design.terms.names[len(design.terms.names) - count :]
    if len(design.terms.names) - count not in (0, design.terms.varying):
        raise ValueError("the coefficients don't match the terms")
    intervals = None if intervals is None else shaped(intervals, count, 2)
    return {
        "method": typed(content["method"], str),
        "params": pd.Series(finite_array(content["params"]).copy(), list(names)),
        **{name: float(shaped(content[name])) for name in _SCALARS},
        "converged": typed(content["converged"], bool),
        "_design": design,
        "_covariance": shaped(content["covariance"], count, count),
        "_eta": design.offset,
        "_parameter_count": typed(content["parameters"], int),
        "_stored": Stored(typed(content["summary"], str), intervals),
    }
