"""``rebayes moderate FILE``: moderated t tests for a table of estimates."""

import argparse
import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Column, require, require_positive
from ..base.errors import InputError, ModelWarning, warn
from ..inference.moderated_t import moderated_t
from .arguments import arguments
from .options import ColumnName, add_arguments, flag, new_command
from .output import NOT_CONVERGED, add_outputs, print_each, write_rows
from .rows import add_input, each, groups, in_file_order, read_input

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.tables import Table

EXAMPLE = "rebayes moderate genes.csv --x logFC --sigma se --df 4 --out tested.csv"

# The columns that an option stands for if it is left out: limma's, DESeq2's and broom's.
_USUAL = {
    "x": ("x", "logFC", "log2FoldChange", "coefficients", "estimate"),
    "sigma": ("sigma", "se", "lfcSE", "std.error"),
    "df": ("df", "df.residual"),
}
_LEVEL, _SHOWN = 0.05, 10


def _tested(
    x: Column = None,
    sigma: Column = None,
    df: Column = None,
    t: Column = None,
    unscaled: Column = None,
    prior: str = "npmle",
) -> "pd.DataFrame":
    """Call `moderated_t` with the standard errors in any of the forms that tables have.

    Parameters
    ----------
    t : column
        The ordinary t statistics, for a table that has no standard errors.
    unscaled : column
        The multiplier that makes sigma a standard error, as in limma's stdev.unscaled.
    """
    if t is not None:
        remedy = "it must have the sign of x and not be 0, to give a standard error; use --sigma"
        require(np.sign(x) * np.sign(t) > 0, "t", t, remedy)
        sigma = x / t
    if unscaled is None:
        return moderated_t(x, sigma, df, prior)
    require_positive("unscaled", np.asarray(unscaled))
    table = moderated_t(x / unscaled, sigma, df, prior)
    return table.assign(variance=table["variance"] * unscaled**2)


def add_command(commands: Any) -> None:
    parser = new_command(commands, "moderate", inspect.getdoc(moderated_t) or "", EXAMPLE)
    usual = "\n".join(f"  {flag(name)}: {', '.join(names)}" for name, names in _USUAL.items())
    data = parser.add_argument_group("data", f"Options left out take the column named\n{usual}")
    add_arguments(data, moderated_t, _tested, omit=("prior",))
    about = "The variances' prior: of any shape, or limma's inverse chi-square. (default: npmle)"
    data.add_argument("--prior", choices=("npmle", "limma"), default="npmle", help=about)
    add_input(parser)
    add_outputs(parser, "variance, p_value and q_value")
    parser.set_defaults(run=_run)


def _name_columns(given: argparse.Namespace, table: "Table") -> None:
    """Fill in the options that were left out from the table's headings."""
    if "t" in given and ("sigma" in given or "unscaled" in given):
        raise InputError("--t gives the standard errors, so leave out --sigma and --unscaled")
    for name, usual in _USUAL.items():
        if name in given or (name == "sigma" and "t" in given):
            continue
        present = [heading for heading in usual if table.find(heading) is not None]
        if len(present) > 1:
            raise InputError(f"{flag(name)} could be {' or '.join(present)}; say which")
        if present:
            setattr(given, name, ColumnName(present[0]))
        elif name == "sigma" and "unscaled" not in given and table.find("t") is not None:
            given.t = ColumnName("t")
        else:
            needs = "the residual degrees of freedom, as a number or a column"
            raise InputError(
                f"give {flag(name)}, {needs if name == 'df' else 'a column'}: {table.source} has "
                f"none named {' or '.join(usual)}"
            )
    in_limma_fit = table.find("stdev.unscaled") is not None and table.find("sigma") is not None
    if in_limma_fit and "unscaled" not in given and getattr(given, "sigma", "").lower() == "sigma":
        given.unscaled = ColumnName("stdev.unscaled")


def _warn_if_moderated(given: argparse.Namespace, table: "Table") -> None:
    if getattr(given, "sigma", "").lower() == "lfcse":
        source = "DESeq2's lfcSE comes from dispersions that are shrunk already"
    elif getattr(given, "t", "").lower() == "t" and table.find("P.Value") is not None:
        source = "the t of limma's topTable is moderated already"
    else:
        return
    warn(
        f"{source}, and shrinking again can make p-values too small. Pass ordinary standard "
        "errors, or use 'rebayes fit glmix --prior unimodal' on these",
        ModelWarning,
    )


def _run(given: argparse.Namespace) -> int:
    table = read_input(given)
    _name_columns(given, table)
    found = arguments(given, _tested, table)
    parts = groups(given, table, found)
    _warn_if_moderated(given, table)
    frames = each(given, table, parts, lambda group: _tested(**found.of(group.rows)))
    if given.out:
        write_rows(given, table, in_file_order(table, parts, frames))
    used = ", ".join(f"{flag(name)} {getattr(given, name)}" for name in found.sources)
    print(f"Moderated t tests, with {used} and --prior {given.prior}.\n")
    texts = {}
    for group, frame in zip(parts, frames, strict=True):
        frame = frame.set_axis(table.lines[group.rows]).rename_axis(columns=table.unit)
        leaders = frame.nsmallest(_SHOWN, "p_value").to_string(float_format="{:.4g}".format)
        texts[group.title] = (
            f"{(frame['q_value'] <= _LEVEL).sum():,} of {len(frame):,} rows have a q-value of at "
            f"most {_LEVEL}. The smallest p-values:\n{leaders}"
        )
    print_each(texts)
    return NOT_CONVERGED if not all(frame.attrs["converged"] for frame in frames) else 0
