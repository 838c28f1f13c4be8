"""Default intervals and false discovery rates hold their level, by small seeded simulations."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb
from benchmarks.calibration import one_sample

from ..helpers import ROOT, ignore_model_warnings, table
from ..likelihoods.test_own_likelihood import Normal

pytestmark = ignore_model_warnings
NEWTON = {"solver": "newton"}


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("Normal means, 10 rows", 40),
        ("t with 3 df", 8),
        ("Errors of 5% of the prior's sd", 3),
        ("90% nulls at the threshold", 6),
        ("60% nulls at the threshold", 4),
        ("Rare claims", 2),
        ("Shares, 40% of them 0", 6),
        ("Variances", 8),
        ("Censored lifetimes", 6),
        ("Panel, independent priors", 3),
    ],
)
def test_coverage_and_false_discoveries(name, samples):
    (coverage, _, fdr), (uncalibrated, _, _) = np.mean(
        [one_sample(name, seed) for seed in range(samples)], axis=0
    )
    assert coverage.min() > 0.91 > uncalibrated.max()
    assert not fdr[0] > 0.15


@pytest.mark.parametrize("prior", ["npmle", "spline", "dirichlet"])
def test_noise_at_the_threshold_is_not_selected(prior):
    x = np.random.default_rng(1).normal(size=2000)
    fit = rb.GLmix(x - x.mean() + 0.03, prior=prior, **NEWTON)
    found = rb.select(fit, above=0, fdr=0.1)
    assert (found.selected.sum(), found.attrs["null_assumed"]) == (0, True)
    assert fit.posterior().lfsr().min() > 0.2
    assert not rb.select(fit, above=0, fdr=0.1, null=False).attrs["null_assumed"]


def test_only_intervals_and_error_rates_change_and_only_when_asked_for():
    d = table("schools")
    fit = rb.GLmix(d.score - 12, d.se, **NEWTON)
    posterior = fit.posterior()
    old = posterior.to_frame(calibrate=False)
    assert_array_equal(old[["lower", "upper"]].T, [posterior.quantile(q) for q in (0.025, 0.975)])
    assert "Dirichlet" in fit.summary()
    assert fit._calibration._companion is None
    new = posterior.to_frame()
    assert_array_equal(new.iloc[:, :2], old.iloc[:, :2])
    assert (new.attrs["interval_prior"], old.attrs["interval_prior"]) == ("dirichlet", "fitted")
    assert (posterior.lfsr() >= posterior.lfsr(calibrate=False)).all()
    errors = [1 - rb.select(fit, **{side: 0}).probability for side in ("above", "below")]
    assert_allclose(posterior.lfsr(), np.min(errors, axis=0), atol=1e-12)
    rates = np.sort(posterior.lfsr())
    assert_allclose(np.sort(posterior.svalue()), rates.cumsum() / np.arange(1, 161))
    assert pickle.loads(pickle.dumps(fit)).posterior().to_frame().equals(new)


def test_a_likelihood_of_ones_own_is_calibrated_alike(rng):
    x = rng.normal(rng.normal(0, 1.5, 200))
    own, built_in = (f.posterior().interval() for f in (rb.npmle(Normal(x), **NEWTON), rb.GLmix(x)))
    assert_allclose(own, built_in, atol=0.05)


def test_intervals_stay_within_a_grid_that_names_its_points(rng):
    lower, upper = (
        rb.GLmix(rng.normal(rng.choice([-1, 1], 100)), grid=[-1, 1]).posterior().interval()
    )
    assert (lower.min(), upper.max()) == (-1, 1)


def test_version_1_files_say_that_they_are_not_calibrated():
    posterior = rb.load(ROOT / "tests/saved/version-1/GLmix.json").posterior([0, 2], sigma=1)
    with pytest.warns(rb.ModelWarning, match="not calibrated"):
        assert_array_equal(posterior.interval(), posterior.interval(calibrate=False))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 0.1, "null": True}, "needs a threshold"),
        ({"above": 1, "null": "yes"}, "True or False"),
        ({"above": -1, "null": True}, "which it can't be"),
        ({"above": 1, "calibrate": "no"}, "True or False"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.select(rb.Pmix([0, 1, 5], **NEWTON), **options)
