"""The priors from which a stack takes its intervals and error rates."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array
from ..base.errors import InputError
from ..base.threads import numerics
from ..observations.base import InMemoryRows, Rows
from ..prior_classes.calibration import MOSTLY_NULL, NULL_WEIGHT
from ..priors.posterior import Rivals
from ..solvers.matrix import block_slices
from .shapes import Residuals, penalised_masses, relative_likelihoods
from .stack import StackedPrior

# The null fit is made to about this many rows, weighted to stand for all.
_NULL_ROWS = 6000
# Its other components share so few pseudo-rows that they only keep the masses above 0.
_OTHER_ROWS = 0.05


@dataclass
class StackCalibrator:
    """A stack's `Calibration`."""

    prior: StackedPrior
    #: The fitted rows, in an order that doesn't depend on the table's. A loaded fit has none.
    fitted: InMemoryRows | None
    #: The masses of null fits, by threshold.
    nulls: dict[float, Floats] = field(default_factory=dict)

    def companion(self) -> StackedPrior:
        return replace(self.prior, _cautious=True)

    def rivals(self, rows: Rows, cut: float | None, coordinate: int, null: Any) -> Rivals:
        priors: dict[str, Any] = {"hierarchical": self.companion()}
        if cut is None or null is False:
            return Rivals(priors)
        low, high = rows.likelihood.ranges()[0]
        if not low <= cut <= high and null != "auto":
            raise InputError(f"null=True puts θ at the threshold, {cut:g}, which it can't be")
        if not low <= cut <= high or (masses := self.null_masses(rows.in_memory(), cut)) is None:
            return Rivals(priors)
        if null != "auto" or masses[0] >= MOSTLY_NULL:
            priors["null"] = replace(self.prior, _null=(cut, masses))
        return Rivals(priors, float(masses[0]))

    def null_masses(self, rows: InMemoryRows, cut: float) -> Floats | None:
        """Return the null fit. A loaded fit that has none for this threshold fits the new rows."""
        if cut not in self.nulls and self.fitted is not None:
            self.nulls[cut] = self._fit_null(self.fitted, cut)
        if cut in self.nulls:
            return self.nulls[cut]
        return self._fit_null(rows, cut) if len(rows := rows.informative()) else None

    def null_at_zero(self) -> Floats | None:
        """Return the null fit that `Posterior.lfsr` needs, which is saved."""
        return self.nulls.get(0.0) if self.fitted is None else self.null_masses(self.fitted, 0.0)

    @classmethod
    def loaded(cls, prior: StackedPrior, null: Any) -> "StackCalibrator":
        masses = finite_array(null)
        if masses.shape != (prior.count() + 1,) or masses.min() < 0 or abs(masses.sum() - 1) > 1e-6:
            raise ValueError("the null fit doesn't suit the candidates")
        return cls(prior, None, {0.0: masses})

    def _fit_null(self, rows: InMemoryRows, cut: float) -> Floats:
        """Weigh the stack's components anew, beside a point at the cut that a penalty favours."""
        count = self.prior.count() + 1
        with numerics():
            rows = Residuals(rows, self.prior._candidates[0].trend, _NULL_ROWS).rows
            with_null, parts = replace(self.prior, _null=(cut, np.zeros(count))), []
            for some in block_slices(len(rows), 4 * count):
                units: Any = rows.likelihood.take(some)
                logs = units.log_integral(units.update(*with_null.components(units)[:2]))
                parts.append(relative_likelihoods(logs))
            pseudo_rows = np.append(NULL_WEIGHT, np.full(count - 1, _OTHER_ROWS / count))
            return penalised_masses(np.hstack(parts), rows.weights, pseudo_rows)
