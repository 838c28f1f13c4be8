"""Damped EM for a K-point mixture of regressions (Einbeck and Hinde)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from ..base.arrays import Floats
from ..base.errors import InputError
from .design import Design
from .families import HUGE
from .glm import pearson_sum, plain_fit
from .iwls import Point, Predictors, iwls, solve_normal, weighted
from .marginal import Mixture, expectation

CONVERGED, UNFINISHED, SPIKE = "converged", "unfinished", "spike"
# As in npmlreg, damped EM takes at least this many steps, and stops at this change in disparity.
_DAMPED_STEPS = 10
DISPARITY_CHANGE = 1e-3
# An M-step needs no more precision than EM's own stopping rule can see.
_M_STEP_TOLERANCE, _M_STEP_ITERATIONS = 1e-6, 50
# Anderson acceleration fits this many past steps: older ones describe another part of the path.
_MEMORY = 7
# An extrapolation's length is limited, in plain steps, as by a trust region: the limit doubles
# with each use, and shrinks faster than that when one fails.
_FIRST_REACH, _LEAST_REACH, _MOST_REACH, _SHRINKAGE = 4.0, 2.0, 1e4, 8
# A spike has fewer rows than this, and a variance under this share of the pooled one. A real
# cluster that small and that narrow can't be told from the likelihood's unbounded peaks.
_SPIKE_ROWS, _SPIKE_VARIANCE = 10, 1e-4
# Rows times steps after which EM is accelerated: never for 1,000 rows, whose path is npmlreg's.
_PLAIN_WORK = 500_000


def _packed(theta: Floats, masses: Floats, phi: Floats) -> Floats:
    return np.concatenate((theta, np.sqrt(masses), np.log(phi)))


def _stepped(
    predictors: Predictors, point: Point, weights: Floats, masses: Floats, phi: Floats, fully: bool
) -> tuple[Point, Floats, Floats]:
    return (
        iwls(predictors, point, weights, _M_STEP_TOLERANCE, _M_STEP_ITERATIONS if fully else 1)[0],
        masses,
        phi,
    )


class _Anderson:
    """Anderson acceleration: extrapolates from recent EM steps to their fixed point."""

    def __init__(self) -> None:
        self.steps: list[tuple[Floats, Floats]] = []
        self.reach = _FIRST_REACH

    def rejected(self) -> None:
        self.reach = max(self.reach / _SHRINKAGE, _LEAST_REACH)

    def extrapolate(self, before: Floats, after: Floats) -> Floats | None:
        self.steps = [*self.steps[-_MEMORY:], (after - before, after)]
        if len(self.steps) < 3:
            return None
        moves, ends = np.diff(self.steps, axis=0).transpose(1, 2, 0)
        extra = -ends @ np.linalg.lstsq(moves, after - before, rcond=1e-10)[0]
        # An extrapolation against EM's own direction would be toward a saddle.
        extra *= np.sign(extra @ (after - before))
        self.reach = min(2 * self.reach, _MOST_REACH)
        longest = self.reach * np.linalg.norm(after - before)
        return after + extra * min(1.0, float(longest / (np.linalg.norm(extra) + 1e-300)))


@dataclass(frozen=True, eq=False)
class Run:
    """Where EM ended, and the way there."""

    mixture: Mixture
    status: str
    disparities: list[float]
    path: list[Floats]
    #: The start's ``tol``, if it came from one.
    tol: float | None
    #: Where the search's other finished runs ended.
    rivals: tuple["Run", ...] = ()

    @property
    def disparity(self) -> float:
        return self.disparities[-1]

    def then(self, rest: "Run") -> "Run":
        """Join a run that went on from this one's end."""
        disparities, path = self.disparities[:-1] + rest.disparities, self.path[:-1] + rest.path
        return replace(rest, disparities=disparities, path=path, tol=self.tol)


@dataclass(frozen=True, eq=False)
class EM:
    """A design, with the choices that all runs on it share."""

    design: Design
    quadrature: bool
    lam: float
    damp: bool
    max_iter: int
    #: Leave npmlreg's path: accelerate early, and weight the M-step by the components' precisions,
    #: as the likelihood asks.
    precise: bool = False
    #: The dispersion, if it is known.
    phi: float | None = None
    #: npmlreg's damp.power, EMdev.change and spike.protect.
    damp_power: float = 1.0
    change: float = DISPARITY_CHANGE
    spike_protect: float | None = None

    @property
    def frees_dispersion(self) -> bool:
        return self.design.family.has_dispersion and self.phi is None

    @cached_property
    def plain(self) -> tuple[Point, float, float]:
        """The fit without a random effect, its dispersion, and a scale for the atoms."""
        design, family = self.design, self.design.family
        point = plain_fit(design)[0]
        if not family.has_dispersion:
            return point, 1.0, 1.0
        spare = design.weights.sum() - len(point.theta)
        phi = pearson_sum(design, point) / spare if spare > 0 else 0.0
        if not phi > 1e-28 * np.mean(family.y**2 / family.variance(point.eta, point.mu)):
            if self.phi is not None:
                return point, self.phi, 1.0
            raise InputError("the terms fit every response exactly, leaving nothing to mix")
        if family.name == "gaussian" and family.link.name == "identity":
            return point, phi, np.sqrt(phi)
        squares = (family.start() - point.eta[0]) ** 2
        return point, phi, np.sqrt(np.average(squares, weights=design.weights))

    def from_tol(
        self, k: int, tol: float, steps: int | None = None, intercepts: Floats | None = None
    ) -> Run:
        """Start from Gauss-Hermite nodes around the plain fit, their spread scaled by ``tol``.

        ``intercepts``, for the raw columns, take the nodes' place.
        """
        point, phi, scale = self.plain
        nodes, masses = roots_hermitenorm(k)
        varying, centred = self.design.terms.varying, self.design.terms.centred
        centre, beta = np.split(np.pad(point.theta, (varying * centred, 0)), [varying])
        spread = tol * scale * np.eye(len(centre))[0]
        if intercepts is not None:
            own = self.design.raw(np.append(centre, beta))[0]
            nodes, spread = intercepts - own, np.eye(len(centre))[0]
        tied = self.quadrature and k > 1
        predictors = Predictors(self.design, k, nodes if tied else None)
        for _ in range(60):
            rest = np.array([centre, spread]) if tied else centre + np.outer(nodes, spread)
            if centred and (tied or k == 1):
                rest = rest[1:]
            theta = np.concatenate((beta, np.ravel(rest)))
            if predictors.at(theta).deviance[:, self.design.weights > 0].max() < HUGE:
                break
            spread = spread / 2  # Under links such as the inverse, far nodes have no valid mean.
        start = Mixture(predictors, theta, masses / masses.sum(), np.full(k, self.phi or phi))
        damped = self.damp and self.design.family.has_dispersion and not self.quadrature and k > 1
        run = self.run(start, steps, tol, min(tol, 1.0) if damped else 1.0)
        if self.phi is None or (run.mixture.phi == self.phi).all():
            return run
        # A known dispersion can't be left damped.
        return run.then(self.run(replace(run.mixture, phi=start.phi), steps))

    def run(
        self,
        mixture: Mixture,
        steps: int | None = None,
        tol: float | None = None,
        damping: float = 1.0,
        change: float | None = None,
    ) -> Run:
        """Iterate until the disparity moves by less than ``change``."""
        design, family, predictors = self.design, self.design.family, mixture.predictors
        point, masses, phi = predictors.at(mixture.theta), mixture.masses, mixture.phi
        disparities: list[float] = []
        path: list[Floats] = []
        status, limit = UNFINISHED, min(steps or self.max_iter, self.max_iter)
        faithful = 0 if self.precise else _PLAIN_WORK // len(design.weights)
        plain_steps = max(faithful, _DAMPED_STEPS * (1 + (damping < 1)))
        unit = self.plain[2]  # So that extrapolation is the same in any unit of the response.
        anderson = _Anderson()
        #: The plain step to take in place of an extrapolation that turns out badly.
        fallback: Callable[[], tuple[Point, Floats, Floats]] | None = None
        while True:
            # A run that stops while some damping is left reports the damped dispersions, so that
            # its disparity is both npmlreg's and the true one of the parameters returned.
            step = len(path)
            left = (1 - damping) ** (self.damp_power * step + 1)
            mixture = Mixture(predictors, point.theta, masses, phi * (1 - left) ** 2)
            working = mixture.phi[:, None] if family.has_dispersion else np.asarray(1.0)
            logs = family.from_deviance(point.deviance, working)
            loglik, probabilities = expectation(design, logs, masses)
            if fallback is not None and not -2 * loglik < disparities[-1]:
                (point, masses, phi), fallback = fallback(), None
                anderson.rejected()
                continue
            disparities.append(-2 * loglik)
            path.append(point.theta)
            waited = step >= (_DAMPED_STEPS if damping < 1 else 1)
            # An extrapolated step that happens to gain little proves nothing: a plain one follows.
            slow = waited and abs(disparities[-1] - disparities[-2]) < (change or self.change)
            if slow and fallback is None:
                status = CONVERGED
            if status == CONVERGED or step == limit:
                break
            before = _packed(point.theta / unit, masses, phi)
            weights = design.by_row(probabilities) * design.weights
            precision = weights / phi[:, None] if self.precise and self.lam else weights
            if predictors.nodes is None:
                masses = probabilities @ design.unit_weights / design.unit_weights.sum()
            accelerating = step >= plain_steps and left < 1e-3
            plain: Callable[[], Any] = partial(
                _stepped, predictors, point, precision, masses, phi, step < plain_steps
            )
            if accelerating and not self.frees_dispersion:
                # Only the coefficients are wanted, so the rows wait for the extrapolation.
                information, score = predictors.normal_equations(point.eta, point.mu, precision)
                theta = point.theta + solve_normal(information, score)
            else:
                point = plain()[0]
                if self.frees_dispersion and len(masses) > 1:
                    phi, collapsed = self._dispersions(predictors, point, weights)
                    if collapsed:
                        status = SPIKE
                        break
                theta, plain = point.theta, partial(tuple, (point, masses, phi))
            extrapolated = (
                anderson.extrapolate(before, _packed(theta / unit, masses, phi))
                if accelerating
                else None
            )
            if extrapolated is None or slow:
                (point, masses, phi), fallback = plain(), None
            else:
                theta, roots, logs = np.split(extrapolated, [len(theta), -len(phi)])
                point, fallback = predictors.at(unit * theta), plain
                masses, phi = roots**2 / (roots @ roots), np.exp(logs) if self.phi is None else phi
        return Run(mixture, status, disparities, path, tol)

    def _dispersions(
        self, predictors: Predictors, point: Point, weights: Floats
    ) -> tuple[Floats, bool]:
        """Return each component's mean square Pearson residual, and whether one has collapsed."""
        squares = weighted(weights, self.design.family.pearson(point.eta, point.mu) ** 2).sum(
            axis=1
        )
        sizes = weights.sum(axis=1)
        pooled = squares.sum() / sizes.sum()
        phi = np.full(len(sizes), pooled)
        if self.lam:
            other = (1 - self.lam) / (len(sizes) - 1)
            near = (self.lam - other) * sizes + other * sizes.sum()
            phi = np.where(
                near > 0, ((self.lam - other) * squares + other * squares.sum()) / near, phi
            )
        # A spike is a component that has closed in on a few rows, or on tied ones.
        few = (weights > 0.01 * self.design.weights).sum(axis=1) < _SPIKE_ROWS
        narrow = few & (phi < _SPIKE_VARIANCE * pooled)
        if self.spike_protect is not None:  # npmlreg's rule, which 0 turns off.
            sizes, guard = abs(predictors.raw_atoms(point.theta)[:, 0]), self.spike_protect
            if self.design.family.name == "gaussian":
                narrow = np.sqrt(phi) < 1e-6 * guard * sizes
            else:
                narrow = (1 / phi > 1e6 * guard * sizes) & (guard > 0)
        narrow |= ~(phi > 1e-12 * pooled)
        return phi, bool(narrow.any() or not pooled > 1e-20 * self.plain[1])
