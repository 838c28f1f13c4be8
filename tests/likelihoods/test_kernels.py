"""Each likelihood's density, CDF and sampler agree, and step models match their closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import rebayes_py as rb

from ..helpers import SOLVERS, ignore_model_warnings, simulated

pytestmark = ignore_model_warnings

LAWS = {
    "GLmix": (0.7, {"sigma": 2}),
    "GVmix": (1.5, {"m": 6}),
    "Gammamix": (1.5, {"shape": 2.5}),
    "TLmix": (0.7, {"df": 2.5, "sigma": 2}),
    "Tncpmix": (-1.7, {"df": 3}),
    "HLmix": (0.7, {"sigma": 2, "k": 0.8}),
    "Umix": (4.0, {}),
    "Weibullmix": (-1.0, {"alpha": 1.5, "lam": 2, "entry": 0.5}),
    "Gompertzmix": (-1.0, {"alpha": 0.5, "theta": 0.3, "entry": 0.5}),
}
COUNTS = [
    ("Pmix", 2.0, {"exposure": 1.5}),
    ("Pmix", 2.0, {"support": (1, np.inf)}),
    ("Pmix", 0.1, {"support": (2, 70)}),
    ("Bmix", 0.3, {"k": 12}),
]


def likelihood_at(name, x, theta, fixed):
    fit = getattr(rb, name)(x, **fixed, grid=[theta], solver="newton")
    return fit, fit._rows.likelihood


@pytest.mark.parametrize("name", LAWS)
def test_a_density_integrates_to_its_cdf_and_to_one(name, rng):
    theta, fixed = LAWS[name]
    fit, likelihood = likelihood_at(name, np.ones(4000), theta, fixed)
    draws = likelihood.sample(theta, rng)

    def cdf(x):
        return likelihood.with_columns(x=np.atleast_1d(x)).cdf(np.asarray(theta))

    assert stats.kstest(draws, cdf).pvalue > 0.001
    ends = np.quantile(draws, [0, 0.2, 0.5, 0.8, 1])
    areas = integrate.tanhsinh(
        lambda x: fit.density(x.ravel()).reshape(x.shape), ends[:-1], ends[1:]
    )
    assert_allclose(areas.integral, np.diff(cdf(ends)), atol=1e-6)
    assert areas.integral.sum() == pytest.approx(1, abs=3e-3)
    assert cdf(1e9 if name != "Gompertzmix" else 99.0) == pytest.approx(1)


@pytest.mark.parametrize(("name", "theta", "fixed"), COUNTS)
def test_probabilities_sum_to_the_cdf(name, theta, fixed, rng):
    fit, likelihood = likelihood_at(name, np.full(4000, 2), theta, fixed)
    counts = np.arange(fixed.get("support", [0])[0], 13.0)
    cdf = likelihood.with_columns(x=counts).cdf(np.asarray(theta))
    assert_allclose(cdf, np.cumsum(fit.density(counts)), rtol=1e-10)
    assert_allclose((likelihood.sample(theta, rng)[:, None] <= counts).mean(axis=0), cdf, atol=0.03)


@pytest.mark.parametrize("df", [1, 2.5, 7, 40, 1000])
@pytest.mark.parametrize(("x", "theta"), [(0, 3), (2, 1), (-9, 6), (60, 45), (300, -2)])
def test_the_noncentral_t_is_right_far_into_its_tails(df, x, theta):
    # x is a Normal over a scaled χ, and that χ is integrated out, in logs.
    logs, step = np.linspace(-40, 6, 400_001, retstep=True)
    s = np.exp(logs)
    terms = stats.chi.logpdf(s, df, scale=df**-0.5) + stats.norm.logpdf(x * s, theta) + 2 * logs
    found = rb.Tncpmix([x], df, grid=[theta], solver="newton").loglik
    assert found == pytest.approx(special.logsumexp(terms) + np.log(step), abs=1e-8)


def test_heavy_tailed_likelihoods_tend_to_the_normal(rng):
    x = rng.normal(rng.choice([0, 3], 60))
    wanted = rb.GLmix(x, solver="newton").loglik
    for fit in (rb.TLmix(x, 1e12), rb.Tncpmix(x, 1e12), rb.HLmix(x, k=40)):
        assert fit.loglik == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("name", ["Umix", "Cosslett"])
@pytest.mark.parametrize(("solver", "n"), [*((s, 80) for s in SOLVERS), ("newton", 12_000)])
def test_the_solvers_find_the_isotonic_regression(name, solver, n, rng):
    model, arguments, _, _ = simulated(name, n, rng)
    arguments |= {"x": arguments["x"].round(4) + 1e-4, "weights": rng.uniform(1, 3, n)}
    exact = model(**arguments, solver="newton")
    assert exact.attempts[0].iterations == 0
    assert np.isin(arguments["x"], exact.grid).all()
    found = model(**arguments, grid=exact.grid, solver=solver)
    assert found.loglik == pytest.approx(exact.loglik, abs=1e-8 * n)


@pytest.mark.parametrize("grid", [None, 5])
def test_thresholds_beyond_every_x(grid):
    fit = rb.Cosslett([1, 2, 2], [0, 0, 1], grid=grid)
    assert_allclose(fit.prior.cdf([1, 2, 3]), [0, 0.5, 1])
    assert "not identified" in fit.summary()
    assert rb.Cosslett([1, 2], [0, 0]).loglik == rb.Cosslett([1, 2], 1).loglik == 0


@pytest.mark.parametrize("name", ["Umix", "Cosslett"])
@pytest.mark.parametrize("seed", range(6))
def test_step_models_start_at_the_optimum_of_a_given_grid(name, seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.uniform(0.1, 5, 80).round(1), rng.uniform(0.5, 2, 80)
    grid = np.append(rng.choice(x, 4), [*rng.uniform(0, 5, 3 * seed), 0, 6])
    rows = (x,) if name == "Umix" else (x, x >= rng.uniform(0, 6, 80))
    fit, other = (
        getattr(rb, name)(*rows, grid=grid, weights=weights, solver=s) for s in ("newton", "em")
    )
    assert fit.attempts[0].iterations == 0
    assert fit.loglik == pytest.approx(other.loglik, abs=1e-6)
