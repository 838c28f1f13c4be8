"""From REBayes' arguments to a native fit, and from that fit to REBayes' fields."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Column, Floats, as_column, as_number, in_memory
from ..base.errors import warn
from ..base.labels import is_labelled, is_lazy
from ..grids.specified import masses_on
from ..mixture.fit import Fit
from ..models import MODELS
from ..models.registry import parts_of
from ..observations.base import InMemoryRows
from ..priors.discrete import Prior
from .calls import are_shares, solver_options, status_of
from .duals import renyi_masses
from .results import Joint, Single, log_likelihoods

One = TypeVar("One", bound=Single)
Two = TypeVar("Two", bound=Joint)


class Estimate(NamedTuple):
    """A native fit, the whole grid that its prior lies on, and whether that prior is optimal."""

    fit: Fit
    grid: Floats
    converged: bool

    def single(self, kind: type[One], **more: Any) -> One:
        return kind(*self._shared(), self.grid, self._masses(), self.fit.predict(), **more)

    def joint(self, kind: type[Two], **more: Any) -> Two:
        first, second = kind._coordinates
        (u, i), (v, j) = (np.unique(self.grid[:, c], return_inverse=True) for c in (first, second))
        fuv = np.bincount(i * len(v) + j, self._masses(), len(u) * len(v)).reshape(len(u), len(v))
        means = self.fit.predict()
        margins = fuv.sum(axis=1), fuv.sum(axis=0), means[:, first], means[:, second]
        return kind(*self._shared(), u, v, fuv, *margins, **more)

    def _shared(self) -> tuple[Floats, float, str, Fit]:
        return self.fit.density(), self.fit.loglik, status_of(self.converged), self.fit

    def _masses(self) -> Floats:
        return masses_on(self.grid, self.fit.prior.atoms, self.fit.prior.masses)


class Sample:
    """The data of a call, as the arguments of the native model of the same name."""

    def __init__(self, model: str, *columns: Any, weights: Column = None) -> None:
        self.model, self.columns = model, columns
        self.weights = None if weights is None else self._as_frequencies(weights)

    def _as_frequencies(self, weights: Column) -> Column:
        """Scale shares up to the number of rows, as REBayes' log-likelihood does."""
        given = in_memory({"x": self.columns[0], "weights": weights})
        values, rows = as_column("weights", given["weights"]), len(np.atleast_1d(given["x"]))
        total = values.sum() if values.ndim else rows * float(values)
        if not are_shares(total):
            return weights
        # GLmix alone makes the shares sum to exactly 1.
        factor = rows / total if self.model == "GLmix" else rows
        return factor * (weights if is_labelled(weights) or is_lazy(weights) else values)

    def rows(self) -> InMemoryRows:
        """Return the checked rows, for a model whose arguments are its likelihood's own."""
        return InMemoryRows.checked(parts_of(self.model)[0](*self.columns), self.weights)

    def estimate(self, grid: Any, collapse: bool = False, alpha: Any = 0, **mosek: Any) -> Estimate:
        """Fit by maximum likelihood, or by the Rényi dual, for which ties may ``collapse``."""
        options, alpha = solver_options(**mosek), as_number("alpha", alpha)
        fit = MODELS[self.model](*self.columns, grid=grid, weights=self.weights, **options)
        if alpha == 0:
            return Estimate(fit, fit.grid, fit.converged)
        rows = fit._rows.in_memory()
        rows = rows.distinct() if collapse else rows.informative()
        start = masses_on(fit.grid, fit.prior.atoms, fit.prior.masses)
        masses, converged = renyi_masses(
            log_likelihoods(rows, fit.grid), rows.weights, alpha, start
        )
        return self.under(fit.grid, masses, converged)

    def under(self, grid: Floats, masses: Floats, converged: bool) -> Estimate:
        """Return the model under masses that were not found by maximum likelihood."""
        fit = MODELS[self.model](*self.columns, prior=Prior(grid, masses), weights=self.weights)
        return Estimate(replace(fit, converged=converged), grid, converged)


def warn_if_binned(hist: Any) -> None:
    if hist:
        warn(
            "hist=True is not honoured: the fit is to the rows themselves, and so differs a little "
            "from REBayes' fit to their histogram. Leave hist out",
            UserWarning,
        )
