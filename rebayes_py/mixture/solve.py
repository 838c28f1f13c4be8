"""The mixture problem for a matrix that the user has computed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import (
    Floats,
    Ints,
    Mask,
    as_flag,
    as_floats,
    as_total_weight,
    as_weights,
    require,
)
from ..base.errors import InputError, RowError
from ..base.progress import progress_line
from ..base.threads import chunks, in_threads, numerics
from ..solvers.dispatch import Problem, Solution, SolverOptions, run, warn_unless_converged
from ..solvers.matrix import Combine, RowBlock, block_slices, build_matrix


@dataclass
class _ArrayBlock(RowBlock):
    logs: Floats
    numbers: Ints
    weights: Floats

    def blocks(self, columns: Ints, shift: Floats | None) -> Iterator[tuple[slice, Floats]]:
        for rows in block_slices(len(self.numbers), len(columns)):
            if len(columns) == self.logs.shape[1]:
                block = self.logs[self.numbers[rows]].T
            else:
                block = self.logs.T[np.ix_(columns, self.numbers[rows])]
            if shift is not None:
                block -= shift[rows]
            yield rows, block

    def reject(self, rows: Mask) -> None:
        raise RowError(
            int(self.numbers[rows][0]),
            "log_likelihoods is -inf in every column; add a column that can explain this row, "
            "or give it weight 0",
        )


def _checked_start(start: ArrayLike, columns: int) -> Floats:
    masses = as_floats("start", start)
    if masses.shape != (columns,) or not (masses.min() >= 0 and 0 < masses.sum() < np.inf):
        raise InputError(f"start must be {columns} finite masses, none negative and not all 0")
    return masses / masses.sum()


def solve(
    log_likelihoods: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    solver: str = "auto",
    tol: float = 1e-9,
    polish: bool = True,
    max_iter: int | None = None,
    progress: bool = False,
) -> Solution:
    """Find the masses that maximise Σ_i w_i log Σ_j masses_j exp(log_likelihoods_ij).

    Parameters
    ----------
    log_likelihoods : array of shape (n, m)
        The log-likelihood of each row under each component; -inf stands for 0.
    weights : array of shape (n,), optional
        How often each row was seen.
    start : array of shape (m,), optional
        Masses to start from, such as the answer to a similar problem. Zeros are allowed.
    solver, tol, polish, max_iter, progress
        As in `npmle`.

    Returns
    -------
    Solution
        The masses, their log-likelihood, and the gap that certifies them.

    See Also
    --------
    npmle : The same problem for a likelihood, with an automatic grid and posteriors.

    References
    ----------
    Koenker, R. and Mizera, I. (2014). Convex optimization, shape constraints, compound decisions,
    and empirical Bayes rules. Journal of the American Statistical Association 109, 674-685.

    Examples
    --------
    >>> import numpy as np, rebayes_py as rb
    >>> rb.solve(np.log([[0.7, 0.1], [0.1, 0.7]])).masses.round(6)
    array([0.5, 0.5])
    """
    solving = SolverOptions.checked(solver, tol, polish, max_iter)
    logs = as_floats("log_likelihoods", log_likelihoods, copy=False)
    if logs.ndim != 2 or not logs.size:
        raise InputError(
            f"log_likelihoods has shape {logs.shape}; pass a matrix with a row per observation "
            "and a column per component"
        )
    peaks = logs.max(axis=1)
    require(peaks < np.inf, "log_likelihoods", peaks, "entries must be finite or -inf")
    frequencies = as_weights(weights, len(logs))
    used = np.flatnonzero(frequencies)
    starts = {}
    if start is not None:
        starts = dict.fromkeys(solving.order(len(used)), _checked_start(start, logs.shape[1]))

    with numerics(), progress_line(as_flag("progress", progress)) as report:
        total = as_total_weight(frequencies.sum())
        parts = [
            _ArrayBlock(logs, used[c], frequencies[used[c]] / total) for c in chunks(len(used))
        ]

        def reduce_blocks(task: Callable[[RowBlock], Any], combine: Combine) -> Any:
            return reduce(combine, in_threads(task, parts))

        matrix = build_matrix(reduce_blocks, len(used), logs.shape[1])
        solution = run(Problem(matrix, total), solving, starts, report)
    warn_unless_converged(solution, solving.tol * total)
    return solution
