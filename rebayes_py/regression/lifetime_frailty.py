"""What a mixed fit has when its responses are lifetimes, so that it is a shared-frailty model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array, typed
from ..base.errors import InputError
from ..base.threads import numerics
from ..models.cure import with_cured_share
from ..models.curve_errors import STEP, CurveErrors
from ..priors.discrete import Prior
from .design import Design
from .lifetime_curves import ProportionalHazards
from .lifetime_errors import FrailtyErrors, frailty_errors
from .lifetime_family import Lifetimes
from .mixed import MixedFit
from .random_effect import group_places

# A group with an event can't be cured, but the atom that stands for that leaves it this chance.
_NO_CURE = 1e-3


class SharedFrailty(ProportionalHazards, MixedFit):
    """A mixed fit, which if its responses are lifetimes is a shared-frailty model."""

    def __post_init__(self) -> None:
        if isinstance(self._design.family, Lifetimes) and self.never_respond:
            cut = float(self.prior.atoms[self._limits < 0].max())
            object.__setattr__(self, "prior", with_cured_share(self.prior, cut))
        else:
            super().__post_init__()

    def _frailty(self, group: int | None) -> Prior:
        if group is None:
            return self.prior
        possible = (self._limits == 0) | (self._unit_effects.never[group] > _NO_CURE)
        masses = self._probabilities[:, group] * possible
        return replace(self.prior, masses=masses / masses.sum())

    def _place_of(self, label: Any) -> int:
        import pandas as pd

        if self._design.groups is None:
            return super()._place_of(label)
        if (place := int(group_places(self._design.labels, pd.Series([label]))[0])) < 0:
            raise InputError(
                f"the group {label!s:.40} is not among the fitted ones. For a new group, leave it "
                "out of the call"
            )
        return place

    @cached_property
    def _curve_errors(self) -> FrailtyErrors:
        if self._stored is not None:
            return self._stored.curve_errors
        # The parameters that are not coefficients, atoms or masses are the baseline's.
        free = self._parameter_count - len(self.params) - 2 * len(self.prior.masses) + 1
        fixed = self._own_predictors()[0] - self.prior.atoms[0]
        with numerics():
            return frailty_errors(self._design, fixed, float(self._phi[0]), free)

    def _moves(self, group: int | None) -> Iterator[tuple[Prior, Floats]]:
        if group is None:
            yield from self._curve_errors.curves.moves()
            return
        mean, sd, others = (
            self._curve_errors.means[group],
            self._curve_errors.sds[group],
            self._curve_errors.curves.others,
        )
        for shift in (0, STEP * sd):
            yield Prior(np.array([mean + shift]), np.ones(1)), np.zeros(len(others))
        for steps in STEP * others.T:
            yield Prior(np.array([mean]), np.ones(1)), steps

    def _to_dict(self) -> dict[str, Any]:
        if not isinstance(self._design.family, Lifetimes):
            return super()._to_dict()
        errors, groups = self._curve_errors, slice(0 if self._design.groups is None else None)
        return super()._to_dict() | {
            "probabilities": self._probabilities[:, groups],
            "curve_errors": {
                **errors.curves.to_dict(),
                "others": len(errors.curves.others),
                "means": errors.means[groups],
                "sds": errors.sds[groups],
            },
        }

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        fields = super()._fields_from(content, design)
        if not isinstance(design.family, Lifetimes):
            return fields
        saved, shape = content["curve_errors"], (len(fields["prior"].masses), design.units)
        errors = FrailtyErrors(
            CurveErrors.from_dict(saved, typed(saved["others"], int)),
            *(finite_array(saved[name]).reshape(design.units) for name in ("means", "sds")),
        )
        return fields | {
            "_probabilities": finite_array(content["probabilities"]).reshape(shape),
            "_stored": replace(fields["_stored"], curve_errors=errors),
        }

    def _entry_sentence(self) -> str | None:
        """Say what the gap means, if that is not what it usually does."""
        if self._design.before_entry is None:
            return None
        return (
            "Entry is staggered, so the prior is that at the earliest entry, "
            f"{self._lifetimes().origin:.6g}, and each unit's likelihood is divided by its "
            "marginal survival to entry.\nThat is not a convex problem, so the gap shows "
            "stationarity only."
        )

    def _facts(self) -> list[str]:
        family = self._design.family
        if not isinstance(family, Lifetimes) or family.truncated or not np.ptp(family.entered):
            return super()._facts()
        return [
            *super()._facts(),
            "Late entry is taken not to select the groups, as with repeated events or large "
            "groups; see truncated.",
        ]
