"""Figures of a profile likelihood."""

from typing import Any

import numpy as np

from ..inference.profile import Profile
from .axes import FITTED, GUIDE, RIVAL, panels


def plot_profile(profile: Profile, axes: Any, level: float) -> Any:
    surface = profile._surface
    axes = panels(axes, len(surface.bounds))
    ends, _ = profile._interval(level)
    for axis, ax in enumerate(axes):
        low, high = surface.bounds[axis]
        if len(axes) == 1:
            values, logliks = profile.values.ravel(), profile.logliks
        else:
            margin = np.ptp(ends[axis]) / 2
            values = np.linspace(
                max(ends[axis, 0] - margin, low), min(ends[axis, 1] + margin, high), 9
            )
            logliks = np.array([surface.along(axis, (v - low) / (high - low)) for v in values])
        ax.plot(values, logliks - profile.loglik, ".-", color=FITTED, label="profile")
        ax.axhline(profile._cut(level) - profile.loglik, color=GUIDE, linestyle=":", linewidth=1)
        span = f"{100 * level:g}%: {ends[axis, 0]:.4g} to {ends[axis, 1]:.4g}"
        ax.axvspan(*ends[axis], color=RIVAL, alpha=0.25, label=span)
        ax.set(
            xlabel="parameter" if surface.single else f"parameter {axis}",
            ylabel="log-likelihood less its maximum",
            title=f"Estimate {np.ravel(profile.estimate)[axis]:.4g}",
        )
        ax.locator_params("x", nbins=6)
        ax.legend(frameon=False)
    return axes[0] if surface.single else axes
