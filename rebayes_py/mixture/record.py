"""How a fit was made: what its summary, its saved form and its bootstrap need to know."""

from dataclasses import dataclass, field
from typing import Any

from ..base.arrays import frozen
from ..observations.base import Rows
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions, PriorClass, PriorEstimate
from ..prior_classes.calibration import Calibrator


@dataclass(frozen=True)
class Record:
    prior_class: PriorClass
    options: FitOptions
    #: The number of rows given, and of the distinct ones that carry information.
    rows: int
    distinct_rows: int
    #: The size of the grid, which a loaded fit may not have.
    grid_points: int
    notes: tuple[str, ...]
    #: The columns of a file that each argument was read from, if a command made the fit.
    columns: dict[str, list[str]] = field(default_factory=dict)
    #: What a loaded fit's rows said of the choice of model.
    advice: tuple[str, ...] = ()


def fit_fields(
    found: PriorEstimate, record: Record, rows: Rows, data: PreparedData | None = None
) -> dict[str, Any]:
    """Return the fields of a `Fit` that follow from an estimate."""
    fields = {name: value for name, value in vars(found.solution).items() if name != "masses"}
    fitted = rows if data is None else data.without_correction()
    return fields | {
        "prior": found.prior,
        "grid": frozen(found.grid),
        "_rows": rows,
        "_record": record,
        "_calibration": Calibrator(record.prior_class, record.options, fitted, found.companion),
    }
