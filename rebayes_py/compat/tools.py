"""REBayes' functions that are not mixtures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Column, Floats, as_floats, as_number, in_memory, require
from ..base.errors import InputError
from ..density.medde import medde as _medde
from ..mixture.solve import solve
from .translation import Mixture, axis, options_for, status_of


@dataclass(frozen=True, eq=False)
class _Dual:
    f: Floats
    g: Floats
    status: str


@dataclass(frozen=True, eq=False)
class _Density:
    x: Floats
    y: Floats
    logLik: float
    status: str


def predict(fit: Any, newdata: Any, Loss: float = 2, **new: Any) -> Floats:
    """Estimate θ for new rows. ``Loss`` is 2 (mean), 1 (median), 0 (mode) or a quantile's level.

    Further columns are ``newsigma``, ``newk``, ``newexposure``, ``newm`` and so on. ``newdata`` may
    also be a dict or a DataFrame of the model's own arguments, such as t, s and m.
    """
    if not isinstance(fit, Mixture):
        raise InputError("fit must be a mixture from rebayes_py.compat")
    level = as_number("Loss", Loss)
    require(0 <= level <= 1 or level == 2, "Loss", level, "it must be 2, or from 0 to 1")
    loss = {2: "mean", 1: "median", 0: "mode"}.get(level, level)  # type: ignore[call-overload]
    named = {name.removeprefix("new"): value for name, value in new.items() if value is not None}
    if hasattr(newdata, "keys") and np.ndim(newdata) != 1 and fit.fit.model != "B2mix":
        newdata = dict(newdata)
    if isinstance(newdata, dict):
        return fit.fit.predict(**newdata, **named, loss=loss)
    return fit.fit.predict(newdata, **named, loss=loss)


def KWDual(A: ArrayLike, d: ArrayLike, w: ArrayLike, rtol: float = 1e-6, verb: int = 0) -> _Dual:
    """Maximise Σ w log g, where g = A (d f), over densities f >= 0 with Σ d f = 1."""
    entries, cells = as_floats("A", A), as_floats("d", d)
    if entries.ndim != 2 or cells.shape not in ((), entries.shape[1:]) or not entries.size:
        raise InputError("A must be a matrix, and d must have a value for each of its columns")
    if not ((cells > 0) & (cells < np.inf)).all():
        raise InputError("d must be positive and finite")
    require(entries.min(axis=1) >= 0, "A", entries.min(axis=1), "likelihoods must be 0 or more")
    with np.errstate(divide="ignore"):
        found = solve(np.log(entries), w, **options_for(rtol, verb))
    return _Dual(found.masses / cells, entries @ found.masses, status_of(found.converged))


def medde(
    x: Column,
    v: Any = 300,
    lambda_: float = 0.5,
    alpha: float = 1,
    Dorder: int = 1,
    w: Column = None,
    rtol: float = 1e-6,
    verb: int = 0,
) -> _Density:
    """A density ``y`` on the grid ``x``. A positive ``lambda_`` is the penalty.

    From -1 to 0 it asks for a decreasing density at ``Dorder=0`` and a concave shape at
    ``Dorder=1``. Below -1, with ``Dorder=0``, it asks for an increasing one. The tolerance is
    fixed, so ``rtol`` and ``verb`` change nothing.
    """
    shapes = {(0, False): "decreasing", (0, True): "increasing", (1, False): "concave"}
    if as_number("lambda_", lambda_) > 0:
        chosen: dict[str, Any] = {"penalty": lambda_, "order": Dorder}
    elif (Dorder, lambda_ < -1) in shapes:
        chosen = {"shape": shapes[Dorder, lambda_ < -1]}
    else:
        raise InputError(f"lambda_={lambda_} with Dorder={Dorder} is a shape that medde lacks")
    x, w = in_memory({"x": x, "w": w}).values()
    found = _medde(x, alpha=alpha, grid=axis(v), weights=w, **chosen)
    weights = np.broadcast_to(1.0 if w is None else as_floats("w", w), np.size(x))
    loglik = weights[weights > 0] @ np.log(np.ravel(found.pdf(x))[weights > 0])
    return _Density(found.grid, found.pdf(found.grid), float(loglik), status_of(found.converged))
