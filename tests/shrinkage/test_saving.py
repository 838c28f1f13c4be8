import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb
from rebayes_py.base.documents import checksum

from ..helpers import ROOT, table

SAMPLE = ROOT / "tests/saved/version-2/shrink.json"


@pytest.mark.parametrize(
    ("formula", "name", "options"),
    [
        ("x ~ C(pitcher)", "lahman_2018", {"sigma": "se"}),
        (
            "successes ~ 1",
            "lahman_2018",
            {"exposure": "trials", "prior": "npmle", "precision": False},
        ),
        ("score ~ ns(ses, 2)", "students", {"unit": "school"}),
        ("score ~ 0", "schools", {"sigma": 2}),
    ],
)
def test_a_loaded_fit_gives_the_same_answers(formula, name, options, tmp_path):
    rows = table(name)[::9]
    fit = rb.shrink(formula, rows, **options)
    fit.save(path := tmp_path / "fit.json")
    copy = rb.load(path)
    assert copy.posterior(rows).to_frame().equals(fit.posterior().to_frame())
    assert_array_equal(copy.posterior(rows).lfsr(), fit.posterior().lfsr())
    assert (copy.summary(), repr(copy)) == (fit.summary(), repr(fit))
    copy.save(tmp_path / "again.json")
    assert rb.load(tmp_path / "again.json").comparison.equals(fit.comparison)
    with pytest.raises(rb.InputError, match="holds none of the rows"):
        copy.predict()


def test_the_sample_keeps_opening():
    case = json.loads((SAMPLE.parents[1] / "expected-2-shrink.json").read_text())
    assert_allclose(rb.load(SAMPLE).posterior(case["rows"]).to_frame(), case["frame"], rtol=1e-4)


@settings(max_examples=100)
@given(st.data(), st.sampled_from([None, 0, -1.5, "x", [], [1], [[1]], {}]))
def test_any_damage_ends_in_a_fit_or_an_input_error(tmp_path_factory, data, junk):
    content = part = json.loads(SAMPLE.read_text())
    del content["sha256"]
    while True:
        key = data.draw(st.sampled_from(list(part if isinstance(part, dict) else range(len(part)))))
        if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 3))):
            break
        part = part[key]
    part[key] = junk
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(content | {"sha256": checksum(content)}))
    try:
        fit = rb.load(path)
    except rb.InputError:
        return
    assert fit.summary().startswith("shrink")
    assert np.isfinite(fit.prior.mean())
