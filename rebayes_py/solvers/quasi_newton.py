"""Quasi-Newton ascent in coordinates whose Fisher information is about the identity."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Floats

# The gain is judged over this many iterations, as a single one may gain little by chance.
_WINDOW = 4


def ascend(
    objective: Callable[[Floats], tuple[float, Floats]], size: int, least_gain: float, steps: int
) -> tuple[Floats, float]:
    """Run L-BFGS from 0 on a function that returns its gradient too. Return the point and value."""
    values: list[float] = []

    def negated(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        return -value, -gradient

    def stop_if_slow(intermediate_result) -> None:  # type: ignore[no-untyped-def]
        values.append(-intermediate_result.fun)
        if len(values) > _WINDOW and values[-1] - values[-1 - _WINDOW] < least_gain:
            raise StopIteration

    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-15, "gtol": 1e-9}
    found = minimize(
        negated, np.zeros(size), jac=True, method="L-BFGS-B", callback=stop_if_slow, options=options
    )
    return found.x, -float(found.fun)
