"""Choosing the automatic grid, by the means that suit the likelihood."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.steps import Steps
from ..observations.base import InMemoryRows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.dispatch import Problem
from ..solvers.problem import StoppingRule
from ..solvers.sketched_newton import Scaled, rescaled
from .initial import first_grid
from .refine_1d import GridSolution, Refiner
from .refine_2d import refine_in_plane
from .specified import masses_on

# In log-likelihood. The promise for the automatic grid is 0.01; the rest is margin.
_ALLOWED_LOSS = 0.004


def place(
    data: PreparedData, goal: StoppingRule, start: Prior | None = None, target: float = 0.0
) -> GridSolution:
    """Return the grid with Newton's masses on it. ``target`` is a loss per unit of weight."""
    allowed = max(_ALLOWED_LOSS / data.total, 1e-12)
    if isinstance(data.rows.likelihood, Steps):
        rows = data.rows.in_memory()
        assert isinstance(rows.likelihood, Steps)
        grid, masses = rows.likelihood.best_prior(rows.weights)
        return GridSolution(grid, masses, data.problem_on(grid), 0.0)
    if len(data.rows.likelihood._ranges()) == 2:
        return refine_in_plane(data, target or min(allowed, 1e-6), goal, start)

    base, earlier = first_grid(data.survey), None
    if start is not None:
        grid = np.union1d(base, start.atoms)
        earlier = grid, masses_on(grid, start.atoms, start.masses)
    if target or start is not None:
        refiner = Refiner(
            base, data.problem_on, target or min(allowed, 1e-6), goal, least_stake=1e-3
        )
    elif data.sketch is None:
        # Few rows are cheap to refine further, to a bound that doesn't depend on the weights'
        # scale, so that scaling them moves no atom.
        target = min(allowed, 1e-9) if len(data.rows) > 200 else 1e-12
        refiner = Refiner(base, data.problem_on, target, goal)
    else:
        refiner = Refiner(base, data.problem_on, min(allowed, 1e-6), goal, least_stake=1e-3)
        earlier = _refine_on_sketch(data, data.sketch, refiner)
    return refiner.merge_close_atoms(refiner.refine(earlier))


def _refine_on_sketch(
    data: PreparedData, sketch: InMemoryRows, real: Refiner
) -> tuple[Floats, Floats]:
    """Refine for the corrected sketch, with only a short pass over the real rows in between."""
    correction = data.correction

    def problem_on(grid: Floats) -> Problem:
        return Problem(Scaled(grid_matrix(sketch, grid, data.total), correction(grid)), data.total)

    found = None
    for _ in range(10):
        error = correction.expected_error()
        target = max(real.target / 3, min(error / 10, 1e-5))
        placed = replace(real, problem_on=problem_on, target=target).refine(found)
        grid, scaled = placed.grid, placed.problem.matrix
        assert isinstance(scaled, Scaled)
        found = grid, rescaled(placed.masses, scaled.scales)
        if error <= real.target / 4:
            break
        matrix = grid_matrix(data.rows, grid, data.total, most=0)
        correction.update(scaled.plain, matrix, grid, found[1], whole=False)
    assert found is not None
    return found
