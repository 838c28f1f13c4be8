"""The result of `shrink`."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..base.arrays import Floats
from ..base.documents import typed, write_document
from ..base.errors import InputError
from ..base.text import counted
from ..base.threads import numerics
from ..mixture.fit import point_estimates
from ..observations.base import InMemoryRows
from ..priors.base import log_marginal
from ..priors.posterior import Posterior
from .calibration import StackCalibrator
from .counts import FAMILIES
from .design import Design
from .figures import draw_fit, panel_count
from .layout import Layout
from .learner import CrossFit
from .record import Record
from .stack import StackedPrior
from .summary import summary_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ShrinkFit:
    """A prior for each unit, and the way to its posterior. Get one from `shrink`.

    Attributes
    ----------
    prior : distribution
        The distribution of θ over all the fitted units together, with ``mean``, ``var``, ``cdf``,
        ``quantile``, ``sample`` and ``plot``.
    nobs : float
        The total weight of the units that have data.
    converged : bool
        Whether the regressions of the priors' locations and scales converged.
    """

    model: ClassVar[str] = "shrink"

    prior: StackedPrior
    nobs: float
    converged: bool
    _layout: Layout
    _design: Design
    _learner: CrossFit | None
    _record: Record
    _calibration: StackCalibrator
    _rows: InMemoryRows
    #: The table's columns that the covariates are made of. A loaded fit has none.
    _covariates: Any

    def __repr__(self) -> str:
        return (
            f"<shrink fit: {self._record.formula}, {counted(self._record.units, 'unit')}, "
            f"{self.prior._size()}{'' if self.converged else ', NOT converged'}>"
        )

    @property
    def comparison(self) -> "pd.DataFrame":
        """A row for each candidate prior.

        ``shape`` is that of τ, and ``location`` and ``scale`` say what m and r depend on. ``score``
        is the mean held-out log-density of a unit, and ``score_se`` the standard error of its
        difference from the best. ``weight`` is the candidate's share of the stack. A model that
        is fitted alone is not cross-validated, and has no score.
        """
        import pandas as pd

        return pd.DataFrame(self._record.comparison)

    @property
    def params(self) -> "pd.Series":
        """The coefficients of θ, or of its logit or log, on the covariates alone.

        With a named prior they maximise the likelihood of a Normal random effect. With
        ``prior="auto"`` they are those of the first structure, and are shrunken.
        """
        return self._by_term("params")

    @property
    def bse(self) -> "pd.Series":
        """The standard errors of `params`, which take `tau` as known."""
        return self._by_term("bse")

    @property
    def tau(self) -> float:
        """The standard deviation of θ, or of its logit or log, about the regression of `params`."""
        return self._record.regression.tau

    @cached_property
    def loglik(self) -> float:
        """The full weighted log-likelihood of the fitted units. `comparison` has held-out ones."""
        if (rows := self._calibration.fitted) is None:
            return self._record.loglik  # type: ignore[return-value]
        logs = rows.per_row(partial(log_marginal, self.prior))
        return self.nobs * float(np.average(logs, weights=rows.weights))

    def posterior(self, data: Any = None, **arguments: Any) -> Posterior:
        """Return the posterior of θ for the fitted units, or for new ones.

        Parameters
        ----------
        data : DataFrame, or dict of columns, optional
            New rows, laid out as the fitted ones were. A unit has no data yet, and gets its prior,
            if the table lacks the response, or if both its response and its precision are missing.
            Without a precision, that prior comes from the candidates that need none.
        **arguments
            ``sigma``, ``trials``, ``exposure``, ``unit`` or ``weights`` for the new rows. Each
            defaults to the column or the number that the fit had.

        Returns
        -------
        Posterior
            Its calibrated intervals allow for the errors in the priors' locations and scales.
        """
        return self._posterior_of(self._rows_for(data, arguments))

    def predict(
        self, data: Any = None, *, loss: str | float = "mean", **arguments: Any
    ) -> "pd.Series":
        """Estimate θ by the Bayes rule for a loss.

        Parameters
        ----------
        data, **arguments
            The units, as in `posterior`.
        loss : str or float
            "mean", "median", "mode", or a level between 0 and 1 for that posterior quantile.

        Returns
        -------
        Series
            It has the table's index, or the labels of ``unit``.
        """
        rows, name = self._rows_for(data, arguments), self._layout.response.names[0]
        return rows.frame({name: point_estimates(self._posterior_of(rows), loss)})[name]

    def log_density(self, data: Any = None, **arguments: Any) -> Floats:
        """Return the log of the fitted marginal density, or probability, of each unit's data.

        Parameters
        ----------
        data, **arguments
            The units, as in `posterior`.

        Returns
        -------
        ndarray of shape (n,)
            It is 0 for a unit that has no data.
        """
        rows = self._rows_for(data, arguments)
        logs = rows.per_row(partial(log_marginal, self.prior))
        return np.where(rows.likelihood.informative(), logs, 0.0)

    def summary(self) -> str:
        """Describe the fit, its coefficients and its candidates.

        Returns
        -------
        str
        """
        return summary_of(self)

    def plot(self, axes: Any = None) -> Any:
        """Draw the prior's band against precision and each covariate, and then the shrinkage.

        Parameters
        ----------
        axes : matplotlib axes, optional
            Where to draw: one for each of the table's columns among the covariates, and two more.

        Returns
        -------
        ndarray of matplotlib axes
        """
        return draw_fit(self.prior, self._fitted_rows(), self._covariates, axes)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, without its rows. `load` reads it, to score new rows.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.

        Raises
        ------
        InputError
            If the fit has a learner, or a term that runs Python. A saved fit never holds code.
        """
        write_document(path, self._to_dict())

    # The package's own.

    def _to_dict(self) -> dict[str, Any]:
        if self._learner is not None:
            raise InputError(
                "a fit with a learner can't be saved, as a saved fit never holds code; pickle the "
                "fit, or add the learner's predictions to the table as a column"
            )
        return {
            "model": self.model,
            **replace(self._record, loglik=self.loglik).to_dict(),
            "nobs": self.nobs,
            "converged": self.converged,
            "layout": self._layout.to_dict(),
            "design": vars(self._design),
            "prior": self.prior._to_dict(),
            "null": self._calibration.null_at_zero(),
        }

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        """Rebuild a saved fit. Content that makes no sense raises ValueError."""
        layout, prior = (
            Layout.from_dict(content["layout"]),
            StackedPrior._from_dict(content["prior"]),
        )
        design = Design.from_dict(content["design"], len(layout.terms.names))
        if design.transform.shape[1:] != (len(prior._candidates[0].trend.location) - 1,):
            raise ValueError("the candidates' coefficients don't suit the design")
        calibrator = StackCalibrator.loaded(prior, content["null"])
        rows = InMemoryRows(FAMILIES[layout.family](*np.empty((2, 0))), np.empty(0), range(0))
        nobs, converged = typed(content["nobs"], float), typed(content["converged"], bool)
        record = Record.from_dict(content)
        return cls(prior, nobs, converged, layout, design, None, record, calibrator, rows, None)

    def _by_term(self, name: str) -> "pd.Series":
        import pandas as pd

        regression = self._record.regression
        return pd.Series(getattr(regression, name), regression.names, dtype=float, name=name)

    def _panels(self) -> int:
        return panel_count(self._covariates)

    def _fitted_rows(self) -> InMemoryRows:
        if not len(self._rows):
            raise InputError(
                "a loaded fit holds none of the rows that it was fitted to; pass a table where the "
                "call takes one, as in fit.predict(table), or fit again"
            )
        return self._rows

    def _rows_for(self, data: Any, arguments: dict[str, Any]) -> InMemoryRows:
        if data is None:
            if arguments:
                raise InputError(
                    f"{next(iter(arguments))} describes new rows; pass their table too"
                )
            return self._fitted_rows()
        with numerics():
            units = self._layout.read(data, {k: v for k, v in arguments.items() if v is not None})
            units = self._learner.added(units) if self._learner else units
            return self._design.rows(self._layout.family, units)

    def _posterior_of(self, rows: InMemoryRows) -> Posterior:
        return Posterior(self.prior, rows, self._calibration)
