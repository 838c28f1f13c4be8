"""The class of all priors, whose best member is the NPMLE."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats
from ..grids.adaptive import adaptive_grid
from ..grids.specified import masses_on
from ..likelihoods.base import Likelihood
from ..observations.checking import checked_rows
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..solvers.dispatch import run
from ..solvers.problem import StoppingRule
from . import diagnostics
from .base import FitOptions, PriorClass, PriorEstimate
from .staggered_entry import staggered_npmle


@dataclass(frozen=True)
class Nonparametric(PriorClass):
    _name = "npmle"
    _on_points = True
    _words: ClassVar = {"npmle": {}}
    _dimensions = (1, 2)
    _needs_companion = _refines_grid = True

    def _title(self) -> str:
        return "nonparametric maximum likelihood prior"

    def _proof(self) -> str:
        return "No prior on this grid has a log-likelihood that is higher by more than the gap."

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        grid, start = options.grid, options.start
        options.solving.order(len(data.rows))
        if grid is None:
            solved = adaptive_grid(data, options.rule, start)
            grid, problem = solved.grid, solved.problem
            # The other solvers start afresh, so that the answer is their own.
            starts = {"newton": solved.masses}
        else:
            problem = data.problem_on(grid)
            masses = data.closed_form_masses(grid)
            if masses is None and start is not None:
                masses = masses_on(grid, start.atoms, start.masses)
            starts = {} if masses is None else {"newton": masses}
        solution = run(problem, options.solving, starts, options.report)
        if not options.diagnose:
            return PriorEstimate.on_points(grid, solution)

        found = []
        if options.grid is not None:
            few = data.rows if problem.sketched is None else data.stand_ins or data.rows
            found += diagnostics.grid_too_narrow(few, grid, solution.masses, data.total_weight)
        elif solution.converged and solved.off_grid_gap > max(0.01 / data.total_weight, 3e-11):
            found.append(
                "the automatic grid did not settle, so a prior off the grid may beat loglik by up "
                f"to {solved.off_grid_gap * data.total_weight:.2g}; raise max_iter, or pass grid"
            )
        found += diagnostics.not_identified(problem.matrix, solution, data.total_weight)
        return PriorEstimate.on_points(grid, solution, found)


def quick_prior(likelihood: Likelihood, weights: Floats, rough: bool) -> Prior:
    """Return the NPMLE for the package's own loops: by Newton, and with no diagnostics.

    Its log-likelihood is within 1e-4 of the best over all priors, or if ``rough`` within about 1.
    """
    return quick_npmle(PreparedData(checked_rows(likelihood, weights)), rough)


def quick_npmle(data: PreparedData, rough: bool) -> Prior:
    target = float(np.maximum((1.0 if rough else 1e-4) / data.total_weight, 1e-11))
    if data.staggered:
        return staggered_npmle(data, target)[0]
    solved = adaptive_grid(data, StoppingRule(target), target=target)
    return Prior(solved.grid, solved.masses)
