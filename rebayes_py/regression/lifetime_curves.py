"""What a regression of lifetimes has that others don't: hazard ratios and curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from ..base.threads import numerics
from ..models.frailty import DiscreteFrailty
from ..models.survival_curves import Curves, Population
from ..observations.base import InMemoryRows, Rows
from ..priors.discrete import Prior
from .lifetime_family import Lifetimes
from .mixed import MixedFit


@dataclass(frozen=True, eq=False)
class _Individual(Curves):
    """The curves of a Weibull regression, for one set of covariates."""

    population: Population
    _rows: Rows

    def _population(self, fixed: dict[str, Any]) -> Population:
        if fixed:
            raise TypeError(f"these curves take no {next(iter(fixed))!r}; pass it to curves()")
        return self.population


class LifetimeCurves(MixedFit):
    """The methods of a mixed fit that serve lifetimes alone."""

    def _lifetimes(self) -> Lifetimes:
        if not isinstance(family := self._design.family, Lifetimes):
            raise AttributeError("only a fit of the weibull family has hazard ratios and curves")
        return family

    @property
    def hazard_ratios(self) -> Any:
        """For the Weibull family, exp(params): the ratios between units of equal frailty."""
        self._lifetimes()
        return np.exp(self.params)

    def curves(self, covariates: Any, *, offset: float | None = None) -> Curves:
        """Return the Weibull family's curves (`survival`, `hazard`, ...) for a new unit.

        Parameters
        ----------
        covariates : dict
            A value for each column that the terms use, as in ``{"female": 1}``.
        offset : float, optional
            The unit's offset, if the fit's was an array.

        Returns
        -------
        Curves
            The curves, averaged over frailty.
        """
        family, design = self._lifetimes(), self._design
        table = {name: np.atleast_1d(value) for name, value in dict(covariates).items()}
        known = [*design.terms.used, design.terms.extras.get("offset")]
        if unknown := [str(name) for name in table if name not in known]:
            raise InputError(
                f"covariates has {', '.join(unknown)}, which the fit's terms don't use; they use "
                f"{', '.join(design.terms.used) or 'no column'}"
            )
        _, columns, shift = self._new_rows(table or {"": np.zeros(1)}, {"offset": offset})
        if len(columns) != 1:
            raise InputError(f"covariates has {len(columns)} rows; curves are for one at a time")
        prior = Prior(self._predictors(columns, shift)[:, 0], self.prior.masses)
        baseline = family.at(self.shape).with_columns(lam=np.asarray(1.0))
        with numerics():
            met = self._own_predictors()[0] + baseline.averageable().log_exposure
        entry = family.times.entry
        units = Population(
            DiscreteFrailty(prior),
            baseline,
            0.0 if np.ptp(entry) else entry[0],
            met.max() < np.log(1e-6),
        )
        return _Individual(units, InMemoryRows(baseline, design.weights, design.numbers))

    def _residual_terms(self) -> tuple[Floats, Any]:
        if not isinstance(family := self._design.family, Lifetimes):
            return super()._residual_terms()
        # Events against their expected number: the response residual is the martingale one.
        in_own_units = family.at(self.shape).with_columns(lam=np.asarray(1.0))
        return self._eta + in_own_units.averageable().log_exposure, 1.0
