"""Whether θ is related to its row's precision, which one prior for all rows can't allow for."""

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.threads import numerics
from ..likelihoods.base import SamplingModel
from ..observations.base import Rows
from ..observations.sketch import sampled

_FEWEST_ROWS, _MOST_ROWS = 20, 50_000
# A relation is clear if it is this many standard errors from 0, which chance gives about once in
# 10,000 tables for the two tests together.
_CLEAR = 4.0
# It must matter too: it must explain this share of the variance of θ, or change that variance by
# this share for each standard deviation of the rank of precision.
_EXPLAINED, _CHANGED = 0.02, 0.2


def precision_notes(rows: Rows) -> tuple[str, ...]:
    """Say so if the estimates' mean or spread clearly moves with their precision."""
    if len(rows) < _FEWEST_ROWS or not _has_unbiased_estimates(rows.likelihood):
        return ()
    with numerics():
        some = sampled(rows, _MOST_ROWS).informative()
        relation = _relation(some.likelihood, some.weights) if len(some) >= _FEWEST_ROWS else None
    if relation is None:
        return ()
    return (
        f"the estimates are related to their precision: {relation}. This fit has one prior for all "
        "rows, so it shrinks some of them wrongly. rebayes_py.shrink, or 'rebayes shrink', lets "
        "the prior move with precision and covariates",
    )


def _has_unbiased_estimates(model: SamplingModel) -> bool:
    return model.location_errors() is not None or model.sized_counts() is not None


def _noise(model: SamplingModel, weights: Floats) -> tuple[Floats, Floats]:
    """Return unbiased estimates of θ, and rough variances that don't depend on them."""
    if (errors := model.location_errors()) is not None:
        return errors.x, np.broadcast_to(errors.sigma**2, len(weights))
    counts = model.sized_counts()
    assert counts is not None
    size = np.broadcast_to(counts.size, len(weights))
    return counts.x / size, counts.variance((weights @ counts.x) / (weights @ size)) / size


def _relation(model: SamplingModel, weights: Floats) -> str | None:
    # Means are compared, as ranks of the estimates would move with precision under a skewed prior.
    estimates, noise = _noise(model, weights)
    if not noise.max() > (1 + 1e-6) * noise.min():
        return None
    _, place, counts = np.unique(-noise, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[place]
    spread = np.median(noise)
    for _ in range(5):  # The variance of θ, by the method of moments.
        shares = weights / (spread + noise)
        squares = (estimates - np.average(estimates, weights=shares)) ** 2
        spread = max(np.average(squares - noise, weights=shares**2 / weights), 0)
    slope, score = _trend(estimates, ranks, weights, spread + noise)
    if abs(score) > _CLEAR and slope**2 > _EXPLAINED * spread:
        return f"more precise rows have {'higher' if slope > 0 else 'lower'} values"
    if (errors := model.location_errors()) is None or errors.df is not None:
        return None
    slope, score = _trend(squares - noise, ranks, weights, 2 * (spread + noise) ** 2)
    if abs(score) > _CLEAR and abs(slope) > _CHANGED * spread:
        return f"θ seems to vary {'more' if slope > 0 else 'less'} among more precise rows"
    return None


def _trend(values: Floats, ranks: Floats, weights: Floats, variances: Floats) -> tuple[Any, Any]:
    """Return the weighted slope on the standardised ranks, and its score statistic.

    The statistic takes the largest of three variances, as skewed rows can make any one of them too
    small. Weights don't count as repeated rows, in case they aren't.
    """
    shares = weights / variances
    ranks = ranks - np.average(ranks, weights=shares)
    ranks /= np.sqrt(np.average(ranks**2, weights=shares))
    residuals, pulls = values - np.average(values, weights=shares), shares * ranks
    dispersion = max(np.average(residuals**2 / variances, weights=weights), 1)
    variance = max(pulls**2 @ residuals**2, dispersion * pulls**2 @ variances)
    return pulls @ residuals / shares.sum(), pulls @ residuals / np.sqrt(variance)
