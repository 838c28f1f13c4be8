"""Running R's mixsqp, where it is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

ABSENT = "mixsqp is skipped: install R with mixsqp (Debian: r-cran-mixsqp libopenblas0-pthread)."


def installed():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(mixsqp)"], capture_output=True).returncode == 0


def run(arrays, repeats):
    """Return the seconds (without R's start), the peak MB and the masses; None if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, dtype=float).tofile(Path(folder, name))
        script = Path(__file__).with_suffix(".R")
        done = subprocess.run(["Rscript", script, folder, str(repeats)], capture_output=True)
        if done.returncode:
            print(f"mixsqp ended with status {done.returncode}: {done.stderr.decode()[-200:]}")
            return None
        seconds, peak, *masses = np.fromfile(Path(folder, "result"))
    return seconds, peak, np.array(masses) / sum(masses)
