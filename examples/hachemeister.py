"""Hachemeister's bodily injury claims: next quarter's average claim in five states."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import rebayes_py as rb

claims = rb.read_table(Path(__file__).parent.parent / "data/hachemeister.csv")
experience = {"risk": claims.unit, "period": claims.period, "kind": "ratios"}
level = rb.credibility(claims.ratio, claims.weight, **experience)
trended = rb.credibility(claims.ratio, claims.weight, **experience, trend=True)
print(trended.round(2).to_string(), *trended.attrs["account"], sep="\n\n")

# Claims are rising, so a rule without a trend predicts the last quarter badly.
tests = {"level": level.attrs["back_test"], "trend": trended.attrs["back_test"]}
deviances = {name: pd.DataFrame(test["rules"]).loc["deviance"] for name, test in tests.items()}
print("", pd.DataFrame(deviances).round().to_string(), sep="\n")

figure, axes = plt.subplots(1, 5, figsize=(13, 3.6), sharey=True, layout="constrained")
for ax, (state, own) in zip(axes, claims.groupby("unit"), strict=True):
    priced = trended.loc[state]
    ax.plot(own.period, own.ratio, ".-", color="0.5", label="average claim")
    ax.hlines(level.buhlmann_straub[state], 1, 13, "C1", "dashed", label="Bühlmann-Straub")
    ax.plot(13, priced.buhlmann_straub, "s", color="C1", label="Hachemeister")
    margins = [[priced.premium - priced.lower], [priced.upper - priced.premium]]
    ax.errorbar(13, priced.premium, margins, fmt="o", color="C0", label="premium, 95% interval")
    ax.set(title=f"State {state}: {own.weight.sum():,} claims", xlabel="quarter", xticks=[1, 7, 13])
axes[0].set_ylabel("dollars per claim")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
Path("output").mkdir(exist_ok=True)
plt.savefig("output/hachemeister.png", dpi=120)
