"""The figure of a profile likelihood."""

from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import FITTED, GUIDE, RIVAL, plain


def plot_profile(
    ax: Axes,
    values: Floats,
    relative_logliks: Floats,
    *,
    name: str,
    estimate: float,
    interval: Floats,
    level: float,
    threshold: float,
) -> None:
    """Draw one parameter's profile, less its maximum, and the interval above the threshold."""
    ax.plot(values, relative_logliks, ".-", color=FITTED, label="profile")
    ax.axhline(threshold, color=GUIDE, linestyle=":", linewidth=1)
    low, high = interval
    ax.axvspan(
        low, high, color=RIVAL, alpha=0.25, label=f"{100 * level:g}%: {low:.4g} to {high:.4g}"
    )
    ax.set(
        xlabel=plain(name),
        ylabel="log-likelihood less its maximum",
        title=f"Estimate {estimate:.4g}",
    )
    ax.locator_params("x", nbins=6)
    ax.legend(frameon=False)
