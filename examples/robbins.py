"""Robbins' problem (Koenker and Gu, section 3.2): decide each θ = ±1 from y = θ + Normal noise.

The minimax rule, the sign of y, errs Φ(-1) = 0.1587 of the time whatever the share p of +1s. The
empirical Bayes rule learns p. In the grouped version each group has a p of its own.
"""

from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import rebayes_py as rb

N, REPLICATES, GROUPS, SIZE = 100, 100, 1000, 10
MINIMAX = norm.cdf(-1)
rng = np.random.default_rng(0)


def draw(p, shape):
    theta = np.where(rng.random(shape) < p, 1, -1)
    return theta, theta + rng.normal(size=shape)


def error(p):
    """The chance that the rule errs on a new y, averaged over the samples that it learns from."""
    fits = (
        rb.solve(-0.5 * (draw(p, (N, 1))[1] - [-1, 1]) ** 2, solver="newton")
        for _ in range(REPLICATES)
    )
    return np.mean([risk(p, fit.masses[1]) for fit in fits])


def risk(p, believed):
    with np.errstate(divide="ignore"):
        cut = np.log((1 - believed) / believed) / 2
    return p * norm.cdf(cut - 1) + (1 - p) * norm.sf(cut + 1)


shares = np.linspace(0.05, 0.95, 11)
errors = [error(p) for p in shares]
print(f"   p  minimax  empirical Bayes, n = {N}")
for p, found in zip(shares, errors, strict=True):
    print(f"{p:.2f}   {MINIMAX:.4f}  {found:.4f}")


@dataclass
class Group(rb.Likelihood):
    """A group's values, of which a share θ come from +1. Each row is a group's number."""

    number: object
    ratios: object  # Each value's likelihood ratio of +1 to -1.

    bounds = (0, 1)
    settings = ("ratios",)

    def log_density(self, theta):
        return np.log1p(theta[..., None] * (self.ratios[self.number.astype(int)] - 1)).sum(axis=-1)


theta, y = draw(rng.choice([0.1, 0.9], (GROUPS, 1)), (GROUPS, SIZE))
ratios = np.exp(2 * y)
fit = rb.npmle(Group(np.arange(GROUPS), ratios), grid=np.linspace(0, 1, 101), solver="newton")
p = fit.prior.atoms[:, None, None]
chances = fit.posterior().expect(lambda atoms: np.eye(len(atoms))).T[..., None]
plus = (chances * p * ratios / (1 + p * (ratios - 1))).sum(axis=0)
grouped = np.mean((plus > 0.5) != (theta > 0))
print(f"\nErrors in groups of {SIZE}, whose p is 0.1 or 0.9:")
print(f"minimax {np.mean(y * theta < 0):.4f}, empirical Bayes {grouped:.4f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
fine = np.linspace(0.01, 0.99, 99)
left.axhline(MINIMAX, color="0.5", linestyle="--", label="minimax")
left.plot(fine, risk(fine, fine), color="0.5", label="p known")
left.plot(shares, errors, "o", label=f"empirical Bayes, n = {N}")
left.set(xlabel="p", ylabel="share of errors", title="One group")
left.legend(frameon=False)
fit.prior.plot(right).set(xlabel="p", title="Many groups: the prior of p")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/robbins.png", dpi=130)
