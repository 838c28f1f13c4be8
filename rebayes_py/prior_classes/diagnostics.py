"""Diagnostics: faults of a model or of its grid that the certificate can't show."""

import operator

import numpy as np
from scipy.optimize import nnls

from ..base.arrays import Floats
from ..base.errors import RowError
from ..observations.base import InMemoryRows, Rows
from ..observations.matrix import grid_matrix
from ..priors.base import MixingDistribution, log_marginal
from ..solvers.dispatch import Solution
from ..solvers.matrix import Matrix


def grid_too_narrow(rows: Rows, grid: Floats, masses: Floats, total: float) -> list[str]:
    """Name each edge of a user's grid that holds mass which would do better beyond it."""
    points = grid.reshape(len(grid), -1)
    atoms, shares = points[masses > 0], masses[masses > 0]
    notes = []
    for coordinate, bounds in enumerate(rows.likelihood.ranges()):
        axis = np.unique(points[:, coordinate])
        for side, edge, inner in (("lower", 0, 1), ("upper", -1, -2)) if len(axis) > 2 else ():
            on_edge = atoms[:, coordinate] == axis[edge]
            if shares[on_edge].sum() * total < 1e-3 or axis[edge] in bounds:
                continue
            beyond = axis[edge] + (axis[edge] - axis[inner]) * np.array([1, 4, 16])
            probes = np.repeat(atoms[on_edge], 3, axis=0)
            probes[:, coordinate] = np.tile(beyond.clip(*bounds), on_edge.sum())
            both = np.vstack((atoms, probes)).reshape(-1, *grid.shape[1:])
            found = grid_matrix(rows, both, total, cache=False).evaluate(
                np.append(shares, np.zeros(len(probes)))
            )
            # To first order, this is the gain from moving the edge's mass out there.
            excess = (
                found.gradient[len(atoms) :].max() - found.gradient[: len(atoms)][on_edge].max()
            )
            if excess * shares[on_edge].sum() * total > 0.05:
                notes.append(
                    f"mass {shares[on_edge].sum():.3g} is piled on the {side} edge of the grid, "
                    f"{axis[edge]:.6g}, and the data want values beyond it; widen grid or leave "
                    "it out"
                )
    return notes


def not_identified(matrix: Matrix, solution: Solution, total: float) -> list[str]:
    """Say so if the same marginal can be had without the heaviest atom or anything like it."""
    # Only columns where D is 1 can hold mass in any optimum.
    level = np.flatnonzero(solution.gradient > 1 - 1e-6)
    if solution.gap > 1e-7 * total or not matrix.rows < len(level) or matrix.rows > 200:
        return []
    columns = np.append(solution.masses.argmax(), level)
    blocks = matrix.ratios(solution.masses, columns)(lambda a, _: [a.copy()], operator.add)
    ratios = np.concatenate(blocks, axis=1)
    others = ratios[abs(ratios - ratios[0]).max(axis=1) > 0.05 * ratios[0].max()]
    if not len(others):
        return []
    others /= others.max(axis=1, keepdims=True)
    try:
        if nnls(others.T, np.ones(matrix.rows), maxiter=100 * len(others))[1] > 1e-9:
            return []
    except RuntimeError:
        return []
    return [
        "the prior is not unique: these data identify only a few of its moments, and other priors "
        "fit them equally well. The marginal is reliable; atoms and posteriors are one choice "
        "among many"
    ]


def unexplained_rows(rows: Rows, prior: MixingDistribution) -> list[str]:
    """Name the first row of weight 0 that the fitted prior makes impossible."""

    def check(part: InMemoryRows) -> None:
        left_out = np.flatnonzero((part.weights == 0) & part.likelihood.informative())
        if len(left_out) and (lost := log_marginal(prior, part.take(left_out)) == -np.inf).any():
            problem = "it has weight 0 and is impossible under the prior, which is its posterior"
            raise RowError(int(left_out[lost.argmax()]), problem)

    try:
        rows.reduce(check, lambda *_: None)
    except RowError as error:
        return [str(error)]
    return []
