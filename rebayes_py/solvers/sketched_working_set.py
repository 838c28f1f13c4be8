"""The corrected sketch for columns in no useful order, as when θ has two coordinates.

The sketch's error can't be interpolated between such columns. So it is measured on a working set of
the most promising ones, and the problem is solved on that set before a pass looks at all others.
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

# After so many working sets, plain Newton steps take over.
_MOST_SETS = 6
# A set has this many columns, and so many more for each atom, if their gradient is this high.
_SPARE_COLUMNS, _COLUMNS_PER_ATOM, _LEAST_GRADIENT = 100, 4, 0.3
# The start is found on this share of the columns, and then on all, to these gaps per observation.
_FIRST_SHARE, _FIRST_TOL, _START_TOL = 0.2, 0.03, 3e-3
# A set that the sketch alone chose is likely to lack some column, so it is left at this gap.
_FIRST_SET_TOL = 1e-5
# The sketch is solved to this share of the real gap, in at most so many steps.
_SKETCH_TOL_SHARE, _SKETCH_STEPS = 0.02, 200
# Multiples of this, less their whole parts, are spread evenly.
_GOLDEN = (1 + 5**0.5) / 2


def _working_set(masses: Floats, gradient: Floats) -> Ints:
    highest = np.argsort(-gradient)[: _SPARE_COLUMNS + _COLUMNS_PER_ATOM * np.count_nonzero(masses)]
    promising = highest[gradient[highest] > _LEAST_GRADIENT]
    return np.union1d(promising, working_columns(masses, gradient))


@dataclass(frozen=True)
class SketchedWorkingSet:
    """Makes the sketch of a matrix on any of its columns."""

    sketch_on: Callable[[Ints], Matrix]

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        limit, iteration = rule.max_iter or MAX_ITER, 0
        if start is None:
            sketch = self.sketch_on(np.arange(matrix.columns))
            masses = newton(
                sketch, self._rough(matrix.columns), StoppingRule(_START_TOL, _SKETCH_STEPS)
            ).masses
            gradient = sketch.evaluate(masses).gradient
        else:
            masses = start / start.sum()
            gradient = matrix.evaluate(masses).gradient
        for turn in range(_MOST_SETS):
            tol = rule.tol if turn or start is not None else max(rule.tol, _FIRST_SET_TOL)
            chosen = _working_set(masses, gradient)
            masses, steps, settled = self._on_set(
                matrix, masses, chosen, replace(rule, tol=tol, max_iter=limit - iteration)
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
        """Solve the sketch on some of the columns, spread evenly over both coordinates."""
        columns = np.flatnonzero(np.arange(count) * _GOLDEN % 1 < _FIRST_SHARE)
        try:
            masses = newton(
                self.sketch_on(columns), None, StoppingRule(_FIRST_TOL, _SKETCH_STEPS)
            ).masses
        except InputError:  # Some row is impossible on these.
            return None
        return np.bincount(columns, masses, count)

    def _on_set(
        self, matrix: Matrix, masses: Floats, chosen: Ints, rule: StoppingRule
    ) -> tuple[Floats, int, bool]:
        """Correct and solve the sketch in turn. Return masses, turns, and if they settled."""
        sketch, scales, gaps = self.sketch_on(chosen), np.ones(len(chosen)), [np.inf] * 5
        for turn in range(rule.max_iter or 0):
            expected = sketch.evaluate(masses[chosen]).gradient
            if matrix.knows(masses):
                near, real = np.arange(len(chosen)), matrix.evaluate(masses).gradient[chosen]
            else:
                # Columns well below 1 keep their last correction.
                near = np.flatnonzero(
                    (expected * scales > 1 - 10 * max(gaps[-2:])) | (masses[chosen] > 0)
                )
                real = matrix.gradient_on(chosen[near], masses)
            gaps.append(float(np.log(real.max())))
            rule.show("newton", turn, gaps[-1])
            if gaps[-1] <= rule.tol or gaps[-1] > max(gaps[-6:-3]) / 2:
                return masses, turn, gaps[-1] <= rule.tol
            scales[near] = ((real + 1e-30) / (expected[near] + 1e-30)).clip(0.01, 100)
            inner = StoppingRule(max(min(gaps[-1], 1e-2) * _SKETCH_TOL_SHARE, 1e-14), _SKETCH_STEPS)
            found = newton(Scaled(sketch, scales), rescaled(masses[chosen], 1 / scales), inner)
            masses = np.bincount(chosen, rescaled(found.masses, scales), len(masses))
        return masses, rule.max_iter or 0, False
