"""The Newton system of a penalised problem, by the factorisation that suits the matrix.

The system is (R Rᵀ + diag(barrier)) u = sides, where R is the likelihood matrix with a factor on
each row and each column.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solveh_banded
from scipy.linalg.blas import dsyrk

from ..base.arrays import Floats, Ints
from .runs import OVERHEAD, grouped_by_run, true_runs

# Added to the Hessian's unit diagonal. It can slow the method, but never moves its answer.
_RIDGE = 1e-13
# A band loses the columns at its ends to whose diagonal it adds less than this share of the
# barrier. That too changes only the steps, and by a few parts in 10,000.
_UNSEEN = 1e-8
# Dense algebra does this many products in the time that sparse algebra takes for one.
_DENSE_SPEED = 400
# Under a lighter barrier the Woodbury identity loses too many digits.
_LEAST_WOODBURY_BARRIER = 1e-4

#: Maps the rows' factors, the columns' factors, the barrier and the sides to the solution.
SystemSolver: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Floats]


def system_solver(entries: Any, least_barrier: float) -> SystemSolver:
    """Choose the solver for likelihoods with shape (columns, rows), dense or sparse."""
    columns, rows = entries.shape
    if sparse.issparse(entries):
        by_row = entries.tocsc()
        by_row.sort_indices()
        starts, stops = by_row.indptr[:-1], by_row.indptr[1:]
        first, last = by_row.indices[starts], by_row.indices[stops - 1] + 1
        banded_cost = (columns + rows) * float((last - first).max()) ** 2
        if banded_cost > _DENSE_SPEED * np.square(stops - starts, dtype=float).sum():
            return partial(_by_sparse_factors, entries)
        groups = _groups(first, last)
        return partial(_by_bands, [(at, run, by_row[:, at][run].toarray()) for at, run in groups])
    if columns > 1.5 * rows and least_barrier >= _LEAST_WOODBURY_BARRIER:
        return partial(_by_woodbury, entries)
    if entries.size < 8 * OVERHEAD:
        return partial(_by_bands, [(np.arange(rows), slice(0, columns), entries)])
    groups = _groups(*true_runs(entries != 0))
    return partial(_by_bands, [(at, run, entries[run].take(at, axis=1)) for at, run in groups])


def _groups(first: Ints, last: Ints) -> list[tuple[Ints, slice]]:
    """Group the rows, but keep the Hessian's band near the width of the widest row."""
    return grouped_by_run(first, last, 1.25 * (last - first).max())


def _by_bands(
    bands: list[tuple[Ints, slice, Floats]],
    by_row: Floats,
    by_column: Floats,
    barrier: Floats,
    sides: Floats,
) -> Floats:
    roots = []
    for rows, run, block in bands:
        root = block * by_row[rows]
        root *= by_column[run, None]
        seen = np.einsum("jn,jn->j", root, root) > _UNSEEN * barrier[run]
        if seen.any():
            first, last = map(int, true_runs(seen))
            roots.append((run.start + first, root[first:last]))
    width, count = max((len(root) for _, root in roots), default=0), len(barrier)
    # LAPACK stores a band as diagonals. The same memory, cut into lines that are shorter by one,
    # shows a square block's lower triangle in its usual place.
    memory = np.zeros((count + 1) * (width + 1))
    for first, root in roots:
        square = memory[first * (width + 1) :][: (size := len(root)) * width].reshape(size, width)
        square[:, :size] += dsyrk(1.0, root.T, trans=1, lower=1).T
    diagonals = memory.reshape(count + 1, width + 1)[:count].T
    diagonals[0] += barrier + _RIDGE * diagonals[0]
    return solveh_banded(diagonals, sides, overwrite_ab=True, lower=True, check_finite=False)


def _by_woodbury(
    entries: Floats, by_row: Floats, by_column: Floats, barrier: Floats, sides: Floats
) -> Floats:
    """With few rows, the Woodbury identity leaves a smaller system."""
    root = entries * by_row
    root *= by_column[:, None]
    scale = np.sqrt(barrier + _RIDGE * np.einsum("jn,jn->j", root, root))[:, None]
    root /= scale
    gram, sides = root.T @ root, sides / scale
    gram[np.diag_indices_from(gram)] += 1
    factors = cho_factor(gram.T, overwrite_a=True, check_finite=False)
    return (sides - root @ cho_solve(factors, root.T @ sides, check_finite=False)) / scale


def _by_sparse_factors(
    entries: Any, by_row: Floats, by_column: Floats, barrier: Floats, sides: Floats
) -> Floats:
    from scipy.sparse.linalg import splu

    root = sparse.csr_array(entries * by_row * by_column[:, None])
    hessian = root @ root.T
    hessian += sparse.diags_array(barrier + _RIDGE * hessian.diagonal())
    options: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(hessian.tocsc(), "MMD_AT_PLUS_A", **options).solve(sides)
