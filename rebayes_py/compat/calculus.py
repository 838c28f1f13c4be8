"""An integral, an inverse, and the distance between two distribution functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..base.arrays import Floats, as_column, as_floats, as_number, require_nonnegative
from ..base.errors import InputError
from .results import Mixture, field_of, points_and_masses

# As in R's uniroot, an interval is widened by this share at first, and then by doubling steps.
_FIRST_STEP, _WIDENINGS = 0.01, 200
# The points at which an interval is searched for the part where a function is defined.
_PROBES = 101


def traprule(x: ArrayLike, y: ArrayLike) -> float:
    """Integrate y over x by the trapezoid rule. The order is the reverse of `numpy.trapezoid`'s.

    Parameters
    ----------
    x, y : array of shape (n,)
        The points, and the heights at them.

    Returns
    -------
    float
    """
    points, heights = np.atleast_1d(as_column("x", x), as_column("y", y))
    if points.shape != heights.shape:
        raise InputError(
            f"y has {len(heights)} values and x has {len(points)}; pass one for each x"
        )
    return float(np.trapezoid(heights, points))


def Finv(
    y: float, F: Callable[..., Any], interval: ArrayLike = (0, 1), *args: Any, **named: Any
) -> float:
    """Solve F(x) = y.

    Parameters
    ----------
    y : float
        The value wanted.
    F : callable
        A function of one number, such as `ThreshFDR`. It may be NaN beyond some point.
    interval : (low, high)
        Where to look. It is widened until F - y changes sign.
    *args, **named
        Further arguments of F.

    Returns
    -------
    float
        A root, or the point at which F jumps across y.
    """
    level, ends = as_number("y", y), as_floats("interval", interval)
    if ends.shape != (2,) or not 0 < ends[1] - ends[0] < np.inf:
        raise InputError("interval must be two finite numbers, the smaller first")

    def miss(x: float) -> float:
        with np.errstate(all="ignore"):
            return as_floats("F's value", F(x, *args, **named)).item() - level

    # An end at which F is undefined, as ThreshFDR is above every statistic, is drawn in.
    width = ends[1] - ends[0]
    if np.isnan([miss(end) for end in ends]).any():
        defined = [x for x in np.linspace(ends[0], ends[1], _PROBES) if not np.isnan(miss(x))]
        if not defined:
            raise InputError("F is NaN throughout interval; pass one where it is defined")
        ends = np.array([defined[0], defined[-1]])
    misses, steps = [miss(end) for end in ends], _FIRST_STEP * width * np.array([-1, 1])
    for _ in range(_WIDENINGS):
        if np.prod(np.sign(misses)) <= 0:
            return float(brentq(miss, *ends, xtol=1e-14 * width, maxiter=1000))
        for side in range(2):
            if np.isnan(found := miss(ends[side] + steps[side])):
                steps[side] /= 2
            elif np.prod(np.sign(misses)) > 0:
                ends[side], misses[side] = ends[side] + steps[side], found
                steps[side] *= 2
    raise InputError(f"F does not cross {level:g} from {ends[0]:.3g} to {ends[1]:.3g}")


def L1norm(F: Any, G: Any, eps: float = 1e-6) -> float:
    """Return the area between two step distribution functions: the Wasserstein-1 distance.

    Parameters
    ----------
    F, G
        Each is a fit or a prior with one coordinate, a result of `scipy.stats.ecdf`, or a pair or a
        dict of x and y. There y holds masses, or the cdf at each x, or as in R's ``stepfun`` the
        cdf before the first x too.
    eps : float
        The most by which the two may differ in their tails.

    Returns
    -------
    float
    """
    require_nonnegative("eps", np.asarray(eps := as_number("eps", eps)))
    steps = _steps("F", F, eps), _steps("G", G, eps)
    knots = np.union1d(steps[0][0], steps[1][0])
    first, second = (
        cdf[np.searchsorted(x, np.append(-np.inf, knots), "right")] for x, cdf in steps
    )
    gaps = abs(first - second)
    if max(gaps[0], gaps[-1]) > eps + 1e-12:
        raise InputError("F and G differ in a tail by more than eps, so the integral is infinite")
    return float(gaps[1:-1] @ np.diff(knots))


def _steps(name: str, cdf: Any, eps: float) -> tuple[Floats, Floats]:
    """Return the sorted knots, and the heights before the first and from each."""
    if hasattr(ecdf := getattr(cdf, "cdf", cdf), "probabilities"):
        return ecdf.quantiles, np.append(0, ecdf.probabilities)
    if isinstance(cdf, tuple | list) and len(cdf) == 2 and np.ndim(cdf[0]):
        cdf = dict(zip("xy", cdf, strict=True))
    if isinstance(cdf, Mixture) or field_of(cdf, "x") is None:
        knots, masses = points_and_masses(name, cdf)
        return knots, np.append(0, masses.cumsum())
    x, y = (np.atleast_1d(as_column(f"{name}.{key}", field_of(cdf, key))) for key in "xy")
    # The step functions of statsmodels begin with a knot at minus infinity.
    x = x[x > -np.inf]
    if len(y) == len(x) and abs(y.sum() - 1) <= max(eps, 1e-6):
        knots, masses = points_and_masses(name, cdf)
        return knots, np.append(0, masses.cumsum())
    heights = np.append(0, y) if len(y) == len(x) else y
    rises = (np.diff(x) >= 0).all() and (np.diff(heights) >= 0).all()
    if len(heights) != len(x) + 1 or not (rises and np.isfinite(x).all()):
        raise InputError(f"{name}.y must be masses that sum to 1, or a cdf at increasing {name}.x")
    return x, heights
