"""Experience rating: three credibility premiums side by side."""

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Column, Floats, as_level
from ..base.errors import InputError, RowError
from ..base.threads import numerics
from ..likelihoods.counts import Poisson
from ..models.counts import Pmix
from ..observations.base import InMemoryRows
from .gamma_poisson import columns, gamma_poisson

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _buhlmann_straub(claims: Floats, exposure: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the premiums and the credibility factors, taking claims as Poisson given the risk."""
    volume = weights * exposure
    observed = np.where(exposure > 0, claims / exposure, 0)
    mean, risks = volume @ observed / volume.sum(), weights[exposure > 0].sum()
    excess = volume @ (observed - mean) ** 2 - (risks - 1) * mean
    spread = volume.sum() - volume @ exposure / volume.sum()
    if not (risks > 1 and excess > 0 and spread > 0):
        return np.full(len(claims), mean), np.zeros(len(claims))
    factor = exposure / (exposure + mean * spread / excess)
    # This collective mean makes the premiums add up to the claims.
    collective = np.average(observed, weights=weights * factor)
    return factor * observed + (1 - factor) * collective, factor


def credibility(
    claims: Column,
    exposure: Column = 1.0,
    weights: Column = None,
    *,
    level: float = 0.95,
    calibrate: bool = True,
) -> "pd.DataFrame":
    """Estimate each risk's claim rate by three credibility rules.

    Parameters
    ----------
    claims : array of shape (n,)
        The number of claims of each risk.
    exposure : float or array of shape (n,)
        The volume behind them, such as policy years. All results are per unit of it.
    weights : array of shape (n,), optional
        How many risks each row stands for.
    level : float
        The level of the interval.
    calibrate : bool
        Take the interval from the NPMLE's companion prior, so that it holds its level.

    Returns
    -------
    DataFrame
        A row per risk: ``observed`` (NaN without exposure), ``buhlmann_straub`` and its
        ``credibility_factor``, the posterior means ``gamma`` and ``npmle``, and the NPMLE
        posterior's interval, ``lower`` to ``upper``.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> d = rb.datasets.load("auto_claims")
    >>> rb.credibility(d.claims, weights=d.policies).npmle[:3].round(2).tolist()
    [0.17, 0.36, 0.53]
    """
    level = as_level(level)
    with numerics():
        try:
            rows = InMemoryRows.checked(Poisson(claims, exposure), weights)
        except RowError as error:  # The likelihood knows the claims as x.
            raise RowError(error.row, error.problem.replace("x is", "claims is", 1)) from None
        counts, exposures = columns(rows)
        posterior = Pmix(counts, exposures, weights=rows.weights).posterior()
        linear, factor = _buhlmann_straub(counts, exposures, rows.weights)
        found = {
            "observed": counts / exposures,
            "buhlmann_straub": linear,
            "credibility_factor": factor,
            "gamma": gamma_poisson(counts, exposures, rows.weights).posterior_mean(),
            "npmle": posterior.mean(),
        }
    found["lower"], found["upper"] = posterior.interval(level, calibrate=calibrate)
    return rows.frame(found)


def plot_credibility(table: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draw the NPMLE premiums of a `credibility` table against the Gamma ones.

    The risks on which the two differ most are labelled by the table's index.
    """
    from ..plots.credibility import plot_rules

    if not {"gamma", "npmle"} <= set(getattr(table, "columns", ())):
        raise InputError("table must be the DataFrame that credibility() returns")
    return plot_rules(table, ax)
