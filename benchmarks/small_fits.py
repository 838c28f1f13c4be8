"""The default fit, which is Clarabel's up to 1,000 rows, beside solver="newton"."""

from functools import partial

import numpy as np

import rebayes_py as rb

from .measure import at_most, header, race, row

PRIORS = {
    "two atoms": lambda rng, rows: rng.choice([0, 3], rows),
    "Normal": lambda rng, rows: rng.normal(0, 2, rows),
    "t, 2 df": lambda rng, rows: 2 * rng.standard_t(2, rows),
    "wide beside the errors": lambda rng, rows: rng.normal(0, 20, rows),
}


def main():
    header("Rows", "Prior", "Default (s)", "Newton (s)", "Default / Newton", "Rounds")
    for rows in (50, 200, 1000):
        for name, draw in PRIORS.items():
            rng = np.random.default_rng(rows)
            sigma = rng.lognormal(0, 0.5, rows)
            fit = partial(rb.GLmix, draw(rng, rows) + sigma * rng.normal(size=rows), sigma)
            (default, newton), (found, _) = race(fit, partial(fit, solver="newton"))
            ratio = at_most(default / newton, 6)
            row(rows, name, default, newton, ratio, found.attempts[0].iterations)
