"""What intervals for the Bayes rule and the test of homogeneity deliver, by simulation."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import norm

import rebayes_py as rb

from .measure import at_most, header, race, row
from .workloads import PRIORS

N, SAMPLES, TESTS = 1000, 100, 400
POINTS = np.array([0.0, 1.5, 3.0])


def _sample(prior, seed):
    rng = np.random.default_rng(seed)
    theta = PRIORS[prior](rng, N)
    return theta, theta + rng.normal(size=N)


def _true_means(prior):
    theta = PRIORS[prior](np.random.default_rng(0), 4 * 10**6)
    return np.array([np.average(theta, weights=norm.pdf(x - theta)) for x in POINTS])


def _one(prior, seed):
    warnings.simplefilter("ignore", rb.ModelWarning)
    fit = rb.GLmix(_sample(prior, seed)[1], solver="newton")
    try:
        localised = rb.confidence_interval(fit, POINTS)
    except rb.InputError:  # A rejected model counts as a miss.
        localised = np.full((2, len(POINTS)), np.nan)
    replicates = rb.bootstrap(fit, lambda f: f.predict(POINTS), 100, rng=seed)
    return [localised, np.quantile(replicates, [0.025, 0.975], axis=0)]


def _null_pvalue(model, seed):
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0.5, 2, 100)
    death, leaving = rng.weibull(2, 100), rng.exponential(2, 100)
    rows = {
        "GLmix": (rng.normal(0, spread), spread),
        "Pmix": (rng.poisson(3 * spread), spread),
        "Weibullmix": (np.minimum(death, leaving), 2, 1, death < leaving),
    }
    fit = getattr(rb, model)(*rows[model], solver="newton")
    return rb.homogeneity_test(fit, 19, rng=rng).pvalue


def main():
    with ProcessPoolExecutor() as pool:
        found = {p: list(pool.map(_one, [p] * SAMPLES, range(SAMPLES))) for p in PRIORS}
        models = ("GLmix", "Pmix", "Weibullmix")
        pvalues = {m: list(pool.map(_null_pvalue, [m] * TESTS, range(TESTS))) for m in models}
    header("True prior", "Interval", "Covers all three", *(f"Length at {x:g}" for x in POINTS))
    for prior, results in found.items():
        truth, ends = _true_means(prior), np.array(results)
        for name, (low, high) in zip(
            ("localised", "bootstrap"), ends.transpose(1, 2, 0, 3), strict=True
        ):
            covered = ((low <= truth) & (truth <= high)).all(axis=1).mean()
            row(prior, name, covered, *np.nanmean(high - low, axis=0))
    print()
    header("Homogeneous rows", "Rejected at 5%", "Rejected at 10%")
    for model, values in pvalues.items():
        row(model, *(np.mean(np.array(values) <= size) for size in (0.05, 0.1)))
    print()
    header("True prior", "Grid", "200 replicates (s)", "In 200 cold Newton fits")
    for prior in PRIORS:
        for grid in (None, 300):
            row(prior, grid or "automatic", *_bootstrap_cost(_sample(prior, 0)[1], grid))


def _bootstrap_cost(x, grid):
    fit = rb.GLmix(x, grid=grid, solver="newton")
    (warm, cold), _ = race(
        lambda: rb.bootstrap(fit, lambda f: f.prior.mean(), 200, rng=0),
        lambda: [rb.GLmix(x, grid=grid, solver="newton") for _ in range(200)],
        repeats=2,
    )
    return warm, at_most(warm / cold, 1)
