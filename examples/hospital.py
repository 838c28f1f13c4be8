"""Days in hospital: an overdispersed gamma regression, after Einbeck and Hinde."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

stays = rb.datasets.load("hospital")
model = {"formula": "duration ~ age + temp1", "data": stays, "family": "gamma", "link": "log"}
fit = rb.alldist(**model, k=3, tol=0.2)
print(rb.glm(**model).summary(), fit.summary(), sep="\n\n")
fit.plot()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/hospital.png", dpi=110)
