"""Parametric priors: a Normal, or a point null with one Normal, Laplace or exponential slab."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, frozen
from ..base.errors import InputError
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..observations.prepared import PreparedData
from ..priors.components import Slabs
from ..priors.continuous import ContinuousPrior
from ..solvers.difference_newton import Peak, maximise
from ..solvers.dispatch import Attempt, Solution, SolverOptions
from ..solvers.problem import StoppingRule
from . import modes
from .base import NEWTON, FitOptions, PriorClass, PriorEstimate


class _Family(NamedTuple):
    title: str
    shape: str
    #: The sides of the mode that the slab's parts lie on. 0 stands for both.
    sides: tuple[int, ...]
    has_null: bool = True


_FAMILIES = {
    "normal": _Family("Normal", "normal", (0,), has_null=False),
    "point_normal": _Family("point-Normal", "normal", (0,)),
    "point_laplace": _Family("point-Laplace", "exponential", (-1, 1)),
    "point_exponential": _Family("point-exponential", "exponential", (1,)),
}
_SCANNED_MODES = 13
# The scale is sought this far beyond the scanned ones, each way, by which it is as 0 or infinite.
_SCALE_MARGIN = 1e4
# With censoring, the mode can lie this many standard errors beyond every row's own estimate.
_MODE_MARGIN = 20.0


@dataclass(frozen=True)
class Parametric(PriorClass):
    """Priors of a few parameters, for the option ``prior``, which also takes a family's name.

    A point family is π₀ δ + (1 - π₀) slab, where δ is a point null at the mode. Its π₀, the slab's
    scale and any estimated mode maximise the likelihood, as in R's ebnm.

    Parameters
    ----------
    family : {"normal", "point_normal", "point_laplace", "point_exponential"}
        "normal" has no point null, and gives Normal rows linear shrinkage. The exponential slab
        lies above the mode. Slabs are cut off at the ends of the range of θ.
    mode : float or "estimate", optional
        Where the prior peaks. By default it is estimated for "normal", and 0 for the others.

    See Also
    --------
    Unimodal : A point null with a slab of any unimodal shape.

    Notes
    -----
    The parameters are in ``fit.prior.components``, where a Laplace slab is two exponential ones.
    The likelihood is not concave in them, so it is scanned before Newton's method refines it.

    References
    ----------
    Willwerscheid, J., Carbonetto, P. and Stephens, M. (2025). ebnm: an R package for solving the
    empirical Bayes normal means problem using a variety of prior families. Journal of Statistical
    Software 114(3).

    Examples
    --------
    >>> import rebayes_py as rb
    >>> fit = rb.GLmix([-1, 1, 3, 5], prior="normal")
    >>> fit.predict().round(2)
    array([-0.4,  1.2,  2.8,  4.4])
    """

    family: str = "normal"
    mode: float | str | None = None

    _name = "parametric"
    _words: ClassVar = {family: {"family": family} for family in _FAMILIES}
    _assumes_shape = True

    def __post_init__(self) -> None:
        if not isinstance(self.family, str) or self.family not in _FAMILIES:
            choices = ", ".join(map(repr, _FAMILIES))
            raise InputError(f"family is {self.family!r:.60}; choose from {choices}")
        default = 0 if self._family.has_null else modes.ESTIMATE
        mode = modes.checked_mode(default if self.mode is None else self.mode)
        object.__setattr__(self, "mode", mode)

    @property
    def _family(self) -> _Family:
        return _FAMILIES[self.family]

    def _title(self) -> str:
        return f"{self._family.title} prior"

    def _proof(self) -> str:
        return (
            "The gap is what one more Newton step would add to the log-likelihood. It is no global "
            "bound, as the problem is not convex."
        )

    def _misses_nulls(self) -> bool:
        return not self._family.has_null or self.mode == modes.ESTIMATE

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.grid is not None:
            raise InputError(f"a {self._title()} has no grid; leave grid out")
        if options.solving.solver not in ("auto", "newton"):
            raise InputError(
                f"a {self._title()} is not a convex problem, and is fitted by Newton's method; "
                "leave solver out"
            )
        family, tol = self._family, options.solving.tol
        fixed = self.mode if isinstance(self.mode, float) else None
        if fixed is not None:
            modes.require_possible(data.rows.likelihood, fixed, family.has_null)
        mode, scale, peak = _best_parameters(family, data, fixed, options.rule)
        solving = replace(NEWTON, tol=tol / 2)
        columns, solution = _fitted(family, data, mode, scale, solving)
        if not family.has_null and modes.can_be_point(data.rows.likelihood, mode):
            # Toward a scale of 0 each step gains a part of what is left, so the search ends short.
            point = family._replace(has_null=True)
            if _profile(point, data, mode, None) >= peak.height - tol:
                columns, solution = _fitted(point, data, mode, None)
        gap = solution.gap + peak.promise * data.total_weight
        solution = replace(
            solution,
            masses=frozen(solution.masses[columns.owners] * columns.shares),
            gradient=frozen(solution.gradient[columns.owners]),
            gap=gap,
            converged=gap <= tol * data.total_weight,
            attempts=(Attempt("newton", peak.status, peak.iterations, gap),),
        )
        prior = ContinuousPrior(columns.slabs, solution.masses, family.has_null)
        notes: tuple[str, ...] = ()
        if options.diagnose:
            remedy = "try prior=rebayes_py.Unimodal(mode='estimate'), or prior='npmle'"
            notes = modes.poor_fit(data, prior, remedy)
            notes += modes.no_spread(prior) if self._misses_nulls() else ()
        return PriorEstimate(prior, columns.slabs.signed_scales(), solution, notes)


class _NullAndSlab:
    """The `Components` of a family: any point null, and the slab's parts tied into one column."""

    def __init__(self, slabs: Slabs) -> None:
        self.slabs = slabs
        #: The column that each of the slabs belongs to, and its share of that column.
        self.owners = np.minimum(np.arange(len(slabs)), slabs.points)
        self.shares = np.ones(len(slabs))
        if len(slabs) > slabs.points + 1:
            areas = slabs.areas()
            self.shares[slabs.points :] = areas / areas.sum()

    def __len__(self) -> int:
        return int(self.owners[-1]) + 1

    def log_marginal(
        self, likelihood: SamplingModel, columns: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        for rows, logs in self.slabs.log_marginal(likelihood, np.arange(len(self.slabs))):
            if len(self) < len(logs):
                logs[-2] = np.logaddexp(*(logs[-2:] + np.log(self.shares[-2:, None])))
            yield rows, logs[columns]


def _fitted(
    family: _Family,
    data: PreparedData,
    mode: float,
    scale: float | None,
    solving: SolverOptions = NEWTON,
) -> tuple[_NullAndSlab, Solution]:
    """Return the best null mass for a mode and a scale. A scale of None leaves the slab out."""
    scales = np.array([] if scale is None else [scale])
    slabs = modes.components_about(
        data.rows.likelihood, family.shape, mode, scales, family.sides, family.has_null
    )
    columns = _NullAndSlab(slabs)
    return columns, modes.best_masses(data, columns, solving=solving)[0]


def _profile(family: _Family, data: PreparedData, mode: float, scale: float | None) -> float:
    """Return the mean log-likelihood under the best null mass."""
    return modes.possibly(lambda: _fitted(family, data, mode, scale)[1].loglik) / data.total_weight


def _best_scale(family: _Family, data: PreparedData, mode: float, scales: Floats) -> float:
    return float(max(scales, key=partial(_profile, family, data, mode)))


def _starts(family: _Family, rough: PreparedData, scales: Floats) -> list[tuple[float, float]]:
    """Return a mode and a scale near each of the highest peaks of a scan over the modes."""
    rows = rough.rows.in_memory()
    # A slab that lies above the mode explains the rows only from the least of them.
    level = 0 if family.sides == (1,) else 0.5
    first = float(modes.quantiles(rows, level).clip(*rows.likelihood.ranges()[0]))
    scale = _best_scale(family, rough, first, scales)
    if not family.has_null:
        return [(first, scale)]
    # From another mode, the slab must reach further to cover the same rows.
    tried = [(m, np.hypot(scale, m - first)) for m in modes.candidate_modes(rows, _SCANNED_MODES)]
    peaks = modes.highest_peaks([_profile(family, rough, *pair) for pair in tried])
    return [(m, _best_scale(family, rough, m, scales)) for m, _ in (tried[p] for p in peaks)]


def _best_parameters(
    family: _Family, data: PreparedData, fixed: float | None, rule: StoppingRule
) -> tuple[float, float, Peak]:
    """Return the mode and the scale: scanned, then refined on few rows and on all."""
    rough, close = modes.stages(data)
    rows = close.rows.in_memory()
    origin = float(modes.quantiles(rows, 0.5)) if fixed is None else fixed
    scales = modes.default_scales(rows, origin)[::-2]
    if fixed is None:
        starts = _starts(family, rough, scales)
    else:
        starts = [(fixed, _best_scale(family, close, fixed, scales))]
    unit, ends = _unit_and_range(rows, 0 if family.has_null else starts[0][1])
    # The variables are the log of the scale and, unless it is fixed, the mode in that unit.
    free = 1 + (fixed is None)
    margins = np.log([scales.min() / _SCALE_MARGIN, scales.max() * _SCALE_MARGIN])
    box = np.array([margins, (ends - origin) / unit])[:free]

    def parameters(point: Floats) -> tuple[float, float]:
        mode = np.clip(origin + unit * point[1], *ends) if fixed is None else fixed
        return float(mode), float(np.exp(point[0]))

    def refined(some: PreparedData, point: Floats) -> Peak:
        # Half of the tolerance is left for the null's mass.
        strict = replace(rule, tol=rule.tol / 2)
        return maximise(lambda at: _profile(family, some, *parameters(at)), point, box, strict)

    points = [np.array([np.log(scale), (mode - origin) / unit])[:free] for mode, scale in starts]
    peak = max((refined(close, point.clip(*box.T)) for point in points), key=lambda p: p.height)
    if close is not data:
        peak = refined(data.compressed(), peak.point)
    return *parameters(peak.point), peak


def _unit_and_range(rows: InMemoryRows, scale: float) -> tuple[float, Floats]:
    """Return the spread of a typical row that tells of the mode, and where the mode may be."""
    estimate, std_error = modes.estimates(rows)
    spreads = np.hypot(std_error, scale)
    unit = spreads.min() / np.average((spreads.min() / spreads) ** 2, weights=rows.weights) ** 0.5
    reach = np.ptp(estimate) + _MODE_MARGIN * std_error.max()
    ends = np.array([estimate.min() - reach, estimate.max() + reach])
    ends = ends.clip(*rows.likelihood.ranges()[0])
    if not modes.can_be_point(rows.likelihood, ends[0]):
        ends[0] = estimate.min() / _SCALE_MARGIN
    return unit, ends
