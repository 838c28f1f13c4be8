"""Panels, and the growth of the models whose sums are running sums."""

import warnings
from functools import partial

import numpy as np

import rebayes_py as rb

from .measure import at_most, header, in_new_process, race, row
from .workloads import PRIORS, Workload

UNITS = 10**5
AXES = np.linspace(-5, 5, 60), np.geomspace(0.2, 8, 60)


def _panel(prior):
    rng = np.random.default_rng(0)
    means, logs = (np.clip(PRIORS[prior](rng, UNITS), -4.5, 4.5) for _ in range(2))
    unit = np.repeat(np.arange(UNITS), rng.integers(4, 13, UNITS))
    return rng.normal(means[unit], np.exp(logs / 6)[unit]), unit


def _fit(y, unit):
    warnings.simplefilter("ignore", rb.ModelWarning)
    return rb.WGLVmix(y, unit, grid=AXES)


def _fit_once(prior):
    _fit(*_panel(prior))


def _likelihood(grid, t, squares, m):
    mean, variance = grid.T
    return np.exp(-m / 2 * np.log(variance) - (squares + m * (t - mean) ** 2) / (2 * variance))


def panels(prior):
    y, unit = _panel(prior)
    m = np.bincount(unit).astype(float)
    t = np.bincount(unit, y) / m
    columns = {"t": t, "squares": np.bincount(unit, (y - t[unit]) ** 2), "m": m}
    grid = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1).reshape(-1, 2)
    work = Workload(rb.WGLVmix, columns, grid, _likelihood)
    (one_pass, seconds), (_, fit) = race(work.one_pass, lambda: _fit(y, unit), repeats=2)
    masses = (grid[:, None] == fit.prior.atoms).all(axis=2) @ fit.prior.masses
    peak = at_most(in_new_process(_fit_once, prior)[1], 1000)
    row(prior, one_pass, seconds, at_most(seconds / one_pass, 4), peak, work.true_gap(masses))


def independent(fewest, most, spread):
    """Time the default WLVmix on Normal means and lognormal variances."""
    rng, units = np.random.default_rng(1), 20_000
    unit = np.repeat(np.arange(units), rng.integers(fewest, most + 1, units))
    means, variances = rng.normal(0, spread, units), rng.lognormal(0, spread / 2, units)
    y = rng.normal(means[unit], np.sqrt(variances)[unit])
    (seconds,), _ = race(lambda: rb.WLVmix(y, unit), repeats=2)
    row(f"{fewest} to {most}", spread, at_most(seconds, 5))


def _steps(rows):
    rng = np.random.default_rng(0)
    x, thresholds = rng.normal(0, 2, rows), rng.logistic(size=rows)
    return {rb.Umix: (rng.exponential(size=rows),), rb.Cosslett: (x, x >= thresholds)}


def main():
    header("WGLVmix, prior", "Pass (s)", "Fit (s)", "Fit / pass", "Peak MB", "True gap")
    for prior in PRIORS:
        panels(prior)
    print()
    header("WLVmix on 20,000 units: values in each", "The means' sd", "Seconds")
    for case in ((4, 12, 1), (5, 5, 1), (1, 8, 1), (2, 6, 1), (3, 3, 2), (10, 30, 2)):
        independent(*case)
    print()
    header("Model", "Grid", "10^4 rows (s)", "10^5 rows (s)", "Ratio")
    for model in (rb.Umix, rb.Cosslett):
        for grid in (None, 300):
            fits = [partial(model, *_steps(n)[model], grid=grid) for n in (10**4, 10**5)]
            (small, large), _ = race(*fits, repeats=5)
            row(model.__name__, grid or "automatic", small, large, at_most(large / small, 30))
