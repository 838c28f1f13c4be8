"""The panels of a credibility analysis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from .axes import DATA, FITTED, GUIDE, RIVAL, plain

# Of more risks than this, the most extreme are drawn with an even selection of the others.
_MOST_RISKS = 2000
# Up to this many risks are named.
_NAMED_RISKS = 12
# Linear axes are crowded if a rate is this many times the mean.
_CROWDED = 20
# From this value up, ticks are written as 200k or 15M.
_MANY_DIGITS = 1e5


def _drawn(values: Any) -> Any:
    """Return the rows to draw, among them those with the largest values."""
    if len(values) <= _MOST_RISKS:
        return np.arange(len(values))
    order, half = np.argsort(values), _MOST_RISKS // 2
    return np.r_[order[: -half : len(values) // half], order[-half:]]


def _spread_out(ax: Axes, x: Any, y: Any) -> None:
    """Use axes that are logarithmic above the mean, if a few risks would crowd out the rest."""
    ax.locator_params("x", nbins=5)
    if x.max() > _CROWDED * y.mean() > 0 and x.min() >= 0:
        threshold = 10 ** np.round(np.log10(y.mean()))
        ax.set_xscale("symlog", linthresh=threshold)
        ax.set_yscale("symlog", linthresh=threshold)


def plot_rules(table: Any, ax: Axes) -> Axes:
    gamma, npmle = table["gamma"].to_numpy(), table["npmle"].to_numpy()
    ends = [min(gamma.min(), npmle.min()), max(gamma.max(), npmle.max())]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1, label="equal premiums")
    rows = _drawn(gaps := abs(npmle - gamma))
    ax.plot(gamma[rows], npmle[rows], "o", color=FITTED, markersize=4, label="risks")
    for row in np.argsort(-gaps)[:3]:
        if gaps[row] > 0.05 * (ends[1] - ends[0]):
            place = gamma[row], npmle[row]
            ax.annotate(plain(table.index[row]), place, (4, 4), textcoords="offset points")
    ax.set(xlabel="premium under a Gamma prior", ylabel="premium under the NPMLE")
    ax.set_title("Two Bayes rules")
    _spread_out(ax, gamma, npmle)
    ax.margins(0.08)
    ax.legend(frameon=False)
    return ax


def plot_experience(table: Any, ax: Axes) -> Axes:
    risks = table[table["observed"].notna()]
    risks = risks.iloc[_drawn(risks["observed"].to_numpy())]
    observed, premium = risks["observed"].to_numpy(), risks["premium"].to_numpy()
    label = f"{100 * table.attrs['level']:g}% intervals"
    ax.vlines(observed, risks["lower"], risks["upper"], color=DATA, linewidth=1, label=label)
    line = np.clip([observed.min(), observed.max()], None, risks["upper"].max())
    label = "past average" if table.attrs["trend"] else "full credibility"
    ax.plot(line, line, "--", color=GUIDE, linewidth=1, label=label)
    _spread_out(ax, observed, premium)
    ax.plot(observed, premium, "o", color=FITTED, markersize=4, label="premiums")
    if len(risks) <= _NAMED_RISKS:
        for name, x, y in zip(risks.index, observed, premium, strict=True):
            ax.annotate(plain(name), (x, y), (4, 4), textcoords="offset points")
    ax.set(xlabel="observed, per unit of exposure", ylabel="premium", title="Experience rating")
    ax.margins(0.15 if len(risks) <= _NAMED_RISKS else 0.05)
    ax.legend(frameon=False, loc="upper left")
    return ax


def plot_curve(table: Any, ax: Axes) -> Axes:
    facts = table.attrs
    ax.set(ylabel="premium", title="Premium curve")
    if not (curves := {name: np.array(values) for name, values in facts["curve"].items()}):
        ax.text(0.5, 0.5, "There are no claims.", ha="center", transform=ax.transAxes)
        return ax
    sizes = np.unique(curves["exposure"])
    size = sizes[len(sizes) // 2]
    curve = {name: values[curves["exposure"] == size] for name, values in curves.items()}
    counted = facts["kind"] == "counts"
    claims, label = curve["claims"] / (1 if counted else size), f"{100 * facts['level']:g}% band"
    ax.fill_between(
        claims, curve["lower"], curve["upper"], color=FITTED, alpha=0.15, linewidth=0, label=label
    )
    styles: dict[str, dict[str, Any]] = {
        "npmle": {"color": FITTED, "label": "NPMLE"},
        "gamma": {"color": RIVAL, "label": "Gamma"},
        "buhlmann_straub": {"color": GUIDE, "linestyle": "--", "label": "Bühlmann-Straub"},
        "premium": {"color": "black", "marker": "o", "markersize": 3, "label": "premium"},
    }
    for rule, style in styles.items():
        if rule in curve:
            ax.plot(claims, curve[rule], linewidth=1.2, **style)
    exposure = f"{size:,.0f}" if size >= 1000 else f"{size:.3g}"
    axis = "claims" if counted else "losses per unit of exposure"
    ax.set_xlabel(f"{axis},\nat next period's level" if facts["trend"] else axis)
    ax.set_title(f"Premium at an exposure of {exposure}")
    ax.locator_params("x", integer=counted, nbins=5)
    # A multiplier in the corner would run into the label, so each tick has its own prefix.
    if abs(claims).max() >= _MANY_DIGITS:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.legend(frameon=False)
    return ax


PANELS = {"rules": plot_rules, "experience": plot_experience, "curve": plot_curve}
