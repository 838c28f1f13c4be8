"""Which of 6,033 genes differ in prostate cancer? Efron's z-scores under three sparse priors."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

genes = rb.datasets.load("prostate").sort_values("x")
axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")[1].ravel()
print(f"{'prior':<14}{'loglik':>10}{'null mass':>11}{'s-value <= 0.1':>16}")
for prior in ("point_laplace", "point_normal", "unimodal"):
    fit = rb.GLmix(genes.x, sigma=genes.se, prior=prior)
    posterior = fit.posterior()
    found = (posterior.svalue() <= 0.1).sum()
    print(f"{prior:<14}{fit.loglik:>10.1f}{fit.prior.null_mass:>11.2f}{found:>16}")
    axes[3].plot(genes.x, posterior.lfsr(), label=prior)
# The priors disagree on how many genes are exactly null, and largely agree on which signs to trust.
fit.plot(axes[:3])
axes[3].set(xlabel="z-score", ylabel="lfsr", title="The chance of a wrong sign")
axes[3].legend(frameon=False)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/prostate.png", dpi=110)
