"""Running Clarabel on the problems that are stated in cvxpy as they stand."""

import warnings
from functools import partial
from typing import Any

from ..base.errors import ConvergenceWarning, InputError, warn
from ..solvers.failures import attempt
from .calls import status_of

# Tails need all the digits that can be had, so the solver aims for more than it must reach.
_AIM = 1e-12
# The accuracy that is accepted and the step length, tried in turn. Shorter steps keep the iterates
# further inside the cones. The last accuracy is rough, and brings a warning.
_SETTINGS = ((1e-8, 0.99), (1e-7, 0.9), (1e-7, 0.7), (1e-4, 0.9))


def minimise(title: str, cost: Any, constraints: list[Any], if_infeasible: str = "") -> str:
    """Leave the solution in the variables, and return its status."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    for accepted, fraction in _SETTINGS:
        settings: dict[str, Any] = {"max_step_fraction": fraction, "max_threads": 1}
        for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
            settings |= {name: _AIM, f"reduced_{name}": accepted}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            _, error = attempt(partial(problem.solve, "CLARABEL", warm_start=False, **settings))
        if not error and problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            if is_rough := (accepted, fraction) == _SETTINGS[-1]:
                warn(f"Clarabel solved {title} only to about {accepted:g}", ConvergenceWarning)
            return status_of(not is_rough)
    if if_infeasible and problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InputError(if_infeasible)
    raise ArithmeticError(f"Clarabel could not solve {title}: {error or problem.status}")
