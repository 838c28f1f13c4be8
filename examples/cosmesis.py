"""Months to breast retraction after radiotherapy, alone or with chemotherapy.

These are the 94 patients of Finkelstein and Wolfe (1985). Retraction was noticed only at visits, so
each time is known to lie in an interval, or beyond the last visit.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

patients = rb.read_table(Path(__file__).parents[1] / "data/cosmesis.csv")
model = rb.glm("left ~ treatment", patients, family="weibull", right="right")
(ratio,), ((lower, upper),) = model.hazard_ratios[1:], np.exp(model.conf_int()[1:].to_numpy())
print(model.summary(), end="\n\n")

_, (survival, hazard) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
names = {"Rad": "radiotherapy", "RadChem": "with chemotherapy"}
for treatment, arm in patients.groupby("treatment"):
    curve = rb.turnbull(arm.left, arm.right)
    print(f"{names[treatment]}: {curve.survival(24):.0%} are free of retraction at two years")
    curve.plot_survival(survival, label=f"{names[treatment]}, Turnbull")
    weibull = model.curves({"treatment": treatment})
    weibull.plot_hazard(hazard, label=names[treatment], data=False)
    months = np.linspace(0, 60)
    survival.plot(months, weibull.survival(months), "--", color=survival.lines[-1].get_color())
survival.legend(loc="lower left", frameon=False)
survival.set(xlabel="months", ylabel="free of retraction", title="Turnbull, and Weibull (dashed)")
hazard.set(xlabel="months", title=f"Hazard ratio {ratio:.1f} (95%: {lower:.1f} to {upper:.1f})")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/cosmesis.png", dpi=120)
