"""Maximising a profile likelihood whose gradient is known, and which may have several maxima."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import brentq, minimize

from ..base.arrays import Floats
from ..base.errors import InputError

# In the search's metric a gradient g promises about g²/2 of log-likelihood. So L-BFGS stops at a
# gain of about 5e-6, and a point counts as stationary at about 0.001.
_GRADIENT_TOLERANCE = 3e-3
_STATIONARY = 0.05
# Every evaluation solves an NPMLE, so they are limited, and the Hessian remembers many of them.
_LBFGS = {"gtol": _GRADIENT_TOLERANCE, "ftol": 0, "maxfun": 300, "maxls": 12, "maxcor": 30}
# The loss where the profile can't be evaluated. It is finite, so that a line search backs away.
_UNREACHABLE = 1e6
# An interval's end is bracketed at these distances, in standard errors. They grow to about 190,
# beyond which the interval counts as open.
_BRACKETS = np.cumsum(0.7 * 1.4 ** np.arange(14)).tolist()


class ProfilePoint(NamedTuple):
    """The profile at a point. ``scores`` has a column per unit, and sums to the gradient."""

    point: Floats
    loglik: float
    scores: Floats
    weights: Floats
    detail: Any

    @property
    def gradient(self) -> Floats:
        return self.scores @ self.weights


@dataclass
class ProfileSearch:
    """A profile, with a metric in which one unit is about one standard error."""

    #: Takes a point, and whether a rough value will do.
    evaluate: Callable[[Floats, bool], ProfilePoint]
    #: Columns are steps of about one standard error.
    steps: Floats
    #: Every point evaluated, with its log-likelihood.
    seen: list[tuple[Floats, float]] = field(default_factory=list)

    @classmethod
    def around(
        cls, evaluate: Callable[[Floats, bool], ProfilePoint], at: ProfilePoint, floor: Floats
    ) -> "ProfileSearch":
        """Take the metric from the spread of the units' scores, but no less than ``floor``."""
        centred = at.scores - (at.gradient / at.weights.sum())[:, None]
        information = (centred * at.weights) @ centred.T + np.diag(floor)
        values, vectors = np.linalg.eigh(information / np.sqrt(np.outer(floor, floor)))
        return cls(evaluate, vectors / np.sqrt(values) / np.sqrt(floor)[:, None])

    def at(self, point: Floats, rough: bool = False) -> ProfilePoint | None:
        """Return None where the profile can't be had, as far from the data."""
        try:
            value = self.evaluate(point, rough)
        except InputError:
            return None
        if not np.isfinite([value.loglik, *value.gradient]).all():
            return None
        self.seen.append((point, value.loglik))
        return value

    def maximise(self, start: Floats, steps: Floats | None = None) -> ProfilePoint | None:
        """Maximise by L-BFGS, within the span of the steps."""
        steps = self.steps if steps is None else steps
        best = self.at(start)
        if best is None or not steps.shape[1]:
            return best
        first = best

        def loss(move: Floats) -> tuple[float, Floats]:
            nonlocal best
            value = self.at(start + steps @ move) if move.any() else first
            if value is None:
                return _UNREACHABLE + move @ move, 2 * move
            best = value if best is None or value.loglik > best.loglik else best
            return first.loglik - value.loglik, -value.gradient @ steps

        minimize(loss, np.zeros(steps.shape[1]), jac=True, method="L-BFGS-B", options=_LBFGS)
        return best

    def distance(self, first: Floats, second: Floats) -> float:
        """Return how many standard errors apart two points are."""
        return float(np.linalg.norm(np.linalg.solve(self.steps, first - second)))

    def is_stationary(self, value: ProfilePoint) -> bool:
        """Return whether a further step promises under about 0.001 of log-likelihood."""
        return bool(np.linalg.norm(value.gradient @ self.steps) < _STATIONARY)

    def interval_end(self, line: Floats, cut: float, top: float) -> float:
        """Return the greatest ``line @ point`` at which the profile reaches the cut; maybe inf."""
        along = self.steps.T @ line
        stride = self.steps @ along / np.linalg.norm(along)
        across = self.steps @ linalg.null_space(along[None])
        # Starting from the outermost high point takes in the other maxima that were found.
        inner = max((point for point, loglik in self.seen if loglik >= cut), key=lambda p: line @ p)
        found = {0.0: (inner, top)}

        def excess(distance: float) -> float:
            if distance not in found or not distance:
                nearest = max(known for known in found if known <= distance)
                value = self.maximise(found[nearest][0] + (distance - nearest) * stride, across)
                found[distance] = (inner, cut - 100) if value is None else value[:2]
            return np.sqrt(max(top - found[distance][1], 0)) - np.sqrt(top - cut)

        near = 0.0
        for far in _BRACKETS:
            if excess(far) > 0:
                distance = brentq(excess, near, far, xtol=1e-3) if excess(near) < 0 else near
                return float(line @ (inner + distance * stride))
            near = far
        return np.inf
