"""Mesh refinement by itself, on problems whose answer is known."""

import numpy as np
import pytest

from rebayes_py.base.threads import numerics
from rebayes_py.grids import refine_1d
from rebayes_py.grids.refine_1d import Refiner
from rebayes_py.likelihoods.normal import Normal
from rebayes_py.observations.checking import checked_rows
from rebayes_py.observations.prepared import PreparedData
from rebayes_py.solvers.problem import StoppingRule


def refined(x, base, target):
    """Return the answer for rows with errors of 1, and the size of each round's grid."""
    data, sizes = PreparedData(checked_rows(Normal(np.array(x)))), []

    def problem_on(grid):
        sizes.append(len(grid))
        return data.problem_on(grid)

    with numerics():
        return Refiner(np.array(base), problem_on, target, StoppingRule(1e-12)).refine(), sizes


@pytest.mark.parametrize("target", [1e-4, 1e-7, 1e-10])
def test_the_bound_is_above_the_true_loss(target):
    # Rows within one standard error of their mean are best fitted by a single atom there.
    x = np.array([0.1, 0.55, 0.9])
    solved, sizes = refined(x, np.arange(-2, 3.1, 1 / 3), target)
    logs = np.log(solved.masses @ np.exp(-0.5 * (x - solved.grid[:, None]) ** 2))
    assert -0.5 * x.var() - logs.mean() <= solved.off_grid_gap <= target
    assert len(sizes) <= 6


@pytest.mark.parametrize("side", [-1, 1])
def test_an_atom_between_a_short_step_and_a_long_one_gets_its_mesh(side):
    base = np.sort(side * np.array([-0.9, -0.6, -0.3, -0.02, 0, 0.67, 0.95]))
    solved, sizes = refined([-1e-4 * side], base, 1e-2)
    assert solved.off_grid_gap <= 1e-2
    assert len(sizes) <= 3


def test_a_mesh_that_cannot_meet_its_target_grows_only_where_it_fails(monkeypatch, rng):
    parabolas = refine_1d._parabolas

    def stubborn(grid, values, places):
        step, curvature, top = parabolas(grid, values, places)
        return step, np.where(grid[places] > 90, 1e-4, curvature), top

    monkeypatch.setattr(refine_1d, "_parabolas", stubborn)
    x = np.append(rng.uniform(-30, 30, 200), 100)
    solved, sizes = refined(x, np.append(np.arange(-30, 30, 0.3), np.arange(99, 101, 0.3)), 1e-6)
    assert solved.off_grid_gap > 1e-6
    assert len(sizes) == refine_1d._MOST_ROUNDS
    assert sizes[-1] < 1.5 * sizes[refine_1d._FRESH_ROUNDS]
