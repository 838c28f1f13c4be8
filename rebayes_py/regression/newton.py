"""Finishing a GLM by Newton's method, where Fisher scoring can't.

Under a link that isn't canonical, Fisher's information may be far from the Hessian, and scoring
then circles the maximum. And under some links the maximum may lie on the boundary of the valid
means, such as a probability of 1 under the log link. The information is infinite there, so scoring
stops wherever it first touches. Newton's method with a logarithmic barrier deals with both.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Mask
from .families import HUGE
from .iwls import HALVINGS, Point, Predictors, first_point, weighted

# The barrier's weights, as shares of a row's mean deviance. The last bounds the loss in deviance.
# It must also bring a row whose score vanishes on the boundary, at a distance of about the root
# of the weight, close enough to count as touching it.
_BARRIERS = 10.0 ** -np.arange(1, 16, 2)
# Newton's method has converged when a step promises under this share of the deviance, which is
# about the rounding error of a sum over rows.
_DECREMENT = 1e-13
# The relative step for differencing the score: about the cube root of the machine's precision.
_DIFFERENCE = 1e-5
# Curvatures under this share of the largest are rounding error, and are raised to it.
_FLAT = 1e-15


class Maximum(NamedTuple):
    point: Point
    converged: bool
    #: The rows whose means are on the boundary of the valid ones.
    boundary: Mask


def finish(predictors: Predictors, point: Point, converged: bool, max_iter: int) -> Maximum:
    """Accept the point where scoring ended if it is an interior maximum, or else find one."""
    design = predictors.design
    inward = design.family.inward() * (design.weights > 0)

    def judged(point: Point, converged: bool) -> Maximum:
        return Maximum(point, converged, design.on_boundary(point.eta[0]))

    found = [judged(point, converged)]
    if converged and not found[0].boundary.any():
        return found[0]
    # Scoring may have left for a plateau, or have stuck to the boundary, so start afresh as well.
    starts = [first_point(predictors, constant=True)] + [point] * (not found[0].boundary.any())
    for start in starts:
        unit = _deviance(predictors, start) / design.weights.sum()
        for barrier in unit * _BARRIERS if inward.any() else [0.0]:
            start, converged = _newton(predictors, start, barrier * abs(inward), max_iter)
        found.append(judged(start, converged))
    # Among points that are equally good but for rounding, take one that met the stopping rule.
    least = min(_deviance(predictors, candidate.point) for candidate in found)
    close = [c for c in found if _deviance(predictors, c.point) <= least + 1e-9 * (1 + least)]
    return max(reversed(close), key=lambda candidate: candidate.converged)


def _deviance(predictors: Predictors, point: Point) -> float:
    return float(predictors.design.weights @ point.deviance[0])


def _newton(
    predictors: Predictors, point: Point, barrier: Floats, max_iter: int
) -> tuple[Point, bool]:
    """Minimise half the deviance, less the sum of ``barrier`` × log |predictor|."""
    design, family = predictors.design, predictors.design.family
    barrier = barrier * design.weights

    def objective(point: Point) -> float:
        return _deviance(predictors, point) / 2 - weighted(barrier, np.log(abs(point.eta[0]))).sum()

    def score(eta: Floats) -> Floats:
        return weighted(design.weights, family.scoring(eta, family.link.mean(eta))[0])

    value = objective(point)
    for _ in range(max_iter):
        eta = point.eta[0]
        shift = _DIFFERENCE * np.where(eta == 0, 1, abs(eta))
        curvature = (score(eta - shift) - score(eta + shift)) / (2 * shift)
        curvature += weighted(barrier, eta**-2.0)
        gradient = (score(eta) + weighted(barrier, 1 / eta)) @ design.basis
        hessian = (design.basis.T * curvature) @ design.basis
        if not (np.isfinite(hessian).all() and hessian.any()):
            return point, False
        values, vectors = np.linalg.eigh(hessian)
        # Where the deviance isn't convex, the curvatures' sizes still give a way downhill.
        step = vectors @ (gradient @ vectors / np.maximum(abs(values), _FLAT * abs(values).max()))
        small = gradient @ step <= _DECREMENT * (abs(value) + barrier.sum())
        for _ in range(HALVINGS):
            trial = predictors.at(point.theta + step)
            if _deviance(predictors, trial) < HUGE and (lowered := objective(trial)) <= value:
                point, value = trial, lowered
                break
            step = step / 2
        else:
            return point, bool(small)
        if small:
            return point, True
    return point, False
