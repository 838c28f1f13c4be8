"""Timing, peak memory and tables."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def race(*contenders, repeats=3):
    """Run the contenders in turn, several times. Return each one's best time and its result."""
    times, results = np.full(len(contenders), np.inf), [None] * len(contenders)
    for _ in range(repeats):
        for place, contender in enumerate(contenders):
            results[place] = None
            began = time.perf_counter()
            results[place] = contender()
            times[place] = min(times[place], time.perf_counter() - began)
    return times, results


def peak_megabytes():
    """Return this whole process's peak resident memory: interpreter, libraries and data too."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss would inherit the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _with_peak(function, arguments):
    return function(*arguments), peak_megabytes()


def in_new_process(function, *arguments):
    """Return the function's result, and the peak memory of a process that ran nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def header(*names):
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def at_most(value, limit):
    return f"{value:.3g}" + ("" if value <= limit else f" (over {limit:g})")


def at_least(value, limit):
    return f"{value:.4g}" + ("" if value >= limit else f" (under {limit:g})")
