"""Confidence intervals that allow for the unknown prior (Ignatiadis and Wager 2022)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, as_flag, as_level
from ..base.errors import InputError, RowError
from ..base.progress import progress_line
from ..base.threads import numerics
from ..grids.initial import cover
from ..likelihoods.evaluation import as_argument
from ..mixture.fit import Fit
from ..observations.base import InMemoryRows
from ..observations.sketch import Sketch, sketch_rows
from ..observations.ties import group_rows
from .bands import chi2_band, dkw_band
from .fractional_programs import best_fitting, extreme_posteriors
from .targets import cut_of, require_one_prior, side_of

_BANDS = {"dkw": dkw_band, "chi2": chi2_band}


class _Ends(NamedTuple):
    low: Floats
    high: Floats


class Interval(_Ends):
    """The ends of an interval for each row. It unpacks as ``low, high``.

    Attributes
    ----------
    low : ndarray of shape (n,)
        The least value under any prior that fits the data.
    high : ndarray of shape (n,)
        The greatest.
    failures : tuple of str
        What went wrong each time that a solver failed. Unless there was a warning, another solver
        then found the answer.
    """

    failures: tuple[str, ...] = ()


def confidence_interval(
    fit: Fit,
    *args: Any,
    level: float = 0.95,
    method: str = "dkw",
    above: float | None = None,
    below: float | None = None,
    progress: bool = False,
    **named: Any,
) -> Interval:
    """Bound the posterior mean at some rows, over all priors whose marginal fits the data.

    With a chance of at least ``level``, the intervals hold the posterior means under the true
    prior at all rows at once. They are for that mean, and not for a unit's own θ.

    Parameters
    ----------
    fit : Fit
        A fit whose θ has one coordinate. Priors lie on its grid if you gave one, and otherwise
        anywhere in the range of θ.
    *args, **named
        The rows, as in `Fit.posterior`. Each distinct row costs two convex programs.
    level : float
        The confidence level.
    method : str
        "dkw" for a band around the empirical CDF, or "chi2" for Pearson's statistic, where the rows
        are counts of one distribution with finite support.
    above : float, optional
        Bound P(θ > above) and not the mean.
    below : float, optional
        Bound P(θ < below) and not the mean.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Interval
        The ends for each row, which unpack as ``low, high``.

    Raises
    ------
    InputError
        If no prior fits the data, so that the model is rejected.

    References
    ----------
    Ignatiadis, N. and Wager, S. (2022). Confidence intervals for nonparametric empirical Bayes
    analysis. Journal of the American Statistical Association 117, 1149-1166.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> claims = rb.datasets.load("auto_claims")
    >>> fit = rb.Pmix(claims.claims, weights=claims.policies)
    >>> rb.confidence_interval(fit, [0, 1]).high.round(1)
    array([0.2, 0.7])
    """
    require_one_prior(fit, "confidence_interval")
    alpha, tail = 1 - as_level(level), above is not None or below is not None
    if method not in list(_BANDS):
        raise InputError(f"method is {method!r}; choose 'dkw' or 'chi2'")
    if above is not None and below is not None:
        raise InputError("pass above or below, not both")
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        data = fit._fitted_rows().distinct().in_memory()
        asked = fit._rows_for(args, named).in_memory()
        if not len(asked):
            return Interval(np.empty(0), np.empty(0))
        grid = fit._record.options.grid
        if grid is None:
            cuts = np.array([cut_of(above, below)] if tail else [])
            grid = _whole_range(data, asked, fit.prior._as_atoms().atoms, cuts)
        target = side_of(grid, above, below) if tail else grid
        band = _BANDS[method](data, grid, alpha)
        if (inside := best_fitting(band, len(grid))) is None:
            raise InputError(
                f"the model is rejected at the {100 * level:g}% level: no prior gives a marginal "
                f"that fits the data by method {method!r}. Check the model, such as the "
                "standard errors, and that any grid of yours is wide and fine enough"
            )

        columns = [values for values in asked.likelihood.columns().values() if values.ndim]
        firsts, group = group_rows(columns)
        ends = np.empty((len(firsts), 2))
        open_ends = (
            np.isinf(data.likelihood.ranges()[0]) & (fit._record.options.grid is None) & (not tail)
        )
        for place, row in enumerate(firsts):
            report(f"interval {place + 1} of {len(firsts)}")
            logs = asked.likelihood.take([row]).kernel(as_argument(grid))[:, 0]
            if not logs.max() > -1e250:
                raise RowError(int(row), "its likelihood is 0 at every point of the grid")
            for side, shares in enumerate(extreme_posteriors(band, logs, target, inside)):
                ends[place, side] = shares @ target
                # Mass on the outermost point would go further, unless the likelihood cuts it off.
                outer, inner = ((0, 2), (-1, -3))[side]
                least = 1e-7 if logs[outer] > logs[inner] - 0.1 else 0.5
                if open_ends[side] and shares[outer] > least:
                    ends[place, side] = (-np.inf, np.inf)[side]
    ends = np.sort(ends.clip(0, 1) if tail else ends, axis=1)
    interval = Interval(ends[group, 0], ends[group, 1])
    interval.failures = tuple(band.failures)
    return interval


def _whole_range(data: InMemoryRows, asked: InMemoryRows, atoms: Floats, cuts: Floats) -> Floats:
    """Return points all over the range of θ, closest where the data and the asked rows are."""

    def lattice(sketch: Sketch, fineness: float, margin: float, most: int) -> Floats:
        (centre,), (width,) = sketch.estimate, sketch.std_error
        offsets = np.arange(-margin, margin + 1, 1 / fineness * 3)[:, None] * width
        centres, widths = (centre + offsets).ravel(), np.tile(width / fineness, len(offsets))
        return _thinned(cover(centres, widths, centres.min(), centres.max()), most)

    sketch = sketch_rows(data)
    (low,), (high,), bounds = sketch.low, sketch.high, data.likelihood.ranges()[0]
    points = [
        lattice(sketch, 1, 3, 300),
        _thinned(atoms, 200),
        _thinned(np.sort(sketch.estimate[0]), 30),
    ]
    told = replace(asked, weights=np.ones(len(asked))).informative()
    if len(told):
        own = sketch_rows(told)
        points.append(lattice(own, 2, 6, 400))
        low, high = min(low, own.low[0]), max(high, own.high[0])
    span = high - low + sketch.std_error.max()
    strides = span * 2.0 ** np.arange(0.5, 8, 0.5)
    points += [np.linspace(low - span, high + span, 180), low - strides, high + strides]
    # Near a finite end of the range, it is the distance from the end that matters.
    for end, edge in zip(bounds, (low, high), strict=True):
        if np.isfinite(end):
            points.append(end + (edge - end) * np.append(0, 0.7 ** np.arange(20)))
    points += [np.nextafter(cuts, -np.inf), cuts, np.nextafter(cuts, np.inf)]
    return np.unique(np.concatenate(points).clip(*bounds))


def _thinned(points: Floats, most: int) -> Floats:
    return points[np.unique(np.linspace(0, len(points) - 1, most).astype(np.intp))]
