"""Batting by half-season, with a quadratic effect of age (Koenker and Gu, section 3.4).

HA is the batting average, transformed to be near Normal with the precision 4·AB. Each player has
an ability and a dispersion of his own, with independent priors. Downloads its data.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

bball = rb.datasets.load("bball")
batters = bball[bball.pitcher == 0]
batters = batters[batters.groupby("id").HA.transform("size") >= 3]
print(f"{len(batters):,} half-seasons of the {batters.id.nunique()} batters who have 3 or more")


def effect(age, peak, fall):
    """``fall`` is the loss ten years from the peak."""
    return -fall * ((age - peak) / 10) ** 2


def fit_at(peak, fall):
    adjusted = batters.HA - effect(batters.age, peak, fall)
    return rb.WTLVmix(adjusted, id=batters.id, w=4 * batters.AB, solver="newton")


found = rb.profile(fit_at, [(22, 32), (0.002, 0.05)], points=9)
peak, fall = found.estimate
print(f"Batting peaks at age {peak:.1f}; the paper has 27. Ten years on, HA is {fall:.3f} lower.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
ages = np.linspace(20, 42, 100)
left.plot(ages, effect(ages, peak, fall))
left.axvline(27, color="0.5", linestyle="--", label="the paper's peak")
left.set(xlabel="age", ylabel="effect on HA", title="Age profile")
left.legend(frameon=False)
found.fit.prior.plot(right).set(xlabel="ability at the peak", ylabel="dispersion")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/baseball.png", dpi=130)
