"""The mixture problem for a user's matrix, and its dual with a Rényi objective."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from ..base.arrays import Floats, as_floats, as_number, as_weights, require
from ..base.errors import ConvergenceWarning, InputError, warn
from ..mixture.solve import solve
from .calls import fitting, solver_options, status_of

# The Rényi dual is solved when no constraint is broken by more than this share.
_TOL = 1e-8
# It takes about 10 / (1 - α) steps, so this allows for α up to about 0.99.
_MAX_STEPS = 1000
# The least marginal density, beside a row's largest likelihood. It keeps every log finite.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution ``f``, with a value for each column, and ``g = A (d f)``."""

    f: Floats
    g: Floats
    status: str


@fitting
def KWDual(
    A: ArrayLike, d: ArrayLike, w: ArrayLike, rtol: float = 1e-6, verb: int = 0, **options: Any
) -> Solution:
    """Maximise Σ w log ν subject to Aᵀν <= d, and return the multipliers, scaled to sum to 1.

    Parameters
    ----------
    A : array of shape (n, m)
        The likelihood of each row at each point.
    d : float or array of shape (m,)
        The positive bounds. They are 1 in a mixture.
    w : array of shape (n,)
        The rows' weights.
    alpha : float
        At most 1. Any value but 0 puts a Rényi objective in place of Σ w log ν: −Σ w ν log ν at 1,
        Σ w ν^α between 0 and 1, and −Σ w ν^α below 0.

    Returns
    -------
    Solution
        ``f``, ``g = A (d f)`` and ``status``.

    See Also
    --------
    rebayes_py.solve : The same problem, from log-likelihoods and with its certificate.
    """
    entries, cells, f, status = _solved(A, d, w, rtol=rtol, verb=verb, **options)
    return Solution(f / f.sum(), entries @ (cells * f / f.sum()), status)


@fitting
def KWPrimal(A: ArrayLike, d: ArrayLike, w: ArrayLike, **options: Any) -> Solution:
    """Maximise Σ w log (A f) over f >= 0 with Σ d f = 1.

    Parameters
    ----------
    A, d, w
        As in `KWDual`.

    Returns
    -------
    Solution
        ``f``, which is that of `KWDual` on another scale, ``g = A (d f)`` and ``status``.
    """
    if options.get("alpha", 0) != 0:
        raise InputError("KWPrimal is maximum likelihood only; for alpha, use KWDual")
    entries, cells, f, status = _solved(A, d, w, **options)
    return Solution(f, entries @ (cells * f), status)


def _solved(
    A: ArrayLike, d: ArrayLike, w: ArrayLike, alpha: Any = 0, **mosek: Any
) -> tuple[Floats, Floats, Floats, str]:
    """Return A and d, the solution f with Σ d f = 1, and its status."""
    entries, cells = as_floats("A", A), as_floats("d", d)
    if entries.ndim != 2 or cells.shape not in ((), entries.shape[1:]) or not entries.size:
        raise InputError("A must be a matrix, and d must have a value for each of its columns")
    if not ((cells > 0) & (cells < np.inf)).all():
        raise InputError("d must be positive and finite")
    require(entries.min(axis=1) >= 0, "A", entries.min(axis=1), "likelihoods must be 0 or more")
    with np.errstate(divide="ignore"):
        logs = np.log(entries) - np.log(cells)
    found = solve(logs, w, **solver_options(**mosek))
    masses, converged = found.masses, found.converged
    if (alpha := as_number("alpha", alpha)) != 0:
        weights = as_weights(w, len(logs))
        masses, converged = renyi_masses(logs[weights > 0], weights[weights > 0], alpha, masses)
    return entries, cells, masses / cells, status_of(converged)


def renyi_masses(logs: Floats, weights: Floats, alpha: float, start: Floats) -> tuple[Floats, bool]:
    """Return the Rényi dual's multipliers for A = exp(logs) and d = 1, and if they are optimal.

    Masses with the marginal g determine ν. They are optimal exactly when they maximise the
    likelihood under the weights ν g. So each step solves that usual problem, and moves toward its
    answer for as long as the Rényi objective improves.
    """
    remedy = "it must be at most 1, as above that the dual's optimum is ν = 0 and gives no masses"
    require(-np.inf < alpha <= 1, "alpha", alpha, remedy)
    peaks = logs.max(axis=1)
    entries, log_weights = np.exp(logs - peaks[:, None]), np.log(weights / weights.sum())

    def shares(marginal: Floats) -> Floats:
        """Return ν g, scaled to sum to 1, from the marginal relative to each row's peak."""
        log_g = np.log(marginal) + peaks
        return softmax(log_g + _log_duals(log_g, log_weights, alpha))

    def marginal_of(masses: Floats) -> Floats:
        return np.maximum(entries @ masses, _TINY)

    def slope(length: float, old: Floats, new: Floats) -> float:
        marginal = (1 - length) * old + length * new
        return shares(marginal) @ ((new - old) / marginal)

    masses = start
    for _ in range(_MAX_STEPS):
        old = marginal_of(masses)
        current = shares(old)
        if (excess := ((current / old) @ entries).max() - 1) <= _TOL:
            break
        with warnings.catch_warnings():
            # A rough step does no harm, as the answer has its own check.
            warnings.simplefilter("ignore", ConvergenceWarning)
            target = solve(logs, current, start=masses, solver="newton", tol=_TOL / 100).masses
        new = marginal_of(target)
        if slope(0, old, new) <= 0:
            break
        length = 1.0 if slope(1, old, new) >= 0 else brentq(slope, 0, 1, (old, new), disp=False)
        masses = (1 - length) * masses + length * target
    if alpha == 1 and logsumexp(np.log(marginal_of(masses)) + peaks) <= 1:
        raise InputError(
            "with alpha=1 no constraint of the dual binds for these data, so it gives no masses; "
            "use a smaller alpha"
        )
    if excess > _TOL:
        warn(
            f"the Rényi dual's constraints are still broken by {excess:.1e}, so the masses may be "
            "wrong; try alpha nearer to 0",
            ConvergenceWarning,
        )
    return masses, bool(excess <= _TOL)


def _log_duals(log_g: Floats, log_weights: Floats, alpha: float) -> Floats:
    """Return log ν, up to a constant, at which the objective's gradient is in proportion to g."""
    if alpha != 1:
        return (log_weights - log_g) / (1 - alpha)
    # Here ν = exp(-1 - c g / w), and the total c of the multipliers makes Σ ν g equal to 1.
    ratios = log_g - log_weights

    def duals(log_total: float) -> Floats:
        return -1 - np.exp(np.minimum(log_total + ratios, -np.log(_TINY)))

    def excess(log_total: float) -> float:
        return logsumexp(log_g + duals(log_total))

    low, high = -ratios.max() - 40, -ratios.min() + 10
    return duals(low if excess(low) <= 0 else brentq(excess, low, high))
