"""Newton's method on the optimality conditions, kept inside the bounds by a fading barrier.

Each inequality, f >= 0 or a bound on z, has a *slack* and a *multiplier*. Their products are
driven to 0 together by Mehrotra's predictor and corrector, so the knots need never be guessed.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..base.arrays import Floats
from .banded import Banded
from .problem import TOL, Point, Problem, certify

# Most fits take a few dozen steps, so one that needs more than this is jammed.
_MAX_ITER = 200
# Once within TOL, so many steps that fail to halve the gap mean that rounding error is reached.
_PATIENCE = 4
# The density's error can be the square root of the gap, so the steps go on well past TOL.
_AIM = 1e-13
# A start on its bounds leaves no room to move, so it is drawn inside by this share of a cold start.
_INSIDE = 1e-4
# A cautious start has a barrier so high that the first steps only centre the iterate.
_CAUTIOUS_BARRIER = 1e6
# A step keeps at least this share of the barrier, and goes at most this far towards a bound.
# Both stop single slacks from reaching 0 long before the others.
_LEAST_KEPT = 1e-3
_STEP_FRACTION = 0.99


def polish(
    problem: Problem, start: Point | None, caution: float = 0.0
) -> tuple[Floats, float, int]:
    """Return the best density met, its gap, and the number of steps taken.

    With no start, begin at the uniform density. With ``caution``, the barrier starts high, and each
    step keeps at least that share of it.
    """
    best, least, waited, steps = np.ones(len(problem.shares)), np.inf, 0, 0
    # A breakdown shows as NaN, which ends the path and can't be certified.
    with np.errstate(all="ignore"):
        for point in islice(_Path(problem, start, caution).follow(), _MAX_ITER):
            density, gap = certify(problem, point)
            waited = 0 if gap < least / 2 else waited + 1
            if gap < least:
                best, least = density, gap
            if least <= _AIM or (least <= TOL and waited >= _PATIENCE):
                break
            steps += 1
    return best, least, steps


class _Path:
    """The iterate. ``slacks`` holds the masses d∘f, then z's distance from each of its bounds."""

    def __init__(self, problem: Problem, start: Point | None, caution: float) -> None:
        self.problem, self.system, self.caution = problem, Banded(problem), caution
        self.count = count = len(problem.shares)
        self.signs = np.array(problem.signs)[:, None]
        rows, self.columns = problem.chain.shape
        room, barrier = problem.bound or 0.1, (_CAUTIOUS_BARRIER if caution else 1) / count
        masses = (problem.widths + problem.shares + 1 / count) / 3
        if start is None:
            self.unknowns = np.zeros(self.columns + rows)
            self.unknowns[:count] = problem.level_of(np.ones(count))
            slacks = np.full((len(self.signs), problem.jump_count), room)
        else:
            self.unknowns = np.concatenate((start.levels, start.sums))
            masses = np.maximum(problem.widths * start.density, _INSIDE * masses)
            slacks = problem.bound - self.signs * start.sums[-problem.jump_count :]
            slacks, barrier = np.maximum(slacks, _INSIDE * room), _INSIDE * barrier
        self.slacks = np.concatenate((masses, slacks.ravel()))
        self.multipliers = barrier * (problem.widths @ self.density**problem.alpha) / self.slacks
        if start is not None:
            jumps = (problem.chain @ start.levels)[-problem.jump_count :] + problem.allowance
            jumps = self.signs * jumps
            floor = problem.level_of(self.density) - start.levels[:count]
            self.multipliers = np.maximum(self.multipliers, np.concatenate((floor, jumps.ravel())))

    @property
    def density(self) -> Floats:
        return self.slacks[: self.count] / self.problem.widths

    def follow(self) -> Iterator[Point]:
        while np.isfinite(self.unknowns).all():
            yield Point(self.density, *np.split(self.unknowns, [self.columns]))
            self._step(self.caution)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        return values[: self.count], values[self.count :].reshape(len(self.signs), -1)

    def _step(self, caution: float) -> None:
        problem, count, signs, tail = self.problem, self.count, self.signs, -self.problem.jump_count
        (masses, slacks), (floors, multipliers) = (
            self._split(self.slacks),
            self._split(self.multipliers),
        )
        levels, density = self.unknowns[:count], self.density

        residual = -(self.system.matrix @ self.unknowns)
        residual[:count] += problem.shares - masses
        residual[tail:] += (signs * multipliers).sum(axis=0) - problem.allowance
        off_level = levels + floors - problem.level_of(density)
        off_bound = problem.bound - signs * self.unknowns[tail:] - slacks

        curvature = density ** (problem.alpha - 1)
        if problem.alpha < 1:
            # The tangent of a negative power is too flat for a density that has far to fall.
            curvature = np.maximum(
                curvature, problem.shift + (problem.alpha - 1) * (levels + floors)
            )
        response = masses / (curvature + floors)
        diagonal = np.zeros(len(residual))
        diagonal[:count], diagonal[tail:] = response, -(multipliers / slacks).sum(axis=0)
        solve = self.system.factor(diagonal)

        def direction(change: Floats) -> tuple[Floats, Floats, Floats]:
            """Return the move that alters the products of slacks and multipliers by ``change``."""
            of_masses, of_bounds = self._split(change)
            pull = off_level + of_masses / masses
            right = residual.copy()
            right[:count] -= response * pull
            right[tail:] += (signs * (of_bounds - multipliers * off_bound) / slacks).sum(axis=0)
            move = solve(right)
            of_slacks = np.append(response * (move[:count] + pull), off_bound - signs * move[tail:])
            return move, of_slacks, (change - self.multipliers * of_slacks) / self.slacks

        products = self.slacks * self.multipliers
        _, of_slacks, of_multipliers = direction(-products)
        length = self._longest(of_slacks, of_multipliers, 1.0)
        hoped = (self.slacks + length * of_slacks) @ (self.multipliers + length * of_multipliers)
        kept = np.clip((hoped / products.sum()) ** 3, max(caution, _LEAST_KEPT), 1)
        # A barrier that fades before the levels match the density jams the steps at the bounds.
        barrier = max(
            kept * products.mean(), min(np.mean(masses * abs(off_level)), products.mean())
        )
        change = barrier - products - (0 if caution else length * of_slacks * of_multipliers)
        move, of_slacks, of_multipliers = direction(change)
        length = self._longest(of_slacks, of_multipliers, _STEP_FRACTION - caution)
        self.unknowns = self.unknowns + length * move
        self.slacks = self.slacks + length * of_slacks
        self.multipliers = self.multipliers + length * of_multipliers

    def _longest(self, of_slacks: Floats, of_multipliers: Floats, fraction: float) -> float:
        """Return the step, at most 1, that goes this fraction of the way to the nearest bound."""
        fall = max((-of_slacks / self.slacks).max(), (-of_multipliers / self.multipliers).max())
        return fraction / max(fall, fraction)
