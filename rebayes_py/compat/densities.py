"""medde, on REBayes' scale for the penalty, with its quantiles and draws."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Column, Floats, as_number, as_weights, in_memory
from ..base.errors import InputError
from ..density.grids import choose_grid
from ..density.medde import checked_sample
from ..density.medde import medde as native_medde
from ..density.result import Density
from .calls import are_shares, partial_names, status_of
from .distributions import as_size
from .grids import as_count

#: The shape that each Dorder stands for when lambda is not positive.
_SHAPES = ("decreasing", "concave", "concave_derivative")


@dataclass(frozen=True, eq=False)
class Medde:
    """The density ``y`` on the grid ``x``. ``fit`` is the same fit in this package's own terms."""

    x: Floats
    y: Floats
    logLik: float
    status: str
    fit: Density
    _sample_variance: float = field(repr=False)


@partial_names
def medde(
    x: Column,
    v: Any = 300,
    lambda_: float = 0.5,
    alpha: float = 1,
    Dorder: int = 1,
    w: Column = None,
    rtol: float = 1e-6,
    verb: int = 0,
    mass: float = 1,
    control: Any = None,
) -> Medde:
    """Estimate a density by maximum entropy, under a penalty or a shape constraint.

    Parameters
    ----------
    x : array of shape (n,)
        The sample.
    v : int or array of shape (m,)
        The grid, or a count of even points over the range of x.
    lambda_ : float
        If positive, the penalty is this times the grid's mean step to the power ``Dorder``.
        Otherwise its size is irrelevant, and the fit has a shape.
    alpha : float
        The order of the Rényi entropy.
    Dorder : {0, 1, 2}
        The derivative whose variation is penalised. As a shape: decreasing, concave, or with a
        concave derivative.
    w : array of shape (n,), optional
        Weights. Only their proportions shape the density.
    rtol, verb, mass, control
        They change nothing, so R's order of them does as well. ``mass`` cancels in R too.

    Returns
    -------
    Medde
        ``x``, ``y``, ``logLik``, ``status`` and ``fit``.

    See Also
    --------
    rebayes_py.medde : More shapes, and a penalty that doesn't depend on the grid.
    """
    if (order := as_count(Dorder)) is None or order not in range(3):
        raise InputError(f"Dorder is {Dorder!r:.60}; it must be 0, 1 or 2")
    x, w = in_memory({"x": x, "w": w}).values()
    values, weights = checked_sample(x, w)
    if (count := as_count(v)) is None:
        grid = choose_grid(v, values, weights, None)
    else:  # In R a count spans the rows of weight 0 too.
        grid = choose_grid(count, values, np.ones(len(values)), None)
    chosen: dict[str, Any] = {"shape": _SHAPES[order]}
    if (lambda_ := as_number("lambda_", lambda_)) > 0:
        chosen = {"penalty": lambda_ * np.diff(grid).mean() ** order, "order": order}
    found = native_medde(values, alpha=alpha, grid=grid, weights=weights, **chosen)

    counts = as_weights(w, len(values))
    counts = counts * (len(values) if are_shares(counts.sum()) else 1)
    values, counts, total = values[counts > 0], counts[counts > 0], counts.sum()
    with np.errstate(divide="ignore"):
        loglik = float(counts @ np.log(found.pdf(values)))
    squares = counts @ (values - counts @ values / total) ** 2
    variance = squares / (total - 1 if total > 1 else total)
    return Medde(grid, found.pdf(grid), loglik, status_of(found.converged), found, variance)


def _density_of(fit: Any) -> Density:
    if not isinstance(fit, Medde):
        raise InputError("fit must be a result of rebayes_py.compat.medde")
    return fit.fit


def qmedde(p: ArrayLike, fit: Any) -> Any:
    """Return the quantiles of a fit of `medde`.

    Parameters
    ----------
    p : float or array_like
        Probabilities from 0 to 1.
    fit : a result of `medde`
        The density.

    Returns
    -------
    float or ndarray
    """
    return _density_of(fit).quantile(p)


@partial_names
def rmedde(n: int, fit: Any, smooth: bool = True, *, rng: Any = None) -> Floats:
    """Draw at random from a fit of `medde`.

    Parameters
    ----------
    n : int
        The number of draws.
    fit : a result of `medde`
        The density.
    smooth : bool
        Add Normal noise whose variance is the sample's less the fit's, if that is positive, as it
        is for a log-concave fit.
    rng : numpy.random.Generator or int, optional
        A generator, or a seed for one.

    Returns
    -------
    ndarray of shape (n,)
    """
    rng = np.random.default_rng(rng)
    draws = _density_of(fit).sample(as_size(n), rng)
    if not smooth:
        return draws
    return rng.normal(draws, np.sqrt(max(fit._sample_variance - _variance(fit.fit), 0)))


def _variance(density: Density) -> float:
    """Integrate by two Gauss points in each cell, which is exact for a linear density."""
    steps = np.diff(density.grid)
    points = density.grid[:-1] + np.outer(0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), steps)
    masses = density.pdf(points) * steps / 2
    return float(np.sum(masses * (points - np.sum(masses * points)) ** 2))
