"""Priors under which a unit's mean and its variance are independent."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..base.arrays import Floats, frozen
from ..grids.initial import distance_to
from ..grids.specified import MAX_POINTS
from ..likelihoods.base import SamplingModel
from ..likelihoods.evaluation import BlockEvaluator
from ..likelihoods.gamma import SampleVariance
from ..likelihoods.heavy_tailed import Student
from ..likelihoods.location_scale import NormalPanel
from ..observations.base import InMemoryRows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.certificate import certify
from ..solvers.dispatch import Solution
from .base import FitOptions, PriorClass, PriorEstimate
from .nonparametric import Nonparametric

_SWEEPS = 200
# Automatic grids are chosen afresh until a sweep gains less log-likelihood than this.
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Averaged(SamplingModel):
    """The likelihood of one coordinate, averaged over the prior of the other."""

    t: Floats
    s: Floats
    m: Floats
    precision: Floats
    log_weights: Floats
    floor: float
    coordinate: int
    other: Prior

    settings = ("floor", "coordinate", "other")

    def _units(self) -> NormalPanel:
        return NormalPanel(self.t, self.s, self.m, self.precision, self.log_weights, self.floor)

    def ranges(self) -> Floats:
        return self._units().ranges()[[self.coordinate]]

    def search_ranges(self) -> Floats:
        return self._units().search_ranges()[[self.coordinate]]

    def locate(self) -> tuple[Floats, Floats]:
        atoms, own = self.other.atoms, self._units()._own_variance()
        if self.coordinate == 0:
            return self.t, np.sqrt(np.clip(own / 2, atoms[0], atoms[-1]) / self.precision)
        squares = (self.m - 1) * self.s + self.precision * distance_to(atoms, self.t) ** 2
        own = np.maximum(squares / self.m, self.floor)
        return own, own / np.sqrt(self.m / 2 + 1)

    def kernel(self, theta: Floats) -> Floats:
        count, sides = len(self.other.masses), (theta, self.other.atoms)
        pairs = np.stack(np.broadcast_arrays(*sides), axis=-1).reshape(-1, 2)
        found = np.empty((len(theta), len(self.t)))
        for rows, logs in BlockEvaluator(self._units()).blocks(
            pairs[:, ::-1] if self.coordinate else pairs
        ):
            logs = logs.reshape(len(theta), count, -1)
            peaks = np.maximum(logs.max(axis=1), -1e300)
            logs -= peaks[:, None]
            np.exp(np.maximum(logs, -300, out=logs), out=logs)
            found[:, rows] = peaks + np.log(self.other.masses @ logs)
        return found

    def constant(self) -> Floats:
        return self._units().constant()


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
        return _combined(data, _two_steps(data.rows.in_memory(), options))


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
        rows, tol = data.rows.in_memory(), options.solving.tol
        margins, grids, before = _two_steps(rows, options), _axes(options), -np.inf
        units = cast(NormalPanel, rows.likelihood)
        # The sample variances alone may ask for less than the means can safely be fitted under.
        margins[1] = PriorEstimate.on_points(
            np.maximum(margins[1].grid, units.floor), margins[1].solution, margins[1].notes
        )

        def given_the_other(coordinate: int) -> PreparedData:
            other = margins[1 - coordinate].prior._as_atoms()
            averaged = Averaged(**vars(units), coordinate=coordinate, other=other)
            return PreparedData(replace(rows, likelihood=averaged))

        def judged(coordinate: int, block: PreparedData) -> Solution:
            grid, solution = margins[coordinate].grid, margins[coordinate].solution
            matrix = grid_matrix(block.rows, grid, block.total_weight, cache=False)
            _, mean_loglik, gradient, gap = certify(matrix, solution.masses)
            loglik = mean_loglik * block.total_weight + block.offset
            return replace(
                solution,
                loglik=loglik,
                gradient=gradient,
                gap=gap * block.total_weight,
                converged=gap <= tol,
            )

        for sweep in range(options.solving.max_iter or _SWEEPS):
            for coordinate in range(2):
                start = margins[coordinate].prior if sweep else None
                part = replace(
                    options,
                    grid=grids[coordinate],
                    start=start,
                    diagnose=options.diagnose and not sweep,
                )
                found = Nonparametric()._estimate(given_the_other(coordinate), part)
                margins[coordinate] = (
                    found._replace(notes=margins[coordinate].notes) if sweep else found
                )
            loglik = found.solution.loglik
            options.report(f"sweep {sweep + 1}: loglik {loglik:.4f}")
            if loglik < before + _SETTLED:
                grids = [margin.grid for margin in margins]
            margins[0] = margins[0]._replace(solution=judged(0, given_the_other(0)))
            if grids[0] is not None and margins[0].solution.converged:
                break
            before = loglik
        return _combined(data, margins)


def _axes(options: FitOptions) -> list[Floats | None]:
    return [None if options.grid is None else np.unique(options.grid[:, i]) for i in range(2)]


def _two_steps(rows: InMemoryRows, options: FitOptions) -> list[PriorEstimate]:
    longer = rows.take(np.flatnonzero(cast(NormalPanel, rows.likelihood).m > 1))
    units = cast(NormalPanel, longer.likelihood)
    steps: tuple[SamplingModel, ...] = (
        Student(units.t, units.m - 1, np.sqrt(units.s / units.precision)),
        SampleVariance(units.s, units.m),
    )
    return [
        Nonparametric()._estimate(
            PreparedData(replace(longer, likelihood=step)), replace(options, grid=grid, start=None)
        )
        for step, grid in zip(steps, _axes(options), strict=True)
    ]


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
