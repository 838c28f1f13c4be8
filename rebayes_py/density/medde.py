"""Density estimation by maximum entropy, under a shape constraint or a roughness penalty."""

from typing import Any

import numpy as np

from ..base.arrays import (
    Column,
    Floats,
    as_column,
    as_number,
    as_weights,
    frozen,
    in_memory,
    is_whole,
    require,
    require_finite,
)
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.labels import shared_index
from .dispatch import maximise_entropy
from .grids import choose_grid, grid_for_noise, spread
from .problem import TOL, Problem
from .result import Density

#: The derivative that each shape makes monotone, and the sign of its jumps.
_SHAPES = {
    "concave": (1, -1),
    "decreasing": (0, -1),
    "increasing": (0, 1),
    "concave_derivative": (2, -1),
    "monotone_rule": (1, 1),
}


def medde(
    x: Column,
    shape: str | None = None,
    penalty: float | None = None,
    order: int = 1,
    alpha: float = 1,
    grid: Any = None,
    weights: Column = None,
    *,
    sigma: float | None = None,
) -> Density:
    """Estimate a density under a shape constraint or a total variation penalty.

    Both act on g = log f if ``alpha`` is 1, and on g = f^(α − 1) / (α − 1) otherwise. Give either
    ``shape`` or ``penalty``. The R package REBayes offers the method under the same name.

    Parameters
    ----------
    x : array_like of shape (n,)
        The sample.
    shape : str, optional
        The shape of g. "concave" is log-concave at α = 1, and makes −1/√f concave at α = 0.5.
        "decreasing" and "increasing" are the same for every α. "concave_derivative" makes g'
        concave. "monotone_rule" is for x = θ + Normal noise: it maximises the likelihood among
        the densities whose Bayes rule, x + σ² (log f)', never falls.
    penalty : float, optional
        The weight of the total variation of g's ``order``-th derivative, against the *mean*
        log-likelihood. It has the units of x to the power ``order``: for the same fit to
        ``c * x``, pass ``penalty * c**order``.
    order : {0, 1, 2}, default 1
        With ``penalty``, g is piecewise constant, linear or quadratic.
    alpha : float, default 1
        The order of the Rényi entropy. 1 is maximum likelihood, and less allows heavier tails,
        below 0 too.
    grid : int or array_like of shape (m,), optional
        Increasing points that cover the data, or a count of even points over the data's range.
        The default is 1,000 points over that range, spread out in the tails if those are long.
        The range is extended down to 0 for "decreasing", and up to 0 for "increasing". For
        "monotone_rule" it reaches 6 sigma past the data.
    weights : array_like of shape (n,), optional
        Frequencies. Only their proportions matter.
    sigma : float, optional
        With "monotone_rule", the standard deviation of the noise. The default is 1.

    Returns
    -------
    Density
        With ``pdf``, ``cdf``, ``quantile``, ``sample``, ``plot``, ``bayes_rule``, ``grid``,
        ``gap``, ``converged`` and ``attempts``.

    See Also
    --------
    npmle
        Estimate the distribution of a parameter that is observed with noise.

    References
    ----------
    Koenker, R. and Mizera, I. (2010). Quasi-concave density estimation. Annals of Statistics 38,
    2998-3027.

    Koenker, R. and Mizera, I. (2014). Convex optimization, shape constraints, compound decisions,
    and empirical Bayes rules. Journal of the American Statistical Association 109, 674-685.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> fit = rb.medde([1, 2, 2, 3, 3, 3, 4, 4, 5], shape="concave")
    >>> print(fit.converged, fit.quantile(0.5).round(3), fit.cdf(5))
    True 3.0 1.0
    """
    order, signs, penalty = _constraint(shape, penalty, order)
    alpha = as_number("alpha", alpha)
    require(np.isfinite(alpha), "alpha", alpha, "it must be finite; 1 is maximum likelihood")
    sigma = _noise(sigma, shape, alpha)
    x, weights = checked_sample(x, weights)
    if sigma is None:
        points = choose_grid(grid, x, weights, shape)
    else:
        points = grid_for_noise(grid, x, weights, sigma)
    shares = spread(x[weights > 0], weights[weights > 0], points)

    support = _support(shares, shape, order)
    steps = np.diff(points)
    widths = np.convolve(steps, [0.5, 0.5])[support]
    length = widths.sum()
    # On a grid of length 1, |z| never reaches 1: any larger penalty gives the same fit.
    bound = min(penalty / float(length) ** min(order, 1) / float(length) ** (order // 2), 1.0)
    problem = Problem(
        steps=steps[support.start : support.stop - 1] / length,
        widths=widths / length,
        shares=shares[support],
        order=order,
        # A monotone fit is the same for every α, and is best scaled at 1.
        alpha=1.0 if shape and order == 0 else alpha,
        signs=signs,
        bound=bound,
        # The jumps of the derivative of x² / 2σ², which with log f must make a convex function.
        allowance=0.0 if sigma is None else widths[1:-1] / sigma * (length / sigma),
    )
    density, gap, attempts = maximise_entropy(problem)
    if gap > TOL:
        tried = "; ".join(f"{each.solver} {each.status}" for each in attempts)
        warn(
            f"medde stopped with a gap of {gap:.1e}, above {TOL:g}, so the density may be wrong "
            f"({tried}). "
            "Try a coarser or more even grid, a larger penalty, or alpha nearer to 1",
            ConvergenceWarning,
        )
    heights = np.zeros(len(points))
    heights[support] = density / (problem.widths @ density) / length
    label = shape or f"penalty {penalty:.3g}, order {order}"
    label += "" if shape and order == 0 else f", α = {alpha:g}"
    return Density(
        frozen(points), gap, gap <= TOL, attempts, frozen(heights), frozen(shares), label, sigma
    )


def _noise(sigma: Any, shape: str | None, alpha: float) -> float | None:
    """Return the standard deviation of the noise, if the shape has one."""
    if shape != "monotone_rule":
        if sigma is not None:
            raise InputError('sigma belongs with shape="monotone_rule"; leave it out')
        return None
    require(alpha == 1, "alpha", alpha, "the Bayes rule rests on log f, so leave alpha at 1")
    number = as_number("sigma", 1.0 if sigma is None else sigma)
    require(0 < number < np.inf, "sigma", number, "it must be positive and finite")
    return number


def _constraint(shape: Any, penalty: Any, order: Any) -> tuple[int, tuple[int, ...], float]:
    """Return the order of the derivative, the signs that its jumps may have, and their penalty."""
    if (shape is None) == (penalty is None):
        raise InputError(
            f"shape and penalty are both {'missing' if shape is None else 'given'}; pass one, "
            'such as shape="concave" for a log-concave density, or penalty=0.01 * np.std(x)'
        )
    if not (is_whole(order) and 0 <= order <= 2):
        raise InputError(f"order is {order!r:.60}; it must be 0, 1 or 2")
    if shape is None:
        weight = as_number("penalty", penalty)
        require(weight > 0, "penalty", weight, "it must be positive")
        return int(order), (1, -1), weight
    if not (isinstance(shape, str) and shape in _SHAPES):
        raise InputError(f"shape is {shape!r:.60}; pass one of {', '.join(map(repr, _SHAPES))}")
    implied, sign = _SHAPES[shape]
    if order not in (1, implied):
        raise InputError(f"order is {order}, but it belongs with penalty; leave it out with shape")
    return implied, (sign,), 0.0


def checked_sample(x: Column, weights: Column) -> tuple[Floats, Floats]:
    """Return the values, and their weights as shares of the largest."""
    given = in_memory({"x": x, "weights": weights})
    shared_index(given)
    x, weights = given.values()
    values = np.atleast_1d(as_column("x", x))
    if not len(values):
        raise InputError("x has no rows; pass a sample")
    require_finite("x", values)
    counts = as_weights(weights, len(values))
    if not counts.any():
        raise InputError("weights are all 0; give some row a positive weight")
    # Dividing first keeps sums of huge weights finite.
    return values, counts / counts.max()


def _support(shares: Floats, shape: str | None, order: int) -> slice:
    """Return the points where the density can be positive.

    A shape lets g fall to −∞ beyond the data, which no solver can reach, so that part is cut off.
    """
    held, count = np.flatnonzero(shares), len(shares)
    start = held[0] if shape in ("concave", "increasing") else 0
    stop = held[-1] + 1 if shape in ("concave", "decreasing", "concave_derivative") else count
    # The fit keeps the data's moments up to the order. If those are extreme for the grid, only
    # the data's own spikes have them.
    at_ends = np.isin(held, [0, count - 1]).all()
    extreme = (False, at_ends and len(held) == 1, at_ends or np.ptp(held) <= 1)[order]
    if extreme or stop - start < order + 2:
        raise InputError(
            f"x falls on only {len(held)} of the grid's points, which leaves nothing to smooth; "
            "pass more distinct values, or a grid that is finer near them and reaches past them"
        )
    return slice(int(start), int(stop))
