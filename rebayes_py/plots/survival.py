"""Censored or truncated lifetimes, whose histogram would mislead."""

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from ..mixture.prior import Prior
from ..mixture.rows import Part
from ..mixture.survey import sampled
from .axes import FITTED, GUIDE
from .marginal import log_marginals_at


def _spells(rows: Part) -> tuple[Floats, Floats, Floats]:
    """Return each row's entry, exit and event."""
    columns = rows.likelihood._columns()
    entry, end, event = columns.get("entry", 0.0), columns["x"], columns.get("event", 1.0)
    return np.broadcast_to(entry, end.shape), end, np.broadcast_to(event, end.shape)


def kaplan_meier(rows: Part) -> tuple[Floats, Floats]:
    """Return times from the first entry on, and the product-limit estimate just after each."""
    entry, end, event = _spells(rows)
    times, place = np.unique(end, return_inverse=True)
    deaths = np.bincount(place, rows.weights * event)
    joins = np.bincount(np.searchsorted(times, entry, "right"), rows.weights, len(times) + 1)[:-1]
    at_risk = np.cumsum((np.bincount(place, rows.weights) - np.append(joins[1:], 0))[::-1])[::-1]
    survival = np.cumprod(np.clip(1 - deaths / np.maximum(at_risk, 1e-300), 0, 1))
    return np.append(entry.min(), times), np.append(1.0, survival)


def plot_fitted_survival(prior: Prior, rows: Part, ax: Axes) -> None:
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
