"""The two Bayes rules for claim rates, against each other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .axes import FITTED, GUIDE, panel, plain


def plot_rules(table: Any, ax: Axes | None) -> Axes:
    ax = panel(ax)
    gamma, npmle = table["gamma"].to_numpy(), table["npmle"].to_numpy()
    ends = [min(gamma.min(), npmle.min()), max(gamma.max(), npmle.max())]
    ax.plot(ends, ends, "--", color=GUIDE, linewidth=1, label="equal premiums")
    ax.plot(gamma, npmle, "o", color=FITTED, markersize=4, label="risks")
    gaps = abs(npmle - gamma)
    for row in np.argsort(-gaps)[:3]:
        if gaps[row] > 0.05 * (ends[1] - ends[0]):
            place = gamma[row], npmle[row]
            ax.annotate(plain(table.index[row]), place, (4, 4), textcoords="offset points")
    ax.set(xlabel="premium under a Gamma prior", ylabel="premium under the NPMLE")
    ax.set_title("Two Bayes rules")
    ax.margins(0.08)
    ax.legend(frameon=False)
    return ax
