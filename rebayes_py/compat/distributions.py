"""Quantiles, draws, bandwidths and kernel smoothing, for a fitted mixing distribution."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import (
    Floats,
    as_floats,
    as_number,
    as_quantile_levels,
    require_nonnegative,
    require_positive,
)
from ..base.errors import InputError, ModelWarning, warn
from .calls import partial_names
from .grids import as_count, even_step, is_even
from .results import Joint, Single, points_and_masses


def as_size(n: Any) -> int:
    if (size := as_count(n)) is None or size < 0:
        raise InputError(f"n is {n!r:.60}; it must be a whole number of draws")
    return size


def _margins(fit: Any) -> list[dict[str, Floats]]:
    table = _as_joint(fit)._table()
    return [{"x": fit.u, "y": table.sum(axis=1)}, {"x": fit.v, "y": table.sum(axis=0)}]


def _as_joint(fit: Any) -> Joint:
    if not isinstance(fit, Joint):
        raise InputError("fit must be a mixture with two coordinates, from rebayes_py.compat")
    return fit


def qKW(fit: Any, q: ArrayLike) -> Any:
    """Return quantiles of the mixing distribution.

    Parameters
    ----------
    fit : a mixture with one coordinate, or a dict of x and y
        The points and their masses.
    q : float or array_like
        Probabilities from 0 to 1.

    Returns
    -------
    float or ndarray
        The least point whose cumulative share exceeds q. At 1 it is the last point with mass.
    """
    points, masses = points_and_masses("fit", fit)
    levels, held = as_quantile_levels(q), masses > 0
    return points[held][np.searchsorted(masses[held].cumsum()[:-1], levels, side="right")]


def qKW2(fit: Any, q: ArrayLike) -> Any:
    """Return `qKW` for the marginal distribution of ``u``.

    Parameters
    ----------
    fit : a mixture with two coordinates
        The points and their masses.
    q : float or array_like
        Probabilities from 0 to 1.

    Returns
    -------
    float or ndarray
    """
    return qKW(_margins(fit)[0], q)


def rKW(n: int, fit: Any, *, rng: Any = None) -> Floats:
    """Draw at random from the mixing distribution.

    Parameters
    ----------
    n : int
        The number of draws.
    fit : a mixture with one coordinate, or a dict of x and y
        The points and their masses.
    rng : numpy.random.Generator or int, optional
        A generator, or a seed for one.

    Returns
    -------
    ndarray of shape (n,)
    """
    points, masses = points_and_masses("fit", fit)
    return np.random.default_rng(rng).choice(points, as_size(n), p=masses)


@partial_names
def bwKW(fit: Any, k: float = 1, minbw: float = 0.1) -> float:
    """Return a bandwidth for `KWsmooth`.

    Parameters
    ----------
    fit : a mixture with one coordinate, or a dict of x and y
        The points and their masses.
    k : float
        The multiple of their mean absolute deviation from the median.
    minbw : float
        The least bandwidth, in the units of θ.

    Returns
    -------
    float
    """
    points, masses = points_and_masses("fit", fit)
    require_positive("k", np.asarray(k := as_number("k", k)))
    require_nonnegative("minbw", np.asarray(minbw := as_number("minbw", minbw)))
    return max(minbw, k * float(masses @ abs(points - qKW(fit, 0.5))))


def bwKW2(fit: Any, k: float = 1) -> Floats:
    """Return `bwKW` for the marginal distributions of ``u`` and ``v``.

    Parameters
    ----------
    fit : a mixture with two coordinates
        The points and their masses.
    k : float
        The multiple of each coordinate's mean absolute deviation from its median.

    Returns
    -------
    ndarray of shape (2,)
    """
    return np.array([bwKW(margin, k) for margin in _margins(fit)])


def _smoothed(points: Floats, masses: Floats, bw: float, k: int) -> Floats:
    """Apply the kernel along the first axis of the masses."""
    require_positive("bw", np.asarray(bw))
    held = masses.reshape(len(points), -1).any(axis=1)
    squares = ((points[:, None] - points[held]) / bw) ** 2
    return (np.exp(-squares / 2) if k == 1 else np.maximum(1 - squares, 0) ** k) @ masses[held]


@partial_names
def KWsmooth(fit: Any, bw: float | None = None, k: int = 2) -> Single:
    """Smooth a mixing distribution with a kernel.

    Parameters
    ----------
    fit : a mixture with one coordinate
        Its grid must be even.
    bw : float, optional
        The bandwidth. The default is `bwKW`.
    k : {1, 2, 3}
        The kernel: Normal, biweight or triweight.

    Returns
    -------
    A copy of the fit
        Only ``y`` has changed, and is now a density. `predict` and `Lfdr` use it.

    See Also
    --------
    rebayes_py.Fit.smooth : For any grid, with a bandwidth that follows the standard errors.
    """
    if not isinstance(fit, Single):
        raise InputError("fit must be a mixture with one coordinate, from rebayes_py.compat")
    if as_count(k) not in (1, 2, 3):
        raise InputError(f"k is {k!r:.60}; pass 1 (Normal), 2 (biweight) or 3 (triweight)")
    step = even_step("the fit's grid", fit.x)
    heights = _smoothed(fit.x, fit.y, bwKW(fit) if bw is None else as_number("bw", bw), k)
    return replace(fit, y=heights / (step * heights.sum()))


@partial_names
def KW2smooth(fit: Any, bw: ArrayLike | None = None, k: int = 2) -> Joint:
    """Smooth a mixing distribution of two coordinates with a product kernel.

    Parameters
    ----------
    fit : a mixture with two coordinates
        Its axes should be even.
    bw : pair of float, optional
        The bandwidths for ``u`` and ``v``. The default is `bwKW2`.
    k : {2, 3}
        The kernel: biweight or triweight.

    Returns
    -------
    A copy of the fit
        It has ``bw``, and new masses: ``fu``, ``fv`` and ``fuv``, which is R's vector with u
        running fastest. `predict` and `Lfdr` use them.
    """
    table, widths = _as_joint(fit)._table(), bwKW2(fit) if bw is None else as_floats("bw", bw)
    if as_count(k) not in (2, 3):
        raise InputError(f"k is {k!r:.60}; pass 2 (biweight) or 3 (triweight)")
    if widths.shape != (2,):
        raise InputError("bw must be two numbers, the bandwidths for u and for v")
    if not all(len(axis) == 1 or is_even(axis) for axis in (fit.u, fit.v)):
        warn(
            "the fit's grid is not even, so smoothing moves mass to where its points are dense; "
            "fit on even axes",
            ModelWarning,
        )
    table = _smoothed(fit.v, _smoothed(fit.u, table, widths[0], k).T, widths[1], k).T
    table /= table.sum()
    return replace(fit, fuv=table.ravel("F"), fu=table.sum(axis=1), fv=table.sum(axis=0), bw=widths)
