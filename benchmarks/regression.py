"""Poisson regression with a random intercept, in units of one statsmodels GLM fit."""

import numpy as np
import pandas as pd

import rebayes_py as rb

from .measure import at_most, header, race, row

NAMES = [f"x{i}" for i in range(5)]


def _times(rows):
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.normal(size=(rows, 5)), columns=NAMES).assign(g=np.arange(rows) // 10)
    effects = rng.normal(0, 0.7, rows // 10)[d.g]
    d["y"] = rng.poisson(np.exp(d[NAMES] @ np.linspace(-0.3, 0.3, 5) + effects))
    model = {"formula": f"y ~ {' + '.join(NAMES)}", "data": d, "family": "poisson", "groups": "g"}
    columns, y = sm.add_constant(d[NAMES].to_numpy()), d.y.to_numpy()
    times, (_, finite, free) = race(
        lambda: sm.GLM(y, columns, sm.families.Poisson()).fit(),
        lambda: rb.allvc(**model, k=6, tol=0.5),
        lambda: rb.npml(**model),
    )
    assert finite.converged
    assert free.converged
    return times


def main():
    small, large = _times(20_000), _times(200_000)
    header("Method", "20,000 rows (s)", "In GLM fits", "200,000 rows (s)", "Ratio")
    row("statsmodels GLM", small[0], 1, large[0], large[0] / small[0])
    for place, (name, limit) in enumerate({"allvc, k=6, tol=0.5": 30, "npml": 100}.items(), 1):
        growth = at_most(large[place] / small[place], 12)
        row(name, small[place], at_most(small[place] / small[0], limit), large[place], growth)
