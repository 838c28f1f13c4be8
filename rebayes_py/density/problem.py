"""The entropy problem on a grid of length 1, and the check of an answer to it.

The density f maximises the entropy subject to d∘f + Δᵀz = e and bounds on z. The multipliers of
the equations are the *levels* g: log f at α = 1, and a power of f otherwise. Δg are the
*jumps* of the levels' ``order``-th derivative, and are 0 wherever z is off its bounds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Floats

#: The gap at which a fit counts as converged. It is the mixtures' default for each observation.
TOL = 1e-9
# What a few dozen roundings can do to a number.
_ROUNDING = 16 * np.finfo(float).eps


class Point(NamedTuple):
    """A candidate answer, in the variables of `Problem.chain`."""

    density: Floats
    #: The levels, then each of their derivatives.
    levels: Floats
    #: The running sum of d∘f − e, then each of its integrals. The last is z.
    sums: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the entropy of order ``alpha``, with ``sign * z <= bound`` for each sign."""

    #: Lengths of the grid's cells. They are kept in place of points to avoid cancellation.
    steps: Floats
    widths: Floats
    shares: Floats
    order: int
    alpha: float
    signs: tuple[int, ...]
    bound: float
    #: What is added to Δg before its sign is constrained. The objective gains ``allowance @ z``.
    allowance: Floats | float = 0.0

    @property
    def jump_count(self) -> int:
        """The length of z."""
        return len(self.shares) - self.order - 1

    @cached_property
    def spacings(self) -> list[Floats]:
        """The divisors that turn differences of one derivative into the next."""
        return [self.steps, (self.steps[1:] + self.steps[:-1]) / 2][: self.order]

    @cached_property
    def chain(self) -> Any:
        """Δ as a chain of first differences, with each derivative a variable of its own.

        On m points Δ has a condition number near m^(order + 1), and each link only near m.
        """
        size = self.order + 1
        blocks: list[list[Any]] = [[None] * size for _ in range(size)]
        for j in range(size):
            count = len(self.shares) - j
            blocks[j][j] = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(
                count - 1, count
            )
        for j, spacing in enumerate(self.spacings):
            blocks[j][j + 1] = sparse.diags_array(-spacing)
        return sparse.block_array(blocks, format="csr")

    @property
    def shift(self) -> float:
        """The constant in g = (f^(α − 1) − shift) / (α − 1).

        Near α = 1 only a shift of 1 keeps g's digits. Elsewhere it would swamp small powers.
        """
        return float(abs(self.alpha - 1) < 0.1)

    def level_of(self, density: Floats) -> Floats:
        power = self.alpha - 1
        if not self.shift:
            return density**power / power
        return np.expm1(power * np.log(density)) / power if power else np.log(density)

    def density_of(self, levels: Floats) -> Floats:
        """Invert `level_of`. Levels beyond its range give 0 above α = 1, and infinity below."""
        power = self.alpha - 1
        with np.errstate(divide="ignore", over="ignore"):
            if not self.shift:
                return np.maximum(power * levels, 0) ** (1 / power)
            return np.exp(np.log1p(np.maximum(power * levels, -1)) / power if power else levels)


def certify(problem: Problem, point: Point) -> tuple[Floats, float]:
    """Return the density that the point's levels give, and how far it is from optimal.

    Only g and z are taken from the point, and z is forced within its bounds. The pair is optimal
    exactly when it meets d∘f + Δᵀz = e, g has the shape, and the duality gap is 0. The largest
    of the three misses is returned; none has units.
    """
    levels, z = point.levels[: len(problem.shares)], point.sums[-problem.jump_count :]
    for sign in problem.signs:
        z = sign * np.minimum(sign * z, problem.bound)
    density = problem.density_of(levels)
    with np.errstate(all="ignore"):
        miss = np.max([_imbalance(problem, density, z), *_jump_misses(problem, levels, density, z)])
    return density, float(miss) if np.isfinite(miss) else np.inf


def _imbalance(problem: Problem, density: Floats, z: Floats) -> float:
    """Return the most by which the data's cdf must move for d∘f + Δᵀz = e to hold."""
    noise = _ROUNDING * abs(z)
    for spacing in reversed(problem.spacings):
        z = -np.diff(z, prepend=0, append=0) / spacing
        noise = np.convolve(noise, [1, 1]) / spacing
    excess = np.cumsum(problem.widths * density - problem.shares)
    return np.max(abs(excess - np.append(z, 0)) - np.append(noise, 0))


def _jump_misses(problem: Problem, levels: Floats, density: Floats, z: Floats) -> list[float]:
    """Return the duality gap, and the total of the jumps that the shape forbids."""
    jumps, noise = np.diff(levels), _ROUNDING * np.convolve(abs(levels) + problem.shift, [1, 1])
    noise = noise[1:-1]
    for spacing in problem.spacings:
        jumps, noise = np.diff(jumps / spacing), np.convolve(noise / spacing, [1, 1])[1:-1]
    jumps, noise = jumps + problem.allowance, noise + _ROUNDING * problem.allowance
    # Differences magnify the rounding of the levels, and that much of a jump is no jump.
    jumps = np.sign(jumps) * np.maximum(abs(jumps) - noise, 0)
    if problem.alpha < 1:
        # The tails' levels are huge here. In their units any error in the bulk would look small.
        jumps *= density[:-1][problem.order // 2 :][: problem.jump_count] ** (1 - problem.alpha)
    else:
        jumps /= problem.widths @ density**problem.alpha
    gap = abs(jumps) @ abs(problem.bound - np.sign(jumps) * z)
    return [gap, abs(jumps[~np.isin(np.sign(jumps), problem.signs)]).sum()]
