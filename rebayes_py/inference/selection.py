"""Choosing units, with control of the false discovery rate."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, Ints, as_level, as_number, require, require_whole
from ..base.errors import InputError
from ..mixture.fit import Fit
from ..priors.discrete import QUANTILE_SLACK, Prior
from ..priors.posterior import Posterior
from .targets import cut_of, one_component, side_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def select(
    fit: Fit,
    *,
    above: float | None = None,
    below: float | None = None,
    top: float | None = None,
    fdr: float | None = None,
) -> "pd.DataFrame":
    """Rank the units by their posterior probability of belonging to a set, and choose the best.

    Parameters
    ----------
    fit : Fit
        A fit whose θ has one component.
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

    Returns
    -------
    DataFrame
        A row per unit, in input order: ``probability``; ``rank``, from 1; ``q_value``, the mean
        posterior error of the units ranked this high or higher; and ``selected``. Units with the
        same posterior share a rank, and are selected all or none.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se)
    >>> print(rb.select(fit, above=15, fdr=0.1).selected.sum())
    23
    """
    one_component(fit, "select")
    if sum(value is not None for value in (above, below, top)) != 1:
        raise InputError("pass exactly one of above, below and top")
    if fdr is not None:
        require(0 < as_number("fdr", fdr) < 1, "fdr", fdr, "it must be between 0 and 1")
    rows, atoms = fit._fitted_rows().in_memory(), fit.prior.atoms
    if top is None:
        belongs, cut = side_of(atoms, above, below), cut_of(above, below)
    else:
        belongs, cut = _top_share(fit.prior, as_number("top", top))
    # The error is summed by itself, as 1 - probability would round the surest units together.
    values = np.column_stack((belongs, 1 - belongs, atoms if below is None else -atoms))
    probability, error, merit = Posterior(fit.prior, rows)._map(partial(_sums, values)).T

    order, group = _ranked(probability, error, merit)
    weights = np.bincount(group, rows.weights[order])
    errors = np.bincount(group, error[order]) / np.bincount(group)
    counts = np.cumsum(weights)
    q_values = np.divide(np.cumsum(weights * errors), counts, out=errors.copy(), where=counts > 0)
    q_values = np.minimum.accumulate(q_values[::-1])[::-1].clip(0, 1)
    chosen = q_values <= fdr if fdr is not None else (errors < 0.5) | (top is not None)
    if top is not None:
        chosen &= counts * QUANTILE_SLACK <= top * counts[-1]
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = group
    table = rows.frame(
        {
            "probability": probability.clip(0, 1),
            "rank": np.searchsorted(group, place) + 1,
            "q_value": q_values[place],
            "selected": chosen[place],
        }
    )
    table.attrs["cut"] = float(cut)
    return table


def _sums(values: Floats, probabilities: Floats) -> Floats:
    return probabilities.T @ values


def _top_share(prior: Prior, top: float) -> tuple[Floats, float]:
    """Return the part of each atom that lies in the top share, and the atom at the cut."""
    require(0 < top < 1, "top", top, "it must be a share between 0 and 1, such as 0.1")
    higher = np.append(np.cumsum(prior.masses[:0:-1])[::-1], 0)
    belongs = ((top - higher) / prior.masses).clip(0, 1)
    return belongs, prior.atoms[np.argmax(belongs > 0)]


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
    fit: Fit, selection: Any, ax: "Axes | None" = None, *, units: int = 30, level: float = 0.95
) -> "Axes":
    """Draw a league table: the leading units' posterior means and intervals, and the cut.

    Parameters
    ----------
    fit : Fit
        The fit that was passed to `select`.
    selection : DataFrame
        What `select` returned, in its order. Its index labels the units.
    ax : matplotlib axes, optional
        Where to draw.
    units : int
        How many to show.
    level : float
        The intervals' level.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools").set_index("school")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se)
    >>> rb.plot_league(fit, rb.select(fit, top=0.1)).get_xlabel()
    'mean'
    """
    from ..plots.league import draw_league

    one_component(fit, "plot_league")
    require_whole("units", units)
    rows = fit._fitted_rows().in_memory()
    if "rank" not in getattr(selection, "columns", ()) or len(selection) != len(rows):
        raise InputError("selection must be the whole table that select returned for this fit")
    labels = rows.frame({"weight": rows.weights}).index
    if not selection.index.equals(labels) and selection.index.isin(labels).all():
        raise InputError("selection has been reordered; pass it as select returned it")
    leaders = np.argsort(selection["rank"].to_numpy(), kind="stable")[:units]
    posterior = Posterior(fit.prior, rows.take(leaders))
    return draw_league(selection.iloc[leaders], posterior, as_level(level), ax)
