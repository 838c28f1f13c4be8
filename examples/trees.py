"""The volume of 31 cherry trees, under three distributions of the error."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

trees = rb.datasets.load("trees")
terms = "log(girth) + log(height)"
gamma = rb.glm(f"volume ~ {terms}", trees, "gamma", "log", dispersion="profile")
inverse = rb.glm(f"volume ~ {terms}", trees, "inverse_gaussian", "log")
robust = rb.scale_mixture_regression(f"log(volume) ~ {terms}", trees)
print(gamma.summary(), inverse.summary(), robust.summary(), sep="\n\n")
print("\nA cone's powers are 2 and 1:", gamma.conf_int(), sep="\n")
gamma.plot()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/trees.png", dpi=110)
