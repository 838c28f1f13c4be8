"""Coverage of the default 95% intervals in mixed regression, for 200 rows."""

import time
import warnings

import numpy as np
from scipy.special import stdtrit

import rebayes_py as rb

from .measure import header, row

ROWS, GROUPS, REPLICATES = 200, 50, 45
#: Each has mean 0 and standard deviation 1.
SHAPES = {
    "Normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "two-point": lambda rng, n: rng.choice([-1.0, 1.0], n),
}
CASES = [
    ("gaussian", "Normal", 1),
    ("gaussian", "Normal", 2),
    ("gaussian", "Normal", 5),
    ("gaussian", "skewed", 5),
    ("gaussian", "two-point", 2),
    ("poisson", "Normal", 1),
    ("poisson", "skewed", 1),
    ("poisson", "two-point", 1),
]


def sample(rng, family, shape, sd, units):
    """Draw rows in which x varies within units and z between them. Neither has any effect."""
    g = np.arange(ROWS) * units // ROWS
    eta = 1 + sd * SHAPES[shape](rng, units)[g]
    y = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
    return {"g": g, "x": rng.normal(size=ROWS), "z": rng.normal(size=units)[g], "y": y}


def fits(seed, family, shape, sd):
    rng = np.random.default_rng([seed, CASES.index((family, shape, sd))])
    grouped, single = (sample(rng, family, shape, sd, units) for units in (GROUPS, ROWS))
    yield rb.npml("y ~ x + z", grouped, family, groups="g", solver="newton")
    yield rb.allvc("y ~ x + z", grouped, family, groups="g")
    yield rb.alldist("y ~ x + z", single, family)


def covers(fit):
    """Return whether the default intervals hold 0, and then those by the observed information."""
    ends = fit.conf_int()
    reach = stdtrit(np.inf, 0.975) * np.sqrt(np.diag(fit.cov_params("information")))
    return [*((ends.lower < 0) & (ends.upper > 0)), *(abs(fit.params) < reach)]


def show(name, found):
    """Print a row from an array of shape (replicates, methods, intervals)."""
    npml, allvc, alldist = 100 * found.mean(axis=0)
    cells = *npml[:2], *allvc[:2], alldist[:2].mean(), npml[3]
    row(name, *(f"{cell:.0f}%" for cell in cells))


def main():
    warnings.simplefilter("ignore")
    terms = [f"{method}, {kind}" for method in ("npml", "allvc") for kind in ("within", "between")]
    header("Response, effect, sd", *terms, "alldist", "npml, between, by the information")
    began, every = time.process_time(), []
    for case in CASES:
        found = [[covers(fit) for fit in fits(seed, *case)] for seed in range(REPLICATES)]
        every.append(np.array(found))
        show(", ".join(map(str, case)), every[-1])
    show("All", np.concatenate(every))
    print(f"{REPLICATES} samples a row, in {time.process_time() - began:.0f} CPU seconds")
