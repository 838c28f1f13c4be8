"""The linear algebra of Newton's steps, against plain dense solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import nnls

from rebayes_py.base.threads import numerics
from rebayes_py.solvers.nonnegative_qp import nonnegative_step
from rebayes_py.solvers.penalised_hessian import system_solver


def _curves(rng, columns, rows, width):
    z = (np.arange(columns)[:, None] - rng.uniform(0, columns, rows)) / width
    return np.exp(-z * z / 2) * (abs(z) < 8.5)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("columns", "width"), [(60, 1), (300, 1), (300, 6), (700, 0.8)])
def test_a_nonnegative_step_gains_nearly_as_much_as_the_best(columns, width, shuffled, rng):
    root, target = _curves(rng, columns, 3000, width).T, rng.exponential(size=3000)
    root = root[:, rng.permutation(columns)] if shuffled else root
    masses = rng.random(columns) * (rng.random(columns) < 0.4)
    with numerics():
        point = masses + nonnegative_step(root.T @ root, root.T @ (target - root @ masses), masses)
    start, found = (np.sum((target - root @ at) ** 2) for at in (masses, point))
    assert point.min() >= 0
    assert start - found > 0.999 * (start - nnls(root, target, maxiter=10**5)[1] ** 2)


@pytest.mark.parametrize("form", ["dense", "sparse", "scattered", "few rows"])
def test_every_form_of_the_penalised_system_has_the_same_solution(form, rng):
    entries = _curves(rng, 900, 50 if form == "few rows" else 400, 0.3 if form[1] == "c" else 3)
    entries = entries[rng.permutation(900)] if form == "scattered" else entries
    by_row, by_column, barrier = (rng.uniform(0.1, 1, n) for n in (entries.shape[1], 900, 900))
    root, sides = entries * by_row * by_column[:, None], rng.normal(size=(900, 2))
    held = entries if form in ("dense", "few rows") else sparse.csc_array(entries)
    found = system_solver(held, barrier.sum())(by_row, by_column, barrier, sides)
    assert_allclose(found, np.linalg.solve(root @ root.T + np.diag(barrier), sides), atol=1e-3)
