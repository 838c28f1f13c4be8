"""A prior with each atom spread into a Normal curve, cut off at the ends of the range of θ."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..base.arrays import Floats, frozen
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior, SmoothPrior
from .base import FitOptions, PriorClass, PriorEstimate
from .nonparametric import Nonparametric
from .spline_domain import errors_at_atoms

# Curves reach this many bandwidths each way.
_REACH = 6
# The default bandwidth is sought between these multiples of the rows' standard errors.
_MULTIPLES = 0.02, 4.0


@dataclass(frozen=True)
class Smoothed(PriorClass):
    """The NPMLE, smoothed."""

    bandwidth: float | None

    _name = "smoothed"
    _on_points = True
    _keeps_grid = False

    def _title(self) -> str:
        return "kernel-smoothed prior"

    def _proof(self) -> str:
        return "The gap is the NPMLE's, plus the log-likelihood that smoothing gave up."

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        return self.smoothed(data, Nonparametric()._estimate(data, replace(options, start=None)))

    def smoothed(self, data: PreparedData, found: PriorEstimate) -> PriorEstimate:
        before, bounds = found.solution, data.rows.likelihood.ranges()[0]
        prior = found.prior._as_atoms()
        errors = errors_at_atoms(data, prior)
        if self.bandwidth is None:
            widths = errors * _affordable(data, prior, errors, bounds)
        else:
            widths = np.full(len(errors), self.bandwidth)
        grid, masses = _spread(prior, widths, errors, bounds)
        after = grid_matrix(data.rows, grid, data.total_weight, cache=False).evaluate(masses)
        loglik = after.mean_loglik * data.total_weight + data.offset
        solution = replace(
            before,
            masses=frozen(masses),
            loglik=loglik,
            gap=max(before.gap + before.loglik - loglik, 0.0),
            gradient=frozen(after.gradient),
        )
        return PriorEstimate.on_points(grid, solution, found.notes, SmoothPrior)


def _affordable(data: PreparedData, prior: Prior, errors: Floats, bounds: Floats) -> float:
    """Return the largest multiple of the errors that costs what the atoms gained by overfitting.

    Each of their 2k - 1 free parameters gains a half in log-likelihood, on average.
    """
    rows = data.stand_ins or data.rows

    def loglik(grid: Floats, masses: Floats) -> float:
        return grid_matrix(rows, grid, data.total_weight, cache=False).evaluate(masses).mean_loglik

    least = loglik(prior.atoms, prior.masses) - (len(prior.masses) - 0.5) / data.total_weight
    low, high = _MULTIPLES
    for _ in range(8):
        middle = float(np.sqrt(low * high))
        fits = loglik(*_spread(prior, middle * errors, errors, bounds)) >= least
        low, high = (middle, high) if fits else (low, middle)
    return low


def _spread(prior: Prior, widths: Floats, errors: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """Return the middles of cells that are fine beside both the curves and the rows, and masses."""
    # Steps are powers of two, so that neighbouring curves share their cells.
    widths = np.maximum(widths, 64 * np.spacing(abs(prior.atoms)))
    steps = np.exp2(np.floor(np.log2(np.clip(errors / 4, widths / 64, widths / 4))))
    edges = np.unique(
        np.concatenate(
            [
                step * np.arange((atom - reach) // step, (atom + reach) // step + 2)
                for atom, reach, step in zip(prior.atoms, _REACH * widths, steps, strict=True)
            ]
        ).clip(*bounds)
    )
    masses = np.zeros(len(edges) - 1)
    for atom, mass, width in zip(prior.atoms, prior.masses, widths, strict=True):
        cells = np.diff(ndtr(np.clip((edges - atom) / width, -_REACH, _REACH)))
        masses += mass * cells / cells.sum()
    return ((edges[1:] + edges[:-1]) / 2)[masses > 0], masses[masses > 0] / masses.sum()
