"""Every likelihood under every class of prior, against quadrature of SciPy's densities.

Models and classes come from their registries, so a new one is tested without a change here. A
model needs only its entry in `simulated`.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rebayes_py as rb
from rebayes_py import models
from rebayes_py.models.registry import parts_of
from rebayes_py.prior_classes.base import prior_class, prior_words

from ..helpers import MODELS, PANELS, ignore_model_warnings, simulated

pytestmark = ignore_model_warnings
ROWS = 8
# The contract holds for any prior, so a rough fit will do.
QUICKLY = {"solver": "newton", "tol": 1e-3}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)
# Edges of cells for each shape of slab, in scales.
LADDERS = {"uniform": np.linspace(-1, 1, 9), "normal": np.linspace(-9, 9, 19)}
LADDERS["exponential"] = np.sinh(np.linspace(-4.2, 4.2, 23))
# The priors that no word names.
OTHERS = {"halfuniform": rb.Unimodal(components="halfuniform", null_weight=2)}
OTHERS["scale_mixture"] = rb.Unimodal(components="normal", null_weight=None)


def pairs():
    # A panel's likelihood is that of its units' means and variances, which GLVmix and GVmix have.
    # MGLmix has classes of its own, which models/test_multivariate.py holds against SciPy.
    for name in sorted({*models.MODELS, *MODELS} - {*PANELS, "MGLmix"}):
        dimension = np.size(parts_of(name.split()[0])[0].bounds) // 2
        others = (*OTHERS, "smoothed") if dimension == 1 else ()
        yield from ((name, word) for word in (*prior_words(dimension), *others, "given"))


@cache
def case(name):
    return simulated(name, ROWS, np.random.default_rng(1))


def fitted(name, word):
    model, rows, grid, _ = case(name)
    if word == "given":
        atoms = np.array(np.meshgrid(*grid)).reshape(2, -1).T if isinstance(grid, tuple) else grid
        return model(**rows, prior=rb.Prior(atoms, np.full(len(atoms), 1 / len(atoms))))
    if word == "smoothed":
        return model(**rows, grid=grid, **QUICKLY).smooth()
    kind = OTHERS.get(word) or prior_class(word)
    if "mode" in kind._settings():
        # The mode is put low in the range, so that a slab above it can explain the rows.
        return model(**rows, prior=replace(kind, mode=grid[len(grid) // 5]), **QUICKLY)
    return model(**rows, prior=kind, grid=grid, **QUICKLY)


def quadrature(components, bounds, breaks):
    """Return nodes and weights for a prior, from its public table of components alone."""
    slabs, mode = components[components.scale > 0], components["mode"][0]
    ladders = [mode + scale * LADDERS[shape] for shape, scale in slabs[["shape", "scale"]].values]
    edges = np.concatenate([*ladders, breaks, slabs.low, slabs.high])
    edges = np.unique(edges[np.isfinite(edges)].clip(*bounds))
    half = np.diff(edges)[:, None] / 2
    nodes, widths = (edges[:-1, None] + half * (NODES + 1)).ravel(), (half * WEIGHTS).ravel()
    weights = np.zeros(len(nodes))
    for shape, _, scale, low, high, mass in slabs.itertuples(index=False):
        z = abs(nodes - mode) / scale
        density = np.exp({"uniform": 0 * z, "normal": -(z**2) / 2, "exponential": -z}[shape])
        density *= widths * (nodes > low) * (nodes < high)
        weights += mass * density / density.sum()
    nodes, weights = np.append(nodes, mode), np.append(weights, 1 - slabs.mass.sum())
    return nodes[weights > 1e-15], weights[weights > 1e-15]


@pytest.mark.parametrize(("name", "word"), list(pairs()))
def test_marginals_and_posteriors(name, word):
    fit, (_, rows, grid, log_likelihoods) = fitted(name, word), case(name)
    posterior, continuous = fit.posterior(), hasattr(fit.prior, "components")
    assert fit.converged
    if continuous:
        cut, bounds = grid[len(grid) // 2], fit._rows.likelihood.ranges()[0]
        # Some likelihoods jump at a row's own x.
        breaks = np.concatenate((grid, rows["x"], posterior.quantile(0.9)))
        nodes, weights = quadrature(fit.prior.components, bounds, breaks)
    else:
        nodes, weights = fit.prior.atoms, fit.prior.masses
    with np.errstate(all="ignore"):
        joint = np.exp(log_likelihoods(nodes)) * weights
    marginal = joint.sum(axis=1)
    shares = joint / marginal[:, None]
    mean = shares @ nodes
    sd = np.sqrt(np.einsum("nk,nk...->n...", shares, (nodes - mean[:, None]) ** 2))

    assert_allclose(fit.log_density(), np.log(marginal), atol=1e-5)
    assert fit.loglik == pytest.approx(np.log(marginal).sum(), abs=1e-4)
    assert_allclose(posterior.mean(), mean, rtol=1e-5, atol=1e-5)
    assert_allclose(posterior.expect(np.arctan), shares @ np.arctan(nodes), atol=1e-4)
    if word != "dirichlet":  # Its cells add the variance within them.
        assert_allclose(posterior.sd(), sd, rtol=1e-4, atol=1e-6)
    if continuous:
        # The package's quadrature gives tails by interpolating between its nodes.
        within = 1e-6 if name == "GLmix" else 1e-3
        assert_allclose(posterior.cdf(cut), shares @ (nodes <= cut), atol=within)
        assert_allclose(posterior.sf(cut), shares @ (nodes > cut), atol=within)
        quantiles = posterior.quantile(0.9)[:, None]
        assert ((shares * (nodes < quantiles)).sum(axis=1) < 0.9 + within).all()
        assert ((shares * (nodes <= quantiles)).sum(axis=1) > 0.9 - within).all()
    if continuous and word not in ("normal", "scale_mixture"):
        assert_allclose(posterior.lfdr(), shares @ (nodes == grid[len(grid) // 5]), atol=1e-5)
