"""Guided Newton for columns that lie in no useful order, as on a grid of two components.

The sketch's error can't be interpolated between such columns. So it is measured on a pool of the
most promising ones, and the problem is solved on that pool before a pass looks at all the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from .active_set import working_columns
from .certificate import certify
from .matrix import Matrix
from .newton import MAX_ITER, newton
from .problem import OUT_OF_ITERATIONS, REACHED, SolverResult, StoppingRule
from .sketched_newton import Scaled, rescaled

_POOLS = 6
_GOLDEN = (1 + 5**0.5) / 2


def _pool(masses: Floats, gradient: Floats) -> Ints:
    highest = np.argsort(-gradient)[: 100 + 4 * np.count_nonzero(masses)]
    return np.union1d(highest[gradient[highest] > 0.3], working_columns(masses, gradient))


@dataclass(frozen=True)
class SketchedWorkingSet:
    """Makes the sketch of a matrix on any of its columns."""

    sketch_on: Callable[[Ints], Matrix]

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        limit, iteration = rule.max_iter or MAX_ITER, 0
        if start is None:
            sketch = self.sketch_on(np.arange(matrix.columns))
            masses = newton(sketch, self._rough(matrix.columns), StoppingRule(3e-3, 200)).masses
            gradient = sketch.evaluate(masses).gradient
        else:
            masses = start / start.sum()
            gradient = matrix.evaluate(masses).gradient
        for turn in range(_POOLS):
            # A pool that the sketch alone chose is likely to lack some column, so it is left early.
            tol = rule.tol if turn or start is not None else max(rule.tol, 1e-5)
            pool = _pool(masses, gradient)
            masses, steps, settled = self._on_pool(
                matrix, masses, pool, replace(rule, tol=tol, max_iter=limit - iteration)
            )
            iteration += steps
            _, _, gradient, mean_gap = certify(matrix, masses)
            if mean_gap <= rule.tol or iteration == limit:
                status = REACHED if mean_gap <= rule.tol else OUT_OF_ITERATIONS
                return SolverResult(masses, iteration, status)
            if not settled:  # The sketch is too rough to lead any further.
                break
        rest = newton(matrix, masses, replace(rule, max_iter=limit - iteration))
        return rest._replace(iterations=iteration + rest.iterations)

    def _rough(self, count: int) -> Floats | None:
        """Solve the sketch on a fifth of the columns, spread evenly over both components."""
        columns = np.flatnonzero(np.arange(count) * _GOLDEN % 1 < 0.2)
        try:
            masses = newton(self.sketch_on(columns), None, StoppingRule(0.03, 200)).masses
        except InputError:  # Some row is impossible on these.
            return None
        return np.bincount(columns, masses, count)

    def _on_pool(
        self, matrix: Matrix, masses: Floats, pool: Ints, rule: StoppingRule
    ) -> tuple[Floats, int, bool]:
        """Correct and solve the sketch in turn. Return masses, turns, and if they settled."""
        sketch, scales, gaps = self.sketch_on(pool), np.ones(len(pool)), [np.inf] * 5
        for turn in range(rule.max_iter or 0):
            believed = sketch.evaluate(masses[pool]).gradient
            if matrix.knows(masses):
                near, real = np.arange(len(pool)), matrix.evaluate(masses).gradient[pool]
            else:
                # Columns well below 1 keep their last correction.
                near = np.flatnonzero(
                    (believed * scales > 1 - 10 * max(gaps[-2:])) | (masses[pool] > 0)
                )
                real = matrix.gradient_on(pool[near], masses)
            gaps.append(float(np.log(real.max())))
            rule.show("newton", turn, gaps[-1])
            if gaps[-1] <= rule.tol or gaps[-1] > max(gaps[-6:-3]) / 2:
                return masses, turn, gaps[-1] <= rule.tol
            scales[near] = ((real + 1e-30) / (believed[near] + 1e-30)).clip(0.01, 100)
            inner = StoppingRule(max(min(gaps[-1], 1e-2) / 50, 1e-14), 200)
            found = newton(Scaled(sketch, scales), rescaled(masses[pool], 1 / scales), inner)
            masses = np.bincount(pool, rescaled(found.masses, scales), len(masses))
        return masses, rule.max_iter or 0, False
