"""Each school's line of maths score on social status: an intercept and a slope, shrunk together."""

from pathlib import Path

import matplotlib.pyplot as plt

import rebayes_py as rb

lines = rb.datasets.load("school_lines").set_index("unit")
x, cov = lines[["intercept", "slope"]], lines[["v11", "v12", "v22"]]
fit = rb.MGLmix(x, cov)
print(fit.summary())

# Slopes are steepest in middling schools, which no Normal prior could show.
linear = rb.MGLmix(x, cov, prior="normal")
print(f"\nThe Normal prior's log-likelihood is {fit.loglik - linear.loglik:.1f} lower.")

steep = rb.select(fit, top=0.1, coordinate="slope")
print(x.join(fit.posterior().to_frame())[steep["rank"] <= 5].round(2).to_string())

fit.plot()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/school_lines.png", dpi=110)
