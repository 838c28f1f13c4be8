"""Logistic regression with a generalised lasso penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from ..base.arrays import Floats, as_floats, as_number, require, require_nonnegative
from ..base.errors import InputError
from .calls import partial_names
from .conic import minimise

# Under separation some log odds run off. While all are smaller than this, no linear program is run.
_EXTREME = 10


@dataclass(frozen=True, eq=False)
class Logistic:
    """The coefficients, and the log-likelihood without the penalty or binomial coefficients."""

    coef: Floats
    logLik: float
    status: str


@partial_names
def RLR(X: ArrayLike, Y: ArrayLike, D: ArrayLike, lambda_: float) -> Logistic:
    """Maximise the logistic log-likelihood less ``lambda_`` times the 1-norm of D θ.

    Parameters
    ----------
    X : array of shape (n, p)
        The design. No intercept is added.
    Y : array of shape (n,) or (n, 2)
        Responses of 0 or 1, or columns of successes and failures.
    D : array of shape (q, p)
        The contrasts to penalise. The identity gives the lasso.
    lambda_ : float
        The penalty, against the sum of the rows' log-likelihoods.

    Returns
    -------
    Logistic
        ``coef``, ``logLik`` and ``status``.

    Raises
    ------
    InputError
        If unpenalised terms predict some responses perfectly, so that no estimate is finite.
    """
    import cvxpy as cp

    design = _as_matrix("X", X)
    contrasts = _as_matrix("D", D if sparse.issparse(D) else np.atleast_2d(as_floats("D", D)))
    if contrasts.shape[1] != design.shape[1]:
        raise InputError(f"D has {contrasts.shape[1]} columns, and X has {design.shape[1]}")
    successes, failures = _outcomes(Y, len(design))
    require_nonnegative("lambda_", np.asarray(lambda_ := as_number("lambda_", lambda_)))
    # The solver sees each column in units of its largest value.
    units = np.where(design.any(axis=0), abs(design).max(axis=0), 1)
    design, contrasts = design / units, lambda_ * contrasts / units

    theta, trials = cp.Variable(design.shape[1]), successes + failures
    loss = trials @ cp.logistic(design @ theta) - (successes @ design) @ theta
    status = minimise("RLR", (loss + cp.norm1(contrasts @ theta)) / trials.mean(), [])
    odds = design @ theta.value
    if abs(odds).max() > _EXTREME:
        _refuse_separation(design, successes, failures, contrasts)
    loglik = -successes @ np.logaddexp(0, -odds) - failures @ np.logaddexp(0, odds)
    return Logistic(theta.value / units, float(loglik), status)


def _as_matrix(name: str, values: Any) -> Floats:
    matrix = as_floats(name, values.toarray() if sparse.issparse(values) else values)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; pass a matrix")
    largest = abs(matrix).max(axis=1)
    require(np.isfinite(largest), name, largest, "every entry must be finite")
    return matrix


def _outcomes(Y: ArrayLike, rows: int) -> tuple[Floats, Floats]:
    table = _as_matrix("Y", Y)
    if table.shape not in ((rows, 1), (rows, 2)):
        raise InputError(f"Y has shape {table.shape}; pass one column or two, with X's {rows} rows")
    if table.shape[1] == 1:
        require(abs(table[:, 0] - 0.5) <= 0.5, "Y", table[:, 0], "it must be from 0 to 1")
        return table[:, 0], 1 - table[:, 0]
    require_nonnegative("Y", table.min(axis=1))
    if not table.any():
        raise InputError("Y has no successes and no failures")
    return table[:, 0], table[:, 1]


def _refuse_separation(design: Floats, successes: Floats, failures: Floats, fixed: Floats) -> None:
    """Raise if a direction that leaves ``fixed @ θ`` at 0 helps some row and hurts none."""
    gains = np.vstack((design[successes > 0], -design[failures > 0]))
    fixed = fixed[fixed.any(axis=1)]
    found = linprog(
        np.zeros(design.shape[1]),
        A_ub=np.vstack((-gains, -gains.sum(axis=0))),
        b_ub=np.append(np.zeros(len(gains)), -1),
        A_eq=fixed / abs(fixed).max(axis=1, keepdims=True),
        b_eq=np.zeros(len(fixed)),
        bounds=(None, None),
    )
    if found.status == 0:
        raise InputError(
            "separation: terms that have no penalty predict some responses perfectly, so their "
            "coefficients are infinite; penalise them through D and lambda_, or drop them"
        )
