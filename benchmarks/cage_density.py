"""The medflies' cage-density profile with its interval, against three fits by mixsqp."""

import numpy as np

import rebayes_py as rb

from . import mixsqp
from .measure import at_most, header, race, row


def main():
    try:
        flies = rb.datasets.load("flies").groupby(["age", "begin"], as_index=False).num.sum()
    except OSError as error:
        print(f"Skipped: {error}")
        return

    def analyse():
        found = rb.profile(
            lambda b: rb.Weibullmix(flies.age, 2.95, np.exp(b * flies.begin), weights=flies.num),
            bounds=(-1, 1),
        )
        found.interval()
        return found

    (seconds,), (found,) = race(analyse)
    met = (np.exp(found.estimate * flies.begin) * flies.age) ** 2.95
    grid = np.linspace(-np.log(met.max()), -np.log(met.min()), 300)
    rival = (
        mixsqp.run({"x": met, "weights": flies.num, "grid": grid}, 3)
        if mixsqp.installed()
        else None
    )
    header("Rows", "Fits", "Profile and interval (s)", "mixsqp, one fit (s)", "In fits by mixsqp")
    against = (rival[0], at_most(seconds / rival[0], 3)) if rival else (mixsqp.ABSENT, "")
    row(len(flies), len(found.values), seconds, *against)
