"""An estimated density."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, as_floats, as_quantile_levels
from ..base.errors import InputError
from ..solvers.dispatch import Attempt

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Density:
    """A density that is linear between the points of a grid, and 0 outside it.

    Attributes
    ----------
    grid : ndarray of shape (m,)
        The points, increasing.
    gap : float
        The largest miss among the conditions for optimality. It has no units.
    converged : bool
        Whether ``gap`` is at most 1e-9.
    attempts : tuple
        Each solver that ran, with its ``solver``, ``status``, ``iterations`` and ``gap``.
    """

    grid: Floats
    gap: float
    converged: bool
    attempts: tuple[Attempt, ...] = field(repr=False)
    _heights: Floats = field(repr=False)
    _shares: Floats = field(repr=False)
    _label: str = field(repr=False)
    _sigma: float | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        span = f"{len(self.grid)} points from {self.grid[0]:.6g} to {self.grid[-1]:.6g}"
        verdict = "" if self.converged else ", NOT converged"
        return f"<Density: {self._label}; {span}; gap {self.gap:.1e}{verdict}>"

    def pdf(self, x: ArrayLike) -> Any:
        """Evaluate the density.

        Parameters
        ----------
        x : float or array_like
            The points.

        Returns
        -------
        float or ndarray
            The density at each point, which is 0 outside the grid.
        """
        points = _as_points(x)
        cell, part = self._locate(points)
        height = (1 - part) * self._heights[cell] + part * self._heights[cell + 1]
        return height * ((points >= self.grid[0]) & (points <= self.grid[-1]))

    def cdf(self, x: ArrayLike) -> Any:
        """Evaluate the distribution function, which is the exact integral of `pdf`.

        Parameters
        ----------
        x : float or array_like
            The points.

        Returns
        -------
        float or ndarray
            The probability of a value at or below each point.
        """
        cell, part = self._locate(_as_points(x))
        below, left, right = self._masses(cell)
        within = below[cell] + part * (left + part * (right - left) / 2)
        return np.where(part == 1, below[cell + 1], np.minimum(within, below[cell + 1]))[()]

    def quantile(self, q: ArrayLike) -> Any:
        """Invert the distribution function.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            The least x at which `cdf` reaches q. 0 and 1 give the ends of the support.
        """
        levels = as_quantile_levels(q)
        held = np.flatnonzero(self._heights[1:] + self._heights[:-1])
        cell = (np.searchsorted(self._below(), levels) - 1).clip(held[0], held[-1])
        cell = np.where(levels == 1, held[-1], cell)
        below, left, right = self._masses(cell)
        with np.errstate(invalid="ignore", divide="ignore"):
            # This form of the quadratic's root neither cancels on a flat cell nor underflows.
            total = left + right
            rest, left, right = (levels - below[cell]) / total, left / total, right / total
            part = 2 * rest / (left + np.sqrt(np.maximum(left**2 + 2 * (right - left) * rest, 0)))
        part = np.where(levels == 1, 1, np.where(rest > 0, part, 0))
        start, end = self.grid[cell], self.grid[cell + 1]
        return np.where(part >= 1, end, np.minimum(start + part * (end - start), end))[()]

    def sample(self, size: int | tuple[int, ...] | None = None, rng: Any = None) -> Any:
        """Draw at random from the density.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. The default is a single number.
        rng : numpy.random.Generator or int, optional
            A generator, or a seed for one.

        Returns
        -------
        float or ndarray
            Independent draws.
        """
        return self.quantile(np.random.default_rng(rng).random(size))

    def bayes_rule(self, x: ArrayLike) -> Any:
        """Estimate θ from x = θ + Normal noise by Tweedie's formula, x + σ² (log f)'.

        Parameters
        ----------
        x : float or array_like
            The observations.

        Returns
        -------
        float or ndarray
            The posterior means. They never fall as x rises, and are constant beyond the data.

        Raises
        ------
        InputError
            If the fit's shape is not "monotone_rule".
        """
        if self._sigma is None:
            raise InputError('a Bayes rule needs a fit with shape="monotone_rule"')
        # Far from the data the density is too small for its log to be known well.
        held = self._shares > 0
        cells = np.flatnonzero(held[:-1] | held[1:])
        low, high = self.grid[cells], self.grid[cells + 1]
        slopes = np.log(self._heights[cells + 1] / self._heights[cells]) / (high - low)
        middles = low + (high - low) / 2
        rule = np.maximum.accumulate(middles + self._sigma * (self._sigma * slopes))
        return np.interp(_as_points(x), middles, rule)[()]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density over a histogram of the data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. Densities on the same axes share the first one's histogram.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from ..plots.density import plot_density

        return plot_density(self.grid, self._heights, self._shares, self._label, ax)

    def _locate(self, points: Floats) -> tuple[Any, Floats]:
        """Return each point's cell, and the part of the cell that lies below the point."""
        points = points.clip(self.grid[0], self.grid[-1])
        cell = np.searchsorted(self.grid[1:-1], points, side="right")
        return cell, (points - self.grid[cell]) / (self.grid[cell + 1] - self.grid[cell])

    def _below(self) -> Floats:
        """Return the cdf at the grid's points."""
        below = np.cumsum(np.diff(self.grid) * (self._heights[1:] + self._heights[:-1]))
        return np.append(0, below / below[-1])

    def _masses(self, cell: Any) -> tuple[Floats, Floats, Floats]:
        """Return the cdf on the grid, and the heights at each cell's ends times its length."""
        step = self.grid[cell + 1] - self.grid[cell]
        return self._below(), step * self._heights[cell], step * self._heights[cell + 1]


def _as_points(x: ArrayLike) -> Floats:
    points = as_floats("x", x)
    if np.isnan(points).any():
        raise InputError("x is NaN; pass numbers")
    return points
