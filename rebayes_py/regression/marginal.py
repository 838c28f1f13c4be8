"""The marginal likelihood of a regression with finitely many atoms, and its information."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ModelWarning, warn
from .design import Design
from .iwls import Predictors, weighted


def expectation(design: Design, log_densities: Floats, masses: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood, and the posterior probabilities as (components, units)."""
    joint = design.by_unit(np.maximum(log_densities, -1e290)) + np.log(masses)[:, None]
    joint -= (peak := joint.max(axis=0))
    np.exp(joint, out=joint)
    joint /= (total := joint.sum(axis=0))
    return float(design.unit_weights @ (peak + np.log(total))), joint


@dataclass(frozen=True, eq=False)
class Mixture:
    """Coefficients, masses, and a dispersion (or Weibull shape) for each component."""

    predictors: Predictors
    theta: Floats
    masses: Floats
    phi: Floats

    @property
    def design(self) -> Design:
        return self.predictors.design

    def log_densities(self, factor: float = 1.0) -> Floats:
        return self.design.family.log_density(self.predictors.eta(self.theta), self._phi() * factor)

    def _phi(self) -> Floats:
        return self.phi[:, None] if np.ptp(self.phi) else self.phi[0]

    def expect(self) -> tuple[float, Floats]:
        return expectation(self.design, self.log_densities(), self.masses)

    def row_scores(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return posterior-weighted scores for the predictors, and their information."""
        shares = self.design.by_row(probabilities)
        found = self.design.family.score(self.predictors.eta(self.theta), self._phi())
        return weighted(shares, found[0]), weighted(shares, found[1])

    def phi_scores(self, probabilities: Floats) -> Floats:
        """Return posterior-weighted scores for the log of the dispersion."""
        slopes = (self.log_densities(np.exp(1e-5)) - self.log_densities(np.exp(-1e-5))) / 2e-5
        return weighted(self.design.by_row(probabilities), slopes)


def observed_covariance(mixture: Mixture, dispersions: int) -> Floats:
    """Return the covariance of β, from the marginal likelihood's curvature in all parameters.

    ``dispersions`` counts those that are free: none, one, or one per component. The curvature is
    a central difference of the exact score, which by Fisher's identity is a posterior mean.
    """
    design, predictors = mixture.design, mixture.predictors
    count, fixed = len(mixture.theta), design.fixed.shape[1]
    if not fixed:
        return np.zeros((0, 0))
    # The heaviest mass is the one that the others determine.
    free = np.argsort(mixture.masses)[: -1 if predictors.nodes is None else 0]
    total = design.unit_weights.sum()

    def score(move: Floats) -> Floats:
        theta, logits, log_phi = np.split(move, [count, count + len(free)])
        masses = mixture.masses.copy()
        masses[free] *= np.exp(logits)
        phi = mixture.phi * np.exp(log_phi) if dispersions else mixture.phi
        moved = replace(mixture, theta=mixture.theta + theta, masses=masses / masses.sum(), phi=phi)
        probabilities = moved.expect()[1]
        parts = [
            predictors.gradient(weighted(design.weights, moved.row_scores(probabilities)[0])),
            (probabilities @ design.unit_weights - total * moved.masses)[free],
        ]
        if dispersions:
            each = weighted(design.weights, moved.phi_scores(probabilities)).sum(axis=1)
            parts.append(each.reshape(dispersions, -1).sum(axis=1))
        return np.concatenate(parts)

    # Steps are a small part of the standard errors that known classes would give.
    information = weighted(design.weights, mixture.row_scores(mixture.expect()[1])[1])
    known = predictors.information(information).diagonal()
    sizes = (
        np.concatenate(
            (
                np.maximum(known, known[:fixed].min() / design.weights.sum() / 100),
                np.maximum(total * mixture.masses[free], 0.01),
                np.full(dispersions, design.weights.sum() / max(dispersions, 1)),
            )
        )
        ** -0.5
    )
    steps = 1e-3 * np.diag(sizes)
    curvature = np.array([score(-step) - score(step) for step in steps]) * sizes / 2e-3
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Twin atoms, and atoms at infinity, leave flat directions. They matter only if they move β.
    firm = values > 1e-7
    loadings = vectors[:fixed] * sizes[:fixed, None]
    covariance = (loadings[:, firm] / values[firm]) @ loadings[:, firm].T
    loose = (loadings[:, ~firm] ** 2 / np.maximum(abs(values[~firm]), 1e-7)).sum(axis=1)
    if (loose > 0.25 * covariance.diagonal()).any():
        warn(
            "the likelihood is flat, or not at a maximum, along the coefficients, so there are no "
            "standard errors; try fewer atoms or terms",
            ModelWarning,
        )
        return np.full((fixed, fixed), np.nan)
    return covariance
