"""The result of a regression with a random effect."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Column, Floats
from ..base.errors import InputError
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from .design import bind
from .diagnostics import run_diagnostics, stopped_at_boundary
from .lifetime_family import Lifetimes
from .marginal import Mixture, expectation, observed_covariance
from .results import Regression, counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class _Tabulated(SamplingModel):
    """Log-likelihoods that are known at the prior's atoms, and nowhere else."""

    unit: Floats
    logs: Floats

    settings = ("logs",)

    def kernel(self, theta: Floats) -> Floats:
        return self.logs[:, self.unit.astype(np.intp)]


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(Regression):
    """A `Regression` whose intercept, and perhaps one slope, is random.

    A unit is a group, or without groups a row. Components are numbered in the order of the atoms.

    Attributes
    ----------
    prior : Prior
        The distribution of the random intercept, or of (intercept, slope).
    """

    prior: Prior
    #: Each component's dispersion, or Weibull shape.
    _phi: Floats
    #: Shape (components, units).
    _probabilities: Floats

    def _per_component(self, values: Floats) -> Any:
        return values if np.ptp(values) else float(values[0])

    @property
    def sdev(self) -> Any:
        """For Gaussian responses, the errors' standard deviation: one, or one per component."""
        if self._design.family.name != "gaussian":
            raise AttributeError("only a Gaussian fit has sdev; see shape or dispersion")
        return self._per_component(np.sqrt(self._phi))

    @property
    def shape(self) -> Any:
        """The gamma, inverse Gaussian or Weibull shape: one, or one per component."""
        family = self._design.family
        if family.name == "gaussian" or not family.has_dispersion:
            raise AttributeError(f"a {family.name} fit has no shape")
        return self._per_component(self._phi if isinstance(family, Lifetimes) else 1 / self._phi)

    def posterior(self) -> Posterior:
        """Return the posterior distribution of each unit's random effect.

        Returns
        -------
        Posterior
            A row for each unit. Its means are the posterior intercepts, with any slopes.
        """
        with np.errstate(divide="ignore"):
            logs = np.log(self._probabilities / self.prior.masses[:, None])
        count = self._design.units
        likelihood = _Tabulated(np.arange(count, dtype=float), logs)
        return Posterior(
            self.prior, InMemoryRows(likelihood, np.ones(count), range(count), self._design.labels)
        )

    @property
    def probabilities(self) -> "pd.DataFrame":
        """Each unit's posterior probability of each component."""
        import pandas as pd

        return pd.DataFrame(self._probabilities.T, self._design.labels, copy=True)

    @property
    def classes(self) -> "pd.Series":
        """Each unit's most probable component."""
        return self.probabilities.idxmax(axis=1)

    def _predictors(self, columns: Floats, offset: Floats) -> Floats:
        """Return the predictor under each component, from raw columns."""
        varying = self._design.terms.varying
        fixed = offset + columns[:, varying:] @ self.params.to_numpy()
        return fixed + self.prior.atoms.reshape(-1, varying) @ columns[:, :varying].T

    def _own_predictors(self) -> Floats:
        return self._predictors(self._design.basis @ self._design.root, self._design.offset)

    @np.errstate(all="ignore")
    def predict(
        self,
        data: Any = None,
        *,
        offset: Column = None,
        scale: str = "response",
        effect: str = "fitted",
        groups: Column = None,
        trials: Column = None,
    ) -> "pd.Series":
        """Return the mean, or with ``scale="link"`` the predictor, of the fitted rows or new ones.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. Arguments that were columns' names in the fit are read from them too.
        offset : column name or array, optional
            The new rows' offset, if the fit's was an array or is to be replaced.
        scale : str
            "response" for the mean, which is per trial for a binomial, or "link".
        effect : str
            "fitted": empirical Bayes, from the fitted posterior of the row's unit; a row of no
            fitted unit gets the population average. "population": the average over the prior.
            "observed": empirical Bayes from the responses in ``data`` alone.
        groups : column name or array, optional
            The new rows' groups, if the fit's were an array.
        trials : column name or array, optional
            The new rows' binomial trials, which only ``effect="observed"`` uses.

        Returns
        -------
        Series
            A prediction for each row, under the table's index.
        """
        if effect not in ("fitted", "population", "observed"):
            raise InputError(f"effect is {effect!r}; choose 'fitted', 'population' or 'observed'")
        design = self._design
        if data is None:
            index, eta, shares = (
                design.index,
                self._own_predictors(),
                design.by_row(self._probabilities),
            )
        else:
            given = {"offset": offset} | ({} if effect == "population" else {"groups": groups})
            if effect == "observed":
                given |= {"trials": trials, "event": None, "entry": None}
            rows, columns, shift = self._new_rows(data, given, effect == "observed")
            index, eta = rows.frame.index, self._predictors(columns, shift)
            shares = np.full(eta.shape, np.nan)
            if effect == "observed":
                shares = self._observed_shares(rows, eta)
            elif "groups" in rows.extras and design.groups is not None:
                places = self._places(rows.extras["groups"])
                shares = np.where(places < 0, np.nan, self._probabilities[:, places])
        values = self.prior.masses @ self._on_scale(scale, eta)
        if effect != "population":
            own = self._on_scale(scale, (shares * eta).sum(axis=0))
            values = np.where(np.isnan(shares[0]), values, own)
        return self._series(values, index)

    def _places(self, groups: Any) -> Any:
        """Return each group's place in the fit, or -1 for a new one."""
        labels = self._design.labels
        places = labels.get_indexer(groups)
        unseen = groups[places < 0].drop_duplicates()
        if len(alike := unseen[_as_text(unseen).isin(_as_text(labels)).to_numpy()]):
            raise InputError(
                f"the group {alike.tolist()[0]!r} is text in the fit and a number in the new "
                "rows, or the reverse; convert the new rows' groups to the fit's type"
            )
        return places

    def _observed_shares(self, rows: Any, eta: Floats) -> Floats:
        import pandas as pd

        old = self._design
        family = bind(
            type(old.family),
            old.family.link,
            old.terms,
            old.terms.response.matrix(rows.frame),
            rows,
            1.0,
        )
        groups, labels = (
            pd.factorize(rows.extras["groups"]) if "groups" in rows.extras else (None, rows.numbers)
        )
        new = replace(old, weights=np.ones(len(rows.frame)), groups=groups, labels=labels)
        logs = family.log_density(eta, self._phi[:, None])
        return new.by_row(expectation(new, logs, self.prior.masses)[1])

    def _facts(self) -> list[str]:
        design, spreads = self._design, np.sqrt(np.ravel(self.prior.var()))
        owner = "row" if design.groups is None else f"of the {counted(design.units, 'group')}"
        slope = "".join(f" for the intercept and {sd:.6g} for the slope" for sd in spreads[1:])
        return [
            f"Each {owner} has a random effect, whose prior has "
            f"{counted(len(self.prior.masses), 'support point')}.",
            f"The effect's standard deviation is {spreads[0]:.6g}{slope}.",
        ]

    def _tables(self) -> list[Any]:
        import pandas as pd

        names = self._design.terms.names[: self._design.terms.varying]
        atoms = pd.DataFrame(self.prior.atoms, columns=list(names))
        spread = {name: getattr(self, name) for name in ("sdev", "shape") if hasattr(self, name)}
        extra = pd.DataFrame({"mass": self.prior.masses, **spread})
        return [*super()._tables(), pd.concat([atoms, extra], axis=1)]

    def _panels(self) -> tuple[str, ...]:
        return ("prior", "predictions", "probabilities")

    def _unit_residuals(self) -> Floats:
        """Return each unit's mean residual from the fixed part, which is on the atoms' scale."""
        design = self._design
        intercepts = self.prior.atoms.reshape(len(self.prior.masses), -1)[:, :1]
        fixed = self.prior.masses @ (self._own_predictors() - intercepts)
        residuals = design.family.start() - fixed - (self._residual_terms()[0] - self._eta)
        return design.by_unit(residuals) / design.by_unit(np.ones(len(residuals)))

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        names = ("random intercept", "random slope")[: self._design.terms.varying]
        return super()._panel_arrays() | {
            "prior": (self.prior.atoms, self.prior.masses, names),
            "probabilities": (self._unit_residuals(), self._probabilities),
        }


def _as_text(labels: Any) -> Any:
    return labels.astype(str).str.removesuffix(".0")


def raw_atoms(mixture: Mixture, theta: Floats) -> Floats:
    """Return each component's random coefficients of the raw columns, as (components, varying)."""
    beta, atoms = mixture.predictors.split(theta)
    stacked = np.hstack((atoms, np.broadcast_to(beta, (len(atoms), len(beta)))))
    return mixture.design.raw(stacked.T).T[:, : atoms.shape[1]]


def mixed_fields(
    mixture: Mixture, converged: bool, dispersions: int, smoothed: bool = False
) -> dict[str, Any]:
    """Return the fields of a `MixedFit`, but for its method."""
    import pandas as pd

    design, predictors, family = mixture.design, mixture.predictors, mixture.design.family
    varying, (loglik, probabilities) = design.terms.varying, mixture.expect()
    run_diagnostics(mixture, probabilities)
    atoms, shift = raw_atoms(mixture, mixture.theta), 0.0
    pooled = float((probabilities @ design.unit_weights) @ mixture.phi / design.unit_weights.sum())
    saturated = np.broadcast_to(family.saturated(np.asarray(pooled)), len(design.weights))
    if isinstance(family, Lifetimes):  # Back from the typical unit of time to the user's own.
        shift, pooled = pooled * float(np.log(family.times.lam)), 1.0
    atoms[:, 0] += shift
    kept = np.flatnonzero(mixture.masses > 0)
    order = kept[np.lexsort(atoms[kept].T[::-1])]
    atoms = atoms[order]
    # Components may share an atom and differ in dispersion, but a prior would merge them.
    for place in range(1, len(atoms)):
        atoms[place, 0] = max(atoms[place, 0], np.nextafter(atoms[place - 1, 0], np.inf))
    to_raw = design.fixed_to_raw
    beta = to_raw @ predictors.split(mixture.theta)[0]
    count = len(mixture.theta) + (len(mixture.masses) - 1) * (predictors.nodes is None)
    eta = (design.by_row(probabilities) * predictors.eta(mixture.theta)).sum(axis=0)
    if stopped_at_boundary(mixture, probabilities):
        converged, covariance = False, np.full(to_raw.shape, np.nan)
    else:
        # Smoothed dispersions maximise nothing, so the Hessian in them means little.
        covariance = observed_covariance(mixture, probabilities, 0 if smoothed else dispersions)
    return {
        "params": pd.Series(beta, list(design.terms.names[varying:]), dtype=float),
        "loglik": loglik,
        "converged": converged,
        "deviance": 2 * pooled * float(design.weights @ saturated - loglik),
        "dispersion": pooled,
        "nobs": float(design.weights.sum()),
        "df_resid": float(design.weights.sum() - count),
        "prior": Prior(atoms[:, 0] if varying == 1 else atoms, mixture.masses[order]),
        "_design": design,
        "_covariance": to_raw @ covariance @ to_raw.T,
        "_eta": eta + shift,
        "_parameter_count": count + dispersions,
        "_phi": mixture.phi[order],
        "_probabilities": probabilities[order],
    }
