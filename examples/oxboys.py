"""The growth of 26 Oxford boys: a random intercept, and then a random slope too."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

boys = rb.datasets.load("oxboys")
free = rb.npml("height ~ age", boys, groups="boy")
slopes = rb.allvc("height ~ age", boys, groups="boy", random="~ age", k=9)
print(free, free.conf_int(), slopes.summary(), sep="\n\n")

axes = plt.subplots(1, 4, figsize=(16, 4), layout="constrained")[1]
free.plot(axes[:3])
slopes.prior.plot(axes[3]).set(xlabel="height at mid-study (cm)", ylabel="growth per unit of age")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/oxboys.png", dpi=110)
