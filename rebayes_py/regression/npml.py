"""Regression whose random intercept has the convex NPMLE as its distribution."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..base.arrays import Column, Floats, as_flag, as_number, require_positive
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.progress import Report, progress_line, silent
from ..base.threads import numerics
from ..likelihoods.base import Likelihood
from ..mixture.npmle import npmle
from ..prior_classes.nonparametric import quick_prior
from ..priors.discrete import Prior
from ..solvers.dispatch import SolverOptions
from .design import Design, build_design
from .glm import pearson_sum, plain_fit
from .group_likelihood import unit_likelihood
from .iwls import Predictors
from .lifetime_curves import LifetimeCurves
from .lifetime_family import Lifetimes
from .marginal import Mixture
from .mixed import mixed_fields
from .profile_search import ProfilePoint, ProfileSearch
from .results import gap_sentence

# The search's metric gets at least this share of the information that known effects would give,
# so that it stays invertible where the units' scores happen to agree.
_LEAST_INFORMATION = 1e-3
# Log-likelihoods closer than this are one maximum, found twice to the precision of the search.
_SAME_MAXIMUM = 0.01
# Each start is chosen from this many scattered points, whose rough values cost far less than it.
_POINTS_PER_START = 10
# Limits on the time spent in moving to a better maximum, and then in renewing the metric there.
_MULTISTART_ROUNDS = 4
_METRIC_ROUNDS = 3
# By default, starts × rows is about this much, within the limits, so that small fits search most.
_START_BUDGET = 10_000
_FEWEST_STARTS, _MOST_STARTS = 2, 10


@dataclass
class _Profile:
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
        known = np.append(known, self.design.weights.sum())
        return ProfileSearch.around(self, value, _LEAST_INFORMATION * known[: len(value.point)])


@dataclass(frozen=True, eq=False, repr=False)
class NPMLFit(LifetimeCurves):
    """A `MixedFit` whose prior is the NPMLE. Its `conf_int` gives profile intervals.

    Attributes
    ----------
    gap : float
        With the coefficients held fixed, ``loglik`` is within this of the highest on the grid. It
        proves nothing about the coefficients.
    solver : str
        The solver that found the prior.
    """

    gap: float
    solver: str
    _search: ProfileSearch

    def _intervals(self, level: float) -> Floats:
        cut, count = self.loglik - float(chdtri(1, 1 - level)) / 2, len(self.params)
        # A copy, so that one level's search can't change what another finds.
        search = replace(self._search, seen=list(self._search.seen))
        lines = np.zeros((count, len(search.steps)))
        lines[:, :count] = self._design.fixed_to_raw
        with numerics():
            ends = [
                [s * search.interval_end(s * line, cut, self.loglik) for s in (-1, 1)]
                for line in lines
            ]
        for name, pair in zip(self.params.index, ends, strict=True):
            if np.isinf(pair).any():
                warn(
                    f"the interval for {name} does not close: the data can't bound it", ModelWarning
                )
        if (gain := max(loglik for _, loglik in search.seen) - self.loglik) > 2 * _SAME_MAXIMUM:
            warn(
                f"the intervals met a log-likelihood that is {gain:.3g} higher than the fit's; "
                "fit again with more starts",
                ModelWarning,
            )
        return np.reshape(ends, (count, 2))

    def _facts(self) -> list[str]:
        solver = f"The prior was found by the {self.solver} solver."
        return [*super()._facts(), solver, gap_sentence(self.gap)]


def _known_phi(design: Design, dispersion: Any, shape: Any) -> float | None:
    """Return the dispersion or shape if it is fixed, refusing a free one that has no maximum."""
    family, lifetimes = design.family, isinstance(design.family, Lifetimes)
    given = {"dispersion": dispersion, "shape": shape}
    name = "shape" if lifetimes else "dispersion"
    for other, value in given.items():
        if value is not None and (other != name or not family.has_dispersion):
            raise InputError(f"{other} does not apply to the {family.name} family")
    if given[name] is not None:
        require_positive(name, np.asarray(as_number(name, given[name])))
        return float(given[name])
    if not family.has_dispersion:
        return 1.0
    used = design.weights > 0
    spare = int(used.sum()) - np.count_nonzero(design.unit_weights)
    if 0 < spare <= design.fixed.shape[1]:
        spare -= np.linalg.matrix_rank(design.within(design.fixed.T)[:, used], 1e-9)
    if spare <= 0:
        raise InputError(
            f"with one row per unit, or too few more, a free {name} has no maximum: each unit can "
            f"have an atom that fits it exactly. Give groups, or fix {name}="
            + ("" if lifetimes else ", or limit the atoms with alldist")
        )
    return None


def _start(design: Design, phi: float | None) -> Floats:
    """Return β from the fit without a random effect, and a rough log φ if that is free."""
    family = design.family
    if isinstance(family, Lifetimes):
        exposed = replace(
            design, offset=design.offset + np.maximum(family.log_exposure(phi or 1.0), -700)
        )
        return np.append(plain_fit(exposed)[0].theta[1:], [0.0] * (phi is None))
    point = plain_fit(design)[0]
    if phi is not None:
        return point.theta[1:]
    residuals = np.where(design.weights > 0, family.pearson(point.eta, point.mu)[0], 0)
    within = design.weights @ design.within(residuals) ** 2
    if not within > 1e-20 * pearson_sum(design, point) > 0:
        raise InputError("responses don't vary within groups, so a free dispersion has no maximum")
    spare = max(design.weights.sum() - design.unit_weights.sum(), design.weights.sum() / 10)
    return np.append(point.theta[1:], np.log(within / spare))


def _best_maximum(
    profile: _Profile, start: Floats, starts: int
) -> tuple[ProfileSearch, ProfilePoint]:
    best = profile(start, False)
    search = profile.search_around(best)
    best = search.maximise(start) or best
    seen = search.seen
    # Each time that the multistart turns up a better maximum, it is done again around that one.
    for _ in range(_MULTISTART_ROUNDS if starts else 0):
        search = replace(profile.search_around(best), seen=seen)
        maxima = search.multistart(best.point, _POINTS_PER_START * starts, starts)
        before, best = best, max([best, *maxima], key=lambda top: top.loglik)
        if best.loglik < before.loglik + _SAME_MAXIMUM:
            break
    for _ in range(_METRIC_ROUNDS):
        search = replace(profile.search_around(best), seen=seen)
        if search.is_stationary(best):
            break
        best = search.maximise(best.point) or best
    return search, best


def npml(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    groups: Column = None,
    event: Column = None,
    entry: Column = None,
    dispersion: float | None = None,
    shape: float | None = None,
    solver: str = "auto",
    starts: int | None = None,
    missing: str = "raise",
    progress: bool = False,
) -> NPMLFit:
    """Fit a GLM whose random intercept may have any distribution, by profile likelihood.

    The model is link(E y) = offset + xβ + z, where each unit draws its z from an unrestricted
    mixing distribution. For each β that distribution is the Kiefer-Wolfowitz NPMLE.

    The other arguments are those of `glm`, except that ``weights`` are frequencies.

    Parameters
    ----------
    groups : column name or array, optional
        Rows with the same value share a random effect, as with ``(1 | group)`` in the formula.
        Without either, every row has its own effect.
    event : column name or array, optional
        For the Weibull family, this is 1 where the event was seen and 0 where it is censored.
    entry : column name or array, optional
        For the Weibull family, this is the time at which each row came under observation.
    shape : float, optional
        For the Weibull family, this fixes the shape.
    solver : str
        This solver finds the final prior, as in `npmle`. The search uses Newton's method.
    starts : int, optional
        The profile likelihood is maximised from this many further starts. The default is 10,
        falling to 2 for large data.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    NPMLFit
        The coefficients, the NPMLE of the mixing distribution, and each unit's posterior.

    See Also
    --------
    allvc : A chosen number of support points, and a random slope.
    npmle : The mixing distribution alone, without covariates.

    References
    ----------
    Koenker, R. and Gu, J. REBayes: an R package for empirical Bayes mixture methods.

    Einbeck, J., Hinde, J. and Darnell, R. A new package for fitting random effect models: the
    npmlreg package.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> boys = rb.datasets.load("oxboys")
    >>> print(round(rb.npml("height ~ age", boys, groups="boy", starts=0).params["age"], 2))
    6.52
    """
    SolverOptions.checked(solver, 1e-9, True, None)
    if starts is not None and not (isinstance(starts, int | np.integer) and starts >= 0):
        raise InputError(f"starts is {starts!r}; it must be a whole number, 0 or more")
    extras = {"offset": offset, "weights": weights, "trials": trials, "groups": groups}
    extras |= {"event": event, "entry": entry}
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        design = build_design(formula, data, family, link, missing, extras, "~ 1", lifetimes=True)
        if design.terms.varying > 1:
            raise InputError("npml fits a random intercept only; for a random slope, use allvc")
        profile = _Profile(design, _known_phi(design, dispersion, shape), report)
        point, stationary = _start(design, profile.phi), True
        if reason := design.unidentified():
            raise InputError(reason)
        search = ProfileSearch(profile, np.zeros((0, 0)), [(point, -np.inf)])
        if len(point):
            starts = (
                int(np.clip(_START_BUDGET // len(design.weights), _FEWEST_STARTS, _MOST_STARTS))
                if starts is None
                else starts
            )
            search, best = _best_maximum(profile, point, starts)
            point, stationary = best.point, search.is_stationary(best)
        profile.report = silent
        likelihood, unit_weights = profile.problem(point)
        final = npmle(likelihood, weights=unit_weights, solver=solver)
        if not stationary:
            warn(
                "the profile likelihood is still rising where the search stopped; it may have no "
                "maximum. Try more starts, or fewer terms",
                ConvergenceWarning,
            )
        return NPMLFit(
            method="npml",
            gap=final.gap,
            solver=final.solver,
            _search=search,
            **mixed_fields(
                profile.mixture(point, final.prior),
                final.converged and stationary,
                int(profile.phi is None),
            ),
        )
