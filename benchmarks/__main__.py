"""Run benchmark suites: python -m benchmarks [SUITE ...]."""

import argparse
import importlib
import os
import platform
from pathlib import Path
from unittest.mock import patch

import numpy as np

SUITES = (
    "passes",
    "small_fits",
    "scaling",
    "steadiness",
    "rivals",
    "cluster",
    "cage_density",
    "regression",
    "simulations",
    "mixed_coverage",
    "catalogue",
    "calibration",
    "survival_bands",
    "decisions",
    "sparse",
    "ashr",
    "multivariate",
    "credibility",
    "shrink",
    "reading",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")


def _ticks():
    stat = Path("/proc/stat")
    return np.array(stat.read_text().split()[1:9], dtype=float) if stat.exists() else np.zeros(8)


if __name__ == "__main__":
    chosen = parser.parse_args().suites or SUITES
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    for name in chosen:
        suite = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {suite.__doc__.splitlines()[0]}\n", flush=True)
        before = _ticks()
        # A Dask cluster leaves limits on threads and malloc behind, which would slow later suites.
        with patch.dict(os.environ):
            suite.main()
        if (spent := _ticks() - before)[7]:
            # On a busy host a virtual machine's threads can't all run, and ratios suffer.
            print(
                f"\nThe host withheld {spent[7] / spent[[0, 1, 2, 7]].sum():.0%} of the CPU time."
            )
