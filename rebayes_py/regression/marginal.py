"""The marginal likelihood of a regression with finitely many atoms, and its information."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Floats
from ..base.errors import ModelWarning, warn
from .design import Design
from .families import Family
from .iwls import Predictors, weighted

# Central differences in log φ. The Hessian differences a difference, so its step is longer.
_SCORE_STEP, _HESSIAN_STEP = 1e-4, 1e-3
# A direction with under this share of the information that known components would give is flat:
# the differences above can't tell it from 0.
_FLAT = 1e-7
# Flat directions may add up to this share to a coefficient's variance before its error is withheld.
_LOOSE_SHARE = 0.25


def expectation(design: Design, log_densities: Floats, masses: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood, and the posterior probabilities as (components, units)."""
    joint = np.maximum(design.by_unit(log_densities), -1e300) + np.log(masses)[:, None]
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

    def log_densities(self) -> Floats:
        return self.design.family.log_density(self.predictors.eta(self.theta), self._phi())

    def _phi(self) -> Floats:
        return self.phi[:, None] if np.ptp(self.phi) else self.phi[0]

    def expect(self) -> tuple[float, Floats]:
        return expectation(self.design, self.log_densities(), self.masses)

    def row_scores(self, probabilities: Floats, with_phi: bool) -> Floats:
        """Return each row's posterior mean score for its predictor and, if asked, for log φ."""
        eta, shares = self.predictors.eta(self.theta), self.design.by_row(probabilities)
        scores = _scores(self.design.family, eta, self._phi(), with_phi)
        return np.array([weighted(shares, score).sum(axis=0) for score in scores])

    def known_information(self, probabilities: Floats) -> Floats:
        """Return the diagonal of Fisher's information, were every unit's component known."""
        design = self.design
        information = design.family.score(self.predictors.eta(self.theta), self._phi())[1]
        shares = design.by_row(probabilities) * design.weights
        return self.predictors.information(weighted(shares, information)).diagonal()


def _scores(family: Family, eta: Floats, phi: Any, with_phi: bool) -> list[Floats]:
    scores = [family.score(eta, phi)[0]]
    if with_phi:
        up, down = (
            family.log_density(eta, phi * np.exp(step)) for step in (_SCORE_STEP, -_SCORE_STEP)
        )
        scores.append((up - down) / (2 * _SCORE_STEP))
    return scores


def _component_terms(
    design: Design, eta: Floats, phi: float, shares: Floats, with_phi: bool
) -> tuple[Floats, Floats]:
    """Return one component's scores by unit, and its expected curvature, in (a, β, log φ)."""
    family, columns = design.family, design.basis.T
    weights = design.by_row(shares) * design.weights
    usual = weighted(weights, family.score(eta, phi)[1]).sum() / max(weights.sum(), 1e-300)
    step = 1e-5 / np.sqrt(max(usual, 1e-2 / (1 + np.median(eta[::97] ** 2))))
    scores, up, down = (_scores(family, eta + h, phi, with_phi) for h in (0, step, -step))
    hessians = [
        weighted(weights, (low - high) / (2 * step)) for low, high in zip(down, up, strict=True)
    ]
    lines = columns * np.where(weights > 0, scores[0], 0)
    curvature = (columns * hessians[0]) @ columns.T
    if with_phi:
        more, less = (
            _scores(family, eta, phi * np.exp(h), True)[1] for h in (_HESSIAN_STEP, -_HESSIAN_STEP)
        )
        corner, edge = (
            weighted(weights, (less - more) / (2 * _HESSIAN_STEP)).sum(),
            columns @ hessians[1],
        )
        curvature = np.block([[curvature, edge[:, None]], [edge, corner]])
        lines = np.vstack((lines, np.where(weights > 0, scores[1], 0)))
    return design.by_unit(lines), curvature


def _observed_information(mixture: Mixture, probabilities: Floats, dispersions: int) -> Floats:
    """Louis' formula: the expected curvature given the components, less the scores' variance.

    The parameters are the full coefficients, the log masses and the log dispersions.
    """
    design, masses = mixture.design, mixture.masses
    varying, fixed, count = design.terms.varying, design.fixed.shape[1], len(masses)
    first_mass = fixed + count * varying
    information = np.zeros((first_mass + count + dispersions,) * 2)
    means = np.zeros((len(information), design.units))
    for k, eta in enumerate(mixture.predictors.eta(mixture.theta)):
        scores, curvature = _component_terms(
            design, eta, mixture.phi[k], probabilities[k], dispersions > 0
        )
        own_phi = [first_mass + count + k % dispersions] if dispersions else []
        places = np.array(
            [*fixed + k * varying + np.arange(varying), *range(fixed), *own_phi, first_mass + k]
        )
        scores = np.vstack((scores, np.ones(design.units)))
        means[places] += (shared := scores * probabilities[k])
        information[np.ix_(places, places)] += (
            np.pad(curvature, (0, 1)) - (shared * design.unit_weights) @ scores.T
        )
    of_masses = slice(first_mass, first_mass + count)
    information[of_masses, of_masses] += design.unit_weights.sum() * (
        np.diag(masses) - np.outer(masses, masses)
    )
    return information + (means * design.unit_weights) @ means.T


def observed_covariance(mixture: Mixture, probabilities: Floats, dispersions: int) -> Floats:
    """Return the covariance of β, from the marginal likelihood's curvature in all parameters.

    ``dispersions`` counts those that are free: none, one, or one per component.
    """
    design, predictors, masses = mixture.design, mixture.predictors, mixture.masses
    if not (fixed := design.fixed.shape[1]):
        return np.zeros((0, 0))
    # The heaviest mass is the one that the others determine.
    free = np.argsort(masses)[: -1 if predictors.nodes is None else 0]
    known, rows = mixture.known_information(probabilities), design.weights.sum()
    # Each parameter is measured in the standard errors that known components would give.
    sizes = (
        np.concatenate(
            (
                np.maximum(known, known[:fixed].min() / rows / 100),
                np.maximum(design.unit_weights.sum() * masses[free], 0.01),
                np.full(dispersions, rows / max(dispersions, 1)),
            )
        )
        ** -0.5
    )
    to_full = (
        block_diag(predictors.expansion, np.eye(len(masses))[:, free], np.eye(dispersions)) * sizes
    )
    curvature = to_full.T @ _observed_information(mixture, probabilities, dispersions) @ to_full
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Twin atoms, and atoms at infinity, leave flat directions. They matter only if they move β.
    firm = values > _FLAT
    loadings = vectors[:fixed] * sizes[:fixed, None]
    covariance = (loadings[:, firm] / values[firm]) @ loadings[:, firm].T
    loose = (loadings[:, ~firm] ** 2 / np.maximum(abs(values[~firm]), _FLAT)).sum(axis=1)
    if (loose > _LOOSE_SHARE * covariance.diagonal()).any():
        warn(
            "the likelihood is flat, or not at a maximum, along the coefficients, so there are no "
            "standard errors; try fewer atoms or terms",
            ModelWarning,
        )
        return np.full((fixed, fixed), np.nan)
    return covariance
