"""The posterior summaries and the selection that ``fit``, ``shrink`` and ``predict`` write."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import as_probability
from ..base.errors import InputError
from ..inference.selection import select
from ..models.cure import CuredPrior, frailty_columns
from .arguments import Arguments
from .options import add_arguments
from .output import progress
from .rows import Group, in_file_order

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

COLUMNS = "posterior_mean, posterior_sd, lower and upper"
_CHOICES = ("above", "below", "top", "fdr", "coordinate")


def add_results(parser: argparse.ArgumentParser, output: Any, several: bool) -> None:
    """Add the options for results. ``several`` says whether θ may have several coordinates."""
    about = "The intervals' level. (default: 0.95)"
    output.add_argument("--level", type=float, default=0.95, help=about)
    about = (
        "Make intervals and error rates hold their level, by an NPMLE's companion prior and any "
        "null fit. Otherwise they come from the fitted prior alone. (default: on)"
    )
    output.add_argument(
        "--calibrate", action=argparse.BooleanOptionalAction, default=True, help=about
    )
    about = "These add probability, rank, q_value and selected to the rows written."
    group = parser.add_argument_group("selection", about)
    add_arguments(
        group, select, skip=1, omit=("calibrate", "null", *["coordinate"] * (not several))
    )
    about = (
        "Whether many units may lie exactly at the threshold. By default that is assumed if the "
        "data suggest it."
    )
    group.add_argument("--null", action=argparse.BooleanOptionalAction, help=about)
    if several:
        about = "Add the posterior covariance of each pair of coordinates to the rows written."
        output.add_argument("--covariances", action="store_true", help=about)


def selection_options(given: argparse.Namespace) -> dict[str, Any]:
    """Check the options for results, and return those for `select`."""
    as_probability("--level", given.level)
    chosen = {name: getattr(given, name) for name in _CHOICES if name in given}
    if getattr(given, "null", None) is not None:
        chosen["null"] = given.null
    if chosen and len(chosen.keys() - {"fdr", "null", "coordinate"}) != 1:
        raise InputError("give exactly one of --above, --below and --top")
    if chosen.get("coordinate", "").isdecimal():
        chosen["coordinate"] = int(chosen["coordinate"])
    return chosen and chosen | {"calibrate": given.calibrate}


def results_of(
    fit: Any, given: argparse.Namespace, selection: "pd.DataFrame | None"
) -> "pd.DataFrame":
    posterior, calibrate = fit.posterior(), given.calibrate
    frame = posterior.to_frame(given.level, calibrate=calibrate)
    if getattr(given, "covariances", False):
        frame = frame.join(_covariances(posterior.cov(), frame.index))
    if fit.prior._is_sparse():
        frame["lfsr"] = posterior.lfsr(calibrate=calibrate)
        frame["svalue"] = posterior.svalue(calibrate=calibrate)
    return frame if selection is None else frame.join(selection)


def any_cured(fits: Iterable[Any]) -> bool:
    """Say whether some group has a cured share. Every group's table then describes frailty."""
    return any(isinstance(fit.prior, CuredPrior) for fit in fits)


def with_frailty(fit: Any, frame: "pd.DataFrame") -> "pd.DataFrame":
    return frame.assign(**frailty_columns(fit.posterior(), frame["lower"], frame["upper"]))


def _covariances(matrices: Any, index: Any) -> "pd.DataFrame":
    import pandas as pd

    first, second = np.triu_indices(matrices.shape[1], 1)
    names = [f"posterior_cov_{i + 1}_{j + 1}" for i, j in zip(first, second, strict=True)]
    return pd.DataFrame(matrices[:, first, second], index=index, columns=names)


def selection_facts(fit: Any, selection: "pd.DataFrame") -> dict[str, Any]:
    """Count the selected units, by their weights, and give their expected share of errors."""
    weights, chosen = fit._rows.in_memory().weights, selection["selected"].to_numpy()
    errors = float(selection["q_value"].to_numpy()[chosen].max(initial=0))
    facts = {"selected": float(weights[chosen].sum()), "expected_fdr": errors}
    return facts | {name: selection.attrs[name] for name in ("null_assumed", "null_mass")}


def selection_text(facts: dict[str, Any]) -> str:
    text = "Selected: {selected:,.10g}. Expected share of errors: {expected_fdr:.3g}."
    if facts["null_assumed"]:
        text += (
            "\nA null was assumed: about {null_mass:.0%} of the units seem to lie at the threshold."
        )
    elif (facts["null_mass"] or 0) >= 0.5:
        text += (
            "\nNo null was assumed. If units can lie exactly at the threshold, {null_mass:.0%} "
            "might, and --null allows for that."
        )
    return text.format(**facts)


def write_results(
    given: argparse.Namespace,
    path: Path,
    table: "Table",
    found: Arguments,
    parts: Sequence[Group],
    frames: Sequence["pd.DataFrame"],
    unit: str = "id",
) -> None:
    """Write the table's rows with their results, or with the option ``unit`` a row for each."""
    import pandas as pd

    from ..tables.writing import write_table

    with progress(given, f"writing {path.name}"):
        if unit not in found.columns:
            return write_table(path, in_file_order(table, parts, frames), table)
        (source,), units = found.sources[unit], []
        heading = (source and source.heading.strip()) or unit
        for group, frame in zip(parts, frames, strict=True):
            # Labels are text, but where they are numbers 9 comes before 10.
            order = np.argsort(pd.to_numeric(frame.index, errors="coerce"), kind="stable")
            frame = frame.iloc[order].rename_axis(heading).reset_index(allow_duplicates=True)
            if group.by is not None:
                frame.insert(0, group.by, group.label, allow_duplicates=True)
            units.append(frame)
        return write_table(path, pd.concat(units), table, rows=False)
