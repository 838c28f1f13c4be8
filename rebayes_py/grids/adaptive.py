"""Choosing the automatic grid, by the means that suit the likelihood."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.base import ClosedForm
from ..observations.compressed_matrix import CompressedMatrix
from ..observations.compression import Quadrature
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..observations.sketch import FEW_ROWS
from ..priors.discrete import Prior
from ..solvers.dispatch import Problem
from ..solvers.problem import StoppingRule
from ..solvers.sketched_newton import Scaled, rescaled
from .initial import first_grid
from .refine_1d import ROUNDING, GridSolution, Refiner
from .refine_2d import refine_in_plane
from .specified import masses_on

# In log-likelihood. The promise for the automatic grid is 0.01; the rest is margin.
_ALLOWED_LOSS = 0.004
# The real rows' bound may be this many times that of the quadrature rule, within the same promise.
_RECENTRING_MARGIN = 1.25
# After so many checks on the real rows have failed, the mesh is refined on those.
_MOST_READINGS = 3
# Each correction of the sketch usually gains one or two digits, from the two that it starts with.
_MOST_CORRECTIONS, _FIRST_TARGET = 10, 1e-5
# A mesh that is finer than the sketch is accurate would be laid in the wrong place.
_TARGET_PER_ERROR = 3


def adaptive_grid(
    data: PreparedData, rule: StoppingRule, start: Prior | None = None, target: float = 0.0
) -> GridSolution:
    """Return the grid with Newton's masses on it. ``target`` is a loss per unit of weight."""
    allowed = max(_ALLOWED_LOSS / data.total_weight, 1e-12)
    if data.rows.likelihood.closed_form():
        rows = data.rows.in_memory()
        grid, masses = cast(ClosedForm, rows.likelihood.closed_form()).exact_support(rows.weights)
        return GridSolution(grid, masses, data.problem_on(grid), 0.0)
    if len(data.rows.likelihood.ranges()) == 2:
        return refine_in_plane(data, target or min(allowed, 1e-6), rule, start)

    base, earlier = first_grid(data.sketch), None
    if start is not None:
        grid = np.union1d(base, start.atoms)
        earlier = grid, masses_on(grid, start.atoms, start.masses)
    if len(data.rows) <= FEW_ROWS and not target and start is None:
        # Few rows are cheap to refine further, to a bound that doesn't depend on the weights'
        # scale, so that scaling them moves no atom.
        target = min(allowed, 1e-9) if len(data.rows) > 200 else 1e-12
        refiner = Refiner(base, data.problem_on, target, rule)
    else:
        refiner = Refiner(base, data.problem_on, target or min(allowed, 1e-6), rule, 1e-3)
        if data.stand_ins is not None and start is None:
            earlier = _refine_on_sketch(data, refiner)
    if data.quadrature is None:
        return refiner.merge_close_atoms(refiner.refine(earlier))
    return _refine_on_quadrature(data, data.quadrature, refiner, earlier)


def _refine_on_quadrature(
    data: PreparedData, rule: Quadrature, real: Refiner, earlier: tuple[Floats, Floats] | None
) -> GridSolution:
    """Refine on the compressed rows, and check the bound with the real rows' gradient function."""

    def on(rule: Quadrature) -> Refiner:
        return replace(real, problem_on=partial(data.problem_on_rule, rule))

    for _ in range(_MOST_READINGS):
        fine = on(rule).refine(earlier)
        merged = on(rule).merge_close_atoms(fine)
        problem = data.problem_on(merged.grid)
        earlier = fine.grid, fine.masses
        if not isinstance(matrix := problem.matrix, CompressedMatrix):
            break
        gradient = matrix.evaluate(merged.masses).gradient - matrix.margin
        if matrix.rule is rule:  # The cells were too wide for these masses.
            break
        # The rule's error is smooth in θ, so between grid points it is under twice that at them.
        error = abs(gradient - merged.problem.matrix.evaluate(merged.masses).gradient).max()
        allowed = _RECENTRING_MARGIN * max(real.target, ROUNDING, fine.off_grid_gap)
        rule, off_grid_gap = matrix.rule, fine.off_grid_gap + 2 * float(error)
        if off_grid_gap > allowed:
            off_grid_gap = on(rule).off_grid_gap(*earlier)
        if off_grid_gap <= allowed:
            return GridSolution(merged.grid, merged.masses, problem, off_grid_gap)
    return real.merge_close_atoms(real.refine(earlier))


def _refine_on_sketch(data: PreparedData, real: Refiner) -> tuple[Floats, Floats]:
    """Refine for the corrected sketch, with only a short pass over the rows between rounds."""
    correction, total = data.correction, data.total_weight

    def problem_on(grid: Floats) -> Problem:
        return Problem(Scaled(data.sketch_on(grid), correction(grid)), total)

    found = None
    for _ in range(_MOST_CORRECTIONS):
        error = correction.expected_error()
        target = max(real.target / 3, min(error * _TARGET_PER_ERROR, _FIRST_TARGET))
        start = found and (found[0], rescaled(found[1], 1 / correction(found[0])))
        grid, masses = replace(real, problem_on=problem_on, target=target).refine(start)[:2]
        found = grid, rescaled(masses, correction(grid))
        if error <= real.target / 4:
            break
        matrix = grid_matrix(data.close_rows, grid, total, cache=False)
        correction.update(data.sketch_on(grid), matrix, grid, found[1], whole=False)
    assert found is not None
    return found
