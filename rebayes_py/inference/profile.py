"""Profile likelihood for parameters that all rows share."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtri

from ..base.arrays import Floats, as_flag, as_floats, as_level, is_whole
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.progress import Report, progress_line, silent
from ..solvers.active_set import local_maxima

# Differences of log-likelihood below this are within the accuracy of an automatic grid.
_NOISE = 0.01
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
# Points of each curve in a plot of several parameters. Each costs a maximisation over the others.
_PLOTTED_POINTS = 9


class _Surface:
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
                    f"the fit at {_text(values)}, within bounds, failed: {error}"
                ) from error
        if not np.isfinite(loglik := getattr(fit, "loglik", np.nan)):
            raise InputError(
                f"fit_at must return a fit with a finite loglik, but at {_text(values)} it did not"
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


def _text(values: Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in np.ravel(values))


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A profile likelihood.

    Attributes
    ----------
    estimate : float, or ndarray of shape (p,)
        Where the log-likelihood is highest.
    loglik : float
        Its value there.
    fit : object
        The fit there.
    """

    estimate: Any
    loglik: float
    fit: Any
    _surface: _Surface
    _progress: bool
    _intervals: dict[float, tuple[Floats, list[str]]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Profile: estimate {_text(self.estimate)}, loglik {self.loglik:.4f}>"

    @property
    def values(self) -> Floats:
        """Every point evaluated so far, sorted: shape (e,), or (e, p) for several parameters."""
        values = self._surface.values(self._surface.evaluated()[0])
        return values[:, 0] if self._surface.single else values

    @property
    def logliks(self) -> Floats:
        """The log-likelihood at each of `values`."""
        return self._surface.evaluated()[1]

    def interval(self, level: float = 0.95) -> Any:
        """Return the likelihood-ratio confidence interval, by Wilks' theorem.

        It spans every value found whose profile is within χ²₁(level) / 2 of the maximum. An end
        that lies beyond the bounds is given as the bound, with a `ModelWarning`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        tuple of two floats, or ndarray of shape (p, 2)
            The lower and upper ends. With several parameters there is a row for each.
        """
        ends, diagnostics = self._interval(as_level(level))
        for message in diagnostics:
            warn(message, ModelWarning)
        return tuple(ends[0].tolist()) if self._surface.single else ends.copy()

    def _cut(self, level: float) -> float:
        return self.loglik - float(chdtri(1, 1 - level)) / 2

    def _interval(self, level: float) -> tuple[Floats, list[str]]:
        if level in self._intervals:
            return self._intervals[level]
        surface, cut, diagnostics = self._surface, self._cut(level), []
        ends = np.empty((len(surface.bounds), 2))
        with progress_line(self._progress) as surface.report:
            for axis, side in np.ndindex(ends.shape):
                ends[axis, side] = _crossing(surface, axis, side, cut)
                if ends[axis, side] == side:
                    diagnostics.append(
                        f"the {100 * level:g}% interval{_which(surface, axis)} does not close: the "
                        f"profile is still high at the bound {surface.bounds[axis, side]:g}, which "
                        "is given as its end; widen bounds"
                    )
        surface.report = silent
        surface.warn_if_unconverged()
        points, logliks = surface.evaluated()
        inside = (points[:, 0] > ends[0, 0]) & (points[:, 0] < ends[0, 1])
        if len(ends) == 1 and (logliks[inside] < cut - _NOISE).any():
            diagnostics.append(
                "the profile has several maxima, and the interval spans a dip between them"
            )
        if logliks.max() > self.loglik + 2 * _NOISE:
            diagnostics.append(
                f"a loglik higher by {logliks.max() - self.loglik:.3g} turned up at "
                f"{_text(surface.values(points[logliks.argmax()]))}; profile again with more points"
            )
        self._intervals[level] = surface.values(ends.T).T, diagnostics
        return self._intervals[level]

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the profile and its confidence interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a list of them, optional
            The axes to draw on, one for each parameter.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes or an array of them
            The axes drawn on.
        """
        from ..plots.axes import panels
        from ..plots.profile import plot_profile

        level, single = as_level(level), self._surface.single
        axes = panels(ax, len(self._surface.bounds))
        for axis, ends in enumerate(self._interval(level)[0]):
            values, logliks = self._curve(axis, ends)
            plot_profile(
                axes[axis],
                values,
                logliks - self.loglik,
                name="parameter" if single else f"parameter {axis}",
                estimate=np.ravel(self.estimate)[axis],
                interval=ends,
                level=level,
                threshold=self._cut(level) - self.loglik,
            )
        return axes[0] if single else axes

    def _curve(self, axis: int, ends: Floats) -> tuple[Floats, Floats]:
        """Return values of one parameter that span its interval, and its profile at each."""
        if len(self._surface.bounds) == 1:
            return self.values.ravel(), self.logliks
        (low, high), margin = self._surface.bounds[axis], np.ptp(ends) / 2
        first, last = max(ends[0] - margin, low), min(ends[1] + margin, high)
        values = np.linspace(first, last, _PLOTTED_POINTS)
        places = (values - low) / (high - low)
        return values, np.array([self._surface.along(axis, place) for place in places])


def _which(surface: _Surface, axis: int) -> str:
    return "" if surface.single else f" of parameter {axis}"


def _crossing(surface: _Surface, axis: int, side: int, cut: float) -> float:
    """Find the outermost place on one side, 0 or 1, where a coordinate's profile meets the cut."""
    points, logliks = surface.evaluated()
    places = points[:, axis]
    inner = (np.max if side else np.min)(places[logliks >= cut])
    if len(surface.bounds) == 1:
        trials = np.sort(places[places > inner]) if side else np.sort(places[places < inner])[::-1]
    else:
        trials = inner + (side - inner) * 3.0 ** np.arange(-4, 1)
        trials[-1] = side
    for outer in trials:
        if surface.along(axis, outer) < cut:
            top = logliks.max()

            def excess(place: float, top: float = top) -> float:
                # The root of the drop is nearly linear in the parameter, so few steps are needed.
                drop = top - surface.along(axis, place)
                return np.sqrt(max(drop, 0)) - np.sqrt(top - cut)

            return brentq(excess, inner, outer, xtol=1e-4 * abs(outer - inner))
        inner = outer
    return side


def _search_line(surface: _Surface, count: int) -> None:
    scan = np.linspace(0, 1, count)
    logliks = np.array([surface(place) for place in scan])
    peaks = local_maxima(logliks)
    for peak in peaks[np.argsort(-logliks[peaks])][:_PEAKS]:
        around = slice(max(peak - 1, 0), peak + 2)
        # Between its neighbours, a concave peak rises by no more than it falls to them.
        if logliks[peak] + np.ptp(logliks[around]) + 1 < surface.best_fit.loglik:
            continue
        low, high = scan[around][[0, -1]]
        for _ in range(_CLOSINGS):
            options = {"xatol": 5e-4 * (high - low)}
            minimize_scalar(lambda u: -surface(u), bounds=(low, high), options=options)
            # If the bounds are very wide for this peak, it isn't resolved yet: close in again.
            points, values = surface.evaluated()
            within = (points[:, 0] >= low) & (points[:, 0] <= high)
            best = int(values[within].argmax())
            near = slice(max(best - 1, 0), best + 2)
            low, high = points[within, 0][near][[0, -1]]
            if np.ptp(values[within][near]) < _NOISE or points[within, 0][best] in (0, 1):
                break


def _search_box(surface: _Surface, count: int) -> None:
    from scipy.stats import qmc

    size = len(surface.bounds)
    scan = (qmc.Halton(size, scramble=False).random(count) + 0.5) % 1
    logliks = np.array([surface(point) for point in scan])
    # A start is a point that beats its nearest neighbours.
    nearest = np.argsort(((scan[:, None] - scan) ** 2).sum(axis=2), axis=1)[:, : 2 * size + 1]
    peaks = np.flatnonzero(logliks >= logliks[nearest].max(axis=1))
    for peak in peaks[np.argsort(-logliks[peaks])][:_PEAKS]:
        surface.maximise(scan[peak], slice(None), _RADIUS_FROM_SCAN)


def profile(
    fit_at: Callable[..., Any], bounds: Any, *, points: int | None = None, progress: bool = False
) -> Profile:
    """Maximise a fit's log-likelihood over parameters that the fit takes as fixed.

    Such profiles can be flat or have several maxima, so the whole range is scanned first and the
    best peaks are refined. A maximum on a bound is reported with a `ModelWarning`.

    Parameters
    ----------
    fit_at : callable
        Maps the parameters to anything with a ``loglik``. Several parameters are passed as
        separate arguments, or as one array if that is all it takes.
    bounds : (low, high), or a list of those
        The finite range of each parameter.
    points : int, optional
        The size of the scan: by default 21 for one parameter, and 20 each for several.
    progress : bool
        Show progress on standard error, here and in `Profile.interval`.

    Returns
    -------
    Profile
        With ``estimate``, ``loglik``, ``fit``, ``interval`` and ``plot``.

    See Also
    --------
    npml
        Estimate the coefficients of a linear predictor, which is quicker as it uses the gradient.

    References
    ----------
    Koenker and Gu, REBayes: an R package for empirical Bayes mixture methods
        Sections 3 and 5 estimate the effects of covariates in mixtures by profile likelihood.

    Examples
    --------
    >>> import numpy as np, rebayes_py as rb
    >>> d = rb.datasets.load("motor_insurance")
    >>> def fit_at(slope):
    ...     return rb.Pmix(d.claims, d.holders * np.exp(slope * d.district), solver="newton")
    >>> round(rb.profile(fit_at, bounds=(-0.1, 0.2)).estimate, 3)
    0.073
    """
    box = as_floats("bounds", bounds)
    single, box = box.ndim == 1, np.atleast_2d(box)
    shaped = box.ndim == 2 and box.shape[1] == 2 and box.size
    if not (shaped and np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
        raise InputError("bounds must be (low, high), finite with low < high, or a list of those")
    if not callable(fit_at):
        raise InputError("fit_at must be a function from the parameters to a fit")
    if points is not None and not (is_whole(points) and points >= 3):
        raise InputError(f"points is {points!r}; it must be a whole number, 3 or more")
    surface = _Surface(fit_at, box, single)
    with progress_line(as_flag("progress", progress)) as surface.report:
        if len(box) == 1:
            _search_line(surface, points or _SCAN_OF_ONE)
        else:
            _search_box(surface, points or _SCAN_OF_EACH * len(box))
    surface.report = silent

    for caught in surface.best_warnings:
        warn(str(caught.message), caught.category)
    surface.warn_if_unconverged()
    places, logliks = surface.evaluated()
    loglik = float(logliks.max())
    best = np.array(next(place for place, value in surface.seen.items() if value == loglik))
    for axis, side in np.ndindex(box.shape):
        on_bound = abs(places[:, axis] - side) < 1e-6
        if (logliks[on_bound] > loglik - _NOISE / 10).any():
            warn(
                f"the profile{_which(surface, axis)} is as high as anywhere at the bound "
                f"{box[axis, side]:g}: the maximum may lie beyond it, or there may be none",
                ModelWarning,
            )
    estimate = surface.values(best)
    return Profile(
        float(estimate[0]) if single else estimate, loglik, surface.best_fit, surface, progress
    )
