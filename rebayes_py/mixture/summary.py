"""A fit, as text."""

from typing import Any

import numpy as np

from ..base.text import Text, counted, fact_lines
from ..priors.continuous import ContinuousPrior
from ..priors.discrete import Prior

_ATOMS_SHOWN = 25
_AUTOMATIC_GRID = {
    1: "The grid was refined until no prior off it could gain more than 0.01.",
    2: "The grid comes from a search, which found no prior off it that gains more than 0.01.",
}


def summary_of(fit: Any, calibrate: bool = True) -> str:
    prior, record, names = fit.prior, fit._record, fit._rows.likelihood.names()
    kind, state = record.prior_class, "converged" if fit.converged else "NOT CONVERGED"
    facts = {
        "observations": _observations(fit.nobs, record.rows, record.distinct_rows),
        "log-likelihood": f"{fit.loglik:.4f}",
        "gap": f"{fit.gap:.2g} ({state})",
        "solver": "; ".join(f"{a.solver} {a.status}" for a in fit.attempts) or "none",
        "grid": counted(record.grid_points, "point" if isinstance(prior, Prior) else "component"),
        "prior mean": ", ".join(f"{v:.6g}" for v in np.ravel(prior.mean())),
        "prior sd": ", ".join(f"{v:.6g}" for v in np.sqrt(np.ravel(prior.var()))),
    }
    if len(names) == 2 and prior.var().all():
        facts["correlation"] = f"{prior.corr():.4f}"
    if prior._is_sparse():
        facts["null mass"] = f"{prior.null_mass:.4g}, at {prior._null_value:.6g}"
    if calibrate and fit._calibration.has_companion():
        facts["intervals"] = f"calibrated, from the companion {kind._companion_title} prior"
    else:
        facts["intervals"] = "from this prior" + ", and NOT CALIBRATED" * kind._needs_companion
    lines = [f"{fit.model}: {kind._title()}", ""]
    lines += fact_lines(facts)
    lines += ["", *fit._proof()]
    if isinstance(prior, ContinuousPrior):
        lines += ["", *_components(prior._table())]
    lines += ["", *(_quantiles(prior, names) if prior._continuous else _atoms(prior, names))]
    lines += [f"\nNote: {note}." for note in fit._remarks()]
    return Text("\n".join(lines))


def proof_of(fit: Any) -> list[str]:
    record, kind = fit._record, fit._record.prior_class
    if kind._refines_grid and record.options.grid is None and fit.converged and not record.notes:
        return [kind._proof(), _AUTOMATIC_GRID[min(fit._rows.likelihood.dimension(), 2)]]
    return [kind._proof()]


def _observations(total: float, rows: int, distinct: int) -> str:
    text = f"{total:,.10g}" if total == rows else f"{total:,.10g}, in {counted(rows, 'row')}"
    return text if distinct == rows else f"{text} ({distinct:,} distinct and informative)"


def _atoms(prior: Prior, names: tuple[str, ...]) -> list[str]:
    lines = ["".join(f" {name:>13}" for name in (*names, "mass"))]
    shown = np.sort(np.argsort(-prior.masses)[:_ATOMS_SHOWN])
    for atom, mass in zip(
        np.array(prior._facts()["atoms"])[shown], prior.masses[shown], strict=True
    ):
        lines.append("".join(f"{v:>14.7g}" for v in np.ravel(atom)) + f"{mass:>14.4g}")
    if hidden := len(prior.masses) - len(shown):
        rest = np.delete(prior.masses, shown).sum()
        lines.append(f"{f'{hidden} lighter':>{14 * len(names)}}{rest:>14.4g}")
    return lines


def _components(table: dict[str, Any]) -> list[str]:
    lines = ["".join(f"{name:>12}" for name in table)]
    for shape, *numbers in zip(*table.values(), strict=True):
        lines.append(f"{shape:>12}" + "".join(f"{v:>12.5g}" for v in numbers))
    return lines


def _quantiles(prior: Any, names: tuple[str, ...]) -> list[str]:
    lines = ["".join(f" {name:>13}" for name in ("quantile", *names))]
    for level in (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99):
        lines.append(
            f"{level:>14}" + "".join(f"{v:>14.5g}" for v in np.ravel(prior.quantile(level)))
        )
    return lines
