"""The entropy problem, written in cvxpy and solved by Clarabel."""

import warnings

import numpy as np

from .problem import Point, Problem

# Newton's steps finish the answer, so Clarabel need not spend long on a problem that resists it.
_MAX_ITER = 80
# Steps shorter than Clarabel's own 0.99 keep the iterates further inside the cones.
_STEP_FRACTION = 0.9


def solve_conic(problem: Problem) -> tuple[Point, int]:
    """Return Clarabel's answer, which may be far from optimal, and its count of iterations."""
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
        if alpha < 0:
            cones.append(cp.PowCone3D(power, density, ones, 1 / (1 - alpha)))
        elif alpha < 1:
            cones.append(cp.PowCone3D(density, ones, power, alpha))
        else:
            cones.append(cp.PowCone3D(power, ones, density, 1 / alpha))
        cost = (power / alpha - problem.shift * density) / (alpha - 1)
    # Everything is multiplied by the number of points, to make each point's terms of order 1.
    flows = count * problem.chain.T @ sums
    excess = count * (problem.shares - cp.multiply(problem.widths, density))
    balance = [excess == flows[:count]]
    if problem.order:
        balance.append(-flows[count:] == 0)
    z = sums[-problem.jump_count :]
    bounds = [sign * z <= problem.bound for sign in problem.signs]
    total = problem.widths @ cost - cp.sum(cp.multiply(problem.allowance, z))
    program = cp.Problem(cp.Minimize(count * total), balance + bounds + cones)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # An inexact status is no fault here: the certificate judges.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        program.solve(
            solver="CLARABEL",
            max_iter=_MAX_ITER,
            max_step_fraction=_STEP_FRACTION,
            accept_unknown=True,
            max_threads=1,
        )
    if density.value is None:
        raise ArithmeticError(f"its status is {program.status}")
    levels = np.concatenate([row.dual_value for row in balance])
    return Point(density.value, levels, sums.value), program.solver_stats.num_iters
