"""Priors under which a unit's mean and its variance are independent."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..base.arrays import Floats, frozen
from ..grids.specified import MAX_POINTS
from ..likelihoods.averaged import Averaged
from ..likelihoods.base import SamplingModel
from ..likelihoods.gamma import SampleVariance
from ..likelihoods.heavy_tailed import Student
from ..likelihoods.location_scale import NormalPanel
from ..observations.base import InMemoryRows
from ..observations.kept_columns import KeptColumns
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.certificate import certify
from ..solvers.dispatch import Solution
from ..solvers.newton import newton_from
from ..solvers.problem import StoppingRule
from .base import FitOptions, PriorClass, PriorEstimate
from .nonparametric import Nonparametric

_SWEEPS = 200
# Automatic grids are chosen afresh until a sweep gains less log-likelihood than this.
_SETTLED = 1e-3
# Up to so many units, the means and the variances keep their columns. More are sketched.
_KEPT_UNITS = 160_000, 70_000
# Once the grids are settled, the masses alone are alternated up to this often between sweeps.
_MASS_SWEEPS = 10


@dataclass(frozen=True)
class TwoStep(PriorClass):
    """Variances from the sample variances alone, and means from Student's t."""

    _name = "two_step"
    _dimensions = (2,)
    _needs_companion = True

    def _title(self) -> str:
        return "independent priors, fitted in two steps"

    def _proof(self) -> str:
        return (
            "The gap is the larger of the two steps' own, and is no bound on the joint likelihood."
        )

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        return _combined(data, [_step(data.rows.in_memory(), options, i) for i in range(2)])


@dataclass(frozen=True)
class Independent(PriorClass):
    """Each coordinate's NPMLE given the other's, in turn."""

    _name = "independent"
    _dimensions = (2,)
    _needs_companion = True

    def _title(self) -> str:
        return "independent priors"

    def _proof(self) -> str:
        return (
            "Changing one of the two priors alone can't gain more than the gap. Changing both "
            "might, as the problem is not convex."
        )

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.solving.solver == "auto":
            options = replace(options, solving=replace(options.solving, solver="newton"))
        rows, grids, before = data.rows.in_memory(), _axes(options), -np.inf
        # The sample variances alone may ask for less than the means can safely be fitted under.
        alone, floor = _step(rows, options, 1), cast(NormalPanel, rows.likelihood).floor
        first = PriorEstimate.on_points(np.maximum(alone.grid, floor), alone.solution)
        margins, priors = [first, first], [first.prior._as_atoms()] * 2
        limit, tol = options.solving.max_iter or _SWEEPS, options.solving.tol
        for sweep in range(limit):
            for coordinate in range(2):
                part = replace(
                    options,
                    grid=grids[coordinate],
                    start=priors[coordinate] if sweep else None,
                    diagnose=options.diagnose and not sweep,
                )
                found = Nonparametric()._estimate(_block(rows, priors, coordinate), part)
                notes = margins[coordinate].notes if sweep else found.notes
                margins[coordinate] = found._replace(notes=notes)
                priors[coordinate] = found.prior._as_atoms()
            gain, before = found.solution.loglik - before, found.solution.loglik
            options.report(f"sweep {sweep + 1}: loglik {before:.4f}")
            if grids[0] is not None or sweep == limit - 1:
                solution = _judged(margins[0], _block(rows, priors, 0), tol)
                margins[0] = margins[0]._replace(solution=solution)
                if solution.converged:
                    break
            if gain < _SETTLED:
                grids, priors = [margin.grid for margin in margins], _best_masses(rows, priors, tol)
        return _combined(data, margins)


def _block(rows: InMemoryRows, priors: list[Prior], coordinate: int) -> PreparedData:
    """Return the problem of one coordinate, given the other's prior."""
    units, other = cast(NormalPanel, rows.likelihood), priors[1 - coordinate]
    averaged = Averaged.of(units, coordinate, other.atoms, other.masses)
    prepared = KeptColumns if len(rows) <= _KEPT_UNITS[coordinate] else PreparedData
    return prepared(replace(rows, likelihood=averaged))


def _judged(margin: PriorEstimate, block: PreparedData, tol: float) -> Solution:
    """Certify one coordinate's masses again, as the other's have moved since."""
    _, mean_loglik, gradient, gap = certify(block.matrix_on(margin.grid), margin.solution.masses)
    return replace(
        margin.solution,
        loglik=mean_loglik * block.total_weight + block.offset,
        gradient=gradient,
        gap=gap * block.total_weight,
        converged=gap <= tol,
    )


def _best_masses(rows: InMemoryRows, priors: list[Prior], tol: float) -> list[Prior]:
    """Alternate on the present atoms alone, which costs a small part of a sweep over the grids."""
    priors = list(priors)
    for turn in range(2 * _MASS_SWEEPS):
        prior = priors[turn % 2]
        matrix = _block(rows, priors, turn % 2).problem_on(prior.atoms).matrix
        found = newton_from(matrix, prior.masses, StoppingRule(tol / 10))
        priors[turn % 2] = Prior(prior.atoms, found.masses)
        if turn and not found.iterations:
            break
    return priors


def _axes(options: FitOptions) -> list[Floats | None]:
    return [None if options.grid is None else np.unique(options.grid[:, i]) for i in range(2)]


def _step(rows: InMemoryRows, options: FitOptions, coordinate: int) -> PriorEstimate:
    """Fit the means by Student's t, or the variances, from the units of several values alone."""
    longer = rows.take(np.flatnonzero(cast(NormalPanel, rows.likelihood).m > 1))
    units = cast(NormalPanel, longer.likelihood)
    step: SamplingModel = SampleVariance(units.s, units.m)
    if coordinate == 0:
        step = Student(units.t, units.m - 1, np.sqrt(units.s / units.precision))
    options = replace(options, grid=_axes(options)[coordinate], start=None)
    return Nonparametric()._estimate(PreparedData(replace(longer, likelihood=step)), options)


def _combined(data: PreparedData, margins: list[PriorEstimate]) -> PriorEstimate:
    """Return the product of two estimates, with its log-likelihood under the full model."""
    first, second = (margin.solution for margin in margins)
    # Where the product of the grids would be huge, that of the atoms stands for it.
    small = len(first.masses) * len(second.masses) <= MAX_POINTS
    one, two = (small | (solution.masses > 0) for solution in (first, second))
    axes = np.meshgrid(margins[0].grid[one], margins[1].grid[two], indexing="ij")
    grid = np.stack(axes, axis=-1).reshape(-1, 2)
    masses = np.outer(first.masses[one], second.masses[two]).ravel()
    matrix = grid_matrix(data.rows, grid[masses > 0], data.total_weight, cache=False)
    solution = Solution(
        masses=frozen(masses),
        loglik=matrix.evaluate(masses[masses > 0]).mean_loglik * data.total_weight + data.offset,
        gap=max(first.gap, second.gap),
        converged=first.converged and second.converged,
        solver=max(first, second, key=lambda solution: solution.gap).solver,
        gradient=frozen(np.outer(first.gradient[one], second.gradient[two]).ravel()),
        attempts=first.attempts + second.attempts,
    )
    return PriorEstimate.on_points(grid, solution, margins[0].notes + margins[1].notes)
