"""Cosslett's binary response: y = 1 when x1 + β x2 reaches a threshold of unknown distribution.

The first coefficient is 1, as the thresholds take up any scale. The profile is a step function
of β, so it is scanned, and Wilks' interval is only a rough guide.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import rebayes_py as rb

N, BETA = 3000, 0.7
rng = np.random.default_rng(0)
x1, x2 = rng.normal(0, 1.5, (2, N))
y = x1 + BETA * x2 >= rng.normal(rng.choice([-1.5, 1.5], N), 0.5)

found = rb.profile(lambda b: rb.Cosslett(x1 + b * x2, y, solver="newton"), (0.3, 1.1), points=81)
print(f"β = {found.estimate:.3f}; truly {BETA}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.plot(found.values, found.logliks)
left.axvline(BETA, color="0.5", linestyle="--")
left.set(xlabel="β", ylabel="log-likelihood", title="Profile")
index = np.linspace(-4, 4, 400)
truth = (norm.cdf(index, -1.5, 0.5) + norm.cdf(index, 1.5, 0.5)) / 2
right.plot(index, truth, "--", color="0.5", label="true")
right.plot(index, found.fit.prior.cdf(index), label="fitted")
right.set(xlabel="x1 + β x2", ylabel="chance that y is 1", title="Distribution of the thresholds")
right.legend(frameon=False)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/binary_response.png", dpi=130)
