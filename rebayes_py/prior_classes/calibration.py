"""The priors from which a fit takes its intervals and error rates, each made at its first use.

The NPMLE's few atoms give good means and bad tails, so its intervals come from a companion
Dirichlet prior. And no estimated prior can tell mass exactly at a threshold from mass just beyond
it, so where most units may be exact nulls, error rates also allow for a prior that has a point
there.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.documents import typed
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.log_rates import EntryChance
from ..observations.base import Rows
from ..observations.matrix import NullPenalty, grid_matrix
from ..observations.prepared import PreparedData
from ..priors.base import MixingDistribution, prior_from_dict, prior_to_dict
from ..priors.discrete import Prior
from ..priors.posterior import Rivals
from ..solvers.newton import newton
from ..solvers.problem import StoppingRule
from .base import FitOptions, PriorClass
from .dirichlet import companion_cells, companion_prior
from .staggered_entry import among_entrants, chance_for_smoothing, reweighted

#: The null fit's penalty is this many times the log of the null's mass, as in Stephens (2017).
NULL_WEIGHT = 9.0
#: The null fit is used when it finds at least this share of nulls. A smooth prior seldom gives as
#: many.
MOSTLY_NULL = 0.75
# It is also used for fewer nulls if the Dirichlet prior shows them as a spike. That is mass for 20
# rows or more within 0.75 standard errors of the threshold, at 3.5 times the density of either
# shoulder out to 2.25, with 5% of the mass beyond those, so that the prior is not merely a narrow
# hump.
_SPIKE_ROWS, _SPIKE_WIDTH, _SPIKE_HEIGHT, _SLAB_SHARE = 20, 0.75, 3.5, 0.05

_NOT_CALIBRATED = (
    "this fit was saved without its companion prior, in format version 1, so its intervals and "
    "error rates are not calibrated: intervals cover less than their level. Fit and save it again, "
    "or pass calibrate=False"
)


class NullFit(NamedTuple):
    """The NPMLE with points at a threshold, under a penalty that favours those."""

    prior: Prior
    #: The share of exact nulls, and whether the data suggest that they are real.
    mass: float
    plausible: bool


@dataclass
class Calibrator:
    """A fit's `Calibration`."""

    prior_class: PriorClass
    options: FitOptions
    #: The fitted rows. A loaded fit has none, and has only the priors that were saved.
    fitted: Rows | PreparedData | None
    _companion: MixingDistribution | None = None
    #: Null fits, by threshold and coordinate.
    _nulls: dict[tuple[float, int], NullFit] = field(default_factory=dict)
    #: With staggered entry, these priors are fitted among the entrants and then divided by this.
    _entry_chance: EntryChance | None = None

    def companion(self) -> MixingDistribution | None:
        if not self.prior_class._needs_companion:
            return None
        if self.fitted is None and self._companion is None:
            warn(_NOT_CALIBRATED, ModelWarning)
        return self._smooth_prior()

    def _smooth_prior(self) -> MixingDistribution | None:
        if self._companion is None and self.fitted is not None:
            with numerics():
                self._companion, converged = self.prior_class._own_companion(self._data()), True
                if self._companion is None:
                    companion, converged = companion_prior(self._data(), self.options)
                    self._companion = reweighted(companion, self._entry_chance, -1)
            if not converged:
                message = "the companion prior did not converge, so intervals may miss their level"
                warn(message, ConvergenceWarning)
        return self._companion

    def has_companion(self) -> bool:
        """Return whether there is a companion prior, or can be."""
        available = self.fitted is not None or self._companion is not None
        return self.prior_class._needs_companion and available

    def rivals(self, rows: Rows, cut: float | None, coordinate: int, null: Any) -> Rivals:
        own_null = null == "auto" and not self.prior_class._misses_nulls()
        found = self._with_null(self.companion(), rows, cut, coordinate, not own_null and null)
        if cut is None or not self.prior_class._assumes_shape:
            return found
        return found._replace(
            of_any_shape=lambda: self._with_null(self._smooth_prior(), rows, cut, coordinate, null)
        )

    def _with_null(
        self, smooth: Any, rows: Rows, cut: float | None, coordinate: int, null: Any
    ) -> Rivals:
        """Return any smooth prior, and the null fit if it is asked for or plausible."""
        priors = {smooth._companion_name: smooth} if smooth else {}
        if cut is None or not null:
            return Rivals(priors)
        if (found := self._null_fit(rows, cut, coordinate)) is None:
            if null != "auto":
                raise InputError(f"null=True puts θ at the threshold, {cut:g}, which it can't be")
            return Rivals(priors)
        assumed = null != "auto" or found.plausible
        return Rivals(priors | ({"null": found.prior} if assumed else {}), found.mass)

    def _data(self) -> PreparedData:
        if not isinstance(self.fitted, PreparedData):
            assert self.fitted is not None
            self.fitted = PreparedData(self.fitted)
        if self.fitted.staggered:
            self._entry_chance = chance_for_smoothing(self.fitted)
            self.fitted = among_entrants(self.fitted, self._entry_chance)
        return self.fitted

    def _null_fit(self, rows: Rows, cut: float, coordinate: int) -> NullFit | None:
        """Return the null fit. A loaded fit that has none for this threshold fits the new rows."""
        if not _possible(rows, self.options.limits, cut, coordinate):
            return None
        if (cut, coordinate) in self._nulls:
            return self._nulls[cut, coordinate]
        with numerics():
            if self.fitted is None and not len(rows := rows.distinct()):
                return None
            data = PreparedData(rows) if self.fitted is None else self._data()
            found = self.prior_class._own_null_fit(data, cut, coordinate)
            found = found or fit_null(data, self.options, cut, coordinate, self._companion)
            found = found._replace(prior=reweighted(found.prior, self._entry_chance, -1))
        if self.fitted is not None:
            self._nulls[cut, coordinate] = found
        return found

    def to_dict(self, rows: Rows) -> dict[str, Any]:
        """Describe the companion prior, and the null fits at 0 that `Posterior.lfsr` needs."""
        checked, nulls = self.prior_class._assumes_shape, []
        companion = self._smooth_prior() if checked or self.has_companion() else None
        for coordinate in range(rows.likelihood.dimension()):
            found = self._nulls.get((0.0, coordinate))
            if self.fitted is not None and (checked or self.prior_class._misses_nulls()):
                found = self._null_fit(rows, 0.0, coordinate)
            nulls.append(found and found._asdict() | {"prior": prior_to_dict(found.prior)})
        return {
            "companion": companion and prior_to_dict(companion),
            "nulls": nulls,
            "limits": self.options.limits,
        }

    @classmethod
    def from_dict(
        cls, content: Any, prior_class: PriorClass, options: FitOptions, ranges: Floats
    ) -> "Calibrator":
        companion = typed(content, dict)["companion"]
        nulls = {
            (0.0, coordinate): NullFit(
                prior_from_dict(each["prior"], ranges)._as_atoms(),
                typed(each["mass"], float),
                typed(each["plausible"], bool),
            )
            for coordinate, each in enumerate(typed(content["nulls"], list))
            if each is not None
        }
        loaded = None if companion is None else prior_from_dict(companion, ranges)
        return cls(prior_class, options, None, loaded, nulls)


def _possible(rows: Rows, limits: Floats | None, cut: float, coordinate: int) -> bool:
    low, high = (rows.likelihood.ranges() if limits is None else limits)[coordinate]
    return bool(low <= cut <= high) and (
        cut > 0 or coordinate not in rows.likelihood.scale_coordinates
    )


def fit_null(
    data: PreparedData, options: FitOptions, cut: float, coordinate: int, companion: Any
) -> NullFit:
    atoms = companion_cells(data, options).atoms
    points = atoms.reshape(len(atoms), -1)
    on_cut = np.where(np.arange(points.shape[1]) == coordinate, cut, points)
    points = np.unique(np.vstack((points, on_cut)), axis=0)
    grid = points.reshape(-1, *atoms.shape[1:])
    null, rows = NullPenalty(points[:, coordinate] == cut, NULL_WEIGHT), data.few_rows(grid)
    total = data.total_weight + NULL_WEIGHT
    matrix = grid_matrix(rows, grid, total, null=null)
    masses = newton(matrix, None, StoppingRule(max(1e-5 / total, 1e-12))).masses
    mass = float(masses[null.columns].sum())
    plausible = mass >= MOSTLY_NULL
    if not plausible and mass * data.total_weight >= _SPIKE_ROWS:
        smooth = companion or companion_prior(data, options)[0]
        plausible = _has_spike(data, smooth._marginal(coordinate), cut, coordinate)
    return NullFit(Prior(grid, masses), mass, plausible)


def _has_spike(data: PreparedData, smooth: Prior, cut: float, coordinate: int) -> bool:
    try:
        sketch = data.sketch
    except InputError:  # The rows have no standard errors to measure a spike by.
        return False
    estimate, error = sketch.estimate[coordinate], sketch.std_error[coordinate]
    weights = sketch.rows.weights * (abs(estimate - cut) < 3 * error)
    if not weights.any():
        return False
    width = _SPIKE_WIDTH * np.exp(np.average(np.log(error), weights=weights))
    left, spike, right = np.diff(smooth.cdf(cut + width * np.array([-3, -1, 1, 3])))
    stands_out = spike >= _SPIKE_HEIGHT * max(left, right)
    enough = spike * data.total_weight >= _SPIKE_ROWS and left + spike + right <= 1 - _SLAB_SHARE
    return bool(stands_out and enough)
