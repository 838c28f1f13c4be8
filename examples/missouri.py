"""Deaths from lung cancer in 84 cities of Missouri. Downloads its data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

cities = rb.datasets.load("missouri")
model = {
    "formula": "Deaths ~ 1",
    "data": cities,
    "family": "poisson",
    "offset": np.log(cities.Size),
}
fits = {"two atoms": rb.alldist(**model, k=2), "NPMLE": rb.npml(**model)}
ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
ax.semilogx(cities.Size, 1000 * cities.Deaths / cities.Size, ".", color="0.6", label="observed")
for (label, fit), marker in zip(fits.items(), "x+", strict=True):
    print(fit.summary(), end="\n\n")
    ax.plot(cities.Size, 1000 * fit.fitted / cities.Size, marker, label=label)
ax.set(xlabel="men aged 45 to 54", ylabel="deaths per 1,000", title="Small cities shrink the most")
ax.legend(frameon=False)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/missouri.png", dpi=110)
