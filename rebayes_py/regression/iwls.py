"""Iteratively weighted least squares, for one component or several.

Component k's predictor is offset + fixed @ β + varying @ a_k. The normal equations are assembled
from sums over components, so the K-fold copy of the design is never built.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from ..base.arrays import Floats
from ..base.errors import InputError
from ..solvers.matrix import BLOCK_ENTRIES, block_slices
from .design import Design
from .families import HUGE

# Added to the scaled information's unit diagonal, so that twin atoms leave it invertible.
_RIDGE = 1e-13
#: After so many halvings a step is below the precision of the coefficients.
HALVINGS = 50
# A deviance may rise by this share through rounding alone.
_ROUNDING = 1e-12


class Point(NamedTuple):
    """Coefficients with what follows from them, each of shape (components, rows)."""

    theta: Floats
    eta: Floats
    mu: Floats
    deviance: Floats


@dataclass(frozen=True, eq=False)
class Predictors:
    """Maps a vector of free coefficients to a predictor for each component.

    The full vector is β followed by each a_k. With ``nodes``, a_k = centre + node_k × scale.
    If the terms are centred, that centre is 0, and so is a single a_k.
    """

    design: Design
    components: int
    nodes: Floats | None = None

    @cached_property
    def expansion(self) -> Floats:
        """The matrix that takes the free coefficients to the full vector."""
        fixed, varying = self.design.fixed.shape[1], self.design.terms.varying
        if self.nodes is not None:
            tied = self.nodes[:, None]
            if not self.design.terms.centred:
                tied = np.column_stack((np.ones(self.components), tied))
            return block_diag(np.eye(fixed), np.kron(tied, np.eye(varying)))
        if self.design.terms.centred and self.components == 1:
            return np.eye(fixed + varying, fixed)
        return np.eye(fixed + self.components * varying)

    @cached_property
    def _products(self) -> list[Floats]:
        return [self.design.basis * column[:, None] for column in self.design.varying.T]

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return β, and the a_k as rows."""
        full, fixed = self.expansion @ theta, self.design.fixed.shape[1]
        return full[:fixed], full[fixed:].reshape(self.components, -1)

    def raw_atoms(self, theta: Floats) -> Floats:
        """Return each component's random coefficients of the raw columns, as rows."""
        beta, atoms = self.split(theta)
        stacked = np.hstack((atoms, np.broadcast_to(beta, (len(atoms), len(beta)))))
        return self.design.raw(stacked.T).T[:, : atoms.shape[1]]

    def eta(self, theta: Floats) -> Floats:
        beta, atoms = self.split(theta)
        eta = np.dot(atoms, self.design.varying.T)
        eta += self.design.offset + self.design.fixed @ beta
        return eta

    @cached_property
    def _blocks(self) -> list[tuple[slice, "Predictors"]]:
        """The rows in blocks that stay in the cache; none if they all do."""
        design, count = self.design, len(self.design.offset)
        if count * self.components <= BLOCK_ENTRIES:
            return []
        blocks = []
        # A block has several arrays alive at once. Threads gain nothing, as memory is the limit.
        for rows in block_slices(count, 4 * self.components, BLOCK_ENTRIES):
            basis, family = np.asfortranarray(design.basis[rows]), design.family.take(rows)
            part = replace(design, basis=basis, family=family, offset=design.offset[rows])
            blocks.append((rows, replace(self, design=part)))
        return blocks

    def at(self, theta: Floats) -> Point:
        if not self._blocks:
            family, eta = self.design.family, self.eta(theta)
            mu = family.link.mean(eta)
            return Point(theta, eta, mu, family.deviance(eta, mu))
        eta, mu, deviance = (np.empty((self.components, len(self.design.offset))) for _ in range(3))
        for rows, part in self._blocks:
            _, eta[:, rows], mu[:, rows], deviance[:, rows] = part.at(theta)
        return Point(theta, eta, mu, deviance)

    def normal_equations(self, eta: Floats, mu: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weighted information and score."""
        if not self._blocks:
            scores, information = (
                weighted(weights, v) for v in self.design.family.scoring(eta, mu)
            )
            return self.information(information), self.gradient(scores)
        shares = (
            part.normal_equations(eta[:, rows], mu[:, rows], weights[:, rows])
            for rows, part in self._blocks
        )
        matrices, vectors = zip(*shares, strict=True)
        return np.sum(matrices, axis=0), np.sum(vectors, axis=0)

    def gradient(self, scores: Floats) -> Floats:
        """Carry derivatives with respect to the predictors back to the free coefficients."""
        parts = scores.sum(axis=0) @ self.design.fixed, (scores @ self.design.varying).ravel()
        return np.concatenate(parts) @ self.expansion

    def information(self, weights: Floats) -> Floats:
        fixed, varying = self.design.fixed, self.design.varying
        p, q = fixed.shape[1], varying.shape[1]
        full = np.zeros((p + self.components * q,) * 2)
        full[:p, :p] = (fixed.T * weights.sum(axis=0)) @ fixed
        places = p + q * np.arange(self.components)
        for i in range(q):
            products = weights @ self._products[i]
            full[places + i, :p], full[:p, places + i] = products[:, q:], products[:, q:].T
            full[(places + i)[:, None], places[:, None] + np.arange(q)] = products[:, :q]
        return self.expansion.T @ full @ self.expansion


def solve_normal(information: Floats, gradient: Floats) -> Floats:
    """Solve the normal equations. A coefficient without information stays where it is."""
    scale = np.sqrt(information.diagonal() + 1e-200)
    ridged = information / scale / scale[:, None] + _RIDGE * np.eye(len(scale))
    _, step, failed = dposv(ridged, gradient / scale)
    return np.zeros(len(scale)) if failed else step / scale


def iwls(
    predictors: Predictors, point: Point, weights: Floats, tolerance: float, max_iter: int
) -> tuple[Point, bool]:
    """Take scoring steps until one promises to lower the deviance by under the tolerance.

    The tolerance is relative to the deviance. Returns the last point, and whether that happened.
    """
    deviance = np.vdot(weights, point.deviance)
    for _ in range(max_iter):
        information, gradient = predictors.normal_equations(point.eta, point.mu, weights)
        step = solve_normal(information, gradient)
        small = gradient @ step <= tolerance * deviance + 1e-300
        for _ in range(HALVINGS):
            trial = predictors.at(point.theta + step)
            if (lowered := np.vdot(weights, trial.deviance)) <= deviance * (1 + _ROUNDING) + 1e-300:
                break
            step = step / 2
        else:
            return point, bool(small)
        unmoved = abs(step).max() <= 1e-14 * abs(point.theta).max()
        point, deviance = trial, lowered
        if small or unmoved:
            return point, True
    return point, False


def weighted(weights: Floats, values: Floats) -> Floats:
    """Multiply, taking 0 times anything as 0."""
    product = weights * values
    return product if np.isfinite(product.sum()) else np.where(weights > 0, product, 0)


def first_point(predictors: Predictors, constant: bool = False) -> Point:
    """Regress the responses' own predictors on the columns, as a start for one component.

    If that gives some row no valid mean, a constant predictor may do. ``constant`` tries it first.
    """
    design, family = predictors.design, predictors.design.family
    own = family.start()
    weights = design.weights * family.scoring(own, family.link.mean(own))[1]
    average = np.average(family.link.mean(own), weights=design.weights)
    targets = own - design.offset, np.full(len(own), family.link.of_mean(average))
    for target in reversed(targets) if constant else targets:
        gradient = predictors.gradient((weights * target)[None])
        point = predictors.at(solve_normal(predictors.information(weights[None]), gradient))
        if point.deviance[0, design.weights > 0].max() < HUGE:
            return point
    raise InputError(
        f"no start gives every row a valid mean under the {family.link.name} link; try another"
    )
