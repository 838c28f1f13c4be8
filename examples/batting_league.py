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
# At-bats in 2019 go to those who turn out well, so weighting by them favours guesses that are
# generous to 2018's fringe players, as those of Bmix are.
print("Root mean square error in 2019, by player and by at-bat:")
for name, guess in guesses.items():
    squares = (guess - next_season) ** 2  # It is missing for those who didn't bat in 2019.
    by_at_bat = (batting.trials_new * squares).sum() / batting.trials_new.sum()
    print(f"{name:<12}{np.sqrt(squares.mean()):>8.4f}{np.sqrt(by_at_bat):>8.4f}")

figure = plt.figure(figsize=(11, 7), layout="constrained")
axes = figure.subplot_mosaic([["trials", "pitcher"], ["shrinkage", "league"]])
fit.plot([axes["trials"], axes["pitcher"], axes["shrinkage"]])
rb.plot_league(fit, rb.select(fit, top=0.02), axes["league"], units=18)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/batting_league.png", dpi=130)
