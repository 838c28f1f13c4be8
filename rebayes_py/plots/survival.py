"""Figures of lifetimes: fitted curves over what the raw data show."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from ..base.threads import numerics
from ..models.survival_curves import Curves
from ..observations.base import InMemoryRows
from ..observations.sketch import sampled
from ..priors.discrete import Prior
from .axes import FITTED, GUIDE, panel, plain
from .marginal import log_marginals_at


def _spells(rows: InMemoryRows) -> tuple[Floats, Floats, Floats]:
    """Return each row's entry, exit and event."""
    columns = rows.likelihood.columns()
    entry, end, event = columns.get("entry", 0.0), columns["x"], columns.get("event", 1.0)
    return np.broadcast_to(entry, end.shape), end, np.broadcast_to(event, end.shape)


def kaplan_meier(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return times from the first entry on, and the product-limit estimate just after each."""
    entry, end, event = _spells(rows)
    times, place = np.unique(end, return_inverse=True)
    deaths = np.bincount(place, rows.weights * event)
    joins = np.bincount(np.searchsorted(times, entry, "right"), rows.weights, len(times) + 1)[:-1]
    at_risk = np.cumsum((np.bincount(place, rows.weights) - np.append(joins[1:], 0))[::-1])[::-1]
    survival = np.cumprod(np.clip(1 - deaths / np.maximum(at_risk, 1e-300), 0, 1))
    return np.append(entry.min(), times), np.append(1.0, survival)


def plot_fitted_survival(prior: Prior, rows: InMemoryRows, ax: Axes) -> None:
    """Draw the Kaplan-Meier curve, and what the fit expects of it given who was at risk when."""
    times, survival = kaplan_meier(rows)
    ax.step(times, survival, where="post", color=GUIDE, linewidth=1, label="Kaplan-Meier")
    some = sampled(rows, 400)
    entry, end, _ = _spells(some)
    times = np.linspace(times[0], times[-1], 300)
    logs = log_marginals_at(prior, some, times, event=np.asarray(0.0))
    at_risk = some.weights[:, None] * ((entry[:, None] < times[1:]) & (end[:, None] > times[:-1]))
    lasting = (at_risk * np.nan_to_num(np.exp(np.diff(logs)))).sum(axis=0) / at_risk.sum(axis=0)
    fitted = np.cumprod(np.append(1.0, np.nan_to_num(lasting, nan=1.0)))
    ax.plot(times, fitted, color=FITTED, label="fitted survival")
    ax.set(xlabel="time", ylabel="survival", title="Data and fit", ylim=(0, 1.03))
    ax.legend(frameon=False)


def life_table(rows: InMemoryRows) -> tuple[Floats, Floats]:
    """Return the middles of intervals of time, and the deaths per time at risk in each."""
    entry, end, event = _spells(rows)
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


def plot_curve(
    fit: Curves, kind: str, ax: Axes | None, label: str, data: bool, fixed: dict[str, float]
) -> Axes:
    """Draw the survival or the hazard, in the axes' next colour so that fits can be overlaid."""
    start = fit._population(fixed).entry
    ax = panel(ax)
    with numerics():
        rows = sampled(fit._rows.distinct(), 200_000)
        times = np.linspace(start, max(_spells(rows)[1].max(), 2 * start), 400)
        values = getattr(fit, kind)(times, **fixed)
        (line,) = ax.plot(times, values, label=plain(label), zorder=3)
        raw: dict[str, Any] = {"color": line.get_color(), "alpha": 0.55}
        name = "Kaplan-Meier" if kind == "survival" else "life table"
        raw["label"] = None if name in ax.get_legend_handles_labels()[1] else name
        if data and kind == "survival":
            ax.step(*kaplan_meier(rows), where="post", lw=1, **raw)
        elif data:
            middles, rates = life_table(rows)
            ax.plot(middles, rates, "o", markersize=3, **raw)
            # The last few deaths give wild rates, which would flatten the rest.
            top = 1.5 * max(np.quantile(rates, 0.9), np.quantile(values[1:], 0.95))
            ax.set_ylim(0, top if ax.get_autoscaley_on() else max(top, ax.get_ylim()[1]))
    ax.set(xlabel="time", ylabel=kind)
    ax.legend(frameon=False)
    return ax
