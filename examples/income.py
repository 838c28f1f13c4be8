"""A simulated income panel: ignoring unequal variances biases the AR(1) coefficient.

Log income is a level α plus AR(1) shocks, whose variance differs from person to person and is
larger at low levels.
"""

from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import rebayes_py as rb

PEOPLE, YEARS, RHO = 600, 6, 0.5
rng = np.random.default_rng(0)
variance = rng.choice([0.02, 0.1, 1.0], PEOPLE, p=[0.55, 0.3, 0.15])
level = rng.normal(-0.2 * variance, 0.1)
shocks = np.sqrt(variance)[:, None] * rng.normal(size=(PEOPLE, YEARS))
shocks[:, 0] /= np.sqrt(1 - RHO**2)
for year in range(1, YEARS):
    shocks[:, year] += RHO * shocks[:, year - 1]
income = level[:, None] + shocks


def differenced(rho):
    """Return independent values with the mean (1 - rho) α, their precisions and the Jacobian."""
    y = np.column_stack(((1 - rho) * income[:, 0], income[:, 1:] - rho * income[:, :-1]))
    w = np.append((1 + rho) / (1 - rho), np.ones(YEARS - 1))
    return y, w, PEOPLE * np.log(1 - rho)


def unequal(rho):
    y, w, jacobian = differenced(rho)
    person = np.repeat(np.arange(PEOPLE), YEARS)
    fit = rb.WGLVmix(y.ravel(), id=person, w=np.tile(w, PEOPLE), solver="newton")
    return SimpleNamespace(loglik=fit.loglik + jacobian)


def equal(rho):
    y, w, jacobian = differenced(rho)
    means = y @ w / w.sum()
    squares, spare = ((y - means[:, None]) ** 2 @ w).sum(), PEOPLE * (YEARS - 1)

    def loglik(v):
        within = PEOPLE * np.log(w[0] / w.sum()) - spare * np.log(2 * np.pi * v) - squares / v
        return within / 2 + rb.GLmix(means, np.sqrt(v / w.sum()), solver="newton").loglik

    ends = (0.7 * squares / spare, 1.3 * squares / spare)
    best = minimize_scalar(lambda v: -loglik(v), bounds=ends, options={"xatol": 1e-3})
    return SimpleNamespace(loglik=jacobian - best.fun)


figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, (name, fit_at) in zip(axes, {"Unequal": unequal, "Equal": equal}.items(), strict=True):
    found = rb.profile(fit_at, (0.15, 0.7), points=5)
    low, high = found.interval()
    print(f"{name} variances: rho = {found.estimate:.3f} ({low:.3f} to {high:.3f}); truly {RHO}")
    found.plot(ax).set(xlabel="rho", title=f"{name} variances")
    ax.axvline(RHO, color="black", linewidth=1, label="true")
    ax.legend(loc="lower center", framealpha=1)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/income.png", dpi=130)
