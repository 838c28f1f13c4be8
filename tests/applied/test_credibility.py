import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import differentiate, stats

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import ROOT, ignore_model_warnings, table


def test_buhlmann_straub_in_exact_fractions():
    # The mean is 14/7 = 2. The between variance is (1·4 + 2·9 + 4·1 − 2·2) / (7 − 21/7) = 11/2.
    found = rb.credibility([0, 10, 4], exposure=[1, 2, 4])
    factor = np.array([11 / 15, 11 / 13, 11 / 12])
    collective = factor @ [0, 5, 1] / factor.sum()
    assert_allclose(found.credibility_factor, factor)
    assert_allclose(found.buhlmann_straub, collective + factor * ([0, 5, 1] - collective))
    assert found.buhlmann_straub @ [1, 2, 4] == pytest.approx(14)


def test_buhlmann_straub_is_the_gamma_rule_in_a_large_portfolio(rng):
    exposure = rng.integers(1, 6, 200_000)
    found = rb.credibility(claims := rng.poisson(rng.gamma(3, 1 / 2, 200_000) * exposure), exposure)
    for rule in ("buhlmann_straub", "gamma"):
        assert_allclose(found[rule], (claims + 3) / (exposure + 2), rtol=0.02)


def test_weights_are_repeats_and_the_index_is_kept():
    d = table("auto_claims").set_index(pd.Index(list("abcdefgh")))
    found = rb.credibility(d.claims, weights=d.policies)
    pd.testing.assert_frame_equal(
        found, rb.credibility(d.claims.repeat(d.policies)).drop_duplicates()
    )


def test_a_risk_without_exposure_pays_the_collective_premium():
    found = rb.credibility([0, 10, 4, 0], exposure=[1, 2, 4, 0])
    pd.testing.assert_frame_equal(found[:3], rb.credibility([0, 10, 4], [1, 2, 4]), atol=1e-6)
    assert np.isnan(found.observed[3])
    assert found.gamma[3] == pytest.approx(rb.gamma_poisson([0, 10, 4], [1, 2, 4]).mean)
    with pytest.raises(rb.InputError, match=r"row 1 .*claims is -1"):
        rb.credibility([0, -1])


def test_gamma_poisson_matches_scipys_negative_binomial():
    d = table("motor_insurance")
    fit = rb.gamma_poisson(d.claims, d.holders)

    def loglik(point):
        shape, rate = point[..., None]
        return stats.nbinom.logpmf(d.claims, shape, rate / (rate + d.holders.to_numpy())).sum(-1)

    point = np.array([fit.shape, fit.rate])
    assert fit.loglik == pytest.approx(loglik(point))
    errors = np.sqrt(
        np.diag(np.linalg.inv(-differentiate.hessian(loglik, point, initial_step=4, maxiter=2).ddf))
    )
    assert_allclose([fit.shape_se, fit.rate_se], errors, rtol=1e-4)
    assert_allclose(fit.posterior_mean([3], exposure=10), (3 + fit.shape) / (10 + fit.rate))


@ignore_model_warnings
@pytest.mark.parametrize("claims", [[2, 2, 3, 3], [0, 0], [5], [10**9] * 3])
def test_no_overdispersion_gives_the_poisson_limit(claims):
    fit = rb.gamma_poisson(claims)
    assert (fit.shape, fit.rate, fit.mean) == (np.inf, np.inf, np.mean(claims))
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(claims, fit.mean).sum(), abs=1e-4)
    assert_allclose(rb.credibility(claims)[["buhlmann_straub", "gamma", "npmle"]], fit.mean, 1e-5)


def test_the_predictive_distribution():
    d = table("motor_insurance")
    fit, counts = rb.Pmix(d.claims, d.holders), np.arange(80)
    chances = fit.predictive(counts, exposure=(new := np.linspace(0, 60, 64)))
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(chances @ counts, new * fit.predict())
    newcomer = fit.predictive(counts, 25, posterior=fit.posterior(0, exposure=0))
    assert_allclose(
        newcomer[0], stats.poisson.pmf(counts[:, None], 25 * fit.prior.atoms) @ fit.prior.masses
    )
    with pytest.raises(rb.InputError, match="2 values for 64"):
        fit.predictive(counts, [1, 2])


def test_the_command_and_the_plot(tmp_path):
    out, plot = tmp_path / "o.csv", tmp_path / "p.svg"
    words = ["credibility", ROOT / "data/motor_insurance.csv", "--claims", "claims"]
    words += ["--exposure", "holders", "--out", out, "--plot", plot]
    assert cli.main(list(map(str, words))) == 0
    d = table("motor_insurance")
    found = rb.credibility(d.claims, d.holders)
    pd.testing.assert_frame_equal(pd.read_csv(out), d.join(found))
    assert plot.stat().st_size
    assert_allclose(rb.plot_credibility(found).lines[1].get_xydata(), found[["gamma", "npmle"]])
