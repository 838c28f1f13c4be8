"""Survival, hazard and premium curves with their confidence bands, for any model of lifetimes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, as_flag, as_floats, as_level, as_number
from ..base.errors import InputError
from ..base.threads import numerics
from ..observations.base import Rows
from ..observations.sketch import sampled
from .curve_bands import band_ends
from .life_tables import life_table, observed_survival
from .populations import FrailPopulation, Population

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES = ("survival", "hazard", "cumulative_hazard", "premium")
# A band for survival is also found at so many other times, which bound it as survival only falls.
_ANCHORS = 30
PLOTTED_TIMES, _PLOTTED_ROWS = 400, 200_000


class Curves(ABC):
    """The curves of a model of lifetimes, for its whole population.

    Each takes a time or an array of times. They are for the units alive at the earliest entry, or
    with ``entry=`` at a later time. If the fit had one ``lam`` (or other argument) per row, name
    the value that the curve is for, as in ``fit.hazard(t, lam=2)``.
    """

    @abstractmethod
    def _population(self, fixed: dict[str, Any]) -> Population: ...

    @abstractmethod
    def _variations(self, fixed: dict[str, Any]) -> Iterable[Population]:
        """Yield a population near the fitted one, then that moved a little along each error."""

    @abstractmethod
    def _last_time(self) -> float:
        """Return the end of the follow-up."""

    @abstractmethod
    def _observed(self) -> Rows | None:
        """Return the lifetimes that a plot may show, unless the fit was loaded without them."""

    def _extremes(self, fixed: dict[str, Any]) -> Sequence[Population]:
        """Return other populations that the rows can't tell from the fitted one."""
        return ()

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike, **fixed: float) -> Any:
        """Return -log of `survival`, which stays accurate after that has underflowed.

        Parameters
        ----------
        t : float or array
            The times.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        float or ndarray
        """
        units = self._population(fixed)
        return units.cumulative(units.entry, checked_times(units, t) - units.entry)[()]

    def survival(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the share still alive at t.

        Parameters
        ----------
        t : float or array
            The times.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        float or ndarray
        """
        return np.exp(-self.cumulative_hazard(t, **fixed))

    @np.errstate(all="ignore")
    def hazard(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the rate of dying at t among the survivors.

        Parameters
        ----------
        t : float or array
            The times.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        float or ndarray
        """
        units = self._population(fixed)
        return np.exp(units.log_hazard(checked_times(units, t)))

    @np.errstate(all="ignore")
    def premium(self, t: ArrayLike, term: float = 1.0, **fixed: float) -> Any:
        """Return the chance of dying within ``term`` of t, given survival to t.

        Parameters
        ----------
        t : float or array
            The times.
        term : float
            The length of time that is insured.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        float or ndarray
        """
        units = self._population(fixed)
        return -np.expm1(-units.cumulative(checked_times(units, t), _length(term)))

    def remaining_life(self, t: ArrayLike, **fixed: float) -> Any:
        """Return the expected time left to those alive at t. With a cured share it is infinite.

        Parameters
        ----------
        t : float or array
            The times.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        float or ndarray
        """
        units = self._population(fixed)
        with np.errstate(all="ignore"):
            return units.remaining_life(checked_times(units, t))[()]

    def confidence_band(
        self,
        curve: str,
        t: ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        term: float = 1.0,
        **fixed: float,
    ) -> tuple[Any, Any]:
        """Return the ends of a confidence band for a curve.

        Parameters
        ----------
        curve : str
            "survival", "hazard", "cumulative_hazard" or "premium".
        t : float or array
            The times.
        level : float
            The confidence level.
        simultaneous : bool
            Make the band hold the curve at all of these times at once, and not at each by itself.
        term : float
            The premium's term.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        lower, upper : float or ndarray

        Notes
        -----
        The band comes from the delta method, for the log of the hazard or of the cumulative hazard.
        With a frailty of free shape it is taken at a smooth prior that fits the rows, and allows
        for any change of that prior. A shape that the fit was given is taken as known.
        """
        if curve not in CURVES:
            raise InputError(f"curve is {curve!r:.40}; choose from {', '.join(CURVES)}")
        chosen = as_level(level), as_flag("simultaneous", simultaneous)
        units = self._population(fixed)
        times, anchors = checked_times(units, t), self._plotted_times(units.entry, _ANCHORS)
        with numerics():
            populations = [units, *self._extremes(fixed)], self._variations(fixed)
            ends = band_ends(curve, times.ravel(), anchors, _length(term), *populations, *chosen)
        lower, upper = ends.reshape(2, *times.shape)
        return lower, upper

    def plot_survival(
        self,
        ax: "Axes | None" = None,
        *,
        label: str = "fitted",
        data: bool = True,
        level: float | None = 0.95,
        simultaneous: bool = False,
        **fixed: float,
    ) -> "Axes":
        """Draw survival and its confidence band, over the Kaplan-Meier or Turnbull curve.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. Several fits may share one.
        label : str
            The curve's name in the legend.
        data : bool
            Whether to draw what the rows show without a model.
        level : float or None
            The band's confidence level, or None for no band.
        simultaneous : bool
            As in `confidence_band`.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        matplotlib axes
        """
        return self._draw_curve("survival", ax, label, data, (level, simultaneous), fixed)

    def plot_hazard(
        self,
        ax: "Axes | None" = None,
        *,
        label: str = "fitted",
        data: bool = True,
        level: float | None = 0.95,
        simultaneous: bool = False,
        **fixed: float,
    ) -> "Axes":
        """Draw the hazard and its confidence band, over the life-table rates.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. Several fits may share one.
        label : str
            The curve's name in the legend.
        data : bool
            Whether to draw what the rows show without a model.
        level : float or None
            The band's confidence level, or None for no band.
        simultaneous : bool
            As in `confidence_band`.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        matplotlib axes
        """
        return self._draw_curve("hazard", ax, label, data, (level, simultaneous), fixed)

    def _plotted_times(self, start: float, count: int) -> Floats:
        last = self._last_time()
        return np.linspace(start, last if last > start else 2 * start or 1, count)

    def _draw_curve(
        self,
        kind: str,
        ax: "Axes | None",
        label: str,
        data: bool,
        band: tuple[float | None, bool],
        fixed: dict[str, Any],
    ) -> "Axes":
        from ..plots.survival import Band, plot_curve

        start, (level, simultaneous) = self._population(fixed).entry, band
        times, shaded, raw = self._plotted_times(start, PLOTTED_TIMES), None, None
        with numerics():
            if level is not None:
                ends = self.confidence_band(kind, times, level, simultaneous=simultaneous, **fixed)
                shaded = Band(*ends, level, simultaneous)
            if data and (rows := self._observed()) is not None:
                some = sampled(rows.distinct(), _PLOTTED_ROWS)
                raw = observed_survival(some, start) if kind == "survival" else life_table(some)
            fitted = times, getattr(self, kind)(times, **fixed)
            return plot_curve(ax, kind, fitted, shaded, raw, label)


class FrailtyCurves(Curves):
    """The `Curves` of a model in which each unit's hazard is a baseline times its frailty."""

    @abstractmethod
    def _population(self, fixed: dict[str, Any]) -> FrailPopulation: ...

    @np.errstate(all="ignore")
    def frailty_at(self, t: float, **fixed: float) -> Any:
        """Return the distribution of log frailty among those alive at one time.

        Parameters
        ----------
        t : float
            The time.
        **fixed : float
            The values that the curve is for, as `Curves` describes.

        Returns
        -------
        Prior, or for the Gamma model a frozen SciPy distribution
        """
        units = self._population(fixed)
        return units.frailty.survivors(units.before(checked_times(units, as_number("t", t))))


def checked_times(units: Population, t: ArrayLike) -> Floats:
    times = as_floats("t", t)
    if not (usable := (times >= units.earliest) & (times < np.inf)).all():
        raise InputError(
            f"t holds {times[~usable].flat[0]:g}; times must be finite, and no earlier than "
            f"entry, {units.entry:g}"
        )
    return times


def _length(term: Any) -> float:
    if not (length := as_number("term", term)) >= 0:
        raise InputError(f"term is {term!r}; it must be 0 or more")
    return length
