"""Ten times the rows, and the cost of the import."""

import subprocess
import sys

from . import workloads
from .measure import at_most, header, in_new_process, race, row


def _fit_once(prior, rows):
    workloads.own_errors(prior, rows).fit()


def _python(code):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True)


def main():
    header("Prior", "10^6 rows (s)", "10^7 rows (s)", "Ratio", "Peak MB", "Peak / input")
    for prior in workloads.PRIORS:
        small, large = (workloads.own_errors(prior, rows) for rows in (10**6, 10**7))
        (short, long), _ = race(small.fit, large.fit, repeats=2)
        peak = in_new_process(_fit_once, prior, 10**7)[1]
        given = sum(values.nbytes for values in large.columns.values()) / 1e6
        row(prior, short, long, at_most(long / short, 12), round(peak), peak / given)
    (ours, theirs), _ = race(
        _python("import rebayes_py"), _python("import numpy, scipy.optimize"), repeats=7
    )
    print(f"\nimport rebayes_py / import numpy, scipy.optimize: {at_most(ours / theirs, 1.5)}")
