"""Efron's log-spline prior, with REBayes' basis and penalty."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from ..base.arrays import Column, Floats, as_floats, as_number, require_nonnegative
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.threads import numerics
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..solvers.loglinear import LogLinear
from ..solvers.problem import StoppingRule
from .calls import partial_names
from .grids import Axis, as_count, even_step
from .results import NormalLocations
from .translation import Sample

# The gain per observation that one more Newton step may promise. Rounding error is not far below.
_TOL = 1e-13


@partial_names
def BDGLmix(
    y: Column, T: Any = 300, sigma: Column = 1.0, df: int = 5, c0: float = 0.1
) -> NormalLocations:
    """Gaussian location mixture whose log prior is a natural cubic spline.

    Parameters
    ----------
    y : array of shape (n,)
        The noisy measurements.
    T : int or array of shape (m,)
        An even grid, or a count of points over the range of y.
    sigma : float or array of shape (n,)
        The standard errors.
    df : int
        The spline's degrees of freedom.
    c0 : float
        The penalty on the length of its coefficients.

    Returns
    -------
    A result like that of `GLmix`
        But ``y`` is a density.

    See Also
    --------
    rebayes_py.Spline : The same class of priors for any model, with a penalty free of the basis.

    References
    ----------
    Efron, B. (2016). Empirical Bayes deconvolution estimates. Biometrika 103, 1-20.
    """
    require_nonnegative("c0", np.asarray(c0 := as_number("c0", c0)))
    sample = Sample("GLmix", y, sigma)
    data = PreparedData(rows := sample.rows())
    grid = Axis(rows, gives_way=False).locations(T)
    step = even_step("T", grid := as_floats("T", grid))
    if (columns := as_count(df)) is None or not 1 <= columns < len(grid):
        raise InputError(f"df is {df!r:.60}; pass a whole number from 1 to {len(grid) - 1}")
    one_group = np.zeros(1, dtype=np.intp), np.ones(1)
    basis = _natural_splines(len(grid), columns)
    model = LogLinear(basis, np.zeros(len(grid)), c0 / data.total_weight, *one_group)
    with numerics():
        matrix = grid_matrix(data.rows, grid, data.total_weight)
        _, promise, found = model.solve(matrix, matrix, np.zeros(columns), StoppingRule(_TOL))
    if not (converged := promise <= 1e4 * _TOL):
        warn(f"BDGLmix {found.status} before the maximum; try a larger c0", ConvergenceWarning)
    result = sample.under(grid, found.masses, converged).single(NormalLocations)
    return replace(result, y=result.y / step)


def _natural_splines(points: int, df: int) -> Floats:
    """Return R's ``ns(T, df)`` for an even grid, up to a rotation, which the penalty ignores."""
    knots = np.pad(np.linspace(0, 1, df + 1), 3, mode="edge")
    splines = BSpline(knots, np.eye(df + 3)[:, 1:], 3)
    return splines(np.linspace(0, 1, points)) @ null_space(splines([0, 1], nu=2))
