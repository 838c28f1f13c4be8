"""The regression whose random coefficients are Normal: a generalised linear mixed model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.documents import typed
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, quietly, warn
from ..base.threads import numerics
from ..observations.base import InMemoryRows
from ..priors.posterior import Posterior
from .design import Design
from .diagnostics import require_variation_within
from .effects import Effects
from .normal_prior import NormalPrior, UnitMoments
from .normal_search import FINE, MOST_COEFFICIENTS, NormalModel, maximise
from .quadrature import NormalEffects, product_rule
from .random_effect import RandomEffectFit
from .standard_errors import QUADRATURE, Candidate, Errors, degrees_of_freedom, normal_candidate

# A row's mean over the prior is an integral in one dimension, taken on this many points.
_AVERAGING_POINTS = 61
# The fit warns if its finest two rules of quadrature differ by this much log-likelihood.
_INACCURATE = 0.1
# No fit has this many nodes, so a saved one that claims to is damaged.
_MOST_NODES = 2000


@dataclass(frozen=True, eq=False, repr=False)
class NormalFit(RandomEffectFit):
    """A regression with Normal random coefficients, by maximum likelihood.

    As in lme4, `params` includes their means, and so the intercept.

    Attributes
    ----------
    points : int
        The points of adaptive quadrature for each random coefficient.
    """

    points: int
    #: Each unit's posterior covariance.
    _unit_covariances: Floats
    #: Fits the free distribution. A loaded fit has the result among its errors.
    _find_rival: Callable[[], Candidate | None] | None

    _kind = "normal"

    @cached_property
    def _free(self) -> Candidate | None:
        return self._errors.rival if self._find_rival is None else self._find_rival()

    def _rival(self) -> Candidate | None:
        return self._free

    def _distributions(self) -> tuple[str, str]:
        return "normal", "free"

    def posterior(self) -> Posterior:
        """Return the posterior distribution of each unit's random coefficients.

        Returns
        -------
        Posterior
            A row for each unit. Means and standard deviations come from the quadrature. Quantiles
            and tails are those of a Normal with these, which is exact for a linear model.
        """
        self._require_rows()
        count, moments = self._design.units, (self._unit_effects.means, self._unit_covariances)
        units = UnitMoments(np.arange(count, dtype=float), moments)
        rows = InMemoryRows(units, np.ones(count), range(count), self._design.labels)
        return Posterior(self.prior, rows)

    def _average(self, fixed: Floats, varying: Floats) -> Floats:
        link, centre = self._design.family.link, fixed + varying @ self.prior._centre
        sd = np.linalg.norm(varying @ self.prior._factor, axis=1)
        if link.name == "log":
            return np.exp(centre + sd**2 / 2)
        total, mass = np.zeros((2, len(centre)))
        for (node,), share in zip(*product_rule(_AVERAGING_POINTS, 1), strict=True):
            valid = np.isfinite(means := link.mean(centre + node * sd))
            total, mass = total + share * np.where(valid, means, 0), mass + share * valid
        return total / mass

    def _effects_given(self, rows: Design) -> Effects:
        base, factor = rows.offset + rows.basis @ self._own.estimates, self.prior._factor
        integral = NormalEffects(rows, base, factor, float(self._phi[0])).integral(self.points)
        return Effects.finite(self.prior._centre + integral.moments(factor)[0])

    def _facts(self) -> list[str]:
        facts = [
            f"{self._each_unit()} has a Normal random effect, integrated by adaptive quadrature on "
            f"{self.points} points.",
            f"The random intercept's standard deviation is {self.rsdev:.6g}.",
        ]
        if hasattr(self, "sdev"):
            facts.append(f"The errors' standard deviation is {self.sdev:.6g}.")
        elif hasattr(self, "shape"):
            facts.append(f"The shape is {self.shape:.6g}.")
        if (free := self._rival()) is not None:
            facts.append(
                f"With a free distribution, and {free.parameters} parameters in all, the disparity "
                f"is {-2 * free.loglik:.4f} and AIC is {2 * (free.parameters - free.loglik):.2f}."
            )
        errors = "Standard errors come from the observed information. P-values use Student's t."
        return [*facts, errors]

    def _tables(self) -> list[Any]:
        *tables, random = super()._tables()
        if len(random) == 1:
            return tables
        names, matrix = list(random.index), self.prior.corr()
        matrix = np.array([[1, matrix], [matrix, 1]]) if len(names) == 2 else matrix
        correlations = {
            f"corr {name}": line for name, line in zip(names[:-1], matrix, strict=False)
        }
        return [*tables, random[["sd"]].assign(**correlations)]

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"points": self.points}

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        if not 0 < (points := typed(content["points"], int)) ** design.terms.varying < _MOST_NODES:
            raise ValueError("the points of quadrature are out of range")
        own = {"points": points, "_unit_covariances": np.zeros(0), "_find_rival": None}
        return super()._fields_from(content, design) | own

    def _panels(self) -> tuple[str, ...]:
        return ("quantiles", "predictions", "residuals")

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        intercepts = self._unit_effects.means[self._design.unit_weights > 0, 0]
        return super()._panel_arrays() | {"quantiles": (intercepts,)}


def _free_candidate(fit_free: Callable[[Design], RandomEffectFit], design: Design) -> Any:
    try:
        with numerics(), quietly():
            return fit_free(design)._own
    except InputError:
        return None


def _check(model: NormalModel) -> None:
    design = model.design
    if design.terms.varying > MOST_COEFFICIENTS:
        raise InputError(
            f"there are {design.terms.varying} random coefficients, and quadrature takes at most "
            f"{MOST_COEFFICIENTS}; use fewer, or random_distribution='np'"
        )
    if model.is_confounded:
        raise InputError(
            "with one Gaussian response per unit, a Normal effect can't be told from the errors; "
            "give groups, or fix sdev=, or use glm"
        )
    if model.phi is None and design.groups is not None:
        require_variation_within(design)
    if np.count_nonzero(design.unit_weights) < 2:
        raise InputError("there is one unit, so the effect has no variance to estimate; use glm")


def fit_normal(
    design: Design, phi: float | None, fit_free: Callable[[Design], RandomEffectFit]
) -> NormalFit:
    """Fit the model. ``phi`` is the dispersion if it is known, and ``fit_free`` fits the rival."""
    import pandas as pd

    _check(model := NormalModel(design, phi))
    if reason := design.unidentified():
        warn(reason.replace(" of free shape", ""), ModelWarning)
    best = maximise(model, FINE)
    if best.on_boundary:
        warn(
            f"some units' effects are on the boundary of the means that the "
            f"{design.family.link.name} link allows, where a Normal effect can't be integrated, so "
            f"there are no standard errors; try the {design.family.links[0]} link",
            ModelWarning,
        )
    elif not best.converged:
        warn(
            "the likelihood of the Normal effect is still rising where Newton's method stopped; it "
            "may have no maximum. Try fewer random terms, or another link",
            ConvergenceWarning,
        )
    elif best.quadrature_error > _INACCURATE:
        warn(
            f"quadrature on {best.points} points may be out by {best.quadrature_error:.2g} in "
            "log-likelihood, as the units' posteriors are far from Normal",
            ConvergenceWarning,
        )
    own, effects, varying = normal_candidate(best), model.at(best.theta), design.terms.varying
    prior = NormalPrior(own.estimates[:varying], best.raw_factor)
    means, covariances = best.integral.moments(best.raw_factor)
    first, blocks = varying * design.terms.centred, own.covariance[varying:, varying:]
    df, between = degrees_of_freedom(best)
    errors = Errors(QUADRATURE, blocks, own.covariance.diagonal()[:varying], df, between, None)
    saturated = np.broadcast_to(design.family.saturated(np.asarray(effects.phi)), len(effects.base))
    return NormalFit(
        method="alldist" if design.groups is None else "allvc",
        params=pd.Series(own.estimates[first:], list(design.terms.names[first:]), dtype=float),
        loglik=own.loglik,
        deviance=2 * effects.phi * float(design.weights @ saturated - own.loglik),
        dispersion=effects.phi,
        nobs=float(design.weights.sum()),
        df_resid=float(design.weights.sum() - own.parameters + (phi is None)),
        converged=best.converged and not best.on_boundary,
        prior=prior,
        points=best.points,
        _design=design,
        _covariance=own.covariance[first:, first:],
        _eta=effects.eta(best.integral.moments(np.eye(varying))[0]),
        _parameter_count=own.parameters,
        _refit=partial(fit_normal, phi=phi, fit_free=fit_free),
        _phi=np.array([effects.phi]),
        _own=own,
        _unit_effects=Effects.finite(prior._centre + means),
        _find_errors=partial(replace, errors),
        _unit_covariances=covariances,
        _find_rival=partial(_free_candidate, fit_free, design),
    )
