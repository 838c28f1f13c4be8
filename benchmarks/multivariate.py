"""MGLmix beside npeb, at scale, against linear shrinkage, and the coverage of its intervals.

npeb is no dependency, and its table is skipped without it. To run it, install npeb and scikit-learn
in a scratch environment. ``python -m benchmarks.multivariate coverage`` runs one table.
"""

import contextlib
import io
import resource
import sys
import time
import warnings
from concurrent.futures.process import BrokenProcessPool
from importlib.util import find_spec

import numpy as np

import rebayes_py as rb

from .measure import at_least, at_most, header, in_new_process, row

#: npeb is stopped after this many CPU seconds. Raise it to see its default finish at 5,000 rows.
NPEB_SECONDS = 90
PRIORS = ("Normal", "weak Normal", "Student", "ring", "clusters", "sparse")


def draw(kind, n, d, rng):
    """Return the true means."""
    normal = rng.normal(size=(n, d))
    if kind == "Normal":
        return normal @ (np.eye(d) + 0.3)
    if kind == "weak Normal":
        return 0.3 * normal
    if kind == "Student":
        return normal / np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    if kind == "ring":
        normal[:, 2:] = 0
        return 4 * normal / np.linalg.norm(normal, axis=1, keepdims=True)
    if kind == "clusters":
        return rng.normal(0, 2, (4, d))[rng.integers(4, size=n)]
    return 3 * normal * (rng.random((n, 1)) < 0.2)


def simulate(kind, n, d, seed=0):
    """Return the true means, the rows, and a covariance for each, with variances near 1."""
    rng = np.random.default_rng(seed)
    theta, terms = draw(kind, n, d, rng), 2 * d + 2
    roots = rng.normal(size=(n, d, terms)) * rng.uniform(0.6, 1.4, (n, 1, 1)) / np.sqrt(terms)
    x = theta + (roots @ rng.normal(size=(n, terms, 1)))[..., 0]
    return theta, x, roots @ roots.swapaxes(1, 2)


def timed(function, *arguments, **named):
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = function(*arguments, **named)
    return result, time.process_time() - began


def _npeb_fit(n, atoms):
    """Return npeb's log-likelihood and its time. The process ends if it takes too long."""
    _, x, cov = simulate("ring", n, 2)
    with contextlib.redirect_stdout(io.StringIO()):
        import npeb

        model, precisions = npeb.GLMixture(atoms_init=x[:atoms]), np.linalg.inv(cov)
        limit = int(time.process_time()) + 1 + NPEB_SECONDS
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        seconds = timed(model.fit, x, precisions)[1]
    return n * model.score(x, precisions), seconds


def rival():
    if find_spec("npeb") is None:
        print("npeb is not installed, so that comparison is skipped.")
        return
    print("A ring in two dimensions, in CPU seconds. By default npeb has an atom at every row.\n")
    header("rows", "npeb's atoms", "MGLmix", "npeb", "ratio", "gain in loglik")
    for n, atoms in ((1000, 1000), (5000, 500), (5000, 5000)):
        fit, own = timed(rb.MGLmix, *simulate("ring", n, 2)[1:])
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        try:
            (loglik, other), _ = in_new_process(_npeb_fit, n, atoms)
            row(n, atoms, own, other, other / own, at_least(fit.loglik - loglik, 0))
        except BrokenProcessPool:
            if sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before < NPEB_SECONDS:
                raise
            ratio = f"over {at_least(NPEB_SECONDS / own, 20)}"
            row(n, atoms, own, f"stopped at {NPEB_SECONDS}", ratio, "unknown")


def _large_fit(kind, prior):
    theta, x, cov = simulate(kind, 100_000, 5)
    fit, seconds = timed(rb.MGLmix, x, cov, prior=prior)
    lower, upper = fit.posterior().interval()
    error, covered = (fit.predict() - theta) ** 2, (lower <= theta) & (theta <= upper)
    return len(fit.prior.masses), fit.converged, seconds, error.mean(), covered.mean()


def scale():
    print("100,000 rows in five dimensions, with their intervals.\n")
    header("truth", "prior", "masses", "converged", "CPU s", "error", "coverage", "peak MB")
    for kind, prior in (("clusters", "npmle"), ("Normal", "npmle"), ("Normal", "normal_mixture")):
        found, peak = in_new_process(_large_fit, kind, prior)
        row(kind, prior, *found, at_most(peak, 1000))


def errors():
    print("Squared error over linear shrinkage's, at 500 rows: npmle / normal_mixture.")
    print("A star marks a fit that warned that the NPMLE does not pay.\n")
    header("truth", *(f"d = {d}" for d in (2, 5, 10, 20)))
    for kind in ("Normal", "Student", "clusters", "sparse"):
        cells = []
        for d in (2, 5, 10, 20):
            theta, x, cov = simulate(kind, 500, d)
            priors = ("npmle", "normal_mixture", "normal")
            fits = [timed(rb.MGLmix, x, cov, prior=prior)[0] for prior in priors]
            own, mixture, linear = (((fit.predict() - theta) ** 2).mean() for fit in fits)
            star = "*" * ("does not pay" in fits[0].summary())
            cells.append(f"{own / linear:.2f}{star} / {mixture / linear:.2f}")
        row(kind, *cells)


def coverage():
    print("Coverage of 95% intervals over 3,000 units: the worst coordinate's / the mean.\n")
    cases = [(d, n) for d in (2, 5, 10) for n in (100, 1000)]
    header("truth", *(f"d = {d}, n = {n}" for d, n in cases))
    for kind in PRIORS:
        cells = []
        for d, n in cases:
            covered = []
            for seed in range(3000 // n):
                theta, x, cov = simulate(kind, n, d, seed)
                # The NPMLE has the same companion, and so the same intervals.
                lower, upper = rb.MGLmix(x, cov, prior="normal_mixture").posterior().interval()
                covered.append((lower <= theta) & (theta <= upper))
            each = np.vstack(covered).mean(axis=0)
            cells.append(f"{each.min():.3f} / {each.mean():.3f}")
        row(kind, *cells)


TABLES = {table.__name__: table for table in (rival, scale, errors, coverage)}


def main(names=()):
    for name in names or TABLES:
        TABLES[name]()
        print()


if __name__ == "__main__":
    main(sys.argv[1:])
