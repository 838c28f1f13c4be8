"""The proof of optimality, by which every solver is judged.

With D_j = Σ_i w_i a_ij / (N g_i), Jensen's inequality gives, for any other masses,
Σ_i w_i log(g'_i / g_i) <= N log Σ_j masses'_j D_j <= N log max_j D_j.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from .matrix import Matrix


class Certificate(NamedTuple):
    """Masses, and how far any others could beat them. Both figures are per unit of weight."""

    masses: Floats
    mean_loglik: float
    gradient: Floats
    mean_gap: float


def certify(matrix: Matrix, masses: Floats) -> Certificate:
    """Judge masses on all rows and all columns."""
    if not (masses.min() >= 0 and abs(masses.sum() - 1) < 1e-12):
        raise ArithmeticError("the masses are not a probability distribution")
    found = matrix.evaluate(masses)
    largest = found.gradient.max()
    # Ratios are capped far above this, so a larger value may be an understatement.
    mean_gap = max(float(np.log(largest)), 0.0) if largest < 1e100 else np.inf
    return Certificate(*found, mean_gap)
