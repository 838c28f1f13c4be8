"""Choosing units, with control of the false discovery rate."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, Ints, as_flag, as_level, as_number, require, require_whole
from ..base.errors import InputError
from ..observations.sketch import locate
from ..priors.base import QUANTILE_SLACK, MixingDistribution, PosteriorBlock
from ..priors.posterior import Rivals
from .targets import coordinate_of, cut_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The data contradict an assumed shape of prior if priors of any shape expect this many times as
# many errors among the selected units. Less than this is often the chance of those looser fits.
_CONTRADICTION = 1.5


def select(
    fit: Any,
    *,
    above: float | None = None,
    below: float | None = None,
    top: float | None = None,
    fdr: float | None = None,
    calibrate: bool = True,
    null: bool | str = "auto",
    coordinate: str | int | None = None,
) -> "pd.DataFrame":
    """Rank the units by their posterior probability of belonging to a set, and choose the best.

    Parameters
    ----------
    fit : Fit or ShrinkFit
        Any mixture's fit.
    above : float, optional
        The set is θ > above.
    below : float, optional
        The set is θ < below.
    top : float, optional
        The set is this top share of the prior, such as 0.1, and at most that share of the units
        is selected. An atom that straddles the cut belongs in part, so that the share is exact.
    fdr : float, optional
        Select the largest set whose mean posterior error is within this. By default, select
        the whole top share, or with above or below the units that more likely than not belong.
    calibrate : bool
        Take a unit's chance of being a false discovery as the largest under the fitted prior, an
        NPMLE's companion `Dirichlet` prior, and any null fit. With False, take it under the fitted
        prior alone, which for an NPMLE makes more false discoveries than it reports. A unimodal or
        parametric prior is joined by those two only if the data contradict its shape, in that
        they expect 1.5 times as many errors among the units that it would select.
    null : bool or "auto"
        Whether many units may have θ exactly at the threshold. The null fit is the NPMLE with a
        point there, under a penalty that favours it. "auto" uses it if it finds 75% nulls or more,
        or if the data show a clear spike at the threshold.
    coordinate : str or int, optional
        If θ has several coordinates, the name of the one to select by, or its place counted from
        0. The probabilities still draw on all that was observed of a unit.

    Returns
    -------
    DataFrame
        A row per unit, in input order: ``probability``; ``rank``, from 1; ``q_value``, the mean
        posterior error of the units ranked this high or higher; and ``selected``. Units with the
        same posterior share a rank, and are selected all or none. Its ``attrs`` hold the
        ``coordinate``, the ``cut``, the ``priors`` that were consulted, whether ``null_assumed``,
        and the ``null_mass`` if a null fit was made.

    See Also
    --------
    plot_league : Draw the leading units.
    Posterior.lfsr : The chance that a unit's sign is wrong.

    References
    ----------
    Gu, J. and Koenker, R. (2023). Invidious comparisons: ranking and selection as compound
    decisions. Econometrica 91, 1-41.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se)
    >>> print(rb.select(fit, above=15, fdr=0.1).selected.sum())
    22
    """
    axis = coordinate_of(fit, coordinate, "select")
    if sum(value is not None for value in (above, below, top)) != 1:
        raise InputError("pass exactly one of above, below and top")
    if fdr is not None:
        require(0 < as_number("fdr", fdr) < 1, "fdr", fdr, "it must be between 0 and 1")
    if top is not None:
        require(0 < as_number("top", top) < 1, "top", top, "it must be a share, such as 0.1")
    if not (isinstance(null, str) and null == "auto"):
        null = as_flag('null, unless it is "auto",', null)
    if null is True and (top is not None or not calibrate):
        raise InputError("null=True needs a threshold, from above or below, and calibrate=True")
    rows, threshold = fit._fitted_rows().in_memory(), None if top else cut_of(above, below)
    posterior = fit._posterior_of(rows)
    rivals = posterior._rivals(threshold, axis, calibrate, null)
    judged = partial(_judged, posterior, below is None, threshold, top, axis)
    merit = posterior.mean().reshape(len(rows), -1)[:, axis] * (1 if below is None else -1)
    probability, error, cut = judged(rivals)
    columns = _chosen(probability, error, merit, rows.weights, top, fdr)
    if rivals.of_any_shape and (counted := rows.weights * columns["selected"]).any():
        checked = judged(others := rivals.of_any_shape())
        if counted @ checked[1] > _CONTRADICTION * (counted @ error):
            rivals, columns = others, _chosen(*checked[:2], merit, rows.weights, top, fdr)
    table = rows.frame(columns)
    table.attrs = {
        "coordinate": axis,
        "cut": cut,
        "priors": ["fitted", *rivals.priors],
        "null_assumed": "null" in rivals.priors,
        "null_mass": rivals.null_mass,
    }
    return table


def _judged(
    posterior: Any, upper: bool, threshold: Any, top: float | None, axis: int, rivals: Rivals
) -> tuple[Floats, Floats, float]:
    """Return each unit's least chance of belonging, its greatest of not, and the fitted cut."""
    priors = [posterior._prior, *rivals.priors.values()]
    boundaries = [_top_share(p, top, axis) if top else (threshold, 0.0) for p in priors]
    dimension = posterior._rows.likelihood.dimension()
    chances = [
        posterior._map(partial(_chances, upper, np.full(dimension, cut), share, axis), prior)
        for prior, (cut, share) in zip(priors, boundaries, strict=True)
    ]
    return np.min(chances, axis=0)[:, 0], np.max(chances, axis=0)[:, 1], float(boundaries[0][0])


def _chosen(
    probability: Floats,
    error: Floats,
    merit: Floats,
    weights: Floats,
    top: float | None,
    fdr: float | None,
) -> dict[str, Any]:
    """Return the columns of the table that `select` gives."""
    order, group = _ranked(probability, error, merit)
    weights = np.bincount(group, weights[order])
    errors = np.bincount(group, error[order]) / np.bincount(group)
    counts = np.cumsum(weights)
    q_values = np.divide(np.cumsum(weights * errors), counts, out=errors.copy(), where=counts > 0)
    q_values = np.minimum.accumulate(q_values[::-1])[::-1].clip(0, 1)
    chosen = q_values <= fdr if fdr is not None else (errors < 0.5) | (top is not None)
    if top is not None:
        chosen &= counts * QUANTILE_SLACK <= top * counts[-1]
    place = np.empty(len(order), dtype=np.intp)
    place[order] = group
    return {
        "probability": probability.clip(0, 1),
        "rank": np.searchsorted(group, place) + 1,
        "q_value": q_values[place],
        "selected": chosen[place],
    }


def _chances(upper: bool, cuts: Floats, share: float, axis: int, block: PosteriorBlock) -> Floats:
    """Return the chances of belonging and of not belonging, where an atom at the cut does in part.

    The second is summed by itself, as 1 less the first would round the surest units together.
    """
    inside, outside = (block.tail(cuts, side, False)[:, axis] for side in (upper, not upper))
    on_cut = block.at(cuts[axis])[:, axis]
    return np.column_stack((inside + share * on_cut, outside + (1 - share) * on_cut))


def _top_share(prior: MixingDistribution, top: float, axis: int) -> tuple[float, float]:
    """Return where the prior's top share begins, and the part of any atom there that belongs."""
    cuts = prior.quantile(1 - top)
    under, up_to = prior.cdf([np.nextafter(cuts, -np.inf), cuts]).reshape(2, -1)[:, axis]
    cut = np.ravel(cuts)[axis]
    return cut, float(np.clip((top - 1 + up_to) / (up_to - under), 0, 1)) if up_to > under else 0.0


def _ranked(probability: Floats, error: Floats, merit: Floats) -> tuple[Ints, Ints]:
    """Return the units from best to worst, and for each of those the number of its tie."""
    # Equal rows can differ in their last bits, by their place in a block.
    with np.errstate(divide="ignore"):
        odds = np.round(np.log(error) - np.log(probability), 9)
    merit = np.round((merit.max() - merit) / (np.ptp(merit) or 1), 10)
    order = np.lexsort((merit, odds))
    odds, merit = odds[order], merit[order]
    return order, np.append(0, np.cumsum((odds[1:] != odds[:-1]) | (merit[1:] != merit[:-1])))


def plot_league(
    fit: Any,
    selection: Any,
    ax: "Axes | None" = None,
    *,
    units: int = 30,
    level: float = 0.95,
    calibrate: bool = True,
) -> "Axes":
    """Draw a league table: the leading units' posterior means and intervals, and the cut.

    Parameters
    ----------
    fit : Fit or ShrinkFit
        The fit that was passed to `select`.
    selection : DataFrame
        What `select` returned, in its order. Its index labels the units.
    ax : matplotlib axes, optional
        Where to draw.
    units : int
        How many to show.
    level : float
        The intervals' level.
    calibrate : bool
        As in `Posterior.interval`.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools").set_index("school")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se)
    >>> rb.plot_league(fit, rb.select(fit, top=0.1)).get_xlabel()
    'mean'
    """
    from ..plots.league import plot_league_table

    axis = coordinate_of(fit, getattr(selection, "attrs", {}).get("coordinate"), "plot_league")
    require_whole("units", units)
    rows = fit._fitted_rows().in_memory()
    if "rank" not in getattr(selection, "columns", ()) or len(selection) != len(rows):
        raise InputError("selection must be the whole table that select returned for this fit")
    labels = rows.frame({"weight": rows.weights}).index
    if not selection.index.equals(labels) and selection.index.isin(labels).all():
        raise InputError("selection has been reordered; pass it as select returned it")
    leaders = np.argsort(selection["rank"].to_numpy(), kind="stable")[:units]
    posterior = fit._posterior_of(shown := rows.take(leaders))
    table = posterior.to_frame(level := as_level(level), calibrate=calibrate)
    with np.errstate(all="ignore"):
        own = locate(shown)[0][axis]
    title = f"Posterior means and {100 * level:g}% intervals"
    if (source := table.attrs["interval_prior"]) != "fitted":
        title += f" ({source.replace('_', ' ').capitalize()})"
    ending = f"_{axis + 1}" * (rows.likelihood.dimension() > 1)
    estimates = [table[name + ending].to_numpy() for name in ("posterior_mean", "lower", "upper")]
    name = rows.likelihood.names()[axis]
    return plot_league_table(ax, selection.iloc[leaders], estimates, own, name, title)
