"""What lifetimes show without a model: the Kaplan-Meier and Turnbull curves, and life tables."""

from typing import cast

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.survival import Lifetime
from ..mixture.figures import log_marginals_at
from ..observations.base import InMemoryRows
from ..observations.sketch import sampled
from ..priors.base import MixingDistribution
from .innermost import Innermost

# A gap per observation at which a Turnbull curve is right to the width of a line.
_PLOTTED_GAP = 1e-5
# The start of a study is thin if, before so many units are at risk, its events give the cumulative
# hazard this variance. One event among five at risk does.
_AMPLE, _THIN_VARIANCE = 20, 0.04


def spells(rows: InMemoryRows) -> tuple[Floats, Floats, Floats]:
    """Return each row's entry, exit and event. An event in an interval is put at its middle."""
    times = cast(Lifetime, rows.likelihood)
    end, event = times.x, np.maximum(times.died(), times.bracketed())
    if times.right is not None:
        end = np.where(times.bracketed(), (end + times.right) / 2, end)
    return np.broadcast_to(times.entered(), end.shape), end, np.broadcast_to(event, end.shape)


def observed_survival(rows: InMemoryRows, start: float) -> tuple[Floats, Floats, str]:
    """Return times from the start on, survival just after each, and the name of the estimate."""
    lifetimes = cast(Lifetime, rows.likelihood)
    if not lifetimes.bracketed().any():
        return *kaplan_meier(rows, start), "Kaplan-Meier"
    if (lifetimes.entered() > start).any():
        return *kaplan_meier(rows, start), "Kaplan-Meier of midpoints"
    ends = np.where(lifetimes.bracketed() | (lifetimes.died() == 1), lifetimes.right, np.inf)
    support = Innermost.of(lifetimes.x, ends)
    alive = 1 - np.cumsum(support.convex_minorant(rows.weights, _PLOTTED_GAP)[0])
    times = np.minimum(support.right, lifetimes.last_time())
    alive = np.append(1.0, alive)
    alive[-1] = alive[-1] if support.right[-1] < np.inf else alive[-2]
    past = np.searchsorted(times, start, "right")
    return np.append(start, times[past:]), alive[past:] / alive[past], "Turnbull"


def kaplan_meier(rows: InMemoryRows, start: float = 0.0) -> tuple[Floats, Floats]:
    """Return times from the start or first entry on, and the product-limit estimate after each."""
    entry, end, event = spells(rows)
    times, place = np.unique(end, return_inverse=True)
    deaths = np.bincount(place, rows.weights * event)
    joins = np.bincount(np.searchsorted(times, entry, "right"), rows.weights, len(times) + 1)[:-1]
    at_risk = np.cumsum((np.bincount(place, rows.weights) - np.append(joins[1:], 0))[::-1])[::-1]
    later = times > (start := max(start, entry.min()))
    survival = np.cumprod(np.clip(1 - deaths / np.maximum(at_risk, 1e-300), 0, 1)[later])
    return np.append(start, times[later]), np.append(1.0, survival)


def thin_start(rows: InMemoryRows) -> str | None:
    """Say so if, with staggered entry, the first events came while hardly anyone was at risk."""
    entry, end, event = spells(rows)
    order = np.argsort(np.concatenate((end, entry)), kind="stable")
    times, died = np.concatenate((end, entry))[order], np.append(event, 0 * entry)[order] > 0
    # Weights that are shares, and not counts, must not make every row seem a fraction of a unit.
    weights = rows.weights / min(rows.weights.min(), 1)
    at_risk = np.cumsum(changes := np.concatenate((-weights, weights))[order])
    ample = int(np.argmax(at_risk >= min(_AMPLE, at_risk.max() / 2)))
    risks = (at_risk - changes)[:ample][died[:ample]]
    if -changes[:ample][died[:ample]] @ risks**-2.0 < _THIN_VARIANCE:
        return None
    return (
        f"an event came before the time {times[ample]:.4g} with only {risks.min():.3g} at risk, so "
        "the prior, and survival from the earliest entry, rest on very few rows. Curves with "
        f"entry={times[ample]:.4g} are for the units alive then, and don't"
    )


def life_table(rows: InMemoryRows) -> tuple[Floats, Floats, str]:
    """Return the middles of intervals of time, the deaths per time at risk in each, and a name."""
    entry, end, event = spells(rows)
    times = np.unique(end)
    step = np.diff(times).min(initial=np.inf)
    recorded_in_steps = len(times) > 5 and np.ptp(times) < 200 * step
    if recorded_in_steps and rows.weights @ event > 20 * len(times):
        edges = np.arange(times[0] - step / 2, times[-1] + step, step).clip(entry.min())
    else:
        count = int(np.clip(np.sqrt(np.count_nonzero(event)), 2, 40))
        edges = np.linspace(entry.min(), end.max(), count + 1)
    lived = np.array([rows.weights @ (end.clip(None, edge) - entry).clip(0) for edge in edges])
    # A death on an edge belongs to the interval that it ends.
    place = (np.searchsorted(edges, end) - 1).clip(0, len(edges) - 2)
    deaths = np.bincount(place, rows.weights * event, len(edges) - 1)
    at_risk = np.diff(lived) > 0
    middles = (edges[1:] + edges[:-1]) / 2
    name = "life table" + " of midpoints" * bool(cast(Lifetime, rows.likelihood).bracketed().any())
    return middles[at_risk], deaths[at_risk] / np.diff(lived)[at_risk], name


def expected_kaplan_meier(prior: MixingDistribution, rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return times, and what a fit expects of the Kaplan-Meier curve given who was at risk when."""
    entry, end, _ = spells(rows)
    times = np.linspace(entry.min(), end.max(), 300)
    entry, end, _ = spells(some := sampled(rows, 400))
    logs = log_marginals_at(prior, some, times, event=np.asarray(0.0), right=None)
    at_risk = some.weights[:, None] * ((entry[:, None] < times[1:]) & (end[:, None] > times[:-1]))
    lasting = (at_risk * np.nan_to_num(np.exp(np.diff(logs)))).sum(axis=0) / at_risk.sum(axis=0)
    return times, np.cumprod(np.append(1.0, np.nan_to_num(lasting, nan=1.0)))
