"""What a regression of lifetimes has that others don't: hazard ratios and curves."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import solve_triangular

from ..base.arrays import Floats
from ..base.errors import InputError
from ..likelihoods.survival import Lifetime
from ..models.cure import CuredPrior, with_cured_share
from ..models.frailty import DiscreteFrailty
from ..models.populations import FrailPopulation
from ..models.survival_curves import FrailtyCurves
from ..observations.base import InMemoryRows, Rows
from ..priors.discrete import Prior
from .lifetime_design import piece_names
from .lifetime_family import Lifetimes
from .results import Regression

if TYPE_CHECKING:
    import pandas as pd


class ProportionalHazards(Regression):
    """The methods of a regression that serve lifetimes alone."""

    _phi: Floats
    _curve_errors: Any

    @abstractmethod
    def _frailty(self, group: int | None) -> Prior:
        """Return the distribution of log frailty in a new unit, or in one of the fitted groups."""

    def _lifetimes(self) -> Lifetimes:
        if not isinstance(family := self._design.family, Lifetimes):
            raise AttributeError(
                "only a fit of the weibull family, or of other lifetimes, has hazard ratios and "
                "curves"
            )
        return family

    @property
    def hazard_ratios(self) -> "pd.Series":
        """For lifetimes, exp(params): the ratios between units of equal frailty."""
        self._lifetimes()
        return np.exp(self.params)

    @property
    def baseline(self) -> "pd.Series":
        """For the piecewise family, each piece's hazard as a multiple of the first piece's."""
        if (pieces := self._lifetimes().times.pieces()) is None:
            raise AttributeError("only the piecewise family has a table of its baseline; see shape")
        return self._series(np.exp(pieces[1]), piece_names(pieces[0])).rename("relative hazard")

    def curves(
        self, covariates: Any = None, *, offset: float | None = None, group: Any = None
    ) -> FrailtyCurves:
        """Return the curves of lifetimes (`survival`, `hazard`, ...) for one set of covariates.

        Parameters
        ----------
        covariates : dict, optional
            A value for each column that the terms use, as in ``{"female": 1}``. A value for the
            column of groups stands for ``group``.
        offset : float, optional
            The unit's offset, if the fit's was an array.
        group : label, optional
            One of the fitted groups. The curves are then those of a further lifetime in it.

        Returns
        -------
        Curves
            The curves, averaged over the prior of frailty, or over the group's posterior. They have
            confidence bands and plots. A group's band allows for its own frailty being uncertain.
        """
        self._lifetimes()
        terms = self._design.terms
        given = {} if covariates is None else dict(covariates)
        table = {name: np.atleast_1d(value) for name, value in given.items()}
        grouping = name if isinstance(name := terms.extras.get("groups"), str) else None
        known = [*terms.used, terms.extras.get("offset"), grouping]
        if unknown := [str(name) for name in table if name not in known]:
            raise InputError(
                f"covariates has {', '.join(unknown)}, which the fit's terms don't use; they use "
                f"{', '.join(terms.used) or 'no column'}"
            )
        _, columns, shift = self._new_rows(table or {"": np.zeros(1)}, {"offset": offset})
        if len(columns) != 1:
            raise InputError(f"covariates has {len(columns)} rows; curves are for one at a time")
        if grouping in table and group is not None:
            raise InputError(f"covariates has {grouping}, which names the group; leave group out")
        label = table[grouping][0] if grouping in table else group
        predictor = shift[0] + columns[0, terms.varying :] @ self.params.to_numpy()
        coordinates = solve_triangular(self._design.root, columns[0], trans="T")[terms.varying :]
        place = None if label is None else self._place_of(label)
        return _UnitCurves(self, float(predictor), coordinates, place)

    def _place_of(self, label: Any) -> int:
        raise InputError("the fit has no groups; fit them by npml, or leave group out")

    def _moves(self, group: int | None) -> Iterator[tuple[Prior, Floats]]:
        """Yield log frailty and the steps of the other parameters, as `CurveErrors.moves` does."""
        return self._curve_errors.moves()

    def _as_observed(self) -> Lifetime:
        """Return the rows under the fitted baseline, each from its real entry."""
        family = self._lifetimes()
        return family.at(self._phi[0]).with_columns(entry=family.entered)

    def _residual_terms(self) -> tuple[Floats, Any]:
        if not isinstance(self._design.family, Lifetimes):
            return super()._residual_terms()
        # Events against their expected number: the response residual is the martingale one.
        rows = self._as_observed()
        logs = self._eta + rows.rates().log_exposure
        if rows.right is not None:
            # Given that the event came in an interval, this is the mean hazard met there before it.
            within = np.exp(np.minimum(self._eta + rows.log_window(), 6.5))
            more = np.where(within > 1e-6, 1 - within / np.expm1(within), within / 2)
            logs = np.where(rows.bracketed(), np.logaddexp(logs, np.log(more)), logs)
        return logs, 1.0

    def _tables(self) -> list[Any]:
        if not isinstance(self._design.family, Lifetimes) or self._design.family.has_dispersion:
            return super()._tables()
        return [*super()._tables(), self.baseline.to_frame()]


@dataclass(frozen=True, eq=False)
class _UnitCurves(FrailtyCurves):
    """The curves of a regression, for one set of covariates and perhaps one group."""

    fit: ProportionalHazards
    #: The fixed part of the predictor, and the covariates in the basis of the fit's design.
    predictor: float
    coordinates: Floats
    group: int | None

    def __repr__(self) -> str:
        return (
            f"<Curves of a {self.fit._model()} regression, at the predictor {self.predictor:.4g}>"
        )

    def _of(
        self, frailty: Prior, baseline: Lifetime, shift: float, fixed: dict[str, Any]
    ) -> FrailPopulation:
        if unknown := fixed.keys() - {"entry"}:
            raise TypeError(f"these curves take no {unknown.pop()!r}; pass it to curves()")
        family = self.fit._lifetimes()
        shift += self.predictor
        prior = Prior(frailty.atoms + shift, frailty.masses)
        if isinstance(frailty, CuredPrior):
            prior = with_cured_share(prior, frailty._cut + shift)
        cured = isinstance(prior, CuredPrior)
        followed = family.origin, bool(np.ptp(family.entered)), fixed.get("entry")
        return FrailPopulation.followed(DiscreteFrailty(prior), baseline, *followed, cured)

    def _population(self, fixed: dict[str, Any]) -> FrailPopulation:
        baseline = self.fit._lifetimes().at(self.fit._phi[0])
        return self._of(self.fit._frailty(self.group), baseline, 0.0, fixed)

    def _variations(self, fixed: dict[str, Any]) -> Iterator[FrailPopulation]:
        family, count = self.fit._lifetimes(), len(self.coordinates)
        for frailty, steps in self.fit._moves(self.group):
            baseline, shift = family.varied(self.fit._phi[0], steps[count:])
            yield self._of(frailty, baseline, shift + self.coordinates @ steps[:count], fixed)

    def _last_time(self) -> float:
        return self.fit._lifetimes().times.last_time()

    def _observed(self) -> Rows | None:
        if self.fit._stored is not None:
            return None
        design = self.fit._design
        rows = InMemoryRows(self.fit._as_observed(), design.weights, design.numbers)
        if self.group is None:
            return rows
        return rows.take(np.flatnonzero(design.groups == self.group))
