"""What a fit of `shrink` reports, beside its prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.documents import typed, typed_list
from .trend import Trend

#: The columns of the comparison, with their types.
COMPARISON = dict.fromkeys(("shape", "location", "scale"), str) | dict.fromkeys(
    ("score", "score_se", "weight"), float
)


class Regression(NamedTuple):
    """The regression of θ, or of its logit or log, on the covariates alone."""

    names: list[str]
    params: list[float]
    bse: list[float]
    #: The standard deviation about it.
    tau: float
    #: Whether the coefficients are shrunken, and not those of maximum likelihood.
    shrunken: bool

    @classmethod
    def of(cls, trend: Trend, to_formula: Floats, names: list[str], shrunken: bool) -> "Regression":
        variances = ((to_formula @ trend.covariance) * to_formula).sum(axis=1)
        # A column that is the same for all units has no coefficient of its own.
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        params, tau = to_formula @ trend.location, float(np.exp(trend.limits[0]))
        return cls(names, params.tolist(), errors.tolist(), tau, shrunken)


@dataclass(frozen=True)
class Record:
    formula: str
    #: The number of units, with data or without.
    units: int
    comparison: dict[str, list[Any]]
    regression: Regression
    notes: tuple[str, ...]
    #: The log-likelihood of a loaded fit, which has no rows to compute it from.
    loglik: float | None = None

    def to_dict(self) -> dict[str, Any]:
        comparison = {name: _nan_as_null(line) for name, line in self.comparison.items()}
        regression = self.regression._asdict() | {"bse": _nan_as_null(self.regression.bse)}
        return vars(self) | {"comparison": comparison, "regression": regression}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Record":
        comparison = {
            name: _null_as_nan(content["comparison"][name], kind)
            for name, kind in COMPARISON.items()
        }
        saved = content["regression"]
        regression = Regression(
            typed_list(saved["names"], str),
            typed_list(saved["params"], float),
            _null_as_nan(saved["bse"], float),
            typed(saved["tau"], float),
            typed(saved["shrunken"], bool),
        )
        for lines in (comparison.values(), regression[:3]):
            if len(set(map(len, lines))) > 1:  # type: ignore[arg-type]
                raise ValueError("a table's columns differ in length")
        if not comparison["weight"]:
            raise ValueError("there are no candidates")
        formula, units = typed(content["formula"], str), typed(content["units"], int)
        notes, loglik = tuple(typed_list(content["notes"], str)), typed(content["loglik"], float)
        return cls(formula, units, comparison, regression, notes, loglik)


def _nan_as_null(values: list[Any]) -> list[Any]:
    return [value if value == value else None for value in values]


def _null_as_nan(values: Any, kind: type) -> list[Any]:
    return [np.nan if v is None and kind is float else typed(v, kind) for v in typed(values, list)]
