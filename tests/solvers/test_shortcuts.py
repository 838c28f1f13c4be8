"""Bands and the corrected sketch, against the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rebayes_py.base.threads import numerics
from rebayes_py.likelihoods.counts import Binomial, Poisson
from rebayes_py.likelihoods.gamma import SampleVariance
from rebayes_py.likelihoods.normal import Normal
from rebayes_py.observations.checking import checked_rows
from rebayes_py.observations.matrix import grid_matrix
from rebayes_py.priors.discrete import Prior
from rebayes_py.priors.posterior import Posterior
from rebayes_py.solvers.banded import BandedMatrix
from rebayes_py.solvers.certificate import certify
from rebayes_py.solvers.newton import newton
from rebayes_py.solvers.problem import REACHED, StoppingRule
from rebayes_py.solvers.sketched_newton import Correction, SketchedNewton


@pytest.fixture(autouse=True)
def _quiet():
    with numerics():
        yield


def precise_rows(name, rng):
    theta, size = rng.uniform(0.001, 0.999, 2000), np.rint(10 ** rng.uniform(0.5, 4.5, 2000))
    return {
        "normal": lambda: Normal(rng.normal(theta, 0.3 / np.sqrt(size)), 0.3 / np.sqrt(size)),
        "poisson": lambda: Poisson(rng.poisson(theta * size), size),
        "binomial": lambda: Binomial(rng.binomial(size.astype(int), theta), size),
        "variance": lambda: SampleVariance(theta * rng.chisquare(size - 1) / (size - 1), size),
    }[name]()


@pytest.mark.parametrize("name", ["normal", "poisson", "binomial", "variance"])
@pytest.mark.parametrize("support", ["everywhere", "far from most rows"])
def test_bands_leave_out_nothing_that_counts(name, support, rng):
    rows, grid = checked_rows(precise_rows(name, rng)), np.linspace(0, 1, 400)
    masses = rng.dirichlet(np.ones(400)) * (support == "everywhere" or abs(grid - 0.5) < 0.47)
    masses /= masses.sum()
    entries = np.exp(rows.likelihood.kernel(grid[:, None]))
    ratios, columns = entries / (masses @ entries), np.arange(400)
    banded = grid_matrix(rows, grid, 2000)
    assert isinstance(banded, BandedMatrix)
    for matrix in (banded, grid_matrix(rows, grid, 2000, cache=False)):
        if support == "everywhere":
            curvature, step = matrix.curvature(masses, columns), rng.uniform(-0.5, 1, 400) * masses
            change = step @ ratios
            assert_allclose(curvature.hessian, ratios @ ratios.T / 2000, atol=1e-11)
            expected = (change - np.log1p(change)).mean(), -change.min()
            assert curvature.shortfall(step) == pytest.approx(expected)
        found = matrix.evaluate(masses)
        if np.isfinite(ratios).all() and ratios.max() < 1e100:
            assert_allclose(found.gradient, ratios.mean(axis=1), rtol=1e-9, atol=1e-12)
        logs = rows.likelihood.kernel(grid[:, None]) + np.log(masses)[:, None]
        assert found.mean_loglik == pytest.approx(np.logaddexp.reduce(logs).mean(), abs=1e-10)


@pytest.mark.parametrize("level", [0.5, 0.95, 1 - 1e-12])
def test_posteriors_from_bands_are_those_from_all_atoms(level, rng):
    rows, atoms = precise_rows("normal", rng), np.linspace(0.1, 0.9, 333)
    masses = rng.dirichlet(np.full(333, 0.1))
    posterior = Posterior(Prior(atoms, masses), checked_rows(rows))
    logs = rows.kernel(atoms[:, None]) + np.log(masses)[:, None]
    shares, tail = np.exp(logs - np.logaddexp.reduce(logs)), (1 - level) / 2
    lower = atoms[(shares.cumsum(axis=0) < tail).sum(axis=0)]
    upper = atoms[::-1][(shares[::-1].cumsum(axis=0) <= 1 - (1 - tail)).sum(axis=0)]
    mean = atoms @ shares
    sd = np.sqrt(((atoms[:, None] - mean) ** 2 * shares).sum(axis=0))
    assert_allclose(posterior.to_frame(level).T, (mean, sd, lower, upper), atol=1e-11)


@pytest.mark.parametrize("bin_width", [0.1, 0.7])
def test_the_corrected_sketch_ends_at_the_real_optimum_however_rough_it_is(bin_width, rng):
    x, grid = rng.normal(rng.choice([0, 1.5, 4], 3000)), np.linspace(-3, 7, 80)
    bins, counts = np.unique(np.rint(x / bin_width), return_counts=True)
    matrix = grid_matrix(checked_rows(Normal(x)), grid, 3000)
    sketch = grid_matrix(checked_rows(Normal(bins * bin_width), counts), grid, 3000)
    rule, correction = StoppingRule(1e-10), Correction()
    assert certify(matrix, newton(sketch, None, rule).masses).mean_gap > 1e-4
    found = SketchedNewton(sketch, grid, correction).newton(matrix, None, rule)
    assert found.status == REACHED
    assert_allclose(found.masses, newton(matrix, None, rule).masses, atol=1e-5)
    assert correction.errors[-1] < correction.errors[0] / 1000
