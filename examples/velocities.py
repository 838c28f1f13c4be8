"""How fast do stars spin? Log-concave and Hellinger-concave densities, after Koenker and Mizera."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

velocity = rb.datasets.load("velo").x
# The stars recorded as exactly 0 form an atom at the edge, and are set aside.
print(f"{(velocity == 0).sum()} of {len(velocity)} stars are recorded as 0, and are left out")
velocity = velocity[velocity > 0]

axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")[1]
for name, alpha in (("Log-concave", 1), ("Hellinger-concave", 0.5)):
    fit = rb.medde(velocity, shape="concave", alpha=alpha)
    mode = fit.grid[fit.pdf(fit.grid).argmax()]
    print(
        f"{name}: mode {mode:.1f}, median {fit.quantile(0.5):.1f}, "
        f"P(over 300) {1 - fit.cdf(300):.4f}, log-likelihood {np.log(fit.pdf(velocity)).sum():.1f}"
    )
    for ax in axes:
        fit.plot(ax).set(xlabel="rotational velocity, km/s")
print(f"The sample: median {velocity.median():.1f}, share over 300 {(velocity > 300).mean():.4f}")

axes[0].set(title="The heavier-tailed class allows a sharper peak")
axes[1].set(title="On a log scale", yscale="log")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/velocities.png", dpi=110)
