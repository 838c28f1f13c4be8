"""The coverage of default 95% intervals and the default false discovery rate, by simulation."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import rebayes_py as rb

from .measure import header, row

#: Each case is simulated until it has this many units, in at least 10 and at most 200 samples.
UNITS, FDR = 20_000, 0.1


def normal(draw, error=1.0):
    def simulate(rng, n):
        theta, sigma = draw(rng, n), error * rng.lognormal(0, 0.3, n)
        return theta, rb.GLmix, {"x": rng.normal(theta, sigma), "sigma": sigma}

    return simulate


def nulls(share):
    return normal(lambda rng, n: (rng.random(n) > share) * rng.normal(0, 3, n))


def rare_claims(rng, n):
    theta, exposure = rng.gamma(2, 0.05, n), rng.uniform(0.1, 3, n)
    return theta, rb.Pmix, {"x": rng.poisson(theta * exposure), "exposure": exposure}


def large_counts(rng, n):
    theta, exposure = rng.lognormal(0, 0.4, n), rng.lognormal(5, 1.5, n)
    return theta, rb.Pmix, {"x": rng.poisson(theta * exposure), "exposure": exposure}


def zero_inflated(rng, n):
    theta = (rng.random(n) < 0.6) * rng.beta(2, 4, n)
    return theta, rb.Bmix, {"x": rng.binomial(12, theta), "k": 12}


def variances(rng, n):
    theta, m = rng.lognormal(0, 0.7, n), rng.integers(3, 12, n)
    return theta, rb.GVmix, {"x": theta * rng.chisquare(m - 1) / (m - 1), "m": m}


def student(rng, n):
    theta = rng.laplace(0, 1.5, n)
    return theta, rb.TLmix, {"x": theta + rng.standard_t(4, n), "df": 4}


def lifetimes(rng, n):
    theta = np.log(rng.gamma(1.5, 1 / 1.5, n))
    death, leaving = np.sqrt(rng.exponential(np.exp(-theta))), rng.exponential(3, n)
    rows = {"x": np.minimum(death, leaving), "alpha": 2, "event": death < leaving}
    return theta, rb.Weibullmix, rows


def uniform(rng, n):
    theta = rng.gamma(3, 1, n)
    return theta, rb.Umix, {"x": rng.uniform(0, theta)}


def thresholds(rng, n):
    theta, x = rng.normal(size=n), rng.uniform(-3, 3, n)
    return theta, rb.Cosslett, {"x": x, "y": x >= theta}


def panel(model):
    def simulate(rng, n):
        theta = np.column_stack((rng.normal(size=n), rng.lognormal(0, 0.5, n)))
        unit = np.repeat(np.arange(n), rng.integers(3, 10, n))
        return theta, model, {"y": rng.normal(theta[unit, 0], theta[unit, 1] ** 0.5), "id": unit}

    return simulate


def two_shares(rng, n):
    theta, k = rng.beta(4, 6, (n, 2)), rng.integers(5, 80, (n, 2))
    return theta, rb.B2mix, {"x": rng.binomial(k, theta), "k": k}


SMOOTH = normal(lambda rng, n: rng.normal(0, 1.5, n))
#: Each has a way to simulate, the number of units, and the value that selected ones should exceed.
CASES = {
    "Normal means, 10 rows": (SMOOTH, 10, 1),
    "Normal means, 300 rows": (SMOOTH, 300, 1),
    "Normal means, 5,000 rows": (SMOOTH, 5000, 1),
    "t with 3 df": (normal(lambda rng, n: rng.standard_t(3, n)), 300, 1),
    "Errors of 5% of the prior's sd": (normal(lambda rng, n: rng.normal(size=n), 0.05), 300, 1),
    "Pure noise": (nulls(1), 300, 0),
    "90% nulls at the threshold": (nulls(0.9), 1000, 0),
    "60% nulls at the threshold": (nulls(0.6), 1000, 0),
    "30% nulls at the threshold": (nulls(0.3), 1000, 0),
    "Student errors": (student, 300, 1),
    "Rare claims": (rare_claims, 2000, 0.1),
    "Large counts": (large_counts, 300, 1.2),
    "Shares, 40% of them 0": (zero_inflated, 300, 0.2),
    "Variances": (variances, 300, 1),
    "Censored lifetimes": (lifetimes, 300, -0.5),
    "`Umix`": (uniform, 300, 3),
    "`Cosslett`": (thresholds, 300, 0),
    "Panel, joint prior": (panel(rb.WGLVmix), 300, None),
    "Panel, independent priors": (panel(rb.WTLVmix), 300, None),
    "Two shares": (two_shares, 300, None),
}


def one_sample(name, seed):
    """Return, with and without calibration, each coordinate's coverage and the false share."""
    warnings.simplefilter("ignore", rb.ModelWarning)
    simulate, n, cut = CASES[name]
    theta, model, rows = simulate(np.random.default_rng([n, seed]), n)
    fit, found = model(**rows, solver="newton"), []
    theta = theta.reshape(n, -1)
    leaders = np.argsort(-fit.predict().reshape(n, -1), axis=0)[: n // 10]
    for calibrate in (True, False):
        low, high = (end.reshape(n, -1) for end in fit.posterior().interval(calibrate=calibrate))
        covered, false = (low <= theta) & (theta <= high), np.nan
        if cut is not None:
            chosen = rb.select(fit, above=cut, fdr=FDR, calibrate=calibrate).selected.to_numpy()
            false = np.sum(theta[chosen] <= cut) / max(chosen.sum(), 1)
        top = np.take_along_axis(covered, leaders, axis=0).mean(axis=0)
        found.append([covered.mean(axis=0), top, np.full(len(top), false)])
    return found


def main(units=UNITS, names=CASES, run=None):
    header(
        "Case", "Coverage", "In the top tenth", "FDR", "Uncalibrated coverage", "Uncalibrated FDR"
    )
    with ProcessPoolExecutor() as pool:
        for name in names:
            samples = int(np.clip(units // CASES[name][1], 10, 200))
            found = list((run or pool.map)(one_sample, [name] * samples, range(samples)))
            (coverage, top, fdr), (old_coverage, _, old_fdr) = np.mean(found, axis=0)
            cells = coverage, top, fdr[:1], old_coverage, old_fdr[:1]
            texts = (", ".join(f"{v:.2f}" for v in cell).replace("nan", "") for cell in cells)
            row(name, *texts)
