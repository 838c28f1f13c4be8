"""Detecting responses that the terms predict perfectly, so that no finite estimate exists."""

import numpy as np
from scipy.optimize import linprog

from ..base.arrays import Floats
from ..base.errors import InputError
from ..formulas.terms import INTERCEPT
from .design import Design

# Under separation a row's deviance falls to rounding error. Above this, no linear program is run.
_MATCHED = 1e-6
# The intercept is almost free in the linear program, so that the blame falls on other terms.
_INTERCEPT_COST = 1e-3


def refuse_separation(design: Design, deviance: Floats) -> None:
    """Raise if some direction of the coefficients helps extreme responses and hurts no row.

    Only rows that a fit has all but matched can be such responses. If there are any, a linear
    program decides, and its sparsest direction names the terms.
    """
    used = design.weights > 0
    sides = design.family.sides()[used]
    matched = (sides != 0) & (deviance[used] < _MATCHED)
    if not matched.any():
        return
    names, columns = np.array(design.terms.names), design.basis[used] @ design.root
    constant = names == INTERCEPT
    if constant.any():
        columns[:, ~constant] -= columns[:, ~constant].mean(axis=0)
    columns /= np.sqrt((columns**2).mean(axis=0))
    both = np.hstack((columns, -columns))
    gains = (sides[:, None] * both)[sides != 0]
    found = linprog(
        np.tile(np.where(constant, _INTERCEPT_COST, 1), 2),
        A_ub=np.vstack((-gains, -gains.mean(axis=0))),
        b_ub=np.append(np.zeros(len(gains)), -1),
        A_eq=both[sides == 0],
        b_eq=np.zeros(np.count_nonzero(sides == 0)),
    )
    if found.status != 0:
        return
    direction = abs(found.x[: len(names)] - found.x[len(names) :])
    blamed = names[(direction > 1e-6 * direction.max()) & ~constant]
    if not len(blamed):
        raise InputError(
            "separation: every response is at the same extreme, so Intercept is infinite"
        )
    raise InputError(
        f"separation: {', '.join(blamed)} predicts some responses perfectly, so its coefficient is "
        "infinite; drop the term, or merge its rare levels"
    )
