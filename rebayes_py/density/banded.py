"""The linear system of a Newton step, solved in time proportional to the grid's size."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..base.arrays import Floats
from .problem import Problem


class Banded:
    """The matrix [[0, Aᵀ], [A, 0]] of the chain A, to which each step adds a diagonal."""

    def __init__(self, problem: Problem) -> None:
        self.matrix = sparse.block_array([[None, problem.chain.T], [problem.chain, None]]).tocsr()
        count, links = len(problem.shares), np.arange(problem.order + 1)
        # The matrix is banded once the unknowns are sorted by their place on the grid.
        places = [np.arange(count - j) + j / 2 for j in (*links, *(links + 1))]
        self.sorting = np.argsort(np.concatenate(places), kind="stable")
        self.rank = np.argsort(self.sorting)
        entries = self.matrix.tocoo()
        rows, columns = self.rank[entries.row], self.rank[entries.col]
        self.reach = int(abs(rows - columns).max())
        self.bands = np.zeros((3 * self.reach + 1, len(self.rank)), order="F")
        self.bands[2 * self.reach + rows - columns, columns] = entries.data

    def factor(self, diagonal: Floats) -> Callable[[Floats], Floats]:
        """Return a function that solves the system. A singular one gives infinities or NaN."""
        bands = self.bands.copy(order="F")
        bands[2 * self.reach] = diagonal[self.sorting]
        factors, pivots, _ = lapack.dgbtrf(bands, self.reach, self.reach, overwrite_ab=True)

        def once(right: Floats) -> Floats:
            found, _ = lapack.dgbtrs(factors, self.reach, self.reach, right[self.sorting], pivots)
            return found[self.rank]

        def solve(right: Floats) -> Floats:
            # The diagonal spans many orders of magnitude. Refinement regains the small unknowns.
            found = once(right)
            return found + once(right - self.matrix @ found - diagonal * found)

        return solve
