"""Values from other programs and from the papers: see reference/README.md."""

import json

import numpy as np
import pytest

import rebayes_py as rb

from .helpers import ROOT, ignore_model_warnings, table

CASES = [
    pytest.param(case, id=f"{path.stem}-{case['name']}")
    for path in sorted((ROOT / "tests/reference").glob("*.json"))
    for case in json.loads(path.read_text())
]


@ignore_model_warnings
@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    scope = {"rb": rb, "np": np, "d": table(case["data"])}
    scope["d"] = eval(case.get("prepare", "d"), scope)
    scope["fit"] = eval(case["call"], scope)
    for check in case["checks"]:
        found = np.asarray(eval(check["expr"], scope), dtype=float)
        if "equals" in check:
            wanted = np.asarray(check["equals"], dtype=float)
            assert found.shape == wanted.shape, check
            np.testing.assert_allclose(
                found, wanted, rtol=0, atol=check["within"], err_msg=str(check)
            )
        else:
            assert np.all(found >= check.get("at_least", -np.inf)), (found, check)
            assert np.all(found <= check.get("at_most", np.inf)), (found, check)
