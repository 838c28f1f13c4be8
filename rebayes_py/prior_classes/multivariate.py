"""The classes of prior for multivariate Normal rows, which cells and lattices can't serve."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..base.progress import Report, silent
from ..grids.exemplar import nearness, search_support
from ..grids.specified import masses_on
from ..likelihoods.multivariate_normal import MultivariateNormal
from ..observations.base import InMemoryRows
from ..observations.checking import checked_rows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..observations.subsample import subsample
from ..priors.base import MixingDistribution
from ..priors.discrete import Prior
from ..priors.multivariate import CoordinatePrior, NormalMixture
from ..priors.posterior import Posterior
from ..solvers.dispatch import Problem, Solution, run
from ..solvers.newton import newton_from
from ..solvers.problem import SolverResult, StoppingRule
from . import diagnostics
from .base import NEWTON, FitOptions, PriorClass, PriorEstimate
from .calibration import NullFit, fit_null
from .deconvolution import Deconvolution, joined_mixtures
from .given import Given

_MOST_COMPONENTS = 16
# Components are fitted to this many rows over d², within limits. A row's cost grows as d³.
_COMPONENT_WORK, _COMPONENT_ROWS = 150_000, (2000, 10_000)
# The companion has one more component, for a row unlike those seen, with this many times the
# variance of the rest.
_WIDER = 9.0
_NULL_FIT_ROWS = 200_000
# The run says so if the NPMLE's squared error is estimated at this many times linear shrinkage's.
_STOPS_PAYING = 1.15
_CUT_SHORT = (
    "the NPMLE of these rows has more support points than the search can afford, so this prior "
    "falls short of the NPMLE. prior='normal_mixture' needs no such search"
)


class _Smooth(NamedTuple):
    """The best single Normal and the best mixture, with the sample that they were fitted to."""

    single: NormalMixture
    mixture: NormalMixture
    sample: InMemoryRows
    problem: Deconvolution

    @classmethod
    def of(cls, data: PreparedData, most: int, report: Report = silent) -> "_Smooth":
        report("fitting Normal components")
        size = int(
            np.clip(_COMPONENT_WORK / data.rows.likelihood.dimension() ** 2, *_COMPONENT_ROWS)
        )
        sample = subsample(data.rows, data.total_weight, size)
        _require_observed(sample)
        single = (problem := Deconvolution.of(sample)).single()
        if len(data.rows) > size:
            sample = subsample(data.rows, data.total_weight, size, partial(nearness, single))
            single = (problem := Deconvolution.of(sample)).single()
        return cls(single, problem.grown(single, most), sample, problem)

    def companion(self) -> NormalMixture:
        mixture = self.problem.widened(self.mixture)
        wide = np.diag(_WIDER * (mixture.var() + self.problem.typical.diagonal()))
        spare = NormalMixture(mixture.mean()[None], wide[None], np.ones(1))
        share = 1 / (len(self.sample) + 1)
        return joined_mixtures([mixture, spare], np.array([1 - share, share]))

    def squared_error(self, prior: MixingDistribution) -> float:
        """Return the loss of a prior's posterior means that is expected under the mixture."""
        best = Posterior(self.mixture, self.sample)
        squares = best.sd() ** 2 + (Posterior(prior, self.sample).mean() - best.mean()) ** 2
        return float(self.sample.weights @ squares @ (1 / self.problem.typical.diagonal()))


def _require_observed(rows: InMemoryRows) -> None:
    seen = (cast(MultivariateNormal, rows.likelihood).variances() < np.inf).any(axis=1)
    if not seen.all():
        raise InputError(
            f"the variance of {rows.likelihood.names()[seen.argmin()]} is infinite in all or "
            "nearly all rows, so nothing can be learnt of that coordinate; leave it out"
        )


class _Scattered(Problem):
    """A problem whose neighbouring columns aren't alike, so that a start can't be thinned."""

    def newton(self, start: Floats | None, rule: StoppingRule) -> SolverResult:
        if start is None or np.count_nonzero(start) > self.matrix.rows:
            return super().newton(start, rule)
        return newton_from(self.matrix, start, rule)


def _solved(data: PreparedData, grid: Any, start: Floats | None, options: FitOptions) -> Solution:
    problem = _Scattered(
        grid_matrix(data.rows, grid, data.total_weight), data.total_weight, data.offset
    )
    starts = {} if start is None else {"newton": start}
    if options.solving.solver == "auto":  # Only Newton's method can use the start.
        found = run(problem, replace(options.solving, solver="newton"), starts, options.report)
        if found.converged:
            return found
    return run(problem, options.solving, starts, options.report)


class _Multivariate(PriorClass):
    _needs_companion = True
    _companion_title = "Normal mixture"

    def _require_dimension(self, dimension: int) -> None:
        """MGLmix has checked it."""

    def _own_null_fit(self, data: PreparedData, cut: float, coordinate: int) -> NullFit:
        """Fit the coordinate by itself, as in many dimensions atoms follow the noise."""
        rows = subsample(data.rows, data.total_weight, _NULL_FIT_ROWS)
        likelihood = cast(MultivariateNormal, rows.likelihood)
        alone = PreparedData(checked_rows(likelihood.coordinate(coordinate), rows.weights))
        found = fit_null(alone, FitOptions(None, NEWTON), cut, 0, None)
        atoms = np.outer(found.prior.atoms, np.arange(likelihood.dimension()) == coordinate)
        return found._replace(prior=CoordinatePrior(atoms + 0.0, found.prior.masses, coordinate))


@dataclass(frozen=True)
class MultivariateNonparametric(_Multivariate):
    _name = "multivariate_npmle"

    def _title(self) -> str:
        return "nonparametric maximum likelihood prior"

    def _proof(self) -> str:
        return (
            "No prior on this grid has a log-likelihood that is higher by more than the gap.\n"
            "The grid holds only the points that were given, or that a search tried.\n"
            "A prior with mass elsewhere may do better, and the gap does not say by how much."
        )

    def _own_companion(self, data: PreparedData) -> NormalMixture:
        return _Smooth.of(data, _MOST_COMPONENTS).companion()

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        options.solving.order(len(data.rows))
        smooth = _Smooth.of(data, _MOST_COMPONENTS, options.report) if options.diagnose else None
        grid, start, notes = options.grid, options.start, []
        if grid is None:
            start, rivals, short = search_support(data.rows, data.total_weight, options.rule, start)
            grid = np.unique(np.vstack((start.atoms, rivals)), axis=0)
            notes += [_CUT_SHORT] * short
        solution = _solved(
            data, grid, start and masses_on(grid, start.atoms, start.masses), options
        )
        prior = Prior(grid, solution.masses)
        if smooth is None:
            return PriorEstimate(prior, grid, solution)
        if options.grid is not None:
            total = smooth.sample.weights.sum()
            notes += diagnostics.grid_too_narrow(smooth.sample, grid, solution.masses, total)
        ratio = smooth.squared_error(prior) / smooth.squared_error(smooth.single)
        if ratio > _STOPS_PAYING:
            notes.append(
                f"the NPMLE does not pay on these {len(data.rows):,} rows in {grid.shape[1]} "
                f"dimensions: its posterior means have an estimated {ratio:.3g} times the squared "
                "error of linear shrinkage. Use prior='normal_mixture', which is linear unless the "
                "data show more"
            )
        return PriorEstimate(prior, grid, solution, tuple(notes), smooth.companion())


@dataclass(frozen=True)
class NormalMixtures(_Multivariate):
    most: int = _MOST_COMPONENTS

    _name = "normal_mixture"

    def _title(self) -> str:
        return "Normal prior" if self.most == 1 else "Normal mixture prior"

    def _proof(self) -> str:
        return (
            "No other masses on these components have a log-likelihood that is higher by more\n"
            "than the gap. It says nothing of their means and covariances, which come from a\n"
            "local search."
        )

    def _own_companion(self, data: PreparedData) -> NormalMixture:
        return _Smooth.of(data, self.most).companion()

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.grid is not None:
            raise InputError(f"a {self._title()} has no support points; leave grid out")
        smooth = _Smooth.of(data, self.most, options.report)
        means, components = smooth.mixture._components()
        solution = _solved(data, components, smooth.mixture.masses, options)
        prior = replace(smooth.mixture, masses=solution.masses)
        return PriorEstimate(
            prior, means, solution, (), smooth.companion() if options.diagnose else None
        )


CLASSES: dict[str, PriorClass] = {
    "npmle": MultivariateNonparametric(),
    "normal_mixture": NormalMixtures(),
    "normal": NormalMixtures(1),
}


def multivariate_class(prior: Any) -> PriorClass:
    """Return the class that the option ``prior`` names, for multivariate Normal rows."""
    if isinstance(prior, MixingDistribution):
        return Given(prior)
    if isinstance(prior, str) and prior in CLASSES:
        return CLASSES[prior]
    raise InputError(
        f"prior is {prior!r:.60}, which MGLmix can't fit in several dimensions. Use prior='npmle' "
        "for a prior of any shape, 'normal_mixture' for a smooth one, 'normal' for linear "
        "shrinkage, or a rebayes_py.Prior that you give. GLmix fits the other classes, to one "
        "coordinate at a time"
    )
