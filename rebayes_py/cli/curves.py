"""``--curves``: a lifetime model's population curves, as a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..models.frailty_fit import FrailtyFit
from .rows import Group

if TYPE_CHECKING:
    from ..tables.tables import Table


def add_curves(group: Any) -> None:
    def setting(text: str) -> tuple[str, float]:
        name, _, value = text.partition("=")
        return name, float(value)

    text = "Write survival, hazard, cumulative_hazard, premium and remaining_life at 101 times."
    group.add_argument("--curves", type=Path, metavar="FILE", help=text)
    group.add_argument("--term", type=float, default=1.0, help="The premium's term. (default: 1)")
    group.add_argument(
        "--curves-for",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="The value that the curves are for, where an option was a column, such as lam=2.",
    )


def curves_of(fit: FrailtyFit, group: Group, term: float, fixed: dict[str, float]) -> Any:
    import pandas as pd

    try:
        time = np.linspace(fit._population(fixed).entry, fit._last_time(), 101)
    except (InputError, TypeError) as error:
        raise InputError(f"{error}; give it with --curves-for") from None
    curves = {
        "time": time,
        "survival": fit.survival(time, **fixed),
        "hazard": fit.hazard(time, **fixed),
        "cumulative_hazard": fit.cumulative_hazard(time, **fixed),
        "premium": fit.premium(time, term, **fixed),
        "remaining_life": fit.remaining_life(time, **fixed),
    }
    return pd.DataFrame(curves if group.by is None else {"group": group.label} | curves)


def write_curves(path: Path, curves: list[Any], table: "Table") -> None:
    import pandas as pd

    from ..tables.writing import write_table

    write_table(path, pd.concat(curves), table, rows=False)
