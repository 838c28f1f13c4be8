"""The default GLmix against mixsqp, which is given 300 even points."""

from pathlib import Path

import numpy as np

import rebayes_py as rb

from . import mixsqp, workloads
from .measure import at_least, header, race, row

SIZES = (10**3, 10**4, 10**5, 10**6)
TIMES_MIXSQP = {10**5: 100, 10**6: 300}
# At the last size mixsqp takes minutes and 16 GB, so it gets one prior only.
LARGEST_FOR_ALL, ONE_PRIOR = 10**5, "Normal"
CONTENDERS = ("mixsqp, 300 points", "GLmix, default", "GLmix, 300 points")
FIGURE = Path("output/performance.png")


def _contest(prior, rows, with_mixsqp):
    columns = workloads.normal_means(workloads.MEANS[prior], np.random.default_rng(0), rows)
    work, theirs = workloads.on_even_grid(columns), None
    if with_mixsqp and (rows <= LARGEST_FOR_ALL or prior == ONE_PRIOR):
        theirs = mixsqp.run({**columns, "grid": work.grid}, 1)
    (default, fixed), (fit, _) = race(lambda: rb.GLmix(**columns), work.fit, repeats=2)
    found = dict(zip(CONTENDERS[1:], (default, fixed), strict=True))
    if theirs is None:
        row(prior, f"{rows:,}", "", default, "", fixed, "", "", "")
        return found
    seconds, peak, masses = theirs
    lost = fit.loglik - sum(np.log(block @ masses).sum() for block in work.blocks())
    speed = at_least(seconds / default, TIMES_MIXSQP.get(rows, 0))
    row(prior, f"{rows:,}", seconds, default, speed, fixed, seconds / fixed, f"{peak:.0f}", lost)
    return found | {CONTENDERS[0]: seconds}


def _plot(times):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    axes = figure.subplots(1, len(workloads.MEANS), sharey=True)
    for ax, prior in zip(axes, workloads.MEANS, strict=True):
        for contender in CONTENDERS:
            sizes = [rows for rows in SIZES if contender in times[prior, rows]]
            seconds = [times[prior, rows][contender] for rows in sizes]
            ax.loglog(sizes, seconds, "o-", label=contender if sizes else None)
        ax.set(title=f"Prior: {prior}", xlabel="rows")
    axes[0].set_ylabel("seconds")
    figure.legend(
        *axes[0].get_legend_handles_labels(), frameon=False, ncols=3, loc="outside lower center"
    )
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)
    print(f"\nWrote {FIGURE}")


def main():
    if not (with_mixsqp := mixsqp.installed()):
        print(f"{mixsqp.ABSENT}\n")
    ours = "Default (s)", "Times mixsqp", "300 points (s)", "Times mixsqp"
    header("Prior", "Rows", "mixsqp (s)", *ours, "mixsqp's MB", "mixsqp's loglik is lower by")
    cases = [(prior, rows) for rows in SIZES for prior in workloads.MEANS]
    _plot({case: _contest(*case, with_mixsqp) for case in cases})
