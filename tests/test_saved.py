"""Saved fits. The files under saved/ are as their releases wrote them, and must never change."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb
from rebayes_py import models, saved
from rebayes_py.base.documents import checksum

from .helpers import JOINT, MODELS, PANELS, ROOT, any_model, ignore_model_warnings, table
from .likelihoods.test_own_likelihood import Normal

pytestmark = ignore_model_warnings
SAMPLES = ROOT / "tests/saved/version-1"
EXPECTED = json.loads((SAMPLES.parent / "expected-1.json").read_text())
CALIBRATED = json.loads((SAMPLES.parent / "expected-2-mixtures.json").read_text())


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "fit.json"


def reloaded(fit, path):
    fit.save(path)
    written, copy = path.read_bytes(), rb.load(path)
    copy.save(path)
    assert path.read_bytes() == written
    assert (type(copy), copy.summary(), repr(copy)) == (type(fit), fit.summary(), repr(fit))
    return copy


@pytest.mark.parametrize("name", MODELS + JOINT + PANELS)
def test_predictions_after_a_round_trip_are_identical(name, path, rng):
    model, arguments, grid = any_model(name, 30, rng)
    columns = {key: v for key, v in arguments.items() if isinstance(v, np.ndarray)}
    fits = [model(**arguments, grid=points, solver="newton") for points in (grid, None)]
    if fits[0].grid.ndim == 1:
        fits += [fits[1].smooth(), model(**arguments, prior=rb.Spline(4, 0.5))]
    for fit in fits:
        copy = reloaded(fit, path)
        assert copy.posterior(**columns).to_frame().equals(fit.posterior().to_frame())
        assert_array_equal(copy.density(**columns), fit.density())
        assert (copy.loglik, copy.gap, copy.attempts) == (fit.loglik, fit.gap, fit.attempts)
    assert_array_equal(reloaded(fits[0], path).grid, fits[0].grid)


@pytest.mark.parametrize(
    "prior",
    [
        rb.Unimodal("estimate", "halfuniform", None, scales=[0.5, 2]),
        rb.Unimodal(1, "normal"),
        "point_exponential",
        rb.Prior([0.5, 2], [0.5, 0.5]),
    ],
)
def test_unimodal_parametric_and_given_priors_survive(prior, path, rng):
    x = rng.poisson(rng.gamma(2, 1, 60))
    fit = rb.Pmix(x, prior=prior, solver="newton")
    copy = reloaded(fit, path)
    assert copy.posterior(x).to_frame().equals(fit.posterior().to_frame())
    assert_array_equal(copy.posterior(x).svalue(), fit.posterior().svalue())
    assert_array_equal(copy.grid, fit.grid)


@pytest.mark.parametrize("name", EXPECTED)
def test_version_1_keeps_opening(name):
    fit, case = rb.load(SAMPLES / f"{name}.json"), EXPECTED[name]
    assert_allclose(fit.predict(**case["rows"]), case["means"], rtol=1e-12)
    assert (fit.model, fit.loglik) == (name.split("-")[0], case["loglik"])


@pytest.mark.parametrize("name", CALIBRATED)
def test_version_2_keeps_opening_with_its_calibration(name):
    fit, case = rb.load(SAMPLES.parent / f"version-2/{name}.json"), CALIBRATED[name]
    posterior = fit.posterior(**case["rows"])
    assert_allclose(posterior.to_frame(), case["frame"], rtol=1e-7)
    assert_allclose(posterior.lfsr(), case["lfsr"], rtol=1e-9)
    assert fit.loglik == case["loglik"]


def test_each_model_has_a_sample():
    sampled = {path.stem.split("-")[0] for path in SAMPLES.parent.glob("version-*/*.json")}
    assert sampled >= set(models.MODELS)


def test_curves_and_forecasts_survive(path):
    lung, times = table("lung"), [100, 400]
    fit = rb.Weibullmix(lung.days, np.full(228, 2), lung.age / 2e4, lung.died, entry=3)
    copy = reloaded(fit, path)
    assert_array_equal(copy.hazard(times, lam=0.003), fit.hazard(times, lam=0.003))
    with pytest.raises(rb.InputError, match="say which the curve is for"):
        copy.hazard(times)
    cured = reloaded(rb.Weibullmix([1, 2, 90, 90], 2, event=[1, 1, 0, 0]), path)
    assert cured.remaining_life(1) == np.inf
    fit = rb.Pmix([1, 4, 9], support=(1, np.inf))
    copy = reloaded(fit, path)
    assert_array_equal(
        copy.predictive([0, 1], posterior=copy.posterior([1, 4, 9])), fit.predictive([0, 1])
    )


def test_no_row_is_saved(path, rng):
    x, sigma = rng.normal(size=3000), rng.uniform(1, 2, 3000)
    rb.GLmix(x, sigma).save(path)
    assert not any(f"{value:.17g}"[:12] in path.read_text() for value in (*x, *sigma))
    rb.Umix(sigma).save(path)
    assert path.stat().st_size < 20_000  # The companion prior's cells, and not 3,000 values.
    copy = rb.load(path)
    for call in (copy.posterior, copy.plot, copy.smooth, lambda: rb.select(copy, top=0.1)):
        with pytest.raises(rb.InputError, match="holds none of the rows"):
            call()


def test_what_cannot_be_saved_leaves_the_file_alone(path):
    path.write_text("before")
    with pytest.raises(rb.InputError, match="is code"):
        rb.npmle(Normal([1.0])).save(path)
    with pytest.raises(rb.InputError, match="no folder"):
        rb.GLmix([1]).save(path.parent / "absent/fit.json")
    assert path.read_text() == "before"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "bad JSON"),
        (lambda text: "[" * 10**5, "bad JSON"),
        (lambda text: "{}", "not a saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "version 3.*upgrade"),
        (lambda text: text.replace('"nobs": 1', '"nobs": 2'), "checksum"),
        (lambda text: text.replace('"nobs"', '"gap"'), "'gap' is twice"),
    ],
)
def test_damage_is_named(path, change, message):
    path.write_text(change((SAMPLES / "GLmix.json").read_text()))
    with pytest.raises(rb.InputError, match=message):
        rb.load(path)


def test_another_program_may_lay_the_file_out_anew(path):
    content = json.loads((SAMPLES / "GLmix.json").read_text()) | {"version": 1.0}
    path.write_text(json.dumps(content, indent=7, sort_keys=True), encoding="utf-16")
    assert rb.load(path).loglik == content["loglik"]


def test_a_huge_file_is_refused(path, monkeypatch):
    monkeypatch.setattr(saved, "MAX_BYTES", 100)
    with pytest.raises(rb.InputError, match="is over"):
        rb.load(SAMPLES / "GLmix.json")


FILES = [*(f"version-1/{name}" for name in EXPECTED), *(f"version-2/{name}" for name in CALIBRATED)]
words = st.sampled_from(["x", "sigma", "name", "spline", "df", "cured", "inf", "B2mix", "support"])
junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from(FILES), st.data())
def test_any_content_ends_in_a_fit_or_an_input_error(path, name, data):
    content = json.loads((SAMPLES.parent / f"{name}.json").read_text())
    del content["sha256"]
    key = data.draw(st.sampled_from(list(content)))
    inner = content[key] if isinstance(content[key], dict) and content[key] else None
    if inner and data.draw(st.booleans()):
        inner[data.draw(st.sampled_from(list(inner)))] = data.draw(junk)
    else:
        content[key] = data.draw(junk)
    path.write_text(json.dumps(content | {"sha256": checksum(content)}))
    try:
        fit = rb.load(path)
    except rb.InputError:
        return
    assert fit.summary().startswith(content["model"])


@given(st.binary(max_size=60), st.integers(0, 600))
def test_any_bytes_end_in_the_same_fit_or_an_input_error(path, noise, place):
    data = (SAMPLES / "Pmix.json").read_bytes()
    path.write_bytes(data[:place] + noise + data[place + len(noise) :])
    try:
        fit = rb.load(path)
    except rb.InputError:
        return
    assert fit.summary() == rb.load(SAMPLES / "Pmix.json").summary()
