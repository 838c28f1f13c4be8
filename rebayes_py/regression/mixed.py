"""The result of a regression whose random effect is on atoms."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.documents import finite_array, typed_list
from ..base.errors import InputError
from ..base.text import counted
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows
from ..priors.posterior import Posterior
from .design import Design
from .effects import Effects, PriorWithLimits
from .marginal import expectation
from .random_effect import RandomEffectFit
from .standard_errors import (
    INFORMATION,
)

if TYPE_CHECKING:
    import pandas as pd

#: Another maximum is a close rival within this much disparity: a likelihood ratio of 20.
CLOSE_DISPARITY = 6.0
# Maxima are one, found twice, if no coefficient differs by this share of its standard error.
_DISTINCT = 0.25


@dataclass(frozen=True, eq=False)
class _Tabulated(SamplingModel):
    """Log-likelihoods that are known at the prior's atoms, and nowhere else."""

    unit: Floats
    logs: Floats

    settings = ("logs",)

    def kernel(self, theta: Floats) -> Floats:
        return self.logs[:, self.unit.astype(np.intp)]


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(RandomEffectFit):
    """A regression whose random effect is on atoms. Components are numbered in their order.

    Its standard errors allow for the number of atoms being unknown: see `cov_params`.
    """

    #: Shape (components, units).
    _probabilities: Floats
    #: For each atom, -1 or 1 if it stands for that infinity, and otherwise 0.
    _limits: Ints
    #: A row for each other maximum that the search met: its log-likelihood, and its coefficients.
    _other_maxima: Floats

    def __post_init__(self) -> None:
        if self._limits.any():
            prior = PriorWithLimits(self.prior.atoms, self.prior.masses, self._limits)
            object.__setattr__(self, "prior", prior)

    def _default_covariance(self) -> Floats:
        return self._errors.covariance

    def cov_params(self, method: str = "default") -> "pd.DataFrame":
        """Return the estimated covariance of `params`.

        Parameters
        ----------
        method : str
            "information" inverts the observed information of the marginal likelihood, which takes
            the atoms as real. For terms that vary between precise units it is far too small.
            "default" does so only where two or so classes of units stand out, and beat a Normal
            effect's BIC by 10. Otherwise it is the covariance under a Normal effect, plus the
            square of the difference from that fit's estimates, and never less than "information".

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        import pandas as pd

        if method not in ("default", "information"):
            raise InputError(f"method is {method!r}; choose 'default' or 'information'")
        matrix = self._default_covariance() if method == "default" else self._covariance
        return pd.DataFrame(matrix, self.params.index, self.params.index, copy=True)

    @property
    def never_respond(self) -> float:
        """The share of units whose intercept is at minus infinity, so that they have no events."""
        return float(self.prior.masses[self._limits < 0].sum())

    @property
    def always_respond(self) -> float:
        """The share of units whose intercept is at infinity, so that all their trials succeed."""
        return float(self.prior.masses[self._limits > 0].sum())

    @property
    def maxima(self) -> "pd.DataFrame":
        """The disparity and coefficients at each distinct maximum that was met, the fit's first."""
        import pandas as pd

        found, errors = [np.append(self.loglik, self.params)], self.bse.to_numpy()
        for other in self._other_maxima[np.argsort(-self._other_maxima[:, 0])]:
            if (abs(found - other)[:, 1:] > _DISTINCT * errors).any(axis=1).all():
                found.append(other)
        table = np.array(found) * np.append(-2, np.ones(len(errors)))
        return pd.DataFrame(table, columns=["disparity", *self.params.index])

    def posterior(self) -> Posterior:
        """Return the posterior distribution of each unit's random effect.

        Returns
        -------
        Posterior
            A row for each unit. Its means are the posterior intercepts, with any slopes.
        """
        self._require_rows()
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

        self._require_rows()
        return pd.DataFrame(self._probabilities.T, self._design.labels, copy=True)

    @property
    def classes(self) -> "pd.Series":
        """Each unit's most probable component."""
        return self.probabilities.idxmax(axis=1)

    def _predictors(self, columns: Floats, offset: Floats) -> Floats:
        """Return the predictor under each component, from raw columns."""
        varying = self._design.terms.varying
        return self._fixed_part(columns, offset) + self.prior._points @ columns[:, :varying].T

    def _own_predictors(self) -> Floats:
        return self._predictors(self._design.basis @ self._design.root, self._design.offset)

    def _average(self, fixed: Floats, varying: Floats) -> Floats:
        means = self._design.family.link.mean(fixed + self.prior._points @ varying.T)
        return self.prior.masses @ means

    def _effects_given(self, rows: Design) -> Effects:
        eta = self._predictors(rows.basis, rows.offset)
        logs = rows.family.log_density(eta, self._phi[:, None])
        probabilities = expectation(rows, logs, self.prior.masses)[1]
        return Effects.of_atoms(self.prior.atoms, self._limits, probabilities)

    def _facts(self) -> list[str]:
        facts = [
            f"{self._each_unit()} has a random effect, whose prior has "
            f"{counted(len(self.prior.masses), 'support point')}."
        ]
        for share, word in ((self.never_respond, "never"), (self.always_respond, "always")):
            if share:
                place = "minus infinity" if word == "never" else "infinity"
                facts.append(f"An atom is at {place}: {100 * share:.3g}% of units {word} respond.")
        among = " among the other units" if self._limits.any() else ""
        facts.append(f"The random intercept's standard deviation is {self.rsdev:.6g}{among}.")
        if (normal := self._rival()) is not None:
            facts.append(
                f"With a Normal effect the disparity is {-2 * normal.loglik:.4f}, and AIC is "
                f"{2 * (normal.parameters - normal.loglik):.2f}."
            )
        return [*facts, *self._rival_maximum(), self._errors_sentence()]

    def _rival_maximum(self) -> list[str]:
        table = self.maxima.to_numpy()
        if len(table) < 2 or table[1, 0] > self.disparity + CLOSE_DISPARITY:
            return []
        place = int(np.argmax(abs(table[1, 1:] - table[0, 1:]) / self.bse.to_numpy()))
        return [
            f"A rival maximum is close: its disparity is {table[1, 0]:.4f}, and there "
            f"{self.params.index[place]} is {table[1, place + 1]:.4g}."
        ]

    def _errors_sentence(self) -> str:
        if self._errors.source == INFORMATION:
            real = self._rival() and len(self._limits) > 1
            reason = ", as the atoms are few and beat a Normal effect" if real else ""
            return f"Standard errors come from the observed information{reason}."
        return (
            "Standard errors are those under a Normal effect, widened by the difference from that "
            "fit's estimates, as the atoms may be chance clusters. P-values use Student's t."
        )

    def _tables(self) -> list[Any]:
        import pandas as pd

        points = self.prior._points.copy()
        points[self._limits != 0, 0] = np.inf * self._limits[self._limits != 0]
        atoms = pd.DataFrame(points, columns=list(self._design.terms.names[: points.shape[1]]))
        spread = {name: getattr(self, name) for name in ("sdev", "shape") if hasattr(self, name)}
        extra = pd.DataFrame({"mass": self.prior.masses, **spread})
        return [*super()._tables(), pd.concat([atoms, extra], axis=1)]

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"limits": self._limits, "maxima": self._other_maxima}

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        fields = super()._fields_from(content, design)
        atoms, width = len(fields["prior"].atoms), 1 + len(fields["params"])
        return fields | {
            "_phi": fields["_phi"].reshape(atoms),
            "_probabilities": np.zeros((atoms, 0)),
            "_limits": np.reshape(typed_list(content["limits"], int), atoms),
            "_other_maxima": finite_array(content["maxima"]).reshape(-1, width),
        }

    def _panels(self) -> tuple[str, ...]:
        return ("prior", "predictions", "probabilities")

    def _unit_residuals(self) -> Floats:
        """Return each unit's mean residual from the fixed part, which is on the atoms' scale."""
        design = self._design
        intercepts = self.prior._points[:, :1]
        fixed = self.prior.masses @ (self._own_predictors() - intercepts)
        residuals = design.family.start() - fixed - (self._residual_terms()[0] - self._eta)
        return design.by_unit(residuals) / design.unit_sizes

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        names = [f"random {name}" for name in ("intercept", *self._design.terms.names[1:2])]
        if share := self.never_respond + self.always_respond:
            names[0] += f" ({100 * share:.3g}% of the mass is at infinity)"
        finite = self._limits == 0
        return super()._panel_arrays() | {
            "prior": (self.prior.atoms[finite], self.prior.masses[finite], names),
            "probabilities": (self._unit_residuals(), self._probabilities),
        }
