"""Unimodal priors with a point null: the adaptive shrinkage of Stephens (2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from ..base.arrays import Floats, as_floats, as_number, require
from ..base.errors import InputError
from ..observations.prepared import PreparedData
from ..observations.sketch import sampled
from ..priors.components import Slabs
from ..priors.continuous import ContinuousPrior
from ..solvers.dispatch import Solution
from . import modes
from .base import FitOptions, PriorClass, PriorEstimate

# Each kind's shape, and the sides of the mode that its components lie on. 0 stands for both.
KINDS = {
    "uniform": ("uniform", (0,)),
    "normal": ("normal", (0,)),
    "halfuniform": ("uniform", (-1, 1)),
}
_MOST_SCALES = 1000
# The profile in the mode is scanned at this many quantiles.
_SCANNED_MODES = 21
# A peak is located to this part of the gap between the scanned modes on either side of it.
_MODE_ACCURACY = 1e-3
# A component could hold mass if the gradient function there is within this of 1.
_LEVEL = 1e-7
# A fixed mode is suspect if it is outside these quantiles of the rows' own estimates.
_BULK = 0.1, 0.9


@dataclass(frozen=True)
class Unimodal(PriorClass):
    """Priors with one mode, for the option ``prior``. ``prior="unimodal"`` means ``Unimodal()``.

    The prior mixes a point null at the mode with fixed components that are centred on it, and
    only their masses are fitted. This is adaptive shrinkage, with the defaults of R's ashr. It
    suits effects of which many may be 0 or nearly so.

    Parameters
    ----------
    mode : float or "estimate"
        Where the prior peaks. "estimate" maximises the likelihood over the range of the rows.
    components : {"uniform", "normal", "halfuniform"}
        For each scale c, U(-c, c), N(0, c²), or both U(-c, 0) and U(0, c). Only the last can give
        a skewed prior. Components are cut off at the ends of the range of θ.
    null_weight : float or None
        The fit adds (null_weight - 1) log π₀ to the log-likelihood, where π₀ is the mass of the
        point null, so that π₀ errs on the large side. 1 is no penalty. None drops the point too.
    scales : array, optional
        The scales c. By default they rise by factors of √2, from a tenth of the least standard
        error to twice the largest effect.

    See Also
    --------
    Parametric : A point null and a single slab.
    Posterior.lfsr : The chance that a row's sign is wrong.

    Notes
    -----
    The problem is convex, and every solver takes it. ``fit.grid`` holds the scales, negative for
    components below the mode, and ``fit.prior.components`` those with mass. Normal errors, and t
    errors under uniform components, are integrated in closed form, and all others by quadrature.

    References
    ----------
    Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> genes = rb.datasets.load("prostate")
    >>> fit = rb.GLmix(genes.x, sigma=genes.se, prior=rb.Unimodal(components="normal"))
    >>> print(round(fit.prior.null_mass, 2), fit.posterior().lfsr()[1].round(2))
    0.83 0.13
    """

    mode: float | str = 0
    components: str = "uniform"
    null_weight: float | None = 10
    scales: Any = None

    _name = "unimodal"
    _words: ClassVar = {"unimodal": {}}
    _assumes_shape = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "mode", modes.checked_mode(self.mode))
        if not isinstance(self.components, str) or self.components not in KINDS:
            choices = ", ".join(map(repr, KINDS))
            raise InputError(f"components is {self.components!r:.60}; choose from {choices}")
        if self.null_weight is not None:
            weight = as_number("null_weight", self.null_weight)
            remedy = "it must be finite and at least 1, or None for a prior with no point null"
            require(1 <= weight < np.inf, "null_weight", weight, remedy)
            object.__setattr__(self, "null_weight", weight)
        if self.scales is not None:
            object.__setattr__(self, "scales", _checked_scales(self.scales))

    def _title(self) -> str:
        return f"unimodal prior of {self.components.replace('half', 'half-')} components"

    def _proof(self) -> str:
        penalised = "penalised " * bool(self._penalty())
        proof = (
            f"No mixture of these components has a {penalised}log-likelihood that is higher by "
            "more than the gap."
        )
        return proof + " The mode is the best that a search found." * (self.mode == modes.ESTIMATE)

    def _misses_nulls(self) -> bool:
        return self.null_weight is None or self.mode == modes.ESTIMATE

    def _penalty(self) -> float:
        return (self.null_weight or 1) - 1

    def _about(self, data: PreparedData, mode: float) -> Slabs:
        shape, sides = KINDS[self.components]
        scales = np.array(self.scales or modes.default_scales(data.rows, mode))
        point = self.null_weight is not None
        return modes.components_about(data.rows.likelihood, shape, mode, scales, sides, point)

    def _profile(self, data: PreparedData, mode: float) -> float:
        slabs = self._about(data, mode)
        return modes.possibly(lambda: modes.best_masses(data, slabs, self._penalty())[1])

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.grid is not None:
            raise InputError(
                "a unimodal prior mixes components, not points of a grid; leave grid out, or pass "
                "prior=rebayes_py.Unimodal(scales=...)"
            )
        options.solving.order(len(data.rows))
        point = self.null_weight is not None
        if isinstance(mode := self.mode, str):
            options.report("searching for the mode")
            mode = _best_mode(data, self._profile)
        modes.require_possible(data.rows.likelihood, mode, point)
        slabs = self._about(data, mode)
        solution, _ = modes.best_masses(
            data, slabs, self._penalty(), options.solving, options.report
        )
        prior = ContinuousPrior(slabs, solution.masses, point)
        notes: tuple[str, ...] = ()
        if options.diagnose:
            notes = self._unsuited_settings(data, prior) + self._thin_data(data, solution)
            notes += modes.no_spread(prior) if self._misses_nulls() else ()
        return PriorEstimate(prior, slabs.signed_scales(), solution, notes)

    def _thin_data(self, data: PreparedData, solution: Solution) -> tuple[str, ...]:
        if data.total_weight < min(self._penalty(), len(data.rows)):
            return (
                f"the weights sum to {data.total_weight:.3g}, and the null's penalty counts as "
                f"{self._penalty():g} rows, so it decides the fit; let weights count the units",
            )
        # More components could hold mass than the rows have equations to divide it by.
        equations = len(data.rows) + bool(self._penalty())
        if np.count_nonzero(solution.gradient > 1 - _LEVEL) > equations:
            return (
                "the prior is not unique, as these data identify only a few of its moments. The "
                "marginal is reliable; the components and posteriors are one choice among many",
            )
        return ()

    def _unsuited_settings(self, data: PreparedData, prior: ContinuousPrior) -> tuple[str, ...]:
        if self.scales is not None:
            return modes.poor_fit(data, prior, "check mode and scales")
        low, high = modes.quantiles(
            data.sketch.rows if data.quadrature else sampled(data.rows), _BULK
        )
        if isinstance(self.mode, str) or low <= self.mode <= high:
            return ()
        remedy = f"unless the mode is known to be {self.mode:g}, give the prior mode='estimate'"
        return modes.poor_fit(data, prior, remedy)


def _checked_scales(given: Any) -> tuple[float, ...]:
    scales = np.atleast_1d(as_floats("scales", given))
    if scales.ndim > 1 or not 1 <= len(scales) <= _MOST_SCALES:
        raise InputError(f"scales must be a list of 1 to {_MOST_SCALES:,} numbers")
    if not ((scales > 0) & (scales < np.inf)).all():
        raise InputError(
            "scales must be positive and finite; the point null is there unless null_weight is None"
        )
    return tuple(np.unique(scales).tolist())


def _best_mode(data: PreparedData, profile: Callable[[PreparedData, float], float]) -> float:
    """Scan the profile, which can have several peaks, and refine the highest by Brent's method."""
    rough, close = modes.stages(data)
    tried = modes.candidate_modes(close.rows.in_memory(), _SCANNED_MODES)
    peaks = modes.highest_peaks([profile(rough, mode) / data.total_weight for mode in tried])
    found = [_refined(partial(profile, close), tried, peak) for peak in peaks]
    return max(found)[1]


def _refined(profile: Callable[[float], float], tried: Floats, peak: int) -> tuple[float, float]:
    """Return the greatest height that is found beside a scanned mode, and where it is."""
    from scipy.optimize import minimize_scalar

    # The rough sample may have misplaced the peak by a step, so the bracket follows the slope.
    @cache
    def height(place: int) -> float:
        return profile(float(tried[place])) if 0 <= place < len(tried) else -np.inf

    while (higher := max(peak, peak - 1, peak + 1, key=height)) != peak:
        peak = higher
    low, high = tried[max(peak - 1, 0)], tried[min(peak + 1, len(tried) - 1)]
    found = minimize_scalar(
        lambda share: -profile(low + share * (high - low)),
        bounds=(0, 1),
        options={"xatol": _MODE_ACCURACY},
    )
    return max((height(peak), float(tried[peak])), (-found.fun, low + found.x * (high - low)))
