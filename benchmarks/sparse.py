"""Error rates for sparse effects, by simulation: selection, and moderated t tests."""

import warnings

import numpy as np

import rebayes_py as rb

from .measure import header, row

FDR, SAMPLES = 0.1, 30
EFFECTS = {
    "All null": lambda rng, n: np.zeros(n),
    "95% null, Normal": lambda rng, n: (rng.random(n) < 0.05) * rng.normal(0, 3, n),
    "80% null, t on 3 df": lambda rng, n: (rng.random(n) < 0.2) * 1.5 * rng.standard_t(3, n),
    "90% null, the rest at ±3": lambda rng, n: (rng.random(n) < 0.1) * rng.choice([-3, 3], n),
    "80% null, the rest positive": lambda rng, n: (rng.random(n) < 0.2) * rng.gamma(4, 0.7, n),
    "80% null, the rest negative": lambda rng, n: (rng.random(n) < 0.2) * -rng.gamma(4, 0.7, n),
    "No nulls, all negative": lambda rng, n: -rng.exponential(1.5, n),
    "No nulls, Normal": lambda rng, n: rng.normal(0, 1.5, n),
}
PRIORS = {
    "unimodal": "unimodal",
    "normal components": rb.Unimodal(components="normal"),
    "halfuniform": rb.Unimodal(components="halfuniform"),
    "point_normal": "point_normal",
    "point_laplace": "point_laplace",
    "point_exponential": "point_exponential",
    "normal": "normal",
}
VARIANCES = {
    "Equal": lambda rng, n: np.ones(n),
    "Inverse chi-square": lambda rng, n: 6 / rng.chisquare(6, n),
    "Two values, 1 and 10": lambda rng, n: rng.choice([1.0, 10.0], n),
}


def false_share(effects, prior, seed, rows=1000):
    rng = np.random.default_rng(seed)
    theta, sigma = effects(rng, rows), rng.lognormal(0, 0.3, rows)
    fit = rb.GLmix(rng.normal(theta, sigma), sigma, prior=prior, solver="newton")
    chosen = rb.select(fit, above=0, fdr=FDR)["selected"].to_numpy()
    return (theta[chosen] <= 0).sum() / max(chosen.sum(), 1)


def null_tests(variances, df, prior, seed, rows=2000):
    rng = np.random.default_rng(seed)
    sd = np.sqrt(variances(rng, rows))
    table = rb.moderated_t(rng.normal(0, sd), sd * np.sqrt(rng.chisquare(df, rows) / df), df, prior)
    shares = [(table["p_value"] <= level).mean() for level in (0.5, 0.05, 0.001)]
    return [*shares, (table["q_value"] <= FDR).any()]


def selection():
    print(f"The false discovery rate of select(above=0, fdr={FDR}), on 1,000 rows.\n")
    header("Effects", *PRIORS)
    for name, effects in EFFECTS.items():
        shares = [[false_share(effects, p, s) for s in range(SAMPLES)] for p in PRIORS.values()]
        row(name, *(f"{rate:.3f}" for rate in np.mean(shares, axis=1)))


def moderation():
    print(
        "\nThe shares of small p-values among 2,000 null rows, and of samples with a discovery.\n"
    )
    header("Variances", "df", "Prior", "p <= 0.5", "p <= 0.05", "p <= 0.001", f"Any q <= {FDR}")
    for name, variances in VARIANCES.items():
        for df in (2, 6):
            for prior in ("npmle", "limma"):
                found = [null_tests(variances, df, prior, seed) for seed in range(SAMPLES)]
                row(name, df, prior, *np.mean(found, axis=0).tolist())


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.ModelWarning)  # Some of the priors are meant to misfit.
        selection()
        moderation()
