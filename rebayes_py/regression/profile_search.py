"""Maximising a profile likelihood whose gradient is known, and which may have several maxima."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import brentq, minimize
from scipy.special import ndtri

from ..base.arrays import Floats
from ..base.errors import InputError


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
            height = self.evaluate(point, rough)
        except InputError:
            return None
        if not np.isfinite([height.loglik, *height.gradient]).all():
            return None
        self.seen.append((point, height.loglik))
        return height

    def climb(self, start: Floats, steps: Floats | None = None) -> ProfilePoint | None:
        """Go uphill by BFGS, within the span of the steps."""
        steps = self.steps if steps is None else steps
        best = self.at(start)
        if best is None or not steps.shape[1]:
            return best
        first = best

        def loss(move: Floats) -> tuple[float, Floats]:
            nonlocal best
            height = self.at(start + steps @ move) if move.any() else first
            if height is None:
                return 1e6 + move @ move, 2 * move
            best = height if best is None or height.loglik > best.loglik else best
            return first.loglik - height.loglik, -height.gradient @ steps

        options = {"gtol": 3e-3, "ftol": 0, "maxfun": 300, "maxls": 12, "maxcor": 30}
        minimize(loss, np.zeros(steps.shape[1]), jac=True, method="L-BFGS-B", options=options)
        return best

    def scatter(self, centre: Floats, count: int, climbs: int) -> list[ProfilePoint]:
        """Look at evenly scattered points out to several standard errors, and climb the best."""
        from scipy.stats import qmc

        spots = ndtri(qmc.Halton(len(centre), scramble=False).random(count + 1)[1:])
        spots *= np.resize([1.5, 3.0, 4.5], count)[:, None]
        heights = [self.at(centre + self.steps @ spot, rough=True) for spot in spots]
        logliks = np.array([-np.inf if height is None else height.loglik for height in heights])
        chosen: list[Floats] = [np.zeros(len(centre))]
        for place in np.argsort(-logliks):
            if len(chosen) <= climbs and np.linalg.norm(chosen - spots[place], axis=1).min() > 1:
                chosen.append(spots[place])
        tops = (self.climb(centre + self.steps @ spot) for spot in chosen[1:])
        return [top for top in tops if top is not None]

    def settled(self, height: ProfilePoint) -> bool:
        """Return whether a further step promises under about 0.001 of log-likelihood."""
        return bool(np.linalg.norm(height.gradient @ self.steps) < 0.05)

    def reach(self, line: Floats, cut: float, top: float) -> float:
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
                height = self.climb(found[nearest][0] + (distance - nearest) * stride, across)
                found[distance] = (inner, cut - 100) if height is None else height[:2]
            return np.sqrt(max(top - found[distance][1], 0)) - np.sqrt(top - cut)

        near = 0.0
        for far in np.cumsum(0.7 * 1.4 ** np.arange(14)).tolist():
            if excess(far) > 0:
                distance = brentq(excess, near, far, xtol=1e-3) if excess(near) < 0 else near
                return float(line @ (inner + distance * stride))
            near = far
        return np.inf
