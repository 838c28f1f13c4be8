"""The predictive distribution of a panel unit's next value: a mixture of Normals."""

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.threads import numerics
from ..observations.base import InMemoryRows
from ..priors.base import MixingDistribution
from ..priors.normal_posterior import NormalMargins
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
    # The upper quantile is the lower one of the mirror image, so that a tiny tail is kept.
    lower, upper = (
        NormalMargins(shares, sign * offsets[None], sds[None]).quantile(tail)[0] for sign in (1, -1)
    )
    return [mean, sd, mean + lower, mean - upper]
