"""What lifetimes show without a model: the Kaplan-Meier curve and the life table."""

import numpy as np

from ..base.arrays import Floats
from ..mixture.figures import log_marginals_at
from ..observations.base import InMemoryRows
from ..observations.sketch import sampled
from ..priors.base import MixingDistribution


def spells(rows: InMemoryRows) -> tuple[Floats, Floats, Floats]:
    """Return each row's entry, exit and event."""
    columns = rows.likelihood.columns()
    entry, end, event = columns.get("entry", 0.0), columns["x"], columns.get("event", 1.0)
    return np.broadcast_to(entry, end.shape), end, np.broadcast_to(event, end.shape)


def kaplan_meier(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return times from the first entry on, and the product-limit estimate just after each."""
    entry, end, event = spells(rows)
    times, place = np.unique(end, return_inverse=True)
    deaths = np.bincount(place, rows.weights * event)
    joins = np.bincount(np.searchsorted(times, entry, "right"), rows.weights, len(times) + 1)[:-1]
    at_risk = np.cumsum((np.bincount(place, rows.weights) - np.append(joins[1:], 0))[::-1])[::-1]
    survival = np.cumprod(np.clip(1 - deaths / np.maximum(at_risk, 1e-300), 0, 1))
    return np.append(entry.min(), times), np.append(1.0, survival)


def life_table(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the middles of intervals of time, and the deaths per time at risk in each."""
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
    return ((edges[1:] + edges[:-1]) / 2)[at_risk], deaths[at_risk] / np.diff(lived)[at_risk]


def expected_kaplan_meier(prior: MixingDistribution, rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return times, and what a fit expects of the Kaplan-Meier curve given who was at risk when."""
    entry, end, _ = spells(rows)
    times = np.linspace(entry.min(), end.max(), 300)
    entry, end, _ = spells(some := sampled(rows, 400))
    logs = log_marginals_at(prior, some, times, event=np.asarray(0.0))
    at_risk = some.weights[:, None] * ((entry[:, None] < times[1:]) & (end[:, None] > times[:-1]))
    lasting = (at_risk * np.nan_to_num(np.exp(np.diff(logs)))).sum(axis=0) / at_risk.sum(axis=0)
    return times, np.cumprod(np.append(1.0, np.nan_to_num(lasting, nan=1.0)))
