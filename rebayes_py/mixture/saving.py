"""The saved form of a fit, composed from those of its parts. docs/saved-fits.md lists the keys."""

import dataclasses
from typing import Any

import numpy as np

from ..base.documents import finite_array, typed, typed_list
from ..base.errors import InputError
from ..grids.specified import places_on
from ..likelihoods.base import SamplingModel
from ..observations.base import Rows
from ..prior_classes.base import NEWTON, FitOptions, class_from_dict, class_to_dict
from ..prior_classes.calibration import Calibrator
from ..priors.base import prior_from_dict, prior_to_dict
from ..priors.discrete import Prior
from ..solvers.dispatch import Attempt
from .record import Record

_SCALARS = {"loglik": float, "gap": float, "converged": bool, "solver": str, "nobs": float}
_ATTEMPT = {"solver": str, "status": str, "iterations": int, "gap": float}


def fit_to_dict(fit: Any) -> dict[str, Any]:
    likelihood, record = fit._rows.likelihood, fit._record
    if likelihood.declaration() is not likelihood:
        raise InputError(
            "a likelihood of your own is code, which a saved fit never holds; keep fit.prior.atoms "
            "and fit.prior.masses, or pickle the fit"
        )
    # The automatic grid is made from the rows, and may be the rows themselves.
    given = record.options.grid is not None and record.prior_class._keeps_grid
    whole = given or not isinstance(fit.prior, Prior)
    return {
        "model": fit.model,
        **fit._description(),
        "columns": record.columns,
        "prior_class": class_to_dict(record.prior_class),
        "prior": prior_to_dict(fit.prior),
        "calibration": fit._calibration.to_dict(fit._rows),
        "grid": fit.grid if whole else None,
        "grid_given": record.options.grid is not None,
        "grid_points": record.grid_points,
        "gradient": fit.gradient if whole else fit.gradient[places_on(fit.grid, fit.prior.atoms)],
        **{key: getattr(fit, key) for key in _SCALARS},
        "attempts": [dataclasses.asdict(attempt) for attempt in fit.attempts],
        "rows": record.rows,
        "distinct_rows": record.distinct_rows,
        "notes": record.notes,
        "advice": fit._advice(),
    }


def _argument(value: Any, name: str = "") -> Any:
    if isinstance(value, list):
        return tuple(typed_list(value, str if name == "labels" else float))
    return value if value is None or isinstance(value, bool) else typed(value, float)


def outcome_from_dict(content: dict[str, Any]) -> dict[str, Any]:
    """Read the log-likelihood and its certificate, and what each solver did."""
    attempts = tuple(
        Attempt(**{key: typed(attempt[key], wanted) for key, wanted in _ATTEMPT.items()})
        for attempt in typed(content["attempts"], list)
    )
    scalars = {key: typed(content[key], wanted) for key, wanted in _SCALARS.items()}
    return scalars | {"attempts": attempts}


def fit_from_dict(content: dict[str, Any], likelihood: type[SamplingModel], result: Any) -> Any:
    """Rebuild a fit of the class ``result``. Content that makes no sense raises ValueError."""
    rows: Rows
    rows, facts = result._described(
        likelihood,
        {name: _argument(value, name) for name, value in content["arguments"].items()},
        typed_list(content["per_row"], str),
        {name: _argument(value) for name, value in content["facts"].items()},
    )
    kind, ranges = class_from_dict(content["prior_class"]), rows.likelihood.ranges()
    prior: Any = prior_from_dict(content["prior"], ranges)
    grid = prior.atoms if content["grid"] is None else finite_array(content["grid"])
    gradient, limits = finite_array(content["gradient"]), content["calibration"]["limits"]
    if grid.shape[1:] != np.shape(prior.mean()) or gradient.shape != grid.shape[:1]:
        raise ValueError("the shapes of grid and gradient don't suit the model")
    options = FitOptions(
        grid if typed(content["grid_given"], bool) else None,
        NEWTON,
        limits=None if limits is None else finite_array(limits).reshape(ranges.shape),
    )
    record = Record(
        kind,
        options,
        *(typed(content[key], int) for key in ("rows", "distinct_rows", "grid_points")),
        notes=tuple(typed_list(content["notes"], str)),
        advice=tuple(typed_list(content.get("advice", []), str)),
        columns={name: typed_list(words, str) for name, words in content["columns"].items()},
    )  # type: ignore[misc]
    return result(
        model=content["model"],
        prior=prior,
        **outcome_from_dict(content),
        grid=grid,
        gradient=gradient,
        _rows=rows,
        _record=record,
        _calibration=Calibrator.from_dict(content["calibration"], kind, options, ranges),
        _facts=facts,
    )
