"""Survival of 228 patients with lung cancer, a quarter of them censored."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

lung = rb.datasets.load("lung")
npmle = rb.Weibullmix(lung.days, alpha=2, lam=1 / 365, event=lung.died)
gamma = rb.gamma_frailty(lung.days, event=lung.died)
print(npmle.summary(), gamma, sep="\n\n")
print(f"Chance of dying in the second year, having lived one: {npmle.premium(365, term=365):.2f}")

_, (survival, hazard) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, fit in {"NPMLE": npmle, "Gamma": gamma}.items():
    fit.plot_survival(survival, label=label, data=fit is npmle).set_xlabel("days")
    fit.plot_hazard(hazard, label=label, data=fit is npmle).set_xlabel("days")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/lung.png", dpi=120)
