"""Moderated t tests. The values of limma itself are among the reference cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

both = pytest.mark.parametrize("prior", ["npmle", "limma"])


def nulls(rng, n):
    sd, df = np.sqrt(6 / rng.chisquare(6, n)), rng.integers(2, 8, n)
    return rng.normal(0, sd), sd * np.sqrt(rng.chisquare(df) / df), df


@both
def test_p_values_are_uniform_under_the_null_whatever_the_variance(prior, rng):
    x, sigma, df = nulls(rng, 5000)
    table = rb.moderated_t(x, sigma, df, prior)
    # Among the smallest variances, the p-values of an ordinary t test are far from uniform.
    for some in (sigma < np.quantile(sigma, 0.1), sigma > 0):
        assert stats.kstest(table.p_value[some], "uniform").pvalue > 0.01
    assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))


def test_limma_recovers_its_prior(rng):
    facts = rb.moderated_t(*nulls(rng, 20_000), "limma").attrs
    assert (facts["prior_df"], facts["prior_variance"]) == pytest.approx((6, 1), rel=0.1)


@both
def test_equal_variances_give_a_z_test(prior):
    x = np.linspace(-5, 5, 60)
    table = rb.moderated_t(x, 2, 1e7, prior)
    assert_allclose(table.p_value, 2 * stats.norm.sf(abs(x) / 2), rtol=1e-3)


@both
def test_units_labels_and_variances_of_zero_or_infinity(prior, rng):
    x, sigma, df = nulls(rng, 300)
    x[:3], sigma[:3] = 0.1, (0, 1e-17, np.inf)
    table = rb.moderated_t(pd.Series(x, index=range(5, 305)), sigma, df, prior)
    assert list(table.index[:2]) == [5, 6]
    assert (table.variance[:2] > 0.05).all()
    assert (table.p_value[:3] > 0.5).all()
    for c in (1e-100, 1e100):
        scaled = rb.moderated_t(c * x, c * sigma, df, prior)
        assert_allclose(scaled / [c * c, 1, 1], table, rtol=1e-4)


def test_bad_input():
    for arguments, message in [
        (([1, 2], [1, -1], 3), "row 1.*0 or more"),
        (([1, np.nan], [1, 1], 3), "row 1.*missing"),
        (([1, 2], [1, 1], 0), "df is 0"),
        (([1, 2], [1, 1, 1], 3), "one per row"),
        (([1, 2], [0, 1], 3), "ordinary t test"),
        (([1, 2], [1, 1], 3, "spline"), "'npmle' or 'limma'"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            rb.moderated_t(*arguments)
    with pytest.warns(rb.ModelWarning, match="only 3 rows"):
        rb.moderated_t([1, 2, 3], [1, 2, 1], 4)
