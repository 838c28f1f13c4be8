"""shrink against its rivals: error on held-out data, coverage in simulations, and speed.

The tables other than lahman_2018 are read from the folder REBAYES_DATA, and skipped without it.
Each has an estimate x with its error se, and an independent x_new with se_new.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import rebayes_py as rb

from .measure import at_least, at_most, header, row

TABLES = {
    "lahman_2018": "pitcher",
    "bball_2005": "pitcher",
    "chem97": "gcse",
    "insteval": "service",
    "upworthy_lift": "level",
}
NORMAL = {"prior": "normal", "precision": False}
METHODS = {
    "Linear": lambda d, z: rb.shrink("x ~ 1", d, sigma="se", **NORMAL),
    "GLmix": lambda d, z: rb.GLmix(d.x, sigma=d.se, solver="newton"),
    "Fay-Herriot": lambda d, z: rb.shrink(f"x ~ {z}", d, sigma="se", **NORMAL),
    "shrink": lambda d, z: rb.shrink(f"x ~ {z}", d, sigma="se"),
}
#: Each draws θ, given a covariate z and u, which is the standardised log of the standard error.
WORLDS = {
    "Normal, unrelated": lambda r, z, u: r.normal(size=len(z)),
    "Two points, unrelated": lambda r, z, u: r.choice([-1.5, 1.5], len(z)),
    "90% nulls, unrelated": lambda r, z, u: (r.random(len(z)) < 0.1) * r.normal(2, 2, len(z)),
    "No heterogeneity": lambda r, z, u: 0 * z,
    "Mean moves with precision": lambda r, z, u: -u + 0.5 * r.normal(size=len(z)),
    "Spread moves with precision": lambda r, z, u: np.exp(0.6 * u) * r.standard_t(5, len(z)) / 2,
    "Skewed, moves with both": lambda r, z, u: z - np.tanh(u) + r.exponential(0.7, len(z)),
}


def tables():
    for name, covariate in TABLES.items():
        if name in rb.datasets.names():
            yield name, covariate, rb.datasets.load(name)
        elif (path := Path(os.environ.get("REBAYES_DATA", ""), f"{name}.csv")).is_file():
            yield name, covariate, pd.read_csv(path)
        else:
            print(f"({name} is skipped: REBAYES_DATA has no {name}.csv)")


def held_out():
    print("Held-out squared error as a share of the raw estimates', less the held-out noise.\n")
    found = list(tables())
    header("Table", "Units", *METHODS, "shrink, no covariate")
    for name, covariate, d in found:
        fits = [method(d, covariate) for method in METHODS.values()]
        guesses = [fit.predict() for fit in (*fits, METHODS["shrink"](d, "1"))]
        errors = [np.mean((guess - d.x_new) ** 2 - d.se_new**2) for guess in (d.x, *guesses)]
        row(name, len(d), *(f"{error / errors[0]:.3f}" for error in errors[1:]))


def simulated(world, units, rng):
    z, u = rng.normal(size=(2, units))
    theta, se = WORLDS[world](rng, z, u), np.exp(0.5 * u)
    return pd.DataFrame({"x": rng.normal(theta, se), "se": se, "z": z, "theta": theta})


def judged(fit, d):
    """Return the squared error, coverage, that of the noisiest fifth, and the share of false."""
    table = fit.posterior().to_frame()
    covered = (table.lower <= d.theta) & (d.theta <= table.upper)
    chosen = rb.select(fit, above=0, fdr=0.1).selected
    false = (chosen & (d.theta <= 0)).sum() / max(chosen.sum(), 1)
    error = np.mean((table.posterior_mean - d.theta) ** 2) / np.mean(d.se**2)
    return error, covered.mean(), covered[d.se > d.se.quantile(0.8)].mean(), false


def coverage(units, repeats):
    print(f"\n{repeats} tables of {units} units: squared error as a share of the raw one,")
    print("coverage of 95% intervals (and in the noisiest fifth), and FDR of θ > 0 at 0.1.\n")
    names = "GLmix", "Fay-Herriot", "shrink"
    header("θ", *(f"Error, {n}" for n in names), *(f"Coverage, {n}" for n in names), "FDR, shrink")
    for world in WORLDS:
        samples = (simulated(world, units, np.random.default_rng(i)) for i in range(repeats))
        found = np.mean([[judged(METHODS[n](d, "z"), d) for n in names] for d in samples], axis=0)
        covers = (f"{overall:.2f} ({noisy:.2f})" for _, overall, noisy, _ in found)
        row(world, *(f"{v:.3f}" for v in found[:, 0]), *covers, at_most(found[-1, 3], 0.12))


def counts(units=500, repeats=8):
    print(f"\nCounts whose θ rises with their size: {repeats} tables of {units} units.\n")
    header("Counts", "Error, as a share of the plain model's", "Coverage", "Plain model's")
    for argument, model in (("trials", rb.Bmix), ("exposure", rb.Pmix)):
        found = []
        for rng in map(np.random.default_rng, range(repeats)):
            u = rng.normal(size=units)
            size, eta = np.ceil(20 * np.exp(u)), -2 + 0.3 * u + 0.4 * rng.normal(size=units)
            theta = expit(eta) if argument == "trials" else np.exp(eta)
            x = (
                rng.binomial(size.astype(int), theta)
                if model is rb.Bmix
                else rng.poisson(size * theta)
            )
            fits = rb.shrink("x ~ 1", {"x": x}, **{argument: size}), model(x, size, solver="newton")
            for table in (fit.posterior().to_frame() for fit in fits):
                covered = (table.lower <= theta) & (theta <= table.upper)
                found.append((np.mean((table.posterior_mean - theta) ** 2), covered.mean()))
        (error, covered), (rival, its) = np.reshape(found, (repeats, 2, 2)).mean(axis=0)
        row(argument, error / rival, at_least(covered, 0.93), its)


def speed():
    print("\nCPU seconds to fit, and to fit and predict.\n")
    header("Units", "GLmix", "shrink", "Plain fits", "shrink and predict")
    for units in (10_000, 100_000, 1_000_000):
        d = simulated("Skewed, moves with both", units, np.random.default_rng(0))
        times = [time.process_time()]
        rb.GLmix(d.x, sigma=d.se)
        times.append(time.process_time())
        fit = rb.shrink("x ~ z", d, sigma="se")
        times.append(time.process_time())
        fit.predict()
        plain, own, predicting = np.diff([*times, time.process_time()])
        row(f"{units:,}", plain, own, at_most(own / plain, 30), own + predicting)


def main():
    held_out()
    coverage(500, 20)
    coverage(15, 60)
    counts()
    speed()
