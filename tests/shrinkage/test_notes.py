"""What the plain models say of precision, and what shrink says of computed standard errors."""

import numpy as np
import pytest
from scipy.special import expit

import rebayes_py as rb
from rebayes_py.likelihoods.counts import Binomial, Poisson
from rebayes_py.likelihoods.normal import Normal
from rebayes_py.mixture.precision import precision_notes
from rebayes_py.observations.checking import checked_rows
from rebayes_py.shrinkage.spurious import spurious_errors

from ..helpers import table


def test_the_plain_models_name_shrink(tmp_path):
    d, quick = table("lahman_2018"), {"solver": "newton", "grid": 30}
    for model, size in ((rb.Bmix, d.trials), (rb.Pmix, d.trials), (rb.GLmix, d.se)):
        fit = model(d.x if model is rb.GLmix else d.successes, size, **quick)
        assert "more precise rows have higher values" in fit.summary()
    fit.save(tmp_path / "fit.json")
    assert "rebayes shrink" in rb.load(tmp_path / "fit.json").summary()


def test_a_spread_that_moves_with_precision(rng):
    se = np.exp(rng.normal(0, 0.5, 1000))
    (note,) = precision_notes(checked_rows(Normal(rng.normal(0, 2 * se), se)))
    assert "vary less among more precise rows" in note


def test_independent_rows_raise_no_alarm(rng):
    for count in [25, 100, 2000] * 30:
        theta, size = np.exp(1.5 * rng.normal(size=count)), np.exp(2 * rng.normal(size=count))
        trials = np.ceil(size).astype(int)
        for rows in (
            Normal(rng.normal(theta, size), size),
            Poisson(rng.poisson(theta * size / 10), size),
            Binomial(rng.binomial(trials, expit(theta - 4)), trials),
        ):
            assert not precision_notes(checked_rows(rows))


@pytest.mark.parametrize(("whole", "digits", "lost"), [(1, 15, 0), (1, 3, 0), (100, 2, 1)])
def test_the_error_of_a_proportion(whole, digits, lost, rng):
    trials = rng.integers(30, 90, 100)
    p = rng.binomial(trials, rng.beta(10, 12, 100)) / trials
    x, se = (whole * np.array([p, np.sqrt(p * (1 - p) / (trials - lost))])).round(digits)
    with pytest.warns(rb.ModelWarning, match="trials in place of sigma"):
        fit = rb.shrink("x ~ 1", {"x": x}, sigma=se)
    assert set(fit.comparison.location) == {"constant"}
    assert "Pass the counts" in fit.summary()


def test_other_computed_errors(rng):
    exposure = rng.uniform(100, 900, 50)
    counts = rng.poisson(0.1 * exposure)
    assert "rates" in spurious_errors(counts / exposure, np.sqrt(counts) / exposure)
    x = rng.lognormal(size=50)
    assert "estimates themselves" in spurious_errors(x, 0.13 * x)


@pytest.mark.parametrize("digits", [2, 3, 15])
def test_honest_errors_are_not_doubted(digits, rng):
    for count in [10, 200] * 20:
        trials = rng.integers(1, 60, count)
        x = (rng.binomial(trials, rng.beta(4, 4, count)) / trials).round(digits)
        for se in (0.5 / np.sqrt(trials), rng.uniform(0.05, 0.2, count)):
            with np.errstate(all="ignore"):
                assert spurious_errors(x, se.round(digits)) is None
