"""Thumbtacks: how often each of 320 tacks landed point up in 9 flicks. Downloads its data."""

from pathlib import Path

import numpy as np

import rebayes_py as rb

tacks = rb.datasets.load("tacks")
fit = rb.Bmix(tacks.x, k=9)
print(fit.summary())
print(f"\nAll tacks alike: p = {rb.homogeneity_test(fit, 99, rng=0).pvalue}")

counts = np.arange(10)
low, high = rb.confidence_interval(fit, counts, method="chi2")
axes = fit.plot()
axes[2].fill_between(counts / 9, low, high, alpha=0.2, label="95% confidence band")
axes[2].legend(frameon=False)
Path("output").mkdir(exist_ok=True)
axes[0].figure.savefig("output/thumbtacks.png", dpi=130)
