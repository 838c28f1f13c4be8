"""The likelihood of Normal random coefficients, by adaptive Gauss-Hermite quadrature.

A unit's coefficients are their mean plus L v, where v is standard Normal and L is triangular. The
likelihood is then smooth where a variance is 0. Each unit's nodes are centred on its posterior mode
and scaled by the Hessian there (Liu and Pierce 1994), so precise units need no more than others.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from ..base.arrays import Floats
from ..solvers.matrix import block_slices
from .design import Design
from .iwls import HALVINGS
from .marginal import component_terms

# A mode is found when a step promises under this much log-density. It only places the nodes.
_MODE_GAIN, _MODE_STEPS = 1e-8, 60
# A node is skipped in derivatives if it has less than this share of every unit's posterior.
_NEGLIGIBLE = 1e-13


@cache
def product_rule(points: int, dimension: int) -> tuple[Floats, Floats]:
    """Return nodes and masses that stand for a standard Normal vector."""
    nodes, masses = roots_hermitenorm(points)
    places = np.array(list(product(range(points), repeat=dimension)))
    return nodes[places], (masses / masses.sum())[places].prod(axis=1)


class Integral(NamedTuple):
    """The log-likelihood, with each unit's posterior of v on its own nodes."""

    loglik: float
    #: Shape (units, coordinates).
    modes: Floats
    #: Shapes (nodes, units, coordinates) and (nodes, units).
    nodes: Floats
    shares: Floats
    #: With staggered entry, the same for survival to entry, which ``loglik`` has been divided by.
    before: "Integral | None" = None

    def moments(self, factor: Floats) -> tuple[Floats, Floats]:
        """Return each unit's posterior mean and covariance of ``factor @ v``."""
        values = self.nodes @ factor.T
        means = np.einsum("ju,jua->ua", self.shares, values)
        values -= means
        return means, np.einsum("ju,jua,jub->uab", self.shares, values, values)


class Derivatives(NamedTuple):
    """In the coefficients of the basis, the lower triangle of L, and any free log φ."""

    #: A column for each unit.
    scores: Floats
    information: Floats
    #: The information that there would be if every unit's effect were known.
    complete: Floats


@dataclass(frozen=True, eq=False)
class NormalEffects:
    """A design at given parameters."""

    design: Design
    #: Each row's predictor at the mean of the random coefficients.
    base: Floats
    factor: Floats
    phi: float

    @cached_property
    def _lines(self) -> Floats:
        """The derivatives of the rows' predictors in v."""
        return self.factor.T @ self.design.varying.T

    def eta(self, v: Floats) -> Floats:
        """Return the predictors, as (..., rows), for v of shape (..., units, coordinates)."""
        parts = (self.design.by_row(v[..., a]) * line for a, line in enumerate(self._lines))
        return sum(parts, self.base)

    def _log_joint(self, v: Floats) -> Floats:
        logs = self.design.by_unit(self.design.family.log_density(self.eta(v), self.phi))
        return np.fmax(logs, -1e300) - 0.5 * (v * v).sum(axis=-1)

    def _normal_equations(self, v: Floats) -> tuple[Floats, Floats]:
        design, lines, size = self.design, self._lines, len(self._lines)
        score, weight = np.nan_to_num(design.family.score(self.eta(v), self.phi), posinf=0)
        squares = (lines[:, None] * (lines * np.clip(weight, 0, 1e100))).reshape(size**2, -1)
        precision = design.by_unit(squares).T.reshape(-1, size, size) + np.eye(size)
        return precision, design.by_unit(lines * score).T - v

    def modes(self, start: Floats | None) -> tuple[Floats, Floats]:
        """Return each unit's posterior mode, and a square root of its covariance there."""
        v = np.zeros((self.design.units, len(self._lines)))
        value = self._log_joint(v)
        if start is not None:
            better = (other := self._log_joint(start)) > value
            v[better], value[better] = start[better], other[better]
        for _ in range(_MODE_STEPS):
            precision, gradient = self._normal_equations(v)
            roots = _inverse_roots(precision)
            whitened = np.einsum("uab,ua->ub", roots, gradient)
            step = np.einsum("uab,ub->ua", roots, whitened)
            moving = (whitened**2).sum(axis=1) > _MODE_GAIN * (1 + 1e-5 * abs(value))
            if not moving.any():
                break
            for _ in range(HALVINGS):
                better = moving & ((other := self._log_joint(v + step)) >= value)
                v[better], value[better] = (v + step)[better], other[better]
                if not (moving := moving & ~better).any():
                    break
                step /= 2
        return v, roots

    def integral(self, points: int, start: Floats | None = None) -> Integral:
        """Integrate with this many points for each coordinate. ``start`` guesses the modes."""
        modes, roots = self.modes(start)
        standard, masses = product_rule(points, len(self._lines))
        nodes = modes + np.einsum("uab,jb->jua", roots, standard)
        blocks = block_slices(len(nodes), len(self.base))
        logs = np.concatenate([self._log_joint(nodes[block]) for block in blocks])
        logs += (np.log(masses) + 0.5 * (standard**2).sum(axis=1))[:, None]
        shares = np.exp(logs - (peak := logs.max(axis=0)))
        shares /= (total := shares.sum(axis=0))
        by_unit = peak + np.log(total) + np.linalg.slogdet(roots)[1]
        weights = self.design.unit_weights
        loglik, before = float(weights @ np.where(weights > 0, by_unit, 0)), None
        if (seen := self.design.before_entry) is not None:
            before = replace(self, design=seen).integral(points)
            loglik -= before.loglik
        return Integral(loglik, modes, nodes, shares, before)

    def derivatives(self, integral: Integral, with_phi: bool) -> Derivatives:
        """Apply Louis' formula, with the nodes as components."""
        design, (down, across) = self.design, np.tril_indices(len(self.factor))
        size = design.basis.shape[1] + len(down) + with_phi
        means, complete, squares = np.zeros((size, design.units)), *np.zeros((2, size, size))
        for v, shares in zip(integral.nodes, integral.shares, strict=True):
            if shares.max() < _NEGLIGIBLE:
                continue
            of_factor = design.varying.T[down] * design.by_row(v.T)[across]
            columns = np.vstack((design.basis.T, of_factor))
            scores, information = component_terms(
                design, columns, self.eta(v), self.phi, shares, with_phi
            )
            means += (shared := scores * shares)
            complete += information
            squares += (shared * design.unit_weights) @ scores.T
        variance = squares - (means * design.unit_weights) @ means.T
        found = Derivatives(means, complete - variance, complete)
        if integral.before is None or design.before_entry is None:
            return found
        before = replace(self, design=design.before_entry).derivatives(integral.before, with_phi)
        return Derivatives(*map(np.subtract, found, before))


def _inverse_roots(precision: Floats) -> Floats:
    """Return R with R R' the inverse of each matrix, whose eigenvalues are at least 1."""
    if precision.shape[1] == 1:
        return precision**-0.5
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, 1))[:, None]
