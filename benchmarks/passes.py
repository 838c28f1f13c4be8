"""A million rows, in units of one plain NumPy pass over their likelihood matrix."""

import warnings

import rebayes_py as rb

from . import workloads
from .measure import at_most, header, in_new_process, race, row

ROWS = 10**6
WORK = {
    "GLmix, own errors": (workloads.own_errors, 1.5),
    "GLmix, common error": (workloads.common_error, 0.25),
    "GVmix": (workloads.variances, 2),
    "Pmix, exposures": (workloads.counts, 2),
    "Bmix": (workloads.successes, 2),
    "Weibullmix, censored": (workloads.lifetimes, 2),
}


def _fit_once(make, prior):
    warnings.simplefilter("ignore", rb.ModelWarning)
    make(prior, ROWS).fit()


def measure(name, prior):
    make, limit = WORK[name]
    work = make(prior, ROWS)
    (one_pass, fixed, automatic), (_, fit, _) = race(
        work.one_pass, work.fit, lambda: work.fit(grid=None)
    )
    posterior = fit.posterior()
    (summaries,), _ = race(lambda: (posterior.mean(), posterior.sd()))
    row(
        name,
        prior,
        one_pass,
        fixed,
        at_most(fixed / one_pass, limit),
        at_most(automatic / fixed, 2),
        at_most(summaries / one_pass, 0.5),
        at_most(in_new_process(_fit_once, make, prior)[1], 400),
        work.true_gap(work.masses(fit)),
    )


def main():
    warnings.simplefilter("ignore", rb.ModelWarning)  # 300 points are few for heavy tails.
    header(
        "Work",
        "Prior",
        "Pass (s)",
        "Fit (s)",
        "Fit / pass",
        "Automatic / fixed grid",
        "Mean and sd / pass",
        "Peak MB",
        "True gap",
    )
    for name in WORK:
        for prior in workloads.PRIORS:
            measure(name, prior)
