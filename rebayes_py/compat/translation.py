"""From REBayes' arguments to ours, and from our fits to its fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Column, Floats, as_number, is_whole, require_positive
from ..grids.specified import CountUnlessCoarse, places_on
from ..mixture.fit import Fit
from ..models import MODELS


@dataclass(frozen=True, eq=False)
class Mixture:
    """``g`` is the marginal at each row. ``fit`` is the same fit in this package's own terms."""

    g: Floats
    logLik: float
    status: str
    fit: Fit


@dataclass(frozen=True, eq=False)
class Single(Mixture):
    """The grid ``x``, its masses ``y``, and each row's posterior mean ``dy``."""

    x: Floats
    y: Floats
    dy: Floats


@dataclass(frozen=True, eq=False)
class Joint(Mixture):
    """The axes, their masses ``fuv[i, j]``, ``fu`` and ``fv``, and the posterior means."""

    u: Floats
    v: Floats
    fuv: Floats
    fu: Floats
    fv: Floats
    du: Floats
    dv: Floats


def status_of(converged: bool) -> str:
    return "OPTIMAL" if converged else "NOT_CONVERGED"


def axis(v: Any) -> Any:
    """R has no whole numbers of its own, so a count may come as 300.0."""
    if np.ndim(v) or not (is_whole(v) or (isinstance(v, float) and v.is_integer())):
        return v
    return CountUnlessCoarse(v)


def chances(v: Any) -> Any:
    count = axis(v)
    return np.linspace(0, 1, count) if is_whole(count) and 0 < count <= 10**6 else count


def options_for(rtol: float, verb: int) -> dict[str, Any]:
    require_positive("rtol", np.asarray(as_number("rtol", rtol)))
    return {"tol": float(np.clip(rtol, 1e-13, 1e-9)), "progress": bool(verb)}


def fitted(name: str, grid: Any, weights: Column, rtol: float, verb: int, *rows: Any) -> Any:
    fit = MODELS[name](*rows, grid=grid, weights=weights, **options_for(rtol, verb))
    shared = fit.density(), fit.loglik, status_of(fit.converged), fit
    masses, means = np.zeros(len(fit.grid)), fit.predict()
    masses[places_on(fit.grid, fit.prior.atoms)] = fit.prior.masses
    if fit.grid.ndim == 1:
        return Single(*shared, fit.grid, masses, means)
    # Where the second component is a Poisson rate, REBayes calls that one u.
    first, second = (1, 0) if name in ("NPmix", "BPmix") else (0, 1)
    (u, i), (v, j) = (np.unique(fit.grid[:, c], return_inverse=True) for c in (first, second))
    fuv = np.bincount(i * len(v) + j, masses, len(u) * len(v)).reshape(len(u), len(v))
    return Joint(*shared, u, v, fuv, fuv.sum(1), fuv.sum(0), means[:, first], means[:, second])
