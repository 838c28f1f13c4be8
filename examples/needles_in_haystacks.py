"""Needles in haystacks: Figures 1 and 2 of Koenker and Gu, section 3.1.

Most of 1,000 true means are 0, and each is seen once with standard Normal noise. The oracle is the
Bayes rule for the distribution that the means really came from.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import rebayes_py as rb

N, REPLICATES = 1000, 50
# The share of needles, and their standard deviation around 2.
DESIGNS = {"needles_at_2": (0.1, 0.0), "needles_around_2": (0.2, 1.0)}


def draw(rng, share, spread):
    means = np.where(np.arange(N) < share * N, 2 + spread * rng.normal(size=N), 0)
    return means, means + rng.normal(size=N)


def truth(x, share, spread):
    """Return the true marginal density and the oracle's rule."""
    needle = share * norm.pdf(x, 2, np.hypot(1, spread))
    density = needle + (1 - share) * norm.pdf(x)
    return density, needle / density * (2 + (x - 2) * spread**2 / (1 + spread**2))


def james_stein(x):
    centred = x - x.mean()
    return x.mean() + max(1 - (N - 3) / (centred @ centred), 0) * centred


rng = np.random.default_rng(2017)
Path("output").mkdir(exist_ok=True)
for name, design in DESIGNS.items():
    errors = []
    for _ in range(REPLICATES):
        means, x = draw(rng, *design)
        fit = rb.GLmix(x, solver="newton")
        rules = {
            "raw": x,
            "James-Stein": james_stein(x),
            "NPMLE": fit.predict(),
            "oracle": truth(x, *design)[1],
        }
        errors.append([np.mean((estimate - means) ** 2) for estimate in rules.values()])
    scores = ", ".join(f"{r} {e:.3f}" for r, e in zip(rules, np.mean(errors, 0), strict=True))
    print(f"{name}: mean squared error over {REPLICATES} samples: {scores}")

    marginal, prior, rule = fit.plot()
    line = np.linspace(x.min(), x.max(), 200)
    density, oracle = truth(line, *design)
    marginal.plot(line, density, "--", color="tab:orange", label="true marginal")
    rule.plot(line, oracle, "--", color="tab:orange", label="oracle")
    marginal.legend(frameon=False)
    rule.legend(frameon=False)
    prior.figure.suptitle(f"Mean squared error over {REPLICATES} samples: {scores}")
    plt.savefig(f"output/{name}.png", dpi=130)
