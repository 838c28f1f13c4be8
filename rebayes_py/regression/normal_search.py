"""Maximising the likelihood of Normal random coefficients, by Newton's method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from .design import Design
from .glm import plain_fit
from .iwls import weighted
from .lifetime_family import Lifetimes
from .quadrature import Derivatives, Integral, NormalEffects

# The points for each coordinate, by the number of random coefficients. A rule is given up for the
# next if that changes the log-likelihood by more than the tolerance.
_POINTS = {1: (7, 15, 31, 63, 127), 2: (5, 9, 15, 25), 3: (3, 5, 7, 9), 4: (3, 5), 5: (3, 4)}
#: The nodes grow as a power of the number of random coefficients, so there may be this many.
MOST_COEFFICIENTS = 6
#: Tolerances in log-likelihood: for a fit that is reported, and for one that only lends its errors.
FINE, ROUGH = 1e-4, 0.02
# Newton's method stops when a step promises under this share of the tolerance.
_GAIN_SHARE = 1e-4
_NEWTON_STEPS, _HALVINGS = 100, 12
# Rounds of a moment estimate of the variances, which need only reach the right order of size.
_START_ROUNDS = 4
# A direction with under this share of the information that known effects would give is flat.
_FLAT = 1e-13
# No step changes the dispersion by more than this on the log scale, lest it underflow.
_LONGEST_LOG_STEP = 3.0


@dataclass(frozen=True, eq=False)
class NormalModel:
    """A design with Normal random coefficients.

    The parameters are the mean coefficients of the basis, the lower triangle of L, and log φ if
    that is free.
    """

    design: Design
    #: The dispersion or shape, if it is known.
    phi: float | None

    @property
    def is_linear(self) -> bool:
        family = self.design.family
        return (family.name, family.link.name) == ("gaussian", "identity")

    @property
    def is_confounded(self) -> bool:
        """Whether a random intercept can't be told from the errors."""
        design = self.design
        single = design.unit_sizes.max() <= 1
        return bool(self.is_linear and self.phi is None and single)

    @cached_property
    def free(self) -> np.ndarray:
        """Which parameters are estimated. The others are 0."""
        terms = self.design.terms
        means = np.arange(len(terms.names)) >= terms.varying * terms.centred
        entries = np.full(terms.varying * (terms.varying + 1) // 2, True)
        entries[0] = not (self.is_confounded and terms.varying == 1)
        return np.concatenate((means, entries, [True] * (self.phi is None))).astype(bool)

    def at(self, theta: Floats) -> NormalEffects:
        design, count = self.design, self.design.basis.shape[1]
        factor = np.zeros((design.terms.varying,) * 2)
        factor[np.tril_indices(len(factor))] = theta[count : -1 if self.phi is None else None]
        phi = float(np.exp(theta[-1])) if self.phi is None else self.phi
        return NormalEffects(design, design.offset + design.basis @ theta[:count], factor, phi)

    def start(self) -> Floats:
        """Start from the fit without a random effect, with variances from the units' modes."""
        design, family, size = self.design, self.design.family, self.design.terms.varying
        lifetimes, phi = isinstance(family, Lifetimes), self.phi or 1.0
        exposure = np.maximum(family.log_exposure(phi), -700) if lifetimes else 0  # type: ignore[attr-defined]
        point = plain_fit(replace(design, offset=design.offset + exposure))[0]
        means = np.pad(point.theta, (size * design.terms.centred, 0))
        base, weights = design.offset + design.basis @ means, design.unit_weights
        residuals = np.where(design.weights > 0, family.start() - point.eta[0], 0)
        factor = np.sqrt(np.average(residuals**2, weights=design.weights) + 1e-200) * np.eye(size)
        factor *= self.free[len(means)]
        by_moments = self.phi is None and not lifetimes
        if by_moments:
            phi = self._mean_square(point.eta[0]) + 1e-200
        for _ in range(_START_ROUNDS if factor.any() else 0):
            effects = NormalEffects(design, base, factor, phi)
            modes, roots = effects.modes(None)
            spread = np.einsum("u,uab,ucb->ac", weights, roots, roots)
            factor = factor @ np.linalg.cholesky(
                ((modes.T * weights) @ modes + spread) / weights.sum()
            )
            if by_moments:
                used_up = (size * weights.sum() - np.trace(spread)) / design.weights.sum()
                phi = self._mean_square(effects.eta(modes)) / max(1 - used_up, 1e-3) + 1e-200
        return np.concatenate(
            (means, factor[np.tril_indices(size)], [np.log(phi)] * (self.phi is None))
        )

    def _mean_square(self, eta: Floats) -> float:
        design, family = self.design, self.design.family
        squares = family.pearson(eta, family.link.mean(eta)) ** 2
        return float(weighted(design.weights, squares).sum() / design.weights.sum())


@dataclass(frozen=True, eq=False)
class NormalMaximum:
    """Where Newton's method ended."""

    model: NormalModel
    theta: Floats
    integral: Integral
    derivatives: Derivatives
    points: int
    converged: bool
    #: How far the log-likelihood moved between the last two rules of quadrature.
    quadrature_error: float = 0.0

    @property
    def coefficients(self) -> Floats:
        """The mean coefficients of the basis."""
        return self.theta[: self.model.design.basis.shape[1]]

    @property
    def raw_factor(self) -> Floats:
        """A square root of the covariance of the raw columns' random coefficients."""
        factor = self.model.at(self.theta).factor
        return np.linalg.solve(self.model.design.root[: len(factor), : len(factor)], factor)

    @cached_property
    def on_boundary(self) -> bool:
        """Whether some unit's mode is at the limit of the valid means, where quadrature fails."""
        design, effects = self.model.design, self.model.at(self.theta)
        return bool(design.on_boundary(effects.eta(self.integral.modes)).any())

    @cached_property
    def covariance(self) -> Floats:
        """Their covariance. A linear model takes the variances as known, as lme4 does."""
        count, free = len(self.coefficients), self.model.free.copy()
        if self.on_boundary:
            return np.full((count, count), np.nan)
        free[count:] &= not self.model.is_linear
        return _inverse(self.derivatives.information, self.derivatives.complete, free)[
            :count, :count
        ]

    @cached_property
    def complete_covariance(self) -> Floats:
        """What their covariance would be if every unit's effect were known."""
        count, complete = len(self.coefficients), self.derivatives.complete
        return _inverse(complete, complete, self.model.free & (np.arange(len(complete)) < count))[
            :count, :count
        ]


def _inverse(information: Floats, complete: Floats, free: np.ndarray) -> Floats:
    """Invert in the free parameters. Taking the eigenvalues' sizes makes any step go uphill."""
    block, found = np.ix_(free, free), np.zeros(information.shape)
    scale = np.sqrt(abs(complete.diagonal()[free]) + 1e-300)
    scaled = information[block] / scale / scale[:, None]
    if not np.isfinite(scaled).all():
        return np.full(information.shape, np.nan)
    values, vectors = np.linalg.eigh(scaled)
    vectors /= scale[:, None]
    found[block] = (vectors / np.maximum(abs(values), _FLAT)) @ vectors.T
    return found


def _newton(
    model: NormalModel, theta: Floats, integral: Integral, points: int, tolerance: float
) -> NormalMaximum:
    with_phi, weights = model.phi is None, model.design.unit_weights
    for left in reversed(range(_NEWTON_STEPS)):
        found = model.at(theta).derivatives(integral, with_phi)
        gradient = found.scores @ weights
        step = _inverse(found.information, found.complete, model.free) @ gradient
        gain = float(gradient @ step) / 2
        if not (left and gain > _GAIN_SHARE * tolerance):
            break
        if with_phi:
            step *= min(1, _LONGEST_LOG_STEP / (abs(step[-1]) + 1e-300))
        # A small gain that isn't realised at once is the quadrature's error, not the step's.
        for _ in range(_HALVINGS * (1 + (gain > 1)) if gain > tolerance else 1):
            trial = model.at(theta + step).integral(points, integral.modes)
            if trial.loglik > integral.loglik:
                theta, integral = theta + step, trial
                break
            step /= 2
        else:
            break
    return NormalMaximum(model, theta, integral, found, points, gain < max(tolerance, ROUGH))


def maximise(model: NormalModel, tolerance: float) -> NormalMaximum:
    """Fit the model, with more points of quadrature until they make no difference."""
    size = model.design.terms.varying
    # Three points are exact for a linear model's likelihood and for its first two derivatives.
    first, *finer = (3,) if model.is_linear else _POINTS.get(size, (3,))
    theta = model.start()
    best = _newton(model, theta, model.at(theta).integral(first), first, tolerance)
    for points in finer:
        integral = model.at(best.theta).integral(points, best.integral.modes)
        error = abs(integral.loglik - best.integral.loglik)
        if best.converged and error < tolerance:
            return replace(best, integral=integral, points=points, quadrature_error=error)
        best = _newton(model, best.theta, integral, points, tolerance)
        best = replace(best, quadrature_error=error)
    return best
