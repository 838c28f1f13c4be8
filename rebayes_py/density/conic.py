"""The entropy problem, written in cvxpy and solved by Clarabel."""

import warnings

import numpy as np

from .problem import Point, Problem


def solve_conic(problem: Problem) -> Point:
    """Return Clarabel's answer, whatever its status says. It may be far from optimal."""
    import cvxpy as cp

    count, alpha = len(problem.shares), problem.alpha
    density, sums = cp.Variable(count, nonneg=True), cp.Variable(problem.chain.shape[0])
    cones = []
    # Each form is the integral of `Problem.level_of`, so that the multipliers are the levels.
    if alpha == 1:
        cost = -cp.entr(density) - density
    elif alpha == 0:
        cost = -cp.log(density)
    elif alpha == 2:
        cost = cp.square(density) / 2
    else:
        # The cone is exact for any α, whereas cp.power rounds it to a fraction.
        power, ones = cp.Variable(count), np.ones(count)
        sides = (density, ones, power) if alpha < 1 else (power, ones, density)
        cones.append(cp.PowCone3D(*sides, min(alpha, 1 / alpha)))
        cost = (power / alpha - problem.shift * density) / (alpha - 1)
    # Everything is multiplied by the number of points, to make each point's terms of order 1.
    flows = count * problem.chain.T @ sums
    excess = count * (problem.shares - cp.multiply(problem.widths, density))
    balance = [excess == flows[:count]]
    if problem.order:
        balance.append(-flows[count:] == 0)
    bounds = [sign * sums[-problem.bends :] <= problem.bound for sign in problem.signs]
    program = cp.Problem(cp.Minimize(count * problem.widths @ cost), balance + bounds + cones)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # An inexact status is no fault here: the certificate judges.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        program.solve(
            solver="CLARABEL",
            max_iter=80,
            max_step_fraction=0.9,
            accept_unknown=True,
            max_threads=1,
        )
    if density.value is None:
        raise ArithmeticError(f"status {program.status}")
    return Point(density.value, np.concatenate([row.dual_value for row in balance]), sums.value)
