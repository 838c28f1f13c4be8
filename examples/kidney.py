"""Time to infection, twice for each of 38 kidney patients: a shared-frailty Weibull model."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

kidney = rb.datasets.load("kidney")
fit = rb.npml("days ~ female", kidney, family="weibull", event="infected", groups="patient")
print(fit.summary(), "\nHazard ratio:", fit.hazard_ratios, np.exp(fit.conf_int()), sep="\n")

_, (survival, hazard, prior) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for female, label in enumerate(("men", "women")):
    curves = fit.curves({"female": female})
    curves.plot_survival(survival, label=label, data=False).set_xlabel("days")
    curves.plot_hazard(hazard, label=label, data=False).set_xlabel("days")
fit.prior.plot(prior).set_xlabel("log frailty")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/kidney.png", dpi=110)
