"""Diagnostic figures of regressions, drawn from arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from ..base.arrays import Floats, Mask
from .axes import DATA, FITTED, GUIDE, RIVAL, panel, panels
from .priors import plot_atoms

# With more dots than this, a vector file grows too large to open quickly.
_MOST_VECTOR_DOTS = 5000


def _dots(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    ax.plot(x, y, "o", markersize=3.5, alpha=0.7, rasterized=len(x) > _MOST_VECTOR_DOTS, **style)


def _predictions(ax: Axes, responses: Floats, means: Floats, name: str) -> None:
    ends = [min(responses.min(), means.min()), max(responses.max(), means.max())]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1)
    _dots(ax, responses, means, color=FITTED)
    ax.set(xlabel=name, ylabel="prediction", title="Predictions")


def _residuals(ax: Axes, predictor: Floats, residuals: Floats) -> None:
    ax.axhline(0, color=GUIDE, linestyle="--", linewidth=1)
    _dots(ax, predictor, residuals, color=FITTED)
    ax.set(xlabel="linear predictor", ylabel="deviance residual", title="Residuals")


def _probabilities(ax: Axes, residuals: Floats, probabilities: Floats) -> None:
    for component, shares in enumerate(probabilities):
        _dots(ax, residuals, shares, color=f"C{component}")
    ax.set(xlabel="residual from the fixed part", ylabel="posterior probability")
    ax.set_title("Membership, a colour per atom")


def _quantiles(ax: Axes, intercepts: Floats) -> None:
    scores = ndtri((np.arange(len(intercepts)) + 0.5) / len(intercepts))
    ax.plot(scores, intercepts.mean() + intercepts.std() * scores, "--", color=GUIDE, linewidth=1)
    _dots(ax, scores, np.sort(intercepts), color=FITTED)
    ax.set(xlabel="Normal quantile", ylabel="posterior intercept", title="Units' effects")


def _disparity(ax: Axes, disparities: Floats) -> None:
    ax.plot(range(1, len(disparities)), disparities[1:], ".-", color=FITTED)
    ax.set(xlabel="EM step", ylabel="disparity", title="Disparity")


def _trajectories(ax: Axes, paths: Floats, residuals: Floats) -> None:
    ax.plot(paths[:, np.argsort(paths[-1])])
    _dots(ax, np.full(len(residuals), 1.04 * len(paths)), residuals, color=DATA)
    ax.set(xlabel="EM step", ylabel="atoms, with the residuals at right", title="EM trajectories")


_PANELS: dict[str, Callable[..., Any]] = {
    "predictions": _predictions,
    "residuals": _residuals,
    "prior": plot_atoms,
    "probabilities": _probabilities,
    "quantiles": _quantiles,
    "disparity": _disparity,
    "trajectories": _trajectories,
}


def plot_regression(arrays: Mapping[str, tuple[Any, ...]], axes: Any) -> Any:
    """Draw each named panel from its arrays, and return the axes."""
    axes = panels(axes, len(arrays))
    for (name, values), ax in zip(arrays.items(), axes, strict=True):
        _PANELS[name](ax, *values)
    return axes


def plot_tol_scan(
    tols: Floats, disparities: Floats, converged: Mask, best: tuple[float, float], ax: Axes | None
) -> Axes:
    ax = panel(ax)
    ax.plot(tols, np.where(converged, disparities, np.nan), ".-", color=FITTED)
    if not converged.all():
        ax.plot(tols[~converged], disparities[~converged], "x", color=GUIDE, label="not converged")
    ax.plot(*best, "o", color=RIVAL, label=f"best: {best[1]:.1f}")
    ax.set(xlabel="tol", ylabel="disparity", title="Disparity against tol")
    ax.legend(frameon=False)
    return ax
