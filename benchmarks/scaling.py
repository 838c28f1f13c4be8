"""Default calls on ten million rows, and the cost of the import."""

import subprocess
import sys

from . import workloads
from .measure import at_most, header, in_new_process, race, row


def _timed(kind):
    return race(workloads.default_call(kind, 10**7), repeats=1)[0][0]


def _python(code):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True)


def main():
    print(f"A pass takes {(one_pass := workloads.seconds_for_a_pass()):.2f} s.\n")
    header("Prior", "10^7 rows (s)", "In passes", "Peak MB")
    for prior in workloads.MEANS:
        seconds, peak = in_new_process(_timed, f"GLmix, {prior}")
        row(prior, seconds, at_most(seconds / one_pass, 4), round(peak))
    (ours, theirs), _ = race(
        _python("import rebayes_py"), _python("import numpy, scipy.optimize"), repeats=7
    )
    print(f"\nimport rebayes_py / import numpy, scipy.optimize: {at_most(ours / theirs, 1.5)}")
