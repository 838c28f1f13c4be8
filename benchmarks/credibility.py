"""Credibility: the rules' errors, the coverage of intervals and bands, and the cost."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import rebayes_py as rb

from .measure import at_most, header, row

RULES = ["gamma", "npmle", "premium"]
PRIORS = {
    "Gamma": lambda rng, n: rng.gamma(2, 0.5, n),
    "lognormal": lambda rng, n: rng.lognormal(-0.32, 0.8, n),
    "a bad tenth": lambda rng, n: np.where(rng.random(n) < 0.1, 4.0, 2 / 3),
}


def counts(swing):
    def draw(rng, means):
        shocks = rng.gamma(swing**-2, swing**2, len(means)) if swing else 1
        return rng.poisson(means * shocks)

    return draw


def amounts(severity):
    def draw(rng, means):
        row = np.repeat(np.arange(len(means)), rng.poisson(means))
        return np.bincount(row, severity(rng, len(row)), len(means))

    return draw


#: The kind, the claims of a typical period, and how they are drawn. All severities have mean 1.
PERIODS = {
    "Poisson": ("counts", 0.3, counts(0)),
    "overdispersed": ("counts", 2.0, counts(0.7)),
    "exponential losses": ("amounts", 1.0, amounts(lambda rng, n: rng.exponential(1, n))),
    "lognormal losses": ("amounts", 1.0, amounts(lambda rng, n: rng.lognormal(-1.125, 1.5, n))),
    "Pareto losses": ("amounts", 5.0, amounts(lambda rng, n: 1.2 * rng.pareto(2.2, n))),
}


def portfolio(rng, prior, periods, risks, years=5):
    """Return the true rates, and the arguments of `credibility`."""
    kind, size, draw = PERIODS[periods]
    theta, risk = PRIORS[prior](rng, risks), np.repeat(np.arange(risks), years)
    exposure = size * rng.lognormal(0, 0.8, risks)[risk] * rng.uniform(0.7, 1.3, len(risk))
    given = {"claims": draw(rng, theta[risk] * exposure), "exposure": exposure, "risk": risk}
    return theta, given | {"period": np.tile(np.arange(years), risks), "kind": kind}


def errors(rng, risks=500, samples=6):
    print(f"Squared error as a share of Bühlmann-Straub's: {samples} samples of {risks} risks.\n")
    header("periods", "prior", *RULES, "coverage", "premium / truth")
    for periods in PERIODS:
        for prior in PRIORS:
            found = []
            for _ in range(samples):
                theta, given = portfolio(rng, prior, periods, risks)
                found.append(rb.credibility(**given).assign(theta=theta))
            t = pd.concat(found)
            squares = (t[["buhlmann_straub", *RULES]].sub(t.theta, axis=0) ** 2).mean()
            coverage = t.theta.between(t.lower, t.upper).mean()
            shares = squares[RULES] / squares["buhlmann_straub"]
            row(periods, prior, *shares, coverage, t.premium.sum() / t.theta.sum())


def true_curve(curve, rates, swing):
    """Return the posterior means under the true prior, of which ``rates`` is a large sample."""
    means = np.outer(curve.exposure, rates)
    claims, size = curve.claims.to_numpy()[:, None], curve.periods.to_numpy()[:, None]
    if "periods_with_loss" in curve:  # These are Poisson sums of exponential losses.
        some = curve.periods_with_loss.to_numpy()[:, None]
        root = 2 * np.sqrt(means / size * np.maximum(claims, 1e-9) / np.maximum(some, 1))
        logs = some * (np.log(means) / 2 + np.log(special.i1e(root)) + root) - means
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    elif swing:
        chances = stats.nbinom.pmf(claims, size / swing**2, size / (size + means * swing**2))
    else:
        chances = stats.poisson.pmf(claims, means)
    return chances @ rates / chances.sum(axis=1)


def bands(rng, risks=500, samples=30):
    print(f"\n95% bands that hold the whole true curve: {samples} samples of {risks} risks.\n")
    header("periods", "prior", "coverage", "median width / premium")
    for periods, years, swing in (
        ("Poisson", 1, 0),
        ("overdispersed", 4, 0.7),
        ("exponential losses", 4, 0),
    ):
        for prior, draw in PRIORS.items():
            rates = np.sort(draw(rng, 400_000))[50::100]
            held, widths = [], []
            for _ in range(samples):
                given = portfolio(rng, prior, periods, risks, years)[1] | {"period": None}
                curves = pd.DataFrame(rb.credibility(**given).attrs["curve"])
                for _, curve in curves.groupby("exposure"):
                    truth = true_curve(curve, rates, swing)
                    held.append(((curve.lower <= truth) & (truth <= curve.upper)).all())
                    widths.append(np.median((curve.upper - curve.lower) / truth))
            row(f"{years} × {periods}", prior, np.mean(held), np.median(widths))


def cost(rng):
    def seconds(function, *args, **named):
        began = time.process_time()
        function(*args, **named)
        return time.process_time() - began

    print("\nCPU time for 10⁶ policy-years.\n")
    header("case", "seconds", "in Pmix fits")
    given = portfolio(rng, "Gamma", "Poisson", 200_000)[1]
    plain = seconds(rb.Pmix, given["claims"], given["exposure"])
    factors = pd.DataFrame(rng.integers(8, size=(10**6, 4))).astype("category")
    cases = {
        "counts": given,
        "counts, factors and trend": given | {"factors": factors, "trend": True},
        "amounts": portfolio(rng, "Gamma", "lognormal losses", 200_000)[1],
        "one period": {name: given[name] for name in ("claims", "exposure")},
    }
    for name, arguments in cases.items():
        row(name, spent := seconds(rb.credibility, **arguments), at_most(spent / plain, 20))


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.ModelWarning)
        for part in (errors, bands, cost):
            part(np.random.default_rng(0))
