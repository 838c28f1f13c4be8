"""Credibility premiums for 64 classes of motor policy, and the effect of their district."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

motor = rb.datasets.load("motor_insurance")
premiums = rb.credibility(motor.claims, exposure=motor.holders)
print(motor.join(premiums).nsmallest(5, "holders").round(3).to_string())
_, (rules, forecast, district) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
rb.plot_credibility(premiums, rules)

counts = np.arange(45)
chances = rb.Pmix(motor.claims, exposure=motor.holders).predictive(counts, exposure=100)
for label, risk in {"best": premiums.npmle.argmin(), "worst": premiums.npmle.argmax()}.items():
    forecast.bar(counts, chances[risk], alpha=0.6, label=f"{label} class")
forecast.set(title="Next period, per 100 holders", xlabel="claims", ylabel="probability")
forecast.legend(frameon=False)

effect = rb.profile(
    lambda slope: rb.Pmix(motor.claims, motor.holders * np.exp(slope * motor.district)),
    bounds=(-0.1, 0.2),
)
effect.plot(district).set_xlabel("log rate per district")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/motor_insurance.png", dpi=120)
