"""Default calls on 108 seeded random workloads: the slowest of each kind, beside its median."""

import time
from functools import partial

import numpy as np

import rebayes_py as rb

from . import workloads
from .measure import at_most, header, row

SEEDS = range(72, 81)


def _t4(rng, n):
    # Drawn after these, seed 78 puts an atom between a short step of the grid and a long one.
    rng.random(n), rng.laplace(1, 1.2, n), rng.gamma(2, 1, n)
    return rng.standard_t(4, n)


def _random_atoms(rng, n):
    return rng.choice(rng.normal(0, 4, 6), n, p=rng.dirichlet(np.ones(6)))


def _means(prior, **options):
    return rb.GLmix, partial(workloads.normal_means, prior, **options)


# Each kind's model, its way to draw the columns, and its rows.
KINDS = {
    **{name: (*kind, 10**6) for name, kind in workloads.KINDS.items() if "2%" not in name},
    "GLmix, t, 4 df": (*_means(_t4), 10**6),
    "GLmix, six random atoms": (*_means(_random_atoms), 10**6),
    "GLmix, Cauchy": (*_means(lambda rng, n: rng.standard_cauchy(n)), 3 * 10**4),
    "GLmix, errors of 10%": (*_means(workloads.MEANS["Normal"], scale=0.1), 3 * 10**4),
}


def main():
    header("Work", "Rows", "Median CPU seconds", "Slowest / median", "Most grid points")
    for name, (model, draw, rows) in KINDS.items():
        seconds, points = [], []
        for seed in SEEDS:
            columns = draw(np.random.default_rng(seed), rows)
            began = time.process_time()
            fit = model(**columns)
            seconds.append(time.process_time() - began)
            points.append(len(fit.grid))
            assert fit.converged, f"{name} did not converge for seed {seed}"
        median = float(np.median(seconds))
        row(name, f"{rows:,}", median, at_most(max(seconds) / median, 3), max(points))
