"""How many clusters of galaxies? Tables 1 and 2 of Einbeck and Hinde."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

galaxies = rb.datasets.load("galaxies")
fit = rb.alldist("velocity ~ 1", galaxies, k=6)
unequal = rb.alldist("velocity ~ 1", galaxies, k=4, lam=1)
print("One variance", fit.compare_k(7), "A variance each", unequal.compare_k(7), sep="\n")

axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")[1].ravel()
scan = rb.tolfind("velocity ~ 1", galaxies, k=6)
scan.fit.plot(axes[:4])
scan.plot(axes[4])
unequal.prior.plot(axes[5]).set(title="Four atoms, with a variance each", xlabel="1000 km/s")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/galaxies.png", dpi=110)
