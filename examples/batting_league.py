"""A league table of batters, checked against the next season.

Good batters bat more, and pitchers bat badly, so one prior for all players is false. The data are
Sean Lahman's, for 2018 and 2019.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rebayes_py as rb

batting = rb.datasets.load("lahman_2018").set_index("unit")
fit = rb.shrink("successes ~ pitcher", batting, trials="trials")
print(fit.summary(), end="\n\n")

next_season = batting.successes_new / batting.trials_new
guesses = {
    "own average": batting.successes / batting.trials,
    "Bmix": rb.Bmix(batting.successes, batting.trials, solver="newton").predict(),
    "shrink": fit.predict(),
}
for name, guess in guesses.items():
    # Players who didn't bat in 2019 have missing values, which the sums skip.
    squares = batting.trials_new * (guess - next_season) ** 2
    error = np.sqrt(squares.sum() / batting.trials_new.sum())
    print(f"{name:<12} misses the 2019 average by {error:.4f} (root mean square, by at-bats)")

figure = plt.figure(figsize=(11, 7), layout="constrained")
axes = figure.subplot_mosaic([["trials", "pitcher"], ["shrinkage", "league"]])
fit.plot([axes["trials"], axes["pitcher"], axes["shrinkage"]])
rb.plot_league(fit, rb.select(fit, top=0.02), axes["league"], units=18)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/batting_league.png", dpi=130)
