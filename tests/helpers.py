"""Data, and calculations that share no code with the package."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit, huber, logsumexp

import rebayes_py as rb

ROOT = Path(__file__).parent.parent
SOLVERS = ("clarabel", "newton", "em")
ignore_model_warnings = pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning")


def need(name):
    """Skip unless a data set can be had without a network."""
    if name in rb.datasets._EXTERNAL:
        file = rb.datasets._EXTERNAL[name][0].rpartition("/")[2]
        if not Path(os.environ.get("REBAYES_DATA", ""), file).is_file():
            pytest.skip(f"{file} can't be shipped; set REBAYES_DATA to a folder that has it")


@cache
def table(name):
    need(name)
    if name == "two_groups":
        return pd.read_csv(ROOT / "tests/data/two_groups.csv")
    if name in rb.datasets.names():
        return rb.datasets.load(name)
    if not (path := Path(os.environ.get("REBAYES_DATA", ""), f"{name}.csv")).is_file():
        pytest.skip(f"{path.name} can't be shipped; set REBAYES_DATA to a folder that has it")
    return pd.read_csv(path)


def judged(logs, masses, weights=None):
    """Return the log-likelihood and the gap for an n x m matrix of log-likelihoods."""
    weights = np.ones(len(logs)) if weights is None else np.asarray(weights, dtype=float)
    marginal = logsumexp(logs[:, masses > 0] + np.log(masses[masses > 0]), axis=1)
    gradient = logsumexp(logs - marginal[:, None], b=weights[:, None] / weights.sum(), axis=0)
    return weights @ marginal, weights.sum() * gradient.max()


def on_grid(fit):
    """Return the fit's masses, with a 0 for each grid point that has none."""
    same = fit.grid.reshape(len(fit.grid), 1, -1) == fit.prior.atoms.reshape(
        len(fit.prior.masses), -1
    )
    return same.all(axis=2) @ fit.prior.masses


def _weibull(theta, x, alpha, lam, event, entry):
    distribution = stats.weibull_min(alpha, scale=np.exp(-theta / alpha) / lam)
    return np.where(event, distribution.logpdf(x), distribution.logsf(x)) - distribution.logsf(
        entry
    )


def _gompertz(v, x, alpha, theta, event, entry):
    distribution = stats.gompertz(c := np.exp(v) * theta / alpha, scale=1 / alpha)
    # SciPy's own logsf underflows here.
    return np.where(event, distribution.logpdf(x), -c * np.expm1(alpha * x)) + c * np.expm1(
        alpha * entry
    )


def _truncated(theta, x, exposure, support):
    distribution = stats.poisson(theta * exposure)
    window = [distribution.logpmf(count) for count in range(support[0], support[1] + 1)]
    return distribution.logpmf(x) - logsumexp(window, axis=0)


def _huber(theta, x, sigma, k):
    area = quad(lambda z: np.exp(-huber(k, z)), -60, 60, points=[-k, k], epsabs=0, epsrel=1e-13)[0]
    return -huber(k, (x - theta) / sigma) - np.log(sigma * area)


def _noncentral(theta, x, df):
    with np.errstate(divide="ignore"):
        return np.log(stats.nct.pdf(x, df, theta))


def _variance(v, s, m):
    return stats.gamma.logpdf(s, (m - 1) / 2, scale=2 * v / (m - 1))


def _joint(name, z, rng):
    n, other = len(z), z + rng.choice([-0.5, 0.5], len(z))
    m, chances = 2 + rng.poisson(8 * np.exp(other)), np.linspace(0.02, 0.98, 12)
    means, rates = np.linspace(-3, 3, 12), np.geomspace(1, 80, 12)
    if name == "GLVmix":
        given = {"t": rng.normal(z, np.sqrt(np.exp(other) / m))}
        given |= {"s": np.exp(other) * rng.chisquare(m - 1) / (m - 1), "m": m}

        def log_density(p, t, s, m):
            return stats.norm.logpdf(t, p[:, 0], np.sqrt(p[:, 1] / m)) + _variance(p[:, 1], s, m)

        return given, (means, np.geomspace(0.02, 12, 12)), log_density
    if name == "NPmix":

        def log_density(p, x, m):
            return stats.norm.logpdf(x, p[:, 0], m**-0.5) + stats.poisson.logpmf(m, p[:, 1])

        return {"x": rng.normal(z, m**-0.5), "m": m}, (means, rates), log_density
    if name == "BPmix":

        def log_density(p, x, m):
            return stats.binom.logpmf(x, m, p[:, 0]) + stats.poisson.logpmf(m, p[:, 1])

        return {"x": rng.binomial(m, expit(z)), "m": m}, (chances, rates), log_density
    k = rng.integers(5, 40, (n, 2))
    given = {"x": rng.binomial(k, expit(np.column_stack((z, other)))), "k": k}
    return given, (chances, chances), lambda p, x, k: stats.binom.logpmf(x, k, p).sum(axis=-1)


def simulated(name, n, rng):
    """Return a model, its arguments, a grid, and SciPy's n x m log-likelihoods on any points."""
    z = rng.choice([-1.0, 0.3, 1.0], n) + 0.1 * rng.normal(size=n)
    if name in JOINT:
        given, grid, log_density = _joint(name, z, rng)
    elif name == "Gammamix":
        shape = rng.uniform(1, 9, n)
        given, grid = {"x": rng.gamma(shape, np.exp(z)), "shape": shape}, np.geomspace(0.01, 30, 60)
        log_density = lambda t, x, shape: stats.gamma.logpdf(x, shape, scale=t)  # noqa: E731
    elif name == "TLmix":
        df, sigma = rng.uniform(3, 9, n), rng.uniform(0.5, 2, n)
        given = {"x": 3 * z + sigma * rng.standard_t(df), "df": df, "sigma": sigma}
        grid, log_density = (
            np.linspace(-9, 9, 60),
            lambda t, x, df, sigma: stats.t.logpdf(x, df, t, sigma),
        )
    elif name == "Tncpmix":
        df = rng.integers(4, 40, n)
        given = {"x": rng.normal(2 * z) / np.sqrt(rng.chisquare(df) / df), "df": df}
        grid, log_density = np.linspace(-3, 3, 20), _noncentral
    elif name == "HLmix":
        sigma = rng.uniform(0.5, 2, n)
        given = {"x": 3 * z + sigma * rng.logistic(size=n) / 1.4, "sigma": sigma, "k": 1.345}
        grid, log_density = np.linspace(-9, 9, 60), _huber
    elif name == "Umix":
        given, grid = {"x": rng.uniform(0, np.exp(z))}, np.linspace(0.1, 6, 60)
        log_density = lambda t, x: stats.uniform.logpdf(x, 0, t)  # noqa: E731
    elif name == "Cosslett":
        x = rng.uniform(-2, 2, n)
        given, grid = {"x": x, "y": 1 * (x >= z)}, np.linspace(-2.1, 2.1, 60)
        log_density = lambda t, x, y: stats.bernoulli.logpmf(y, 1.0 * (x >= t))  # noqa: E731
    elif name == "GLmix":
        sigma = rng.uniform(0.5, 2, n)
        given = {"x": 2 * z + sigma * rng.normal(size=n), "sigma": sigma}
        grid, log_density = (
            np.linspace(-9, 9, 60),
            lambda t, x, sigma: stats.norm.logpdf(x, t, sigma),
        )
    elif name == "GVmix":
        m = rng.integers(4, 30, n)
        given = {"x": np.exp(z) * rng.chisquare(m - 1) / (m - 1), "m": m}
        grid = np.geomspace(0.003, 30, 60)
        log_density = lambda t, x, m: _variance(t, x, m)  # noqa: E731
    elif name == "Pmix":
        exposure = rng.uniform(1, 8, n)
        given = {"x": rng.poisson(np.exp(z) * exposure), "exposure": exposure}
        grid = np.linspace(0, 12, 60)
        log_density = lambda t, x, exposure: stats.poisson.logpmf(x, t * exposure)  # noqa: E731
    elif name == "Pmix truncated":
        exposure = rng.uniform(2, 5, n)
        x = rng.poisson(np.exp(z) * exposure).clip(1, 14)
        given = {"x": x, "exposure": exposure, "support": (1, 14)}
        grid, log_density = np.geomspace(0.01, 50, 60), _truncated
    elif name == "Bmix":
        k = rng.integers(5, 60, n)
        given = {"x": rng.binomial(k, 1 / (1 + np.exp(-z))), "k": k}
        grid, log_density = np.linspace(0, 1, 60), lambda t, x, k: stats.binom.logpmf(x, k, t)
    else:
        lam = rng.uniform(0.5, 2, n)
        death, leaving = np.sqrt(rng.exponential(np.exp(-2 * z))) / lam, rng.exponential(3, n)
        x = np.minimum(death, leaving)
        given = {"x": x, "alpha": 2.0, "lam": lam, "event": death < leaving}
        given["entry"] = np.full(n, x.min() / 2)  # Staggered entry is not a plain mixture.
        grid, log_density = np.linspace(-10, 10, 60), _weibull
        if name == "Gompertzmix":
            given |= {"alpha": 0.7, "theta": given.pop("lam")}
            log_density = _gompertz
    tall = {key: v[:, None] if isinstance(v, np.ndarray) else v for key, v in given.items()}
    return getattr(rb, name.split()[0]), given, grid, lambda points: log_density(points, **tall)


MODELS = ("GLmix", "GVmix", "Pmix", "Pmix truncated", "Bmix", "Weibullmix", "Gompertzmix")
MODELS += ("Gammamix", "TLmix", "Tncpmix", "HLmix", "Umix", "Cosslett")
JOINT = ("GLVmix", "NPmix", "BPmix", "B2mix")
PANELS = ("WGLVmix", "WLVmix", "WTLVmix", "WGVmix")


def panel(units, rng, least=2):
    """Return an unbalanced panel in long form, with its rows in no order."""
    sizes = np.append(5, rng.integers(least, 9, units - 1))
    unit = rng.permutation(np.repeat(np.arange(units), sizes))
    means, variances = rng.choice([-1.0, 2.0], units), rng.choice([0.5, 3.0], units)
    w = rng.uniform(0.5, 2, len(unit))
    return {"y": rng.normal(means[unit], np.sqrt(variances[unit] / w)), "id": unit, "w": w}


def any_model(name, n, rng):
    """Return any model with its arguments and a grid. A panel has n units."""
    if name not in PANELS:
        return simulated(name, n, rng)[:3]
    axes = np.linspace(-4, 5, 15), np.geomspace(0.05, 20, 15)
    return getattr(rb, name), panel(n, rng), axes[1] if name == "WGVmix" else axes


def rows_of(given, rows):
    return {key: v[rows] if isinstance(v, np.ndarray) else v for key, v in given.items()}
