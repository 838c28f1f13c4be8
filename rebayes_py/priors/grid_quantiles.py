"""Posterior quantiles for many rows under a prior with many atoms, such as a companion prior.

The cost is cut to little more than one exponential for each atom near a row. Distant atoms are
skipped, and running sums, which are slow, are taken first over groups of atoms.
"""

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import renumbered
from ..likelihoods.base import SamplingModel
from ..likelihoods.evaluation import BlockEvaluator, bands
from ..solvers.matrix import exp_in_place
from .grid_posterior import Support
from .margins import inside, threshold

_GROUP = 16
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
    # The last group is filled up with atoms of no mass.
    numbers = run.start + np.arange(-(-(run.stop - run.start) // _GROUP) * _GROUP)
    numbers, real = np.minimum(numbers, run.stop - 1), numbers < run.stop
    masses, (margin,) = (support.masses[numbers] * real).reshape(-1, _GROUP), support.margins
    count = len(likelihood.first_column())
    found, marginal = np.empty((count, len(levels))), np.empty(count)
    for rows, logs in BlockEvaluator(likelihood).blocks(support.atoms[numbers]):
        entries = exp_in_place(logs).reshape(*masses.shape, -1)
        sums = np.matmul(masses[:, None], entries)[:, 0]
        total, each = sums.sum(axis=0, out=marginal[rows]), np.arange(entries.shape[-1])
        for place, level in enumerate(levels):
            # Sums start from the nearer end.
            way, tail = (1, level) if level <= 0.5 else (-1, 1 - level)
            least = threshold(tail, upper=way < 0) * total
            group, before = _first_to_reach(least, sums[::way], 0.0)
            group = group if way > 0 else len(sums) - 1 - group
            pieces = (masses[group] * entries[group, :, each]).T[::way]
            at, before = _first_to_reach(least, pieces, before)
            share = (tail * total - before) / pieces[at, each]
            atom = numbers[_GROUP * group + (at if way > 0 else _GROUP - 1 - at)]
            start, end = [margin.low[atom], margin.high[atom]][::way]
            found[rows, place] = inside(start, end, share)
    return found, marginal


def _first_to_reach(least: Floats, pieces: Floats, start: Floats | float) -> tuple[Ints, Floats]:
    """Return the piece at which each row's running sum reaches ``least``, and the sum before it."""
    before = np.empty(pieces.shape)
    before[0], before[1:] = start, pieces[:-1]
    before.cumsum(axis=0, out=before)
    at = (before[1:] < least).sum(axis=0)
    return at, before[at, np.arange(len(at))]
