"""A fit, as text."""

from typing import TYPE_CHECKING

import numpy as np

from ..base.text import Text
from ..priors.discrete import Prior

if TYPE_CHECKING:
    from .fit import Fit

_ATOMS_SHOWN = 25


def summary_of(fit: "Fit") -> str:
    prior, names = fit.prior, fit._rows.likelihood.names()
    rows = "{:,} rows, {:,} fitted after merging ties".format(*fit._sizes)
    state = "converged" if fit.converged else "NOT CONVERGED"
    facts = {
        "observations": f"{fit.nobs:,.10g} ({rows})",
        "log-likelihood": f"{fit.loglik:.4f}",
        "gap": f"{fit.gap:.2g}, {state}: {fit._class._proof}",
        "solver": "; ".join(f"{a.solver} {a.status}" for a in fit.attempts),
        "grid": f"{fit._points:,} points",
        "prior mean": ", ".join(f"{v:.6g}" for v in np.ravel(prior.mean())),
        "prior sd": ", ".join(f"{v:.6g}" for v in np.sqrt(np.ravel(prior.var()))),
    }
    if len(names) == 2 and prior.var().all():
        facts["correlation"] = f"{prior.corr():.4f}"
    lines = [f"{fit.model}: {fit._class._title}", ""]
    lines += [f"{label:<16}{text}" for label, text in facts.items()]
    lines += ["", *(_quantiles(prior, names) if fit._class._smooth else _atoms(prior, names))]
    lines += [f"\nNote: {note}." for note in fit._remarks()]
    return Text("\n".join(lines))


def _atoms(prior: Prior, names: tuple[str, ...]) -> list[str]:
    lines = ["".join(f"{name:>14}" for name in (*names, "mass"))]
    shown = np.sort(np.argsort(-prior.masses)[:_ATOMS_SHOWN])
    for atom, mass in zip(prior.atoms[shown], prior.masses[shown], strict=True):
        lines.append("".join(f"{v:>14.7g}" for v in np.ravel(atom)) + f"{mass:>14.4g}")
    if hidden := len(prior.masses) - len(shown):
        rest = np.delete(prior.masses, shown).sum()
        lines.append(f"{f'{hidden} lighter':>{14 * len(names)}}{rest:>14.4g}")
    return lines


def _quantiles(prior: Prior, names: tuple[str, ...]) -> list[str]:
    levels = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
    return [
        f"{'quantile':>14}{names[0]:>14}",
        *(f"{q:>14}{prior.quantile(q):>14.5g}" for q in levels),
    ]
