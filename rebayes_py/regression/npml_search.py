"""The search for the coefficients that maximise the NPMLE's log-likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Report, silent
from ..likelihoods.base import Likelihood
from ..prior_classes.nonparametric import quick_prior
from ..priors.discrete import Prior
from .design import Design
from .group_likelihood import unit_likelihood
from .iwls import Predictors
from .marginal import Mixture
from .mixed import CLOSE_DISPARITY
from .normal_search import NormalMaximum
from .profile_search import ProfilePoint, ProfileSearch
from .screening import scatter, screen

# The search's metric gets at least this share of the information that known effects would give,
# so that it stays invertible where the units' scores happen to agree.
_LEAST_INFORMATION = 1e-3
#: Log-likelihoods closer than this are one maximum, found twice to the precision of the search.
SAME_MAXIMUM = 0.01
# Each full search is chosen from this many scattered points, unless the rows times the atoms times
# the points would pass the work that is allowed for each.
_POINTS_PER_START, _WORK_PER_START = 20, 100_000
# Screening gets half as many atoms again as the NPMLE has, and these few more, since EM can't move
# an atom across a gap.
_SPARE_ATOMS = 2
# A screened point within this many standard errors of one that was searched from leads nowhere new.
_SAME_START = 0.7
# Limits on the time spent in moving to a better maximum, and then in renewing the metric there.
_MULTISTART_ROUNDS = 4
_METRIC_ROUNDS = 3


@dataclass
class Profile:
    """The log-likelihood, maximised over the prior, as a function of β and any free log φ."""

    design: Design
    #: The dispersion or shape, if it is known.
    phi: float | None
    report: Report = silent
    evaluations: int = 0

    def parts(self, point: Floats) -> tuple[Floats, float]:
        return (point[:-1], float(np.exp(point[-1]))) if self.phi is None else (point, self.phi)

    def problem(self, point: Floats) -> tuple[Likelihood, Floats]:
        beta, phi = self.parts(point)
        return unit_likelihood(self.design, self.design.offset + self.design.fixed @ beta, phi)

    def mixture(self, point: Floats, prior: Prior) -> Mixture:
        (beta, phi), count = self.parts(point), len(prior.masses)
        theta = np.append(beta, prior.atoms)
        return Mixture(Predictors(self.design, count), theta, prior.masses, np.full(count, phi))

    def __call__(self, point: Floats, rough: bool) -> ProfilePoint:
        design = self.design
        mixture = self.mixture(point, quick_prior(*self.problem(point), rough))
        loglik, probabilities = mixture.expect()
        # By the envelope theorem, the profile's gradient is the likelihood's at the best prior.
        by_row = mixture.row_scores(probabilities, self.phi is None)
        lines = np.vstack((design.fixed.T * by_row[0], *by_row[1:]))
        self.evaluations += 1
        self.report(f"npml: evaluation {self.evaluations}, loglik {loglik:.3f}")
        scores = design.by_unit(np.where(design.weights > 0, lines, 0))
        return ProfilePoint(point, loglik, scores, design.unit_weights, mixture)

    def search_around(self, value: ProfilePoint) -> ProfileSearch:
        mixture = value.detail
        known = mixture.known_information(mixture.expect()[1])[: self.design.fixed.shape[1]]
        # One floor for all of β, as any other would depend on the coding.
        known = np.append(
            np.full(len(known), known.sum() / max(len(known), 1)), self.design.weights.sum()
        )
        return ProfileSearch.around(self, value, _LEAST_INFORMATION * known[: len(value.point)])


def _maxima_around(
    profile: Profile,
    search: ProfileSearch,
    normal: NormalMaximum,
    centre: Floats,
    found: list[ProfilePoint],
    starts: int,
) -> list[ProfilePoint]:
    """Screen points around a β, and maximise from those that might rival the best so far."""
    best = max(found, key=lambda top: top.loglik)
    atoms = 3 * len(best.detail.masses) // 2 + _SPARE_ATOMS
    affordable = _WORK_PER_START // (atoms * len(profile.design.weights))
    moves = scatter(normal, starts * int(np.clip(affordable, 1, _POINTS_PER_START)))
    profile.report(f"npml: screening {len(moves)} starts")
    points, logliks = screen(normal, centre, profile.parts(best.point)[1], moves, atoms)
    tried = [top.point for top in found]
    tops: list[ProfilePoint] = []
    for beta, loglik in zip(points, logliks, strict=True):
        point = np.append(beta, best.point[len(beta) :])
        # Screening understates every maximum, so its values are compared with each other.
        if len(tops) == starts or loglik < logliks[0] - CLOSE_DISPARITY / 2:
            break
        if min(search.distance(point, other) for other in tried) > _SAME_START:
            tried.append(point)
            if (top := search.maximise(point)) is not None:
                tops.append(top)
                tried.append(top.point)
    return tops


def find_maxima(
    profile: Profile, normal: NormalMaximum, starts: int
) -> tuple[ProfileSearch, list[ProfilePoint]]:
    """Search from the fit with a Normal effect. Return the maxima, with the highest first."""
    centre = normal.coefficients[1:]
    start = np.append(centre, normal.theta[-1:] if profile.phi is None else [])
    best = profile(start, False)
    search = profile.search_around(best)
    found, seen = [best := search.maximise(start) or best], search.seen
    can_scatter = starts and len(centre) and np.isfinite(normal.covariance).all()
    # Each time that the starts turn up a better maximum, they are scattered again around that one.
    for _ in range(_MULTISTART_ROUNDS if can_scatter else 0):
        search = replace(profile.search_around(best), seen=seen)
        found += _maxima_around(profile, search, normal, centre, found, starts)
        before, best = best, max(found, key=lambda top: top.loglik)
        centre = profile.parts(best.point)[0]
        if best.loglik < before.loglik + SAME_MAXIMUM:
            break
    for _ in range(_METRIC_ROUNDS):
        search = replace(profile.search_around(best), seen=seen)
        if search.is_stationary(best):
            break
        best = search.maximise(best.point) or best
    return search, [best, *found]
