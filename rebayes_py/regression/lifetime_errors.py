"""The sampling errors of a shared-frailty model's curves."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.survival import Lifetime
from ..models.curve_errors import KNOT_SPACING, STEP, CurveErrors
from ..observations.base import InMemoryRows
from ..observations.checking import checked_rows
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions
from ..prior_classes.dirichlet import Dirichlet
from ..prior_classes.staggered_entry import entries, estimate_prior
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from ..solvers.dispatch import SolverOptions
from .design import Design
from .group_likelihood import unit_likelihood
from .lifetime_family import Lifetimes

# A group with this many events informs the coefficients by comparisons among its own rows, and
# those count event by event. That keeps the information of a few large groups of full rank.
_LARGE_GROUP = 5
_MOST_POINTS = 600


class FrailtyErrors(NamedTuple):
    curves: CurveErrors
    #: Each unit's posterior mean and sd of log frailty, under the smooth prior of the errors.
    means: Floats
    sds: Floats


def frailty_errors(design: Design, fixed: Floats, phi: float, free: int) -> FrailtyErrors:
    """Return the errors, given each row's fixed predictor and the baseline's free parameters."""
    family, used = cast(Lifetimes, design.family), design.unit_weights > 0
    own = replace(design, family=replace(family, own_unit=True))
    units = checked_rows(*unit_likelihood(own, fixed, phi)).in_memory()
    reference, bandwidth = _smooth_prior(units)

    def derivatives(times: Lifetime, moved: list[tuple[Lifetime, float]]) -> tuple[Floats, Floats]:
        """Return each unit's exposure, and the derivatives of its log as (parameters, units)."""
        logs = times.rates().log_exposure
        lines = [
            (other.with_columns(x=times.x).rates().log_exposure - logs + shift) / STEP
            for other, shift in moved
        ]
        exposure = np.exp(np.where(design.weights > 0, fixed + logs + level, -np.inf))
        totals = design.by_unit(exposure)
        sums = design.by_unit(np.vstack((design.fixed.T, *lines)) * exposure)
        return totals, sums / np.maximum(totals, 1e-300)

    def mean_frailty(rows: InMemoryRows) -> Floats:
        found = np.zeros(design.units)
        found[used] = Posterior(reference, rows).expect(lambda theta: np.exp(theta - level))
        return found

    times, level = family.at(phi), float(reference.quantile(0.5))
    moved = [family.varied(phi, steps) for steps in STEP * np.eye(free)]
    hazards = [(t.log_hazard(times.x) - times.log_hazard(times.x) + s) / STEP for t, s in moved]
    exposure, means = derivatives(times, moved)
    contrasts = np.vstack((design.fixed.T, *hazards)) - design.by_row(means)
    contrasts = np.where(family.y > 0, contrasts, 0)
    events = design.by_unit(family.y)
    scores = means * (events - mean_frailty(units) * exposure)
    scores += design.by_unit(contrasts) * (events < _LARGE_GROUP)
    if family.before_entry() is not None:
        exposure, means = derivatives(times.with_columns(x=family.entered), moved)
        scores += means * mean_frailty(entries(units)) * exposure
    known = (contrasts * design.weights * design.by_row(events >= _LARGE_GROUP)) @ contrasts.T
    spacing = min(KNOT_SPACING, 2 * bandwidth)
    curves = CurveErrors.estimated(reference, units, spacing, scores[:, used].T, known)
    posterior = Posterior(reference, units)
    centres, sds = np.full((2, design.units), [[reference.mean()], [reference.var() ** 0.5]])
    centres[used], sds[used] = posterior.mean(), posterior.sd()
    return FrailtyErrors(curves, centres, sds)


def _smooth_prior(units: InMemoryRows) -> tuple[Prior, float]:
    """Return the units' Dirichlet prior under a Normal kernel, and that kernel's bandwidth.

    Large groups are precise enough for chance clusters to pass as spikes, and those would seem to
    fix the coefficient of a term between groups. The kernel takes them out.
    """
    options = FitOptions(None, SolverOptions("newton", 1e-6, True, None), diagnose=False)
    prior = estimate_prior(Dirichlet(), PreparedData(units), options).prior._as_atoms()
    quartiles = np.quantile(Posterior(prior, units).mean(), [0.25, 0.75])
    errors = np.broadcast_to(units.likelihood.locate()[1], len(units))
    spread = max(np.ptp(quartiles) / 1.35, min(np.median(errors), 1) / 2)
    bandwidth = min(spread, 1) * units.weights.sum() ** -0.2  # The usual rate for a density.
    low, high = prior.atoms[0] - 4 * bandwidth, prior.atoms[-1] + 4 * bandwidth
    count = min(int((high - low) / min(bandwidth, errors.min())) + 2, _MOST_POINTS)
    points = np.linspace(low, high, count)
    width = max(bandwidth, points[1] - points[0])
    masses = np.exp(-0.5 * ((points[:, None] - prior.atoms) / width) ** 2) @ prior.masses
    return Prior(points, masses / masses.sum()), float(width)
