"""Default calls, in units of one NumPy pass over a Normal likelihood of 10^6 rows by 300 points."""

import time

from . import workloads
from .measure import at_most, header, in_new_process, race, row

# Each kind's rows, and the most passes that its fit should take.
TARGETS = {
    "GLmix, two atoms": (10**6, 0.5),
    "GLmix, Normal": (10**6, 1),
    "GLmix, zeros and Laplace": (10**6, 1),
    "GLmix, t, 3 df": (10**6, 1.5),
    "Pmix, exposures": (10**6, 1),
    "GVmix": (10**6, 1),
    "Bmix": (10**6, 1),
    "Weibullmix, censored": (10**6, 1),
    "GLmix, errors of 2%": (10**5, 10),
}


def _fit_once(kind, rows):
    workloads.default_call(kind, rows)()


def main():
    import pandas  # noqa: F401  (its import is no part of to_frame, nor of a fit's memory)

    print(f"A pass takes {(one_pass := workloads.seconds_for_a_pass()):.2f} s.\n")
    header("Work", "Rows", "Atoms", "Fit (s)", "Fit / pass", "to_frame / pass", "Peak MB", "Gap")
    for kind, (rows, most) in TARGETS.items():
        (seconds,), (fit,) = race(workloads.default_call(kind, rows), repeats=2 if most < 5 else 1)
        began = time.perf_counter()
        fit.posterior().to_frame()
        frame = at_most((time.perf_counter() - began) / one_pass, 1.5)
        peak = at_most(in_new_process(_fit_once, kind, rows)[1], 300)
        speed = seconds, at_most(seconds / one_pass, most), frame
        row(kind, f"{rows:,}", len(fit.prior.atoms), *speed, peak, fit.gap)
