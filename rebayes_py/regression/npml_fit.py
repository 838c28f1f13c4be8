"""The result of npml: profile intervals for its coefficients, and calibrated ones for its units."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..base.arrays import Floats, as_level
from ..base.documents import typed
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from ..models.cure import CuredPosterior, CuredPrior
from ..observations.checking import checked_rows
from ..prior_classes.base import FitOptions
from ..prior_classes.calibration import Calibrator
from ..prior_classes.nonparametric import Nonparametric
from ..priors.posterior import Posterior
from ..solvers.dispatch import SolverOptions
from .design import Design
from .group_likelihood import unit_likelihood
from .lifetime_frailty import SharedFrailty
from .npml_search import SAME_MAXIMUM
from .profile_search import ProfileSearch
from .results import gap_sentence
from .saved_design import listed
from .standard_errors import INFORMATION, intercept_shift

if TYPE_CHECKING:
    import pandas as pd

# Without groups, a profile interval stands if it has this share of the Normal fit's length, and
# holds that fit's estimate. A shorter one rests on chance clusters.
_LONG_ENOUGH = 0.9
# The rows of a group that has no weight get this much, so that its posterior is the prior.
_NEXT_TO_NOTHING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class _EffectsPosterior(Posterior):
    """Posteriors whose calibrated intervals also allow for the error in the coefficients."""

    #: The standard error of each unit's posterior mean that is owed to the coefficients.
    _slack: Floats = field(kw_only=True)
    #: Each unit's chances of being at minus infinity and at infinity, as two columns.
    _infinite: Floats = field(kw_only=True)

    def _ends(self, level: float, calibrate: bool) -> Any:
        ends = super()._ends(level, calibrate)
        if not calibrate:
            return ends
        half = (ends[..., 1] - ends[..., 0]) / 2
        reach = special.ndtri((1 + level) / 2) * self._slack[:, None]
        ends = ends + np.multiply.outer(np.hypot(half, reach) - half, [-1, 1])
        # The companion prior stops where the rows do, so it lacks an atom at infinity.
        extremes = np.broadcast_to(self._prior._support()[0], ends.shape)
        wider = np.sort(np.append(ends, extremes, axis=-1))[..., [0, -1]]
        return np.where(self._infinite[:, None] > (1 - level) / 2, wider, ends)


class _CuredEffects(CuredPosterior, _EffectsPosterior):
    """The same, for lifetimes with a cured share."""


@dataclass(frozen=True, eq=False, repr=False)
class NPMLFit(SharedFrailty):
    """A `MixedFit` whose prior is the NPMLE.

    Attributes
    ----------
    gap : float
        With the coefficients held fixed, ``loglik`` is within this of the highest on the grid. It
        proves nothing about the coefficients.
    solver : str
        The solver that found the prior.
    """

    gap: float
    solver: str
    _search: ProfileSearch

    _kind = "npml"

    def conf_int(self, level: float = 0.95, method: str = "default") -> "pd.DataFrame":
        """Return a confidence interval for each coefficient.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        method : str
            "wald" takes the intervals from `bse`. "profile" inverts the profile likelihood, which
            takes the atoms as real, and is far too short for terms that vary between precise
            units. "default" is "profile" where `cov_params` trusts the atoms, and in a fit without
            groups where the interval agrees with a Normal effect's. Otherwise it is "wald".

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, with a row for each coefficient.
        """
        if method not in ("default", "profile", "wald"):
            raise InputError(f"method is {method!r}; choose 'default', 'profile' or 'wald'")
        wald = self._wald_intervals(level := as_level(level))
        if method == "wald" or (method == "default" and not self._uses_profile()):
            return self._interval_table(wald)
        if self._stored is not None:
            if (level, method) != (0.95, "default") or self._stored.intervals is None:
                raise InputError(
                    "profile intervals need the fitted rows, and a loaded fit has only the default "
                    "ones at 0.95; pass method='wald', or fit again"
                )
            return self._interval_table(self._stored.intervals)
        ends, normal = self._profile_intervals(level), self._rival()
        if method == "default" and self._errors.source != INFORMATION and normal is not None:
            errors, estimates = np.sqrt(normal.covariance.diagonal()[1:]), normal.estimates[1:]
            length = 2 * special.stdtrit(self._degrees_of_freedom(), (1 + level) / 2) * errors
            agrees = (ends[:, 0] < estimates) & (estimates < ends[:, 1])
            agrees &= ends[:, 1] - ends[:, 0] >= _LONG_ENOUGH * length
            ends = np.where(agrees[:, None], ends, wald)
        return self._interval_table(ends)

    def _uses_profile(self) -> bool:
        return self._errors.source == INFORMATION or self._design.groups is None

    def _profile_intervals(self, level: float) -> Floats:
        cut, count = self.loglik - float(special.chdtri(1, 1 - level)) / 2, len(self.params)
        # A copy, so that one level's search can't change what another finds.
        search = replace(self._search, seen=list(self._search.seen))
        lines = np.zeros((count, len(search.steps)))
        lines[:, :count] = self._design.fixed_to_raw
        with numerics():
            ends = [
                [s * search.interval_end(s * line, cut, self.loglik) for s in (-1, 1)]
                for line in lines
            ]
        for name, pair in zip(self.params.index, ends, strict=True):
            if np.isinf(pair).any():
                warn(
                    f"the interval for {name} does not close: the data can't bound it", ModelWarning
                )
        if (gain := max(loglik for _, loglik in search.seen) - self.loglik) > 2 * SAME_MAXIMUM:
            warn(
                f"the intervals met a log-likelihood that is {gain:.3g} higher than the fit's; "
                "fit again with more starts",
                ModelWarning,
            )
        return np.reshape(ends, (count, 2))

    def posterior(self) -> Posterior:
        """Return the posterior distribution of each unit's random intercept.

        Its intervals and error rates are calibrated, like those of any NPMLE. The intervals also
        allow for the error in the coefficients, as far as that moves one unit against the others.

        Returns
        -------
        Posterior
            A row for each unit.
        """
        self._require_rows()
        return self._posterior

    @cached_property
    def _posterior(self) -> Posterior:
        design, members = self._design, self._design.member_weights
        idle = design.by_row(design.unit_sizes == 0)
        every = replace(design, weights=np.where(idle, _NEXT_TO_NOTHING, members), unrepeated=None)
        columns, phi = design.basis @ design.root, float(self._phi[0])
        base = self._fixed_part(columns, design.offset) - intercept_shift(design, phi)
        with numerics():
            rows = checked_rows(unit_likelihood(every, base, phi)[0], design.unit_weights)
            rows = replace(rows.in_memory(), index=design.labels)
            options = FitOptions(None, SolverOptions("newton", 1e-9, True, None))
            calibration = Calibrator(Nonparametric(), options, rows)
            centres = every.by_unit(columns[:, 1:].T) / every.unit_sizes
            centres -= np.average(centres, axis=1, weights=design.unit_weights)[:, None]
            variances = (centres * (self._default_covariance() @ centres)).sum(axis=0)
            # A posterior mean follows the unit's own rows only so far as they are reliable.
            noise = rows.likelihood.locate()[1] ** 2
            slack = np.sqrt(np.nan_to_num(variances)) * self.rsdev**2 / (self.rsdev**2 + noise)
        kind = _CuredEffects if isinstance(self.prior, CuredPrior) else _EffectsPosterior
        infinite = np.column_stack((self._unit_effects.never, self._unit_effects.always))
        return kind(self.prior, rows, calibration, _slack=np.nan_to_num(slack), _infinite=infinite)

    def _to_dict(self) -> dict[str, Any]:
        content = super()._to_dict() | {"gap": self.gap, "solver": self.solver}
        return content | {
            "intervals": listed(self.conf_int().to_numpy()) if self._uses_profile() else None
        }

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        own = {"gap": typed(content["gap"], float), "solver": typed(content["solver"], str)}
        return super()._fields_from(content, design) | own | {"_search": None}

    def _facts(self) -> list[str]:
        if not self._uses_profile():
            intervals = "Confidence intervals come from the standard errors."
        elif self._errors.source == INFORMATION:
            intervals = "Confidence intervals invert the profile likelihood."
        else:
            intervals = (
                "Confidence intervals invert the profile likelihood where that agrees with a "
                "Normal effect's interval, and otherwise come from the standard errors."
            )
        solver = f"The prior was found by the {self.solver} solver."
        return [
            *super()._facts(),
            intervals,
            solver,
            self._entry_sentence() or gap_sentence(self.gap),
        ]
