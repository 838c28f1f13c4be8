"""The lives of 1.2 million medflies: Figures 6 to 10 of Koenker and Gu. Downloads its data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

flies = rb.datasets.load("flies")
_, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
by_sex, density, rivals, frailty, premiums, life = axes.flat

for female, (label, alpha) in enumerate([("male", 2.793), ("female", 2.909)]):
    rows = flies[flies.female == female]
    rb.Weibullmix(rows.age, alpha, weights=rows.num).plot_hazard(by_sex, label=label)
by_sex.set(title="Mortality by sex", xlabel="day", xlim=(0, 110), ylim=(0, 0.28))

effect = rb.profile(
    lambda slope: rb.Weibullmix(flies.age, 2.95, np.exp(slope * flies.begin), weights=flies.num),
    bounds=(-1, 1),
)
print("Cage density: {:.4f}, from {:.4f} to {:.4f}".format(effect.estimate, *effect.interval()))
effect.plot(density).set_xlabel("effect of cage density")

npmle = rb.Weibullmix(flies.age, 2.95, weights=flies.num)
gamma = rb.gamma_frailty(flies.age, weights=flies.num)
print(npmle, gamma, sep="\n")
npmle.plot_hazard(rivals, label="NPMLE")
gamma.plot_hazard(rivals, label="Gamma", data=False)
rivals.set(title="Two distributions of frailty", xlabel="day", xlim=(0, 110), ylim=(0, 0.25))

for place, age in enumerate((1.5, 20, 60, 100)):
    alive = npmle.frailty_at(age)
    frailty.vlines(
        alive.atoms + 0.09 * place, 0, np.cbrt(alive.masses), f"C{place}", lw=2, label=f"day {age}"
    )
frailty.set(title="Frailty of the survivors", xlabel="log frailty", ylabel="cube root of mass")

days = np.arange(111)
for label, fit in {"NPMLE": npmle, "Gamma": gamma}.items():
    premiums.plot(days, fit.premium(days, term=10), label=label)
    life.plot(days, fit.remaining_life(days), label=label)
premiums.set(title="Ten-day term insurance", xlabel="day", ylabel="fair premium")
life.set(title="Expected remaining life", xlabel="day", ylabel="days")
for ax in (frailty, premiums, life):
    ax.legend(frameon=False)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/medflies.png", dpi=110)
