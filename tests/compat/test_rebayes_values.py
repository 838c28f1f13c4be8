"""Values from REBayes 2.60's own functions: see reference/README.md."""

import json

import numpy as np
import pytest

from rebayes_py import compat

from ..helpers import ROOT

CASES = json.loads((ROOT / "tests/reference/compat/rebayes.json").read_text())


def argument(given):
    if isinstance(given, dict):
        return {name: argument(value) for name, value in given.items()}
    return np.array(given) if isinstance(given, list) else given


def call(case):
    """Make the case's call, on the result of its "fit" if it has one."""
    first = [call(case["fit"])] if "fit" in case else []
    function = getattr(compat, case["function"])
    return function(*first, *map(argument, case["args"]), **argument(case["kwargs"]))


@pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning", "ignore:.*ignores it as R does")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_rebayes_value(case):
    result = call(case)
    assert getattr(result, "status", "OPTIMAL") == "OPTIMAL"
    for name, wanted in case["expect"].items():
        found = np.atleast_1d(result if name == "value" else getattr(result, name))
        found, wanted = found.ravel("F") if name == "A" else found, np.atleast_1d(wanted)
        # Grids involve no solver, so they agree to the digits that were recorded.
        within = 1e-7 if name in ("x", "u", "v") else case["tolerance"]
        assert found.shape == wanted.shape, name
        assert found == pytest.approx(wanted, rel=within, abs=within), name
