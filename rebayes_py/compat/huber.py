"""Distributions of least Fisher information: Huber's, and two that are found on a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import ndtr

from ..base.arrays import (
    Floats,
    as_column,
    as_floats,
    as_number,
    as_probability,
    require,
    require_finite,
    require_nonnegative,
    require_positive,
)
from ..base.errors import InputError
from ..likelihoods.heavy_tailed import Huber
from ..likelihoods.normal import Normal
from .calls import partial_names
from .conic import minimise
from .grids import even_step
from .results import points_and_masses

# The least mass whose log is taken.
_TINY = 1e-300
# Points of the grid, and singular values, that are this small beside the largest are left out.
_NEGLIGIBLE = 1e-11
# About how many standard deviations a grid spans. It only scales the problem for the solver.
_SPREADS = 10


@dataclass(frozen=True, eq=False)
class LeastInformative:
    """The grid ``x``, and the distribution ``y`` on it."""

    x: Floats
    y: Floats
    status: str


@dataclass(frozen=True, eq=False)
class Compromise(LeastInformative):
    """It also has the rule ``d``, the contamination ``h``, and for Mallows its prior ``H``."""

    d: Floats
    h: Floats
    H: Floats | None


def hubereps(k: ArrayLike) -> Any:
    """Return the share of contamination for which Huber's density with this k is least favourable.

    Parameters
    ----------
    k : float or array of shape (n,)
        Where the exponential tails begin.

    Returns
    -------
    float or ndarray
        The ε with ε / (1 - ε) = 2 φ(k) / k - 2 Φ(-k).
    """
    require_positive("k", k := as_column("k", k))
    odds = 2 * np.exp(-(k**2) / 2) / np.sqrt(2 * np.pi) / k - 2 * ndtr(-k)
    return odds / (1 + odds)


@partial_names
def dhuber(x: ArrayLike, mu: Any = 0, sigma: Any = 1, k: Any = 1.642, heps: Any = None) -> Any:
    """Evaluate Huber's least favourable density.

    Parameters
    ----------
    x : float or array_like
        The points.
    mu, sigma : float
        The location and the scale.
    k : float
        Where the exponential tails begin, in units of sigma.
    heps : float, optional
        The share of contamination. Only the default, ``hubereps(k)``, makes the integral 1.

    Returns
    -------
    float or ndarray

    References
    ----------
    Huber, P. J. (1964). Robust estimation of a location parameter. Annals of Mathematical
    Statistics 35, 73-101.
    """
    require_finite("mu", mu := as_column("mu", mu))
    require_positive("sigma", sigma := as_column("sigma", sigma))
    require_positive("k", k := as_column("k", k))
    share = hubereps(k) if heps is None else as_probability("heps", heps)
    kernel = Huber(as_floats("x", x), sigma, k).kernel(mu)
    return (1 - share) * np.exp(kernel) / (np.sqrt(2 * np.pi) * sigma)


def _information(ratios: Any, size: Floats, step: float) -> tuple[Any, Any]:
    """Return a multiple of Σ (f[i+1] - f[i])² / (f[i+1] + f[i]), and the cones that it rests on.

    Here f is ``size * ratios``. A guess at f as ``size``, and a ``step`` in units of f's spread,
    keep the terms of every cone near 1.
    """
    import cvxpy as cp

    both = size[1:] + size[:-1]
    upper, lower = (
        cp.multiply(size[1:] / both, ratios[1:]),
        cp.multiply(size[:-1] / both, ratios[:-1]),
    )
    sums, slopes, bounds = upper + lower, (upper - lower) / step, cp.Variable(len(both))
    return both / both.sum() @ bounds, cp.SOC(bounds + sums, cp.vstack([2 * slopes, bounds - sums]))


def _least_informative_shares(fixed: Floats, columns: Any, step: float) -> tuple[Floats, str]:
    """Return the shares that minimise the information of ``fixed + columns @ shares``."""
    import cvxpy as cp

    count = columns.shape[1]
    size = fixed + columns @ np.full(count, 1 / count)
    kept = np.flatnonzero(size > _NEGLIGIBLE * size.max())
    size, heights, ratios = size[kept], cp.Variable(count, nonneg=True), cp.Variable(len(kept))
    columns, sums, equations = sparse.diags_array(1 / (count * size)) @ columns[kept], heights, []
    if not sparse.issparse(columns):
        # Neighbouring Normal densities are nearly dependent, which can defeat the solver.
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        rank = max(np.count_nonzero(values > _NEGLIGIBLE * values[0]), 1)
        columns, sums = left[:, :rank] * values[:rank], cp.Variable(rank)
        equations = [sums == right[:rank] @ heights]
    equations += [ratios == fixed[kept] / size + columns @ sums, cp.mean(heights) == 1]
    information, cones = _information(ratios, size, step)
    status = minimise("HodgesLehmann", information, [cones, *equations])
    shares = np.maximum(heights.value, 0)
    return shares / shares.sum(), status


@partial_names
def HuberSpline(x: ArrayLike, p: ArrayLike, grid: ArrayLike, kappa: float = 0) -> LeastInformative:
    """Find the distribution of least Fisher information whose cdf passes through given points.

    Parameters
    ----------
    x, p : array of shape (k,)
        The points, and the values of the cdf there.
    grid : array of shape (m,)
        Even points. The first has no mass.
    kappa : float
        The most by which the cdf may miss each p.

    Returns
    -------
    LeastInformative
        ``x`` is the grid, and ``y`` its masses.

    References
    ----------
    Huber, P. J. (1974). Fisher information and spline interpolation. Annals of Statistics 2,
    1029-1033.
    """
    import cvxpy as cp

    even_step("grid", points := as_floats("grid", grid))
    places, levels = np.atleast_1d(as_column("x", x), as_column("p", p))
    if places.shape != levels.shape or not len(places):
        raise InputError(f"p has {len(levels)} values and x has {len(places)}; pass one for each x")
    require((levels >= 0) & (levels <= 1), "p", levels, "it must be from 0 to 1")
    require_nonnegative("kappa", np.asarray(kappa := as_number("kappa", kappa)))
    count = len(points)
    heights = cp.Variable(count, nonneg=True)
    misses = (points <= places[:, None]) @ heights / count - levels
    information, cones = _information(heights, np.ones(count), _SPREADS / count)
    status = minimise(
        "HuberSpline",
        information,
        [cones, heights[0] == 0, cp.mean(heights) == 1]
        + ([cp.abs(misses) <= kappa] if kappa else [misses == 0]),
        "no distribution on the grid has this cdf: p must rise with x, and the grid must have "
        "points below, between and above the x",
    )
    masses = np.append(0, np.maximum(heights.value[1:], 0))
    return LeastInformative(points, masses / masses.sum(), status)


@partial_names
def HodgesLehmann(
    grid: ArrayLike, G: Any, alpha: float, type: str = "Huber", sd: float = 1
) -> Compromise:
    """Find a rule between Bayes and minimax, for a Normal mean whose prior is only partly trusted.

    It is Tweedie's rule for the marginal of least Fisher information among the contaminated ones.

    Parameters
    ----------
    grid : array of shape (m,)
        Even values of the observation, which should reach far into the tails.
    G : a mixture, or a dict of x and y
        The prior. Its y is scaled to sum to 1.
    alpha : float
        The weight on G, from 0 to 1. The contamination has the rest.
    type : {"Huber", "Mallows"}
        Whether any distribution contaminates the marginal, or one on G's points the prior.
    sd : float
        The standard deviation of the noise.

    Returns
    -------
    Compromise
        On the grid ``x``: the marginal ``y``, which is masses for "Huber" and a density for
        "Mallows", the rule ``d``, and the contamination's masses ``h``. For "Mallows", ``H`` is the
        contaminating prior, on G's points in increasing order. The rule is unreliable near the
        ends of the grid, and where ``y`` is below about 1e-10.

    References
    ----------
    Hodges, J. L. and Lehmann, E. L. (1952). The use of previous experience in reaching statistical
    decisions. Annals of Mathematical Statistics 23, 396-407.
    """
    step = even_step("grid", points := as_floats("grid", grid))
    atoms, masses = points_and_masses("G", G)
    alpha = as_probability("alpha", alpha)
    require_positive("sd", np.asarray(sd := as_number("sd", sd)))
    if type not in ("Huber", "Mallows"):
        raise InputError(f"type is {type!r:.60}; pass 'Huber' or 'Mallows'")
    normals = np.exp(Normal(points, np.asarray(sd)).log_density(atoms[:, None])).T
    trusted = normals @ masses
    if not trusted.any():
        raise InputError("the grid is far from every point of G; pass one that covers them")
    columns = normals
    if type == "Huber":
        trusted, columns = trusted / trusted.sum(), sparse.eye_array(len(points), format="csr")
    shares, status = _least_informative_shares(alpha * trusted, (1 - alpha) * columns, step / sd)
    contamination = columns @ shares
    f = alpha * trusted + (1 - alpha) * contamination
    rule = points[1:] + sd**2 * np.diff(np.log(np.maximum(f, _TINY))) / step
    h, prior = contamination / contamination.sum(), shares if type == "Mallows" else None
    return Compromise(points, f, status, np.append(rule[0], rule), h, prior)
