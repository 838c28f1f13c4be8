"""A unimodal prior and its posteriors for 100,000 rows, against R's ashr, in CPU seconds."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import rebayes_py as rb

from .measure import at_least, header, row

ROWS = 100_000
ABSENT = "ashr is skipped: install R with ashr (conda-forge: r-ashr)."


def installed():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(ashr)"], capture_output=True).returncode == 0


def theirs(x, sigma):
    """Return the seconds (without R's start), the log-likelihood and the five summaries."""
    with tempfile.TemporaryDirectory() as folder:
        x.tofile(Path(folder, "x"))
        sigma.tofile(Path(folder, "sigma"))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        found = np.fromfile(Path(folder, "result"))
    return found[0], found[1], found[2:].reshape(5, -1)


def ours(x, sigma):
    began = time.process_time()
    fit = rb.GLmix(x, sigma, prior="unimodal")
    posterior = fit.posterior()
    summaries = [getattr(posterior, name)() for name in ("mean", "sd", "lfsr", "lfdr", "svalue")]
    return time.process_time() - began, fit.loglik, np.array(summaries)


def main():
    rng = np.random.default_rng(0)
    sigma = rng.uniform(0.5, 1.5, ROWS)
    x = rng.normal((rng.random(ROWS) < 0.2) * rng.laplace(0, 2, ROWS), sigma)
    ours(x[:2000], sigma[:2000])
    seconds, loglik, summaries = ours(x, sigma)
    header("Program", "CPU s", "Log-likelihood")
    row("rebayes-py", seconds, f"{loglik:.3f}")
    if not installed():
        print(f"\n{ABSENT}")
        return
    rival = theirs(x, sigma)
    row("ashr", float(rival[0]), f"{rival[1]:.3f}")
    print(f"\nTimes as fast: {at_least(rival[0] / seconds, 20)}")
    differences = abs(summaries - rival[2]).max(axis=1)
    print("Largest differences in mean, sd, lfsr, lfdr and svalue:", differences.round(5))
