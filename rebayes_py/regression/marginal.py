"""The marginal likelihood of a regression with finitely many atoms, and its information."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Floats, Mask
from .design import Design
from .families import Family
from .iwls import Predictors, weighted

# Central differences in log φ. Second differences need the longer step.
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
        loglik, probabilities = expectation(self.design, self.log_densities(), self.masses)
        if (before := self.before_entry()) is not None:
            loglik -= before.expect()[0]
        return loglik, probabilities

    def before_entry(self) -> "Mixture | None":
        """With staggered entry, return the mixture whose likelihood is that of being seen."""
        if (design := self.design.before_entry) is None:
            return None
        return replace(self, predictors=replace(self.predictors, design=design))

    def row_scores(self, probabilities: Floats, with_phi: bool) -> Floats:
        """Return each row's posterior mean score for its predictor and, if asked, for log φ."""
        eta, shares = self.predictors.eta(self.theta), self.design.by_row(probabilities)
        scores = _scores(self.design.family, eta, self._phi(), with_phi)
        means = np.array([weighted(shares, score).sum(axis=0) for score in scores])
        if (before := self.before_entry()) is not None:
            means -= before.row_scores(before.expect()[1], with_phi)
        return means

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


def component_terms(
    design: Design, columns: Floats, eta: Floats, phi: float, shares: Floats, with_phi: bool
) -> tuple[Floats, Floats]:
    """Return one component's scores by unit, and minus its Hessian, weighted by the units' shares.

    The parameters are the coefficients of ``columns``, which has a line for each, and then log φ.
    """
    family, weights = design.family, design.by_row(shares) * design.weights
    score, second = family.score(eta, phi)
    if not family.is_canonical:
        usual = weighted(weights, second).sum() / max(weights.sum(), 1e-300)
        step = 1e-5 / np.sqrt(max(usual, 1e-2 / (1 + np.median(eta[::97] ** 2))))
        second = (family.score(eta - step, phi)[0] - family.score(eta + step, phi)[0]) / (2 * step)
    lines = columns * np.where(weights > 0, score, 0)
    information = (columns * weighted(weights, second)) @ columns.T
    if with_phi:
        more, less = phi * np.exp(_HESSIAN_STEP), phi * np.exp(-_HESSIAN_STEP)
        up, middle, down = (family.log_density(eta, value) for value in (more, phi, less))
        mixed = (family.score(eta, less)[0] - family.score(eta, more)[0]) / (2 * _HESSIAN_STEP)
        corner = weighted(weights, 2 * middle - up - down).sum() / _HESSIAN_STEP**2
        edge = columns @ weighted(weights, mixed)
        information = np.block([[information, edge[:, None]], [edge, corner]])
        lines = np.vstack((lines, np.where(weights > 0, (up - down) / (2 * _HESSIAN_STEP), 0)))
    return design.by_unit(lines), information


def _observed_information(mixture: Mixture, probabilities: Floats, dispersions: int) -> Floats:
    """Louis' formula: the expected information given the components, less the scores' variance.

    The parameters are the full coefficients, the log masses and the log dispersions.
    """
    design, masses = mixture.design, mixture.masses
    varying, fixed, count = design.terms.varying, design.fixed.shape[1], len(masses)
    first_mass = fixed + count * varying
    information = np.zeros((first_mass + count + dispersions,) * 2)
    means = np.zeros((len(information), design.units))
    for k, eta in enumerate(mixture.predictors.eta(mixture.theta)):
        scores, complete = component_terms(
            design, design.basis.T, eta, mixture.phi[k], probabilities[k], dispersions > 0
        )
        own_phi = [first_mass + count + k % dispersions] if dispersions else []
        places = np.array(
            [*fixed + k * varying + np.arange(varying), *range(fixed), *own_phi, first_mass + k]
        )
        scores = np.vstack((scores, np.ones(design.units)))
        means[places] += (shared := scores * probabilities[k])
        information[np.ix_(places, places)] += (
            np.pad(complete, (0, 1)) - (shared * design.unit_weights) @ scores.T
        )
    of_masses = slice(first_mass, first_mass + count)
    information[of_masses, of_masses] += design.unit_weights.sum() * (
        np.diag(masses) - np.outer(masses, masses)
    )
    if (before := mixture.before_entry()) is not None:
        information -= _observed_information(before, before.expect()[1], dispersions)
    return information + (means * design.unit_weights) @ means.T


def _mean_derivatives(mixture: Mixture, finite: Mask, dispersions: int) -> Floats:
    """Differentiate the finite atoms' mean, and then β, in the parameters of the information."""
    atoms, fixed = mixture.predictors.split(mixture.theta)[1], mixture.design.fixed.shape[1]
    shares = mixture.masses * finite / (mixture.masses @ finite)
    by_atoms = np.kron(shares, np.eye(atoms.shape[1]))
    by_masses = (atoms - shares @ atoms).T * shares
    of_mean = np.pad(np.hstack((by_atoms, by_masses)), ((0, 0), (fixed, dispersions)))
    return np.vstack((of_mean, np.eye(fixed, of_mean.shape[1])))


def observed_covariance(
    mixture: Mixture, probabilities: Floats, dispersions: int, finite: Mask
) -> Floats:
    """Return the covariance of the raw columns' coefficients, by the observed information.

    A random coefficient is represented by its mean over the ``finite`` atoms. ``dispersions``
    counts those that are free: none, one, or one per component. Coefficients along which the
    likelihood is flat get NaN.
    """
    design, predictors, masses = mixture.design, mixture.predictors, mixture.masses
    fixed, varying = design.fixed.shape[1], design.terms.varying
    # The heaviest mass is the one that the others determine.
    free = np.argsort(masses)[: -1 if predictors.nodes is None else 0]
    known, rows = mixture.known_information(probabilities), design.weights.sum()
    # Each parameter is measured in the standard errors that known components would give.
    sizes = (
        np.concatenate(
            (
                np.maximum(known, (known[:fixed].min() if fixed else known.sum()) / rows / 100),
                np.maximum(design.unit_weights.sum() * masses[free], 0.01),
                np.full(dispersions, rows / max(dispersions, 1)),
            )
        )
        ** -0.5
    )
    to_full = (
        block_diag(predictors.expansion, np.eye(len(masses))[:, free], np.eye(dispersions)) * sizes
    )
    information = to_full.T @ _observed_information(mixture, probabilities, dispersions) @ to_full
    if not np.isfinite(information).all():
        return np.full((varying + fixed,) * 2, np.nan)
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    # Twin atoms, and atoms at infinity, leave flat directions. They matter only if they move β.
    firm = values > _FLAT
    loadings = design.raw(_mean_derivatives(mixture, finite, dispersions)) @ to_full @ vectors
    covariance = (loadings[:, firm] / values[firm]) @ loadings[:, firm].T
    flat = (loadings[:, ~firm] ** 2 / np.maximum(abs(values[~firm]), _FLAT)).sum(axis=1)
    loose = flat > _LOOSE_SHARE * covariance.diagonal()
    loose[varying:] = loose[varying:].any()
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    return covariance
