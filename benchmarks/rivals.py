"""The three engines against mixsqp and one pass, for GLmix with own errors on 300 points."""

import warnings
from pathlib import Path

import rebayes_py as rb

from . import mixsqp, workloads
from .measure import at_least, header, in_new_process, race, row

SIZES = (10**3, 10**4, 10**5, 10**6)
# EM and Clarabel make hundreds of passes or hold a cone per row, so they stop at 10^5 and 10^4.
LARGEST = {"newton": 10**6, "em": 10**5, "clarabel": 10**4, "one pass": 10**6}
TIMES_MIXSQP = {
    ("newton", 10**3): 50,
    ("newton", 10**4): 20,
    ("newton", 10**5): 60,
    ("newton", 10**6): 150,
    ("clarabel", 10**3): 1,
}
FIGURE = Path("output/performance.png")


def _ours(contender, prior, rows):
    work = workloads.own_errors(prior, rows)
    if contender == "one pass":
        return race(work.one_pass)[0][0], None
    warnings.simplefilter("ignore", rb.ModelWarning)
    workloads.own_errors(prior, 50).fit(solver=contender)  # Imports aren't part of a fit.
    repeats = 5 if contender == "newton" else 3 if rows < 10**4 else 1
    (seconds,), (fit,) = race(lambda: work.fit(solver=contender), repeats=repeats)
    return seconds, work.masses(fit)


def _contest(prior, rows, with_mixsqp):
    work, found = workloads.own_errors(prior, rows), {}
    arrays = {**work.columns, "grid": work.grid}
    if with_mixsqp and (result := mixsqp.run(arrays, 3 if rows < 10**5 else 1)):
        found["mixsqp"] = result
    for contender, largest in LARGEST.items():
        if rows <= largest:
            (seconds, masses), peak = in_new_process(_ours, contender, prior, rows)
            found[contender] = seconds, peak, masses
    for contender, (seconds, peak, masses) in found.items():
        speed = found["mixsqp"][0] / seconds if "mixsqp" in found else ""
        if speed and (contender, rows) in TIMES_MIXSQP:
            speed = at_least(speed, TIMES_MIXSQP[contender, rows])
        gap = "" if masses is None else work.true_gap(masses)
        row(prior, f"{rows:,}", contender, seconds, f"{peak:.0f}", gap, speed)
    return {contender: seconds for contender, (seconds, *_) in found.items()}


def _plot(times):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes = figure.subplots(1, len(workloads.PRIORS), sharey=True)
    for ax, prior in zip(axes, workloads.PRIORS, strict=True):
        for contender in ("mixsqp", *LARGEST):
            sizes = [rows for rows in SIZES if contender in times[prior, rows]]
            seconds = [times[prior, rows][contender] for rows in sizes]
            style = "k:" if contender == "one pass" else "o-"
            ax.loglog(sizes, seconds, style, label=contender if sizes else None)
        ax.set(title=f"{prior} prior", xlabel="rows")
    axes[0].set_ylabel("seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)
    print(f"\nWrote {FIGURE}")


def main():
    if not (with_mixsqp := mixsqp.installed()):
        print(f"{mixsqp.ABSENT}\n")
    header("Prior", "Rows", "Contender", "Seconds", "Peak MB", "True gap", "Times mixsqp")
    cases = [(prior, rows) for rows in SIZES for prior in workloads.PRIORS]
    _plot({case: _contest(*case, with_mixsqp) for case in cases})
