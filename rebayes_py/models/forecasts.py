"""The predictive distribution of a panel unit's next value: a mixture of Normals."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.arrays import Floats
from ..base.threads import numerics
from ..observations.base import InMemoryRows
from ..priors.base import MixingDistribution
from ..priors.posterior import Posterior
from ..solvers.matrix import block_slices


def forecasts(prior: MixingDistribution, rows: InMemoryRows, noise: Floats, tail: float) -> Floats:
    """Return each unit's mean, sd and two tail quantiles. ``noise`` multiplies its variance."""
    found = np.empty((4, len(rows)))
    with numerics():
        points = prior._as_atoms(rows)
        for block in block_slices(len(rows), len(points.atoms)):
            part = rows.take(block)
            shares = Posterior(points, part)._responsibilities().T
            found[:, block] = _summaries(shares, *_normals(part, points.atoms, noise[block]), tail)
    return found


def _normals(part: InMemoryRows, atoms: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the next value's mean and sd given each atom, as (atoms, units)."""
    units: Any = part.likelihood
    if atoms.ndim == 2:
        return atoms[:, :1], np.sqrt(atoms[:, 1:] * noise)
    # With no prior for the means, each is its sample mean, with that mean's own error.
    return units.t[None], np.sqrt(atoms[:, None] * (noise + 1 / units.precision))


def _summaries(shares: Floats, means: Floats, sds: Floats, tail: float) -> list[Floats]:
    """Return the mean, the sd and the two tail quantiles of mixtures of Normals."""
    mean = means[0] + (shares * (means - means[0])).sum(axis=0)
    offsets = means - mean
    sd = np.sqrt((shares * (offsets**2 + sds**2)).sum(axis=0))
    lower, upper = (_quantile(shares, sign * offsets, sds, sd, tail) for sign in (1, -1))
    return [mean, sd, mean + lower, mean - upper]


def _quantile(shares: Floats, means: Floats, sds: Floats, sd: Floats, level: float) -> Floats:
    """Newton's method on centred mixtures, within a bracket from Cantelli's inequality."""
    low, high, point = -sd / np.sqrt(level), sd.copy(), sd * ndtri(level)
    for _ in range(100):
        z = (point - means) / sds
        excess = (shares * ndtr(z)).sum(axis=0) - level
        if np.all(settled := (abs(excess) < 1e-10 * level) | (high - low < 1e-12 * sd)):
            break
        low, high = np.where(excess < 0, (point, high), (low, point))
        step = point - excess * np.sqrt(2 * np.pi) / (shares * np.exp(-z * z / 2) / sds).sum(axis=0)
        step = np.where((step > low) & (step < high), step, (low + high) / 2)
        point = np.where(settled, point, step)
    return point
