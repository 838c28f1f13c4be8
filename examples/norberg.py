"""Deaths in 72 Norwegian occupations: Figures 3 to 5 of Koenker and Gu. Downloads its data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rebayes_py as rb

groups = rb.datasets.load("norberg").set_axis(range(1, 73))
expected = groups.Exposure / 344  # The deaths that a standard group would have had.
fit = rb.Pmix(groups.Death, exposure=expected)
gamma = rb.gamma_poisson(groups.Death, exposure=expected)
premiums = rb.credibility(groups.Death, exposure=expected)
print(gamma, fit, premiums.nlargest(4, "observed").round(2), sep="\n")

_, ((ratios, rules), (prior, roots)) = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
ratios.hist(premiums.observed, bins=90)
ratios.set(xlabel="deaths / expected", ylabel="groups", title="Observed rates")
rb.plot_credibility(premiums, rules)
fit.prior.plot(prior)
rate = np.linspace(0, 9, 300)
prior.plot(
    rate, stats.gamma.pdf(rate, gamma.shape, scale=1 / gamma.rate), "C1", label="Gamma density"
)
prior.set(ylim=(0, 1), xlabel="rate")
prior.legend(frameon=False)
roots.stem(fit.prior.atoms, np.cbrt(fit.prior.masses), basefmt=" ")
roots.set(xlabel="rate", ylabel="cube root of mass", title="The small atoms", ylim=(0, 1))
Path("output").mkdir(exist_ok=True)
plt.savefig("output/norberg.png", dpi=130)
