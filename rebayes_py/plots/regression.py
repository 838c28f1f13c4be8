"""Diagnostic figures of regressions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from ..base.threads import numerics
from ..regression.finite import FiniteFit, TolScan
from ..regression.mixed import MixedFit, raw_atoms
from ..regression.results import Regression
from .axes import DATA, FITTED, GUIDE, RIVAL, panel, panels
from .mixture import plot_prior


def _dots(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    ax.plot(x, y, "o", markersize=3.5, alpha=0.7, rasterized=len(x) > 5000, **style)


def _predictions(fit: Regression, ax: Axes) -> None:
    y = fit._design.family.y
    means = y - fit.residuals("response").to_numpy()
    ends = [min(y.min(), means.min()), max(y.max(), means.max())]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1)
    _dots(ax, y, means, color=FITTED)
    name = "event" if fit._design.family.name == "weibull" else "response"
    ax.set(xlabel=name, ylabel="prediction", title="Predictions")


def _residuals(fit: Regression, ax: Axes) -> None:
    ax.axhline(0, color=GUIDE, linestyle="--", linewidth=1)
    _dots(ax, fit._eta, fit.residuals(), color=FITTED)
    ax.set(xlabel="linear predictor", ylabel="deviance residual", title="Residuals")


def _prior(fit: Any, ax: Axes) -> None:
    plot_prior(fit.prior, ax, ("random intercept" if isinstance(fit, MixedFit) else "variance",))


def _fixed_residuals(fit: MixedFit) -> Floats:
    """Return each unit's mean residual from the fixed part, which is on the atoms' scale."""
    design = fit._design
    intercepts = fit.prior.atoms.reshape(len(fit.prior.masses), -1)[:, :1]
    fixed = fit.prior.masses @ (fit._own_predictors() - intercepts)
    residuals = design.family.start() - fixed - (fit._residual_terms()[0] - fit._eta)
    return design.by_unit(residuals) / design.by_unit(np.ones(len(residuals)))


def _probabilities(fit: MixedFit, ax: Axes) -> None:
    residuals = _fixed_residuals(fit)
    for component, shares in enumerate(fit._probabilities):
        _dots(ax, residuals, shares, color=f"C{component}")
    ax.set(xlabel="residual from the fixed part", ylabel="posterior probability")
    ax.set_title("Membership, a colour per atom")


def _disparity(fit: FiniteFit, ax: Axes) -> None:
    values = fit._run.disparities
    ax.plot(range(1, len(values)), values[1:], ".-", color=FITTED)
    ax.set(xlabel="EM step", ylabel="disparity", title="Disparity")


def _trajectories(fit: FiniteFit, ax: Axes) -> None:
    run = fit._run
    paths = np.array([raw_atoms(run.mixture, theta)[:, 0] for theta in run.path])
    ax.plot(paths[:, np.argsort(paths[-1])])
    residuals = _fixed_residuals(fit)
    _dots(ax, np.full(len(residuals), 1.04 * len(paths)), residuals, color=DATA)
    ax.set(xlabel="EM step", ylabel="atoms, with the residuals at right", title="EM trajectories")


_PANELS: dict[str, Any] = {
    "predictions": _predictions,
    "residuals": _residuals,
    "prior": _prior,
    "probabilities": _probabilities,
    "disparity": _disparity,
    "trajectories": _trajectories,
}


def plot_regression(fit: Regression, axes: Any) -> Any:
    axes = panels(axes, len(fit._panels()))
    with numerics():
        for name, ax in zip(fit._panels(), axes, strict=True):
            _PANELS[name](fit, ax)
    return axes


def plot_tol_scan(scan: TolScan, ax: Axes | None) -> Axes:
    ax, table = panel(ax), scan.table
    ax.plot(table.index, table.disparity.where(table.converged), ".-", color=FITTED)
    if len(failed := table[~table.converged]):
        ax.plot(failed.index, failed.disparity, "x", color=GUIDE, label="not converged")
    ax.plot(scan.tol, scan.disparity, "o", color=RIVAL, label=f"best: {scan.disparity:.1f}")
    ax.set(xlabel="tol", ylabel="disparity", title="Disparity against tol")
    ax.legend(frameon=False)
    return ax
