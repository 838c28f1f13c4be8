"""The automatic grid in two dimensions, when rows are precise in different coordinates."""

import numpy as np
import pytest
from scipy.stats import binom

import rebayes_py as rb


@pytest.mark.parametrize("seed", range(12))
def test_no_point_of_a_fine_grid_would_raise_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    k = rng.choice([3, 8, 60, 10_000], (3 + 2 * seed, 2))
    x = rng.binomial(k, rng.uniform(0.2, 0.8, k.shape))
    prior = rb.B2mix(x, k, solver="newton").prior
    marginal = prior.masses @ binom.pmf(x, k, prior.atoms[:, None]).prod(axis=2)
    first, second = binom.pmf(x.T[:, None], k.T[:, None], np.linspace(0, 1, 1001)[:, None])
    gradient = first @ (second / marginal).T / len(x)
    # By Lindsay's inequality, this bounds what any prior on the fine grid could gain.
    assert len(x) * np.log(gradient.max()) < 1e-3
