"""Profile likelihood for parameters that all rows share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..base.arrays import Floats, as_flag, as_floats, as_level, is_whole
from ..base.errors import InputError, ModelWarning, warn
from ..base.progress import progress_line, silent
from .profile_search import NOISE, ProfileSearch, as_text, crossing, find_maximum

# Points of each curve in a plot of several parameters. Each costs a maximisation over the others.
_PLOTTED_POINTS = 9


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
    _search: ProfileSearch
    _progress: bool
    _intervals: dict[float, tuple[Floats, list[str]]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Profile: estimate {as_text(self.estimate)}, loglik {self.loglik:.4f}>"

    @property
    def values(self) -> Floats:
        """Every point evaluated so far, sorted: shape (e,), or (e, p) for several parameters."""
        values = self._search.values(self._search.evaluated()[0])
        return values[:, 0] if self._search.single else values

    @property
    def logliks(self) -> Floats:
        """The log-likelihood at each of `values`."""
        return self._search.evaluated()[1]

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
        return tuple(ends[0].tolist()) if self._search.single else ends.copy()

    def _cut(self, level: float) -> float:
        return self.loglik - float(chdtri(1, 1 - level)) / 2

    def _interval(self, level: float) -> tuple[Floats, list[str]]:
        if level in self._intervals:
            return self._intervals[level]
        search, cut, diagnostics = self._search, self._cut(level), []
        ends = np.empty((len(search.bounds), 2))
        with progress_line(self._progress) as search.report:
            for axis, side in np.ndindex(ends.shape):
                ends[axis, side] = crossing(search, axis, side, cut)
                if ends[axis, side] == side:
                    diagnostics.append(
                        f"the {100 * level:g}% interval{_which(search, axis)} does not close: the "
                        f"profile is still high at the bound {search.bounds[axis, side]:g}, which "
                        "is given as its end; widen bounds"
                    )
        search.report = silent
        search.warn_if_unconverged()
        points, logliks = search.evaluated()
        inside = (points[:, 0] > ends[0, 0]) & (points[:, 0] < ends[0, 1])
        if len(ends) == 1 and (logliks[inside] < cut - NOISE).any():
            diagnostics.append(
                "the profile has several maxima, and the interval spans a dip between them"
            )
        if logliks.max() > self.loglik + 2 * NOISE:
            place = as_text(search.values(points[logliks.argmax()]))
            diagnostics.append(
                f"a loglik higher by {logliks.max() - self.loglik:.3g} turned up at "
                f"{place}; profile again with more points"
            )
        self._intervals[level] = search.values(ends.T).T, diagnostics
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

        level, single = as_level(level), self._search.single
        axes = panels(ax, len(self._search.bounds))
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
        if len(self._search.bounds) == 1:
            return self.values.ravel(), self.logliks
        (low, high), margin = self._search.bounds[axis], np.ptp(ends) / 2
        first, last = max(ends[0] - margin, low), min(ends[1] + margin, high)
        values = np.linspace(first, last, _PLOTTED_POINTS)
        places = (values - low) / (high - low)
        return values, np.array([self._search.along(axis, place) for place in places])


def _which(search: ProfileSearch, axis: int) -> str:
    return "" if search.single else f" of parameter {axis}"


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
    Koenker, R. and Gu, J. (2017). REBayes: an R package for empirical Bayes mixture methods.
    Journal of Statistical Software 82(8), 1-26.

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
    search = ProfileSearch(fit_at, box, single)
    with progress_line(as_flag("progress", progress)) as search.report:
        find_maximum(search, points)
    search.report = silent

    for caught in search.best_warnings:
        warn(str(caught.message), caught.category)
    search.warn_if_unconverged()
    places, logliks = search.evaluated()
    loglik = float(logliks.max())
    best = np.array(next(place for place, value in search.seen.items() if value == loglik))
    for axis, side in np.ndindex(box.shape):
        on_bound = abs(places[:, axis] - side) < 1e-6
        if (logliks[on_bound] > loglik - NOISE / 10).any():
            warn(
                f"the profile{_which(search, axis)} is as high as anywhere at the bound "
                f"{box[axis, side]:g}: the maximum may lie beyond it, or there may be none",
                ModelWarning,
            )
    estimate = search.values(best)
    return Profile(
        float(estimate[0]) if single else estimate, loglik, search.best_fit, search, progress
    )
