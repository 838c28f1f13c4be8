"""The search for the maximum of a profile likelihood, and for the ends of its intervals."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from ..base.arrays import Floats
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.progress import Report, silent
from ..solvers.active_set import local_maxima

# Differences of log-likelihood below this are within the accuracy of an automatic grid.
NOISE = 0.01
# So many of the scan's peaks are refined. Each costs about as many fits as the scan.
_PEAKS = 4
# The scan's default size for one parameter, which gives steps of 5%, and for each of several.
_SCAN_OF_ONE, _SCAN_OF_EACH = 21, 20
# The first radius of a trust region in the unit box: from a point of the scan, which may be far
# from its peak, and from a neighbouring point of the profile, which is near.
_RADIUS_FROM_SCAN, _RADIUS_FROM_NEIGHBOUR = 0.1, 0.02
# A point whose log-likelihood is further below the maximum is off the ridge, and a poor start.
_RIDGE_DEPTH = 8
# Each closing in on a peak narrows its bracket about a thousandfold, so this many reach rounding.
_CLOSINGS = 4


class ProfileSearch:
    """The log-likelihood as a function of a point in the unit box, remembering every value."""

    def __init__(self, fit_at: Callable[..., Any], bounds: Floats, single: bool) -> None:
        self.fit_at, self.bounds, self.single = fit_at, bounds, single
        self.seen: dict[tuple[float, ...], float] = {}
        self.best_fit: Any = None
        self.best_warnings: list[warnings.WarningMessage] = []
        self.unconverged = 0
        self.report: Report = silent
        try:
            inspect.signature(fit_at).bind(*bounds[:, 0])
            self.unpack = single or len(bounds) > 1
        except (TypeError, ValueError):
            self.unpack = single

    def values(self, points: Floats) -> Floats:
        return self.bounds[:, 0] * (1 - points) + self.bounds[:, 1] * points

    def __call__(self, point: Any) -> float:
        key = tuple(np.clip(np.ravel(point), 0, 1).tolist())
        if key not in self.seen:
            self.seen[key] = self._fit(self.values(np.array(key)))
        return self.seen[key]

    def _fit(self, values: Floats) -> float:
        # Warnings about a fit far from the maximum would only distract; the best fit's are kept.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = self.fit_at(*values.tolist()) if self.unpack else self.fit_at(values)
            except InputError as error:
                raise InputError(
                    f"the fit at {as_text(values)}, within bounds, failed: {error}"
                ) from error
        if not np.isfinite(loglik := getattr(fit, "loglik", np.nan)):
            raise InputError(
                f"fit_at must return a fit with a finite loglik, but at {as_text(values)} it "
                "did not"
            )
        self.unconverged += not getattr(fit, "converged", True)
        if self.best_fit is None or loglik > self.best_fit.loglik:
            self.best_fit, self.best_warnings = fit, caught
        self.report(f"profile: fit {len(self.seen) + 1}, best loglik {self.best_fit.loglik:.3f}")
        return float(loglik)

    def evaluated(self) -> tuple[Floats, Floats]:
        points = sorted(self.seen)
        return np.array(points), np.array([self.seen[point] for point in points])

    def maximise(self, start: Floats, free: Any, radius: float) -> float:
        """Maximise over the free coordinates, from a start, without derivatives."""

        def loss(part: Floats) -> float:
            point = start.copy()
            point[free] = part
            return -self(point)

        if not len(start[free]):
            return self(start)
        options = {"initial_tr_radius": radius, "final_tr_radius": min(1e-5, radius / 300)}
        box = [(0, 1)] * len(start[free])
        return -minimize(loss, start[free], method="COBYQA", bounds=box, options=options).fun

    def along(self, axis: int, place: float) -> float:
        """Return the profile of one coordinate: the maximum over the others."""
        points, logliks = self.evaluated()
        good = points[logliks >= min(logliks.max() - _RIDGE_DEPTH, np.sort(logliks)[-2])]
        start = good[abs(good[:, axis] - place).argmin()].copy()
        start[axis] = place
        return self.maximise(start, np.arange(len(start)) != axis, _RADIUS_FROM_NEIGHBOUR)

    def warn_if_unconverged(self) -> None:
        if self.unconverged:
            message = f"{self.unconverged} of the profile's fits did not converge"
            warn(f"{message}, so it may be too low in places", ConvergenceWarning)
        self.unconverged = 0


def as_text(values: Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in np.ravel(values))


def crossing(search: ProfileSearch, axis: int, side: int, cut: float) -> float:
    """Find the outermost place on one side, 0 or 1, where a coordinate's profile meets the cut."""
    points, logliks = search.evaluated()
    places = points[:, axis]
    inner = (np.max if side else np.min)(places[logliks >= cut])
    if len(search.bounds) == 1:
        trials = np.sort(places[places > inner]) if side else np.sort(places[places < inner])[::-1]
    else:
        trials = inner + (side - inner) * 3.0 ** np.arange(-4, 1)
        trials[-1] = side
    for outer in trials:
        if search.along(axis, outer) < cut:
            top = logliks.max()

            def excess(place: float, top: float = top) -> float:
                # The root of the drop is nearly linear in the parameter, so few steps are needed.
                drop = top - search.along(axis, place)
                return np.sqrt(max(drop, 0)) - np.sqrt(top - cut)

            return brentq(excess, inner, outer, xtol=1e-4 * abs(outer - inner))
        inner = outer
    return side


def find_maximum(search: ProfileSearch, points: int | None) -> None:
    """Scan the box at so many points, or by default a few, and refine the best peaks."""
    if len(search.bounds) == 1:
        _scan_line(search, points or _SCAN_OF_ONE)
    else:
        _scan_box(search, points or _SCAN_OF_EACH * len(search.bounds))


def _scan_line(search: ProfileSearch, count: int) -> None:
    scan = np.linspace(0, 1, count)
    logliks = np.array([search(place) for place in scan])
    peaks = local_maxima(logliks)
    for peak in peaks[np.argsort(-logliks[peaks])][:_PEAKS]:
        around = slice(max(peak - 1, 0), peak + 2)
        # Between its neighbours, a concave peak rises by no more than it falls to them.
        if logliks[peak] + np.ptp(logliks[around]) + 1 < search.best_fit.loglik:
            continue
        low, high = scan[around][[0, -1]]
        for _ in range(_CLOSINGS):
            options = {"xatol": 5e-4 * (high - low)}
            minimize_scalar(lambda u: -search(u), bounds=(low, high), options=options)
            # If the bounds are very wide for this peak, it isn't resolved yet: close in again.
            points, values = search.evaluated()
            within = (points[:, 0] >= low) & (points[:, 0] <= high)
            best = int(values[within].argmax())
            near = slice(max(best - 1, 0), best + 2)
            low, high = points[within, 0][near][[0, -1]]
            if np.ptp(values[within][near]) < NOISE or points[within, 0][best] in (0, 1):
                break


def _scan_box(search: ProfileSearch, count: int) -> None:
    from scipy.stats import qmc

    size = len(search.bounds)
    scan = (qmc.Halton(size, scramble=False).random(count) + 0.5) % 1
    logliks = np.array([search(point) for point in scan])
    # A start is a point that beats its nearest neighbours.
    nearest = np.argsort(((scan[:, None] - scan) ** 2).sum(axis=2), axis=1)[:, : 2 * size + 1]
    peaks = np.flatnonzero(logliks >= logliks[nearest].max(axis=1))
    for peak in peaks[np.argsort(-logliks[peaks])][:_PEAKS]:
        search.maximise(scan[peak], slice(None), _RADIUS_FROM_SCAN)
