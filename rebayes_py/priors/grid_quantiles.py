"""Posterior quantiles for many rows under a prior with many atoms, such as a companion prior.

The cost is cut to little more than one exponential for each atom near a row. Distant atoms are
skipped, and running sums, which are slow, are taken first over groups of atoms.
"""

from math import isqrt

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import renumbered
from ..likelihoods.base import SamplingModel
from ..likelihoods.evaluation import BlockEvaluator, bands
from ..solvers.matrix import POSTERIOR_ENTRIES, exp_in_place
from .grid_posterior import Support
from .margins import inside, threshold

# With fewer atoms than this, or fewer atoms times rows, the plain way is as quick.
_LEAST_ATOMS, _LEAST_ENTRIES = 64, 100_000
# Atoms whose log-likelihood is below the first number are skipped, for the rows whose tail
# probabilities that moves by less than the second, relative to their size.
_FAR, _ERROR = -38.0, 1e-10
# A marginal likelihood above this may have overflowed.
_LARGEST = 1e100


def quick_quantiles(
    support: Support, likelihood: SamplingModel, levels: Floats
) -> tuple[Floats, Mask] | None:
    """Return quantiles as (rows, 1, levels), and the rows for which they hold; or None."""
    count, atoms = len(likelihood.first_column()), support.atoms
    if atoms.ndim > 1 or support.margins[0].shares is not None:
        return None
    if len(atoms) < _LEAST_ATOMS or count * len(atoms) < _LEAST_ENTRIES:
        return None
    found, marginal = np.empty((count, len(levels))), np.zeros(count)
    for rows, run in bands(likelihood, atoms, _FAR) or [(np.arange(count), slice(0, len(atoms)))]:
        if run.stop > run.start:
            with renumbered(rows):
                found[rows], marginal[rows] = _in_band(support, run, likelihood.take(rows), levels)
    least = np.exp(_FAR) / (_ERROR * min(levels.min(), 1 - levels.max()))
    return found[:, None], (marginal > least) & (marginal < _LARGEST)


def _in_band(
    support: Support, run: slice, likelihood: SamplingModel, levels: Floats
) -> tuple[Floats, Floats]:
    """Return the rows' quantiles and marginal likelihoods, from a run of the atoms."""
    size = isqrt(run.stop - run.start)
    # The last group is filled up with atoms of no mass.
    numbers = run.start + np.arange(-(-(run.stop - run.start) // size) * size)
    numbers, real = np.minimum(numbers, run.stop - 1), numbers < run.stop
    masses, (margin,) = (support.masses[numbers] * real).reshape(-1, size), support.margins
    # Sums start from the nearer end.
    ways = [(1, level) if level <= 0.5 else (-1, 1 - level) for level in levels]
    least = [threshold(tail, upper=way < 0) for way, tail in ways]
    over_groups, over_atoms = (_Running(count) for count in masses.shape)
    marginal = np.empty(count := len(likelihood.first_column()))
    atom, share = np.empty((count, len(levels)), np.intp), np.empty((count, len(levels)))
    for rows, logs in BlockEvaluator(likelihood, POSTERIOR_ENTRIES).blocks(support.atoms[numbers]):
        entries = exp_in_place(logs).reshape(*masses.shape, -1)
        sums = np.matmul(masses[:, None], entries)[:, 0]
        total, each = sums.sum(axis=0, out=marginal[rows]), np.arange(entries.shape[-1])
        for place, (way, tail) in enumerate(ways):
            group, before = over_groups.reach(least[place] * total, sums, way, each)
            pieces = entries[group, :, each]
            pieces *= masses.take(group, axis=0)
            at, within = over_atoms.reach(least[place] * total - before, pieces.T, way, each)
            share[rows, place] = (tail * total - before - within) / pieces[each, at]
            atom[rows, place] = size * group + at
    low, high = margin.low[numbers][atom], margin.high[numbers][atom]
    upper = levels > 0.5
    return inside(np.where(upper, high, low), np.where(upper, low, high), share), marginal


class _Running:
    """Running sums of a few pieces, as a product with a triangle, which is quicker than cumsum."""

    def __init__(self, count: int) -> None:
        below = np.tri(count, k=-1)
        self.triangles = {1: below, -1: below[:, ::-1].copy()}

    def reach(self, least: Floats, pieces: Floats, way: int, each: Ints) -> tuple[Ints, Floats]:
        """Return the piece at which each row's sum reaches ``least``, and the sum before it."""
        before = self.triangles[way] @ pieces
        at = (before[1:] < least).sum(axis=0, dtype=np.int16).astype(np.intp)
        return at if way > 0 else len(pieces) - 1 - at, before[at, each]
