"""The trust-region method, on functions whose maxima are known."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rebayes_py.solvers.trust_region import maximise

PLANE = np.array([[-np.inf, np.inf]] * 2)


@given(st.floats(-0.95, 0.95), st.floats(-6, 6))
@np.errstate(all="ignore")
def test_a_slanting_peak_is_found_from_every_start_in_any_units(correlation, log_unit):
    top, units = np.array([1.0, -2.0]), np.array([1, 10.0**log_unit])

    def function(points):
        a, b = (points / units - top).T
        return -np.log1p(a * a + b * b - 2 * correlation * a * b)

    starts = (top + np.random.default_rng(0).uniform(-1, 1, (6, 2))) * units
    found, values = maximise(function, starts, np.tile(units, (6, 1)), PLANE, 1e-10)
    assert_allclose(values, 0, atol=1e-4)
    assert_allclose(found / units, np.tile(top, (6, 1)), atol=0.05)


@np.errstate(all="ignore")
def test_a_peak_outside_the_box_gives_the_best_point_on_its_edge():
    def function(points):
        assert ((points >= 0) & (points <= 1)).all()
        return 1 - (points[:, 0] - 2) ** 2 - (points[:, 1] - points[:, 0] / 4) ** 2

    box = np.array([[0.0, 1], [0, 1]])
    found, values = maximise(function, np.array([[0.8, 0.9]]), np.ones((1, 2)), box, 1e-10)
    assert_allclose([*found[0], *values], [1, 0.25, 0], atol=1e-6)
