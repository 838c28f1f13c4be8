"""The corrected sketch: defect correction, with a few weighted rows standing for all.

A pass over the real rows gives the exact gradient. The sketch's columns are then rescaled so that
its gradient is the same at the current masses, and the sketch is solved. So the Hessian comes from
binned data and the gradient from all data, and the optimum is unchanged. The scales vary smoothly
from column to column, so all passes but the last look at the support and its neighbours only.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Floats, Ints
from .active_set import local_maxima
from .certificate import certify
from .matrix import Curvature, Matrix
from .newton import MAX_ITER, newton
from .problem import OUT_OF_ITERATIONS, REACHED, SolverResult, StoppingRule

# Between its knots the correction may be wrong by this part of its size.
_SPLINE_ERROR = 1e-3
# A short pass takes up to so many neighbours on each side of an atom, if that leaves it about a
# quarter of the columns. The first one also takes every eighth column, to cover the rest.
_NEIGHBOURS, _FIRST_STRIDE = 4, 8
# A short pass over more than this share of the columns saves too little.
_SHORT_SHARE = 2 / 3
# Where the gradient is below this no mass will come, and its ratios are mostly noise.
_LEAST_GRADIENT = 0.05
# No correction's log is trusted beyond this.
_LARGEST_LOG = 5
# Each turn is expected to leave between these shares of the error. The worse the sketch, the more:
# about so many times its first error.
_BEST_RATE, _WORST_RATE, _RATE_PER_ERROR = 0.01, 0.1, 50
# The sketch is solved to this share of its expected error, in at most so many steps.
_SKETCH_TOL_SHARE, _SKETCH_STEPS = 1e-4, 200
# After so many turns, or so many failed certificates, plain Newton steps take over.
_MOST_TURNS, _MOST_CERTIFICATES = 20, 4


class Scaled(Matrix):
    """A matrix with each column multiplied by a scale."""

    def __init__(self, matrix: Matrix, scales: Floats) -> None:
        super().__init__(matrix._reduce, matrix.rows, matrix.columns)
        self.plain, self.scales = matrix, scales

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        found = self.plain.evaluate(masses * self.scales)
        return found.mean_loglik, found.gradient * self.scales

    def curvature(self, masses: Floats, columns: Ints) -> Curvature:
        plain, scales = self.plain.curvature(masses * self.scales, columns), self.scales[columns]
        hessian = plain.hessian * scales * scales[:, None]
        return Curvature(hessian, lambda step: plain.shortfall(step * scales))


@dataclass
class Correction:
    """The ratio of the real gradient to the sketch's, as a function of a column's position."""

    terms: list[Callable[[Floats], Floats]] = field(default_factory=list)
    #: How wrong it was found to be at each update.
    errors: list[float] = field(default_factory=list)

    def __call__(self, positions: Floats) -> Floats:
        return np.exp(sum((term(positions) for term in self.terms), np.zeros(len(positions))))

    def expected_error(self) -> float:
        """Guess the error that is left, from the rate at which it has been falling."""
        before, last = [1.0, 1.0, *self.errors][-2:]
        return last * float(
            np.clip(last / max(before, 1e-300), min(last * 3, _BEST_RATE), _WORST_RATE)
        )

    def likely_within(self, tol: float) -> bool:
        """Return whether the next error should be within tol. A rough sketch gains less a turn."""
        if len(self.errors) < 2:
            return self.expected_error() <= tol
        rate = min(_RATE_PER_ERROR * self.errors[0], _WORST_RATE)
        return max(self.expected_error(), self.errors[-1] * rate) <= tol

    def update(
        self, sketch: Matrix, matrix: Matrix, positions: Floats, masses: Floats, whole: bool
    ) -> float:
        """Make a pass over the real rows, on all columns or on those that may come to hold mass.

        Returns the highest value of the real gradient that it saw.
        """
        from scipy.interpolate import CubicSpline

        expected = sketch.evaluate(masses).gradient * self(positions)
        near = masses > 0
        if self.terms:
            peaks = local_maxima(expected)
            near[peaks[expected[peaks] > 1 - _SPLINE_ERROR * self.errors[0]]] = True
        radius = int(np.clip(len(masses) // (8 * np.count_nonzero(masses)), 1, _NEIGHBOURS))
        near = np.convolve(near, [True] * (2 * radius + 1))[radius:-radius]
        if not self.terms:
            near[::_FIRST_STRIDE] = True
        if whole or near.mean() > _SHORT_SHARE:
            columns, real = np.arange(len(near)), matrix.evaluate(masses).gradient
        else:
            columns = np.flatnonzero(near)
            real = matrix.gradient_on(columns, masses)
        expected = expected[columns]
        matters = np.maximum(real, expected) > _LEAST_GRADIENT
        knots = positions[columns][matters]
        logs = np.log((real[matters] + 1e-30) / (expected[matters] + 1e-30))
        logs = logs.clip(-_LARGEST_LOG, _LARGEST_LOG)
        self.errors.append(float(abs(logs[masses[columns][matters] > 0]).max(initial=0)))
        if len(knots) < 2:
            return real.max()
        first, span = knots[0], knots[-1] - knots[0]
        spline = CubicSpline((knots - first) / span, logs)
        # Where knots are far apart a spline can swing, so it is kept to the range of its values.
        self.terms.append(
            lambda at: spline(((at - first) / span).clip(0, 1)).clip(logs.min(), logs.max())
        )
        return real.max()


def rescaled(masses: Floats, scales: Floats) -> Floats:
    masses = masses * scales
    return masses / masses.sum()


@dataclass(frozen=True)
class SketchedNewton:
    """A sketch of a matrix, its columns' increasing positions, and what is known of its error."""

    sketch: Matrix
    positions: Floats
    correction: Correction

    def solve(self, start: Floats | None, tol: float) -> Floats:
        scales = self.correction(self.positions)
        start = None if start is None else rescaled(start, 1 / scales)
        found = newton(
            Scaled(self.sketch, scales), start, StoppingRule(max(tol, 1e-14), _SKETCH_STEPS)
        )
        return rescaled(found.masses, scales)

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        """Correct and solve the sketch in turn. If that is slow to settle, take plain steps."""
        correction, masses = self.correction, start
        limit = rule.max_iter or MAX_ITER
        whole_passes = 0
        for iteration in range(limit + 1):
            if iteration or masses is None or not matrix.knows(masses):
                tol = max(rule.tol, correction.expected_error() * _SKETCH_TOL_SHARE)
                masses = self.solve(masses, tol / 10)
            # A pass over all columns is dear, so it waits until the masses are likely to pass.
            whole = matrix.knows(masses) or correction.likely_within(rule.tol)
            if not whole and iteration < limit:
                highest = correction.update(self.sketch, matrix, self.positions, masses, False)
            if whole or iteration == limit or highest <= 1 + rule.tol:
                if certify(matrix, masses).mean_gap <= rule.tol:
                    return SolverResult(masses, iteration, REACHED)
                correction.update(self.sketch, matrix, self.positions, masses, whole := True)
            if iteration == limit:
                break
            rule.show("newton", iteration, correction.errors[-1])
            whole_passes += whole
            if whole_passes == _MOST_CERTIFICATES or iteration == _MOST_TURNS:
                rest = newton(matrix, masses, replace(rule, max_iter=limit - iteration))
                return rest._replace(iterations=iteration + rest.iterations)
        assert masses is not None
        return SolverResult(masses, limit, OUT_OF_ITERATIONS)
