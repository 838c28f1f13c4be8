from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

Z = stats.norm.ppf(0.975)


def scored(loglik, **more):
    return SimpleNamespace(loglik=loglik, **more)


@pytest.mark.parametrize("se", [1, 1e-5])
def test_a_parabola_gives_the_normal_interval(se):
    found = rb.profile(lambda b: scored(7 - 0.5 * ((b - 1.3) / se) ** 2, at=b), (-10, 10))
    assert found.estimate == found.fit.at == pytest.approx(1.3, abs=1e-3 * se)
    assert found.loglik == pytest.approx(7)
    assert_allclose(found.interval(), [1.3 - Z * se, 1.3 + Z * se], atol=1e-3 * se, rtol=0)
    assert_allclose(found.logliks, 7 - 0.5 * ((found.values - 1.3) / se) ** 2)
    assert np.all(np.diff(found.values) > 0)


def test_the_higher_of_two_maxima_is_found_and_the_interval_spans_both():
    def fit_at(b):
        return scored(max(-2 * (b + 3) ** 2, 1 - 30 * (b - 2.25) ** 2))

    found = rb.profile(fit_at, (-5, 5))
    assert found.estimate == pytest.approx(2.25, abs=1e-3)
    with pytest.warns(rb.ModelWarning, match="several maxima"):
        ends = found.interval()
    assert_allclose(ends, [-3 - np.sqrt((Z**2 / 2 - 1) / 2), 2.25 + Z / np.sqrt(60)], atol=1e-3)


def test_the_weibull_shape_keeps_rising(rng):
    x = rng.weibull(2, 40)
    with pytest.warns(rb.ModelWarning, match="at the bound 30"):
        found = rb.profile(lambda alpha: rb.Weibullmix(x, alpha, solver="newton"), (1, 30))
    with pytest.warns(rb.ModelWarning, match="does not close"):
        assert found.interval()[1] == found.estimate == 30


def test_a_flat_profile_is_reported():
    with pytest.warns(rb.ModelWarning, match="at the bound"):
        found = rb.profile(lambda b: scored(0.0), (0, 1))
    with pytest.warns(rb.ModelWarning, match="does not close"):
        assert found.interval() == (0, 1)


@pytest.mark.parametrize("unpacked", [True, False])
def test_several_parameters(unpacked):
    distribution = stats.multivariate_normal([1, 200], [[0.04, 1.6], [1.6, 100]])
    fit_at = (
        (lambda a, b: scored(distribution.logpdf([a, b])))
        if unpacked
        else lambda p: scored(distribution.logpdf(p))
    )
    found = rb.profile(fit_at, [(-2, 3), (0, 300)])
    assert_allclose(found.estimate, [1, 200], rtol=1e-3)
    assert_allclose(
        found.interval(), [[1 - 0.2 * Z, 1 + 0.2 * Z], [200 - 10 * Z, 200 + 10 * Z]], rtol=1e-3
    )
    assert found.values.shape == (len(found.logliks), 2)
    assert [ax.has_data() for ax in found.plot()] == [True, True]


def test_progress_failures_and_bad_input(capsys):
    with pytest.warns(rb.ConvergenceWarning, match="did not converge"):
        found = rb.profile(lambda b: scored(-9 * b * b, converged=b < 0.95), (-1, 1), progress=True)
    assert "profile: fit" in capsys.readouterr().err
    assert found.plot().has_data()
    with pytest.raises(rb.InputError, match=r"at 0, .*sigma is 0"):
        rb.profile(lambda sigma: rb.GLmix([1, 2], sigma), (0, 1))
    with pytest.raises(rb.InputError, match="finite loglik"):
        rb.profile(lambda b: -b * b, (0, 1))
    for bounds in [(1, 0), (0, np.inf), [], (0, 1, 2)]:
        with pytest.raises(rb.InputError, match="bounds must be"):
            rb.profile(scored, bounds)
