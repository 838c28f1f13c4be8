"""The certificate for compressed rows, which holds for the real ones.

The marginal g is computed at every real row, and with it the log-likelihood and the gradient
function on the support. For the other columns the weights w/g are compressed. What is then
interpolated is the likelihood alone, which within a cell is exp(a + bu + cv + duv). Its Chebyshev
coefficients are Bessel functions, so the error has a bound, and that is added to the gradient.

The compressed weights, times g at the nodes, are also a better quadrature rule: it is *recentred*,
and has the real rows' gradient function at these masses, on the grid and off it.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.special import ive

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import InputError
from ..likelihoods.evaluation import as_argument
from ..solvers.banded import StreamedMatrix
from ..solvers.certificate import certify
from ..solvers.dispatch import Problem
from ..solvers.matrix import IMPOSSIBLE, Matrix, block_slices
from ..solvers.problem import OUT_OF_ITERATIONS, REACHED, SolverResult, StoppingRule
from ..solvers.runs import grouped_in_order, true_runs
from .base import InMemoryRows, Rows
from .compression import Quadrature, sorted_rows
from .lattice import ORDER
from .lines import Lines
from .matrix import grid_matrix, row_blocks

# The corners of a cell, as places, and the map from a bilinear function there to its coefficients.
_CORNERS = np.array([[-1.0, 1, -1, 1], [-1, -1, 1, 1]])
_COEFFICIENTS = np.array([np.ones(4), *_CORNERS, _CORNERS.prod(axis=0)]).T / 4
# Interpolation errs by at most 1 + Λ² times as much as the best polynomial, where Λ is the Lebesgue
# constant of one side's nodes. The margin covers their rounding.
_INTERPOLATION_FACTOR = 1 + (2 / np.pi * np.log(ORDER) + 1.01) ** 2
# Tails of Chebyshev series are tabulated for slopes up to the first number, in steps of the second.
_STEEPEST, _SLOPE_STEP = 16, 1 / 16
# A likelihood whose log is this far below the marginal's throughout a cell is lost in rounding.
_ROUNDED_AWAY = -37.0
# If the log marginal may fall by more than this within a cell, the rows are evaluated one by one.
_WIDEST_FALL = 200.0
# A column is computed exactly if its error bound would raise the gap per observation by this much.
_HARMLESS = 1e-13
# With so many rows for each node a second reading is dear, so the rule foretells those columns:
# they are the ones whose gradient is this near the highest.
_DEAR_READING, _USUAL_BOUND = 60, 4e-9
# Cells times exact columns, beyond which their coefficients would take too much memory.
_MOST_COEFFICIENTS = 1 << 22
# One certificate is usual, and a second is needed for distant atoms.
_READINGS = 3


@cache
def _tail_table() -> Floats:
    slopes = np.arange(0, _STEEPEST, _SLOPE_STEP)[:, None]
    return np.append(2 * ive(ORDER + np.arange(30), slopes).sum(axis=1), 1)


def _series_tail(slope: Floats) -> Floats:
    """Bound what the Chebyshev series of exp(slope · u) has from ORDER on, relative to its top."""
    steps = np.ceil(np.fmin(slope, _STEEPEST) / _SLOPE_STEP)
    return _tail_table()[steps.astype(np.intp)]


def corner_logs(rule: Quadrature, points: Floats) -> Floats:
    """Return the kernel at each point less that at the cell's own estimate: (points, cells, 4)."""
    corners = rule.model_at(rule.cells.at(*_CORNERS))
    logs = corners.kernel(as_argument(points)) - corners.kernel(_own(rule).repeat(4)[None])
    return np.fmax(logs, IMPOSSIBLE).reshape(len(points), -1, 4)


def _own(rule: Quadrature) -> Floats:
    return rule.model_at(rule.cells.middle).locate()[0]


def interpolation_bound(logs: Floats) -> Floats:
    """Bound the error in interpolating the exp of a bilinear function, given at the corners."""
    _, by_value, by_precision, twist = np.moveaxis(abs(logs @ _COEFFICIENTS), -1, 0)
    tails = _series_tail(by_value + twist) + _series_tail(by_precision + twist)
    return _INTERPOLATION_FACTOR * tails * np.exp(logs.max(axis=-1))


@dataclass(frozen=True)
class _Reading:
    """The task that reads the real rows of the crowded cells."""

    keys: Ints
    #: For each cell and exact column, the log-likelihood's coefficients.
    coefficients: Floats
    #: For each cell, the run of those columns that count, with shape (2, cells).
    runs: Ints
    masses: Floats

    def over(self, cell: Ints, lines: Lines) -> tuple[Floats, Floats]:
        """Return the marginals of lines in these cells, and their share of the exact gradient."""
        marginal, gradient = np.empty(lines.weights.shape), np.zeros(len(self.masses))
        if not len(cell):
            return marginal, gradient
        length, (across, up) = lines.weights.shape[1], lines.places
        basis = np.stack((np.ones(up.shape), across, up, across * up), axis=1)
        for group, run in grouped_in_order(self.runs[0, cell], self.runs[1, cell], length):
            for block in block_slices(
                group.stop - group.start, length * (run.stop - run.start), least=1
            ):
                some = slice(group.start + block.start, group.start + block.stop)
                entries = self.coefficients[cell[some], run] @ basis[some]
                marginal[some] = found = self.masses[run] @ np.exp(entries, out=entries)
                gradient[run] += (entries @ (lines.weights[some] / found)[..., None]).sum(
                    axis=(0, 2)
                )
        return marginal, gradient

    def __call__(self, part: InMemoryRows) -> Floats:
        """Return, end to end, the moments of w/g, the exact gradient and the sum of w log g."""
        keys, _, lines = sorted_rows(part, self.keys, few=None)
        cells, moments = self.keys.searchsorted(keys), np.zeros((len(self.keys), ORDER, ORDER))
        marginal, gradient = self.over(cells[lines.cell], lines)
        moments[cells] = lines.moments(lines.weights / marginal)
        loglik = np.vdot(lines.weights, np.log(marginal))
        return np.concatenate((moments.ravel(), gradient, [loglik]))


class CompressedMatrix(StreamedMatrix):
    """The real rows on a grid. A pass costs little more than the marginals of the rows."""

    def __init__(self, rows: Rows, rule: Quadrature, grid: Floats, total: float) -> None:
        super().__init__(row_blocks(rows, grid, total), len(rows), len(grid))
        self._rows, self._grid, self._total = rows, grid, total
        #: The quadrature rule, recentred at the masses of the last pass.
        self.rule = rule
        #: What the last pass added to the gradient function, to bound its interpolation error.
        self.margin = np.zeros(len(grid))

    def _pass(self, masses: Floats) -> tuple[float, Floats]:
        exact = masses > 0
        if self.rows > _DEAR_READING * len(self.rule):
            rough = grid_matrix(self.rule.rows, self._grid, self._total, cache=False)
            gradient = rough.evaluate(masses).gradient
            exact |= gradient > gradient[exact].max() - _USUAL_BOUND
        for _ in range(2):
            if (found := self._read(masses, exact)) is None:
                break
            mean_loglik, gradient, error = found
            doubtful = (gradient + error > gradient[exact].max()) & (error > _HARMLESS)
            if not doubtful.any():
                self.margin = error
                return mean_loglik, gradient + error
            exact |= doubtful
        self.margin = np.zeros(self.columns)
        return super()._pass(masses)

    def _read(self, masses: Floats, exact: Mask) -> tuple[float, Floats, Floats] | None:
        """Return the mean log-likelihood, the gradient and its error bound, if the cells allow."""
        rule, cells = self.rule, self.rule.cells
        if np.count_nonzero(exact) * len(rule.tally.keys) > _MOST_COEFFICIENTS:
            return None
        logs, log_masses = corner_logs(rule, self._grid[exact]), np.log(masses[exact])[:, None]
        # No marginal in a cell is below this, which becomes the cell's unit.
        floor = (logs.min(axis=-1) + log_masses).max(axis=0)
        logs -= floor[:, None]
        if not (logs.max() < _WIDEST_FALL and floor.min() > IMPOSSIBLE / 2):
            return None
        coefficients = (logs @ _COEFFICIENTS).transpose(1, 0, 2).copy()
        counted = logs.max(axis=-1) > _ROUNDED_AWAY
        coefficients[~counted.T] = 2 * _ROUNDED_AWAY, 0, 0, 0
        reading = _Reading(
            rule.tally.keys, coefficients, np.array(true_runs(counted)), masses[exact]
        )
        sums = self._rows.reduce(reading, operator.add, light=True)
        moments = sums[: rule.tally.moments.size].reshape(rule.tally.moments.shape)

        nodes, counts = cells.nodes(), cells.node_counts()
        weights = cells.node_weights(moments)
        lines = Lines.of(cells, np.arange(len(weights)), counts, nodes, weights)
        at_nodes = np.empty(len(weights))
        at_nodes[lines.rows] = reading.over(lines.cell, lines)[0]
        self.rule = replace(rule, weights=weights * at_nodes)
        on_grid = partial(grid_matrix, grid=self._grid, total=self._total, cache=False)
        gradient = on_grid(self.rule.rows).evaluate(masses).gradient.copy()
        gradient[exact] = sums[moments.size : -1] / self._total
        units = rule.model_at(nodes).kernel(_own(rule).repeat(counts)[None])[0]
        loglik = sums[-1] + rule.tally.moments[:, 0, 0] @ floor
        mean_loglik = (loglik + cells.node_weights(rule.tally.moments) @ units) / self._total
        if len(rule.loose):
            on_exact = on_grid(rule.loose, grid=self._grid[exact]).evaluate(masses[exact])
            gradient[exact] += on_exact.gradient
            mean_loglik += on_exact.mean_loglik

        error = np.empty(self.columns)
        for some in block_slices(self.columns, 4 * len(counts)):
            bounds = interpolation_bound(corner_logs(rule, self._grid[some]) - floor[:, None])
            error[some] = bounds @ moments[:, 0, 0] / self._total
        return mean_loglik, gradient, np.where(exact, 0, np.nan_to_num(error, nan=np.inf))


@dataclass(frozen=True)
class RecentredNewton:
    """Solves on the quadrature rule, which each certificate that fails recentres."""

    on_rule: Callable[[Quadrature], Problem]
    #: The same problem without compression, for masses under which the cells are too wide.
    uncompressed: Callable[[], Problem]

    def newton(self, matrix: Matrix, start: Floats | None, rule: StoppingRule) -> SolverResult:
        assert isinstance(matrix, CompressedMatrix)
        found, steps = SolverResult(start, 0, REACHED), 0  # type: ignore[arg-type]
        for turn in range(_READINGS):
            if turn or start is None or not matrix.knows(start):
                try:
                    found = self.on_rule(matrix.rule).newton(found.masses, rule)
                except (
                    InputError
                ):  # A node is impossible. The real rows will say if one of them is.
                    break
                steps += found.iterations
            if certify(matrix, found.masses).mean_gap <= rule.tol:
                return SolverResult(found.masses, steps, REACHED)
            if found.status == OUT_OF_ITERATIONS and rule.max_iter:
                return found._replace(iterations=steps)
        rest = self.uncompressed().newton(found.masses, rule)
        return rest._replace(iterations=steps + rest.iterations)
