"""Coverage of the regressions' intervals, and the efficiency of scale_mixture_regression."""

import numpy as np

import rebayes_py as rb

from .measure import header, row

ROWS = 200
ERRORS = {
    "Normal": lambda rng: rng.normal(size=ROWS),
    "t, 5 df": lambda rng: rng.standard_t(5, ROWS),
    "t, 3 df": lambda rng: rng.standard_t(3, ROWS),
    "t, 2 df": lambda rng: rng.standard_t(2, ROWS),
}


def _coverage(rng, atoms):
    x = rng.normal(size=ROWS)
    y = rng.poisson(np.exp(rng.choice(atoms, ROWS) + 0.3 * x))
    fit = rb.alldist("y ~ x", {"x": x, "y": y}, "poisson", k=2, tol=0.5)
    # The standard error of the last M-step's GLM, which takes the memberships as known.
    weights = fit.probabilities.to_numpy().T * np.exp(
        fit.prior.atoms[:, None] + fit.params["x"] * x
    )
    naive = (weights @ x**2 - (weights @ x) ** 2 / weights.sum(axis=1)).sum() ** -0.5
    return abs(fit.params["x"] - 0.3) < 1.96 * np.array([fit.bse["x"], naive])


def _errors(rng, draw):
    data = {"x": rng.normal(size=ROWS), "y": draw(rng)}
    fit = rb.scale_mixture_regression("y ~ x", data, solver="newton")
    low, high = fit.conf_int().loc["x"]
    return rb.glm("y ~ x", data).params["x"] ** 2, fit.params["x"] ** 2, low < 0 < high


def main():
    rng = np.random.default_rng(0)
    header("Atoms", "Observed information", "Last M-step")
    for atoms in ((0.5, 1.5), (0, 2)):
        row(atoms, *np.mean([_coverage(rng, atoms) for _ in range(1000)], axis=0))
    print()
    header("Errors", "Efficiency against least squares", "Coverage")
    for name, draw in ERRORS.items():
        plain, mixed, covered = np.mean([_errors(rng, draw) for _ in range(500)], axis=0)
        row(name, plain / mixed, covered)
