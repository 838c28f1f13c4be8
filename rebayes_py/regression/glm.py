"""Generalised linear models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from ..base.arrays import Column, Floats, as_number, require_positive, require_whole
from ..base.documents import typed
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.threads import numerics
from .design import Design
from .iwls import Point, Predictors, first_point, iwls
from .lifetime_design import with_baseline
from .lifetime_family import Lifetimes
from .lifetime_glm import LifetimeFit, lifetime_glm
from .newton import Maximum, finish
from .reading import build_design
from .results import Regression
from .separation import refuse_separation

# Scoring stops when a step promises under this share of the deviance: the machine's precision.
_TOLERANCE = 1e-15
# Entries under this share of a column's size are the rounding error of the change of basis.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class GLMFit(Regression):
    """A fitted GLM. Its intervals use Student's t if the dispersion is estimated."""

    _estimator: str | None

    _kind = "glm"

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"estimator": self._estimator}

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        estimator = content["estimator"] and typed(content["estimator"], str)
        return super()._fields_from(content, design) | {"_estimator": estimator}

    def _degrees_of_freedom(self) -> float:
        return self.df_resid if self._estimator else np.inf

    def _residual_terms(self) -> tuple[Floats, Any]:
        return self._eta, self._design.weights

    def _facts(self) -> list[str]:
        if self._estimator is None:
            return [f"The dispersion is fixed at {self.dispersion:.6g}."]
        return [f"The dispersion is {self.dispersion:.6g}, by the {self._estimator!r} estimator."]


def plain_fit(design: Design, max_iter: int = 200) -> tuple[Point, bool]:
    """Fit one component, with every coefficient fixed and in the order of the basis."""
    design = design.without_random_effect()
    predictors = Predictors(design, 1)
    point, converged = iwls(
        predictors, first_point(predictors), design.weights[None], _TOLERANCE, max_iter
    )
    refuse_separation(design, point.deviance[0])
    return point, converged


def pearson_sum(design: Design, point: Point) -> float:
    used = design.weights > 0
    return float(design.weights[used] @ design.family.pearson(point.eta, point.mu)[0, used] ** 2)


def _unscaled_covariance(design: Design, maximum: Maximum) -> Floats:
    """Invert Fisher's information. Coefficients that reach a boundary get NaN, and a warning."""
    point, boundary = maximum.point, maximum.boundary
    information = design.weights * design.family.scoring(point.eta[0], point.mu[0])[1]
    information = np.where((design.weights > 0) & ~boundary, information, 0)
    # Rows on the boundary stay there, so only the directions that don't move them are free.
    touching = np.unique(design.basis[boundary], axis=0)
    free = null_space(touching, _ROUNDING) if boundary.any() else np.eye(len(point.theta))
    reduced = free.T @ ((design.basis.T * information) @ design.basis) @ free
    inverse = free @ np.linalg.pinv(reduced, hermitian=True) @ free.T
    covariance = design.raw_covariance(inverse)
    if boundary.any():
        sizes = np.linalg.norm(design.root, axis=0)
        held = abs(touching @ design.root).max(axis=0) > _ROUNDING * sizes
        covariance[held], covariance[:, held] = np.nan, np.nan
        warn(
            f"the maximum is on the boundary of the means that the {design.family.link.name} link "
            f"allows, in {boundary.sum():,} of the rows (first in row {design.numbers[boundary][0]}"
            ", counting from 0). The usual standard errors don't hold there, so none is given for "
            f"{', '.join(np.array(design.terms.names)[held]):.200}; try the "
            f"{design.family.links[0]} link",
            ModelWarning,
        )
    return covariance


def glm(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    dispersion: str | float | None = None,
    missing: str = "raise",
    max_iter: int = 200,
    event: Column = None,
    entry: Column = None,
    right: Column = None,
    shape: float | None = None,
    cuts: Sequence[float] | None = None,
) -> GLMFit | LifetimeFit:
    """Fit a generalised linear model by iteratively weighted least squares.

    The model is link(E y) = offset + xβ, with y from the family. Where Fisher scoring fails,
    Newton's method finishes the fit.

    Parameters
    ----------
    formula : str
        The model as in R, such as ``"volume ~ log(girth) + factor(site)"``.
    data : DataFrame
        The table: pandas, polars, Arrow, or a dict of columns.
    family : str
        The response's distribution is "gaussian", "poisson", "binomial", "gamma" or
        "inverse_gaussian". For lifetimes, glm and npml also take proportional hazards with a
        "weibull", "gompertz" or "piecewise" (constant) baseline.
    link : str, optional
        The link function, such as "log". Each family has the links and the default
        that it has in R.
    offset : column name or array, optional
        This is added to the linear predictor, with no coefficient.
    weights : column name or array, optional
        In glm, a row's variance is divided by its weight. In the other methods, a weight is the
        number of times that the row occurs.
    trials : column name or array, optional
        For the binomial family, the response counts the successes in this many trials.
    dispersion : str or float, optional
        A number fixes the dispersion. In glm it may instead name an estimator: "pearson" (the
        default where the family has a dispersion), "deviance" or "profile" (modified profile
        likelihood).
    missing : str
        "raise" refuses missing values; "drop" leaves their rows out and reports how many.
    max_iter : int
        The fit stops with a warning after this many iterations.
    event : column name or array, optional
        For lifetimes, this is 1 where the event was seen and 0 where the time is right-censored.
    entry : column name or array, optional
        For lifetimes, this is the time at which each row came under observation.
    right : column name or array, optional
        For interval-censored lifetimes in glm, the event came after the response and by this time.
    shape : float, optional
        This fixes the shape, which is otherwise estimated. The Weibull cumulative hazard is
        exp(xβ) t^shape, and the Gompertz hazard is exp(xβ + shape t).
    cuts : list of float, optional
        A piecewise baseline may change at these times. By default they are quantiles of the events.

    Returns
    -------
    GLMFit or LifetimeFit
        The coefficients, with their standard errors, predictions and residuals. A fit of lifetimes
        has ``shape``, ``hazard_ratios`` and ``curves`` too.

    See Also
    --------
    alldist : Adds a random effect for each row, for overdispersion.
    npml : Adds a random intercept of any distribution.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> trees = rb.datasets.load("trees")
    >>> rb.glm("volume ~ log(girth)", trees, "gamma", "log").params.round(2).to_dict()
    {'Intercept': -2.34, 'log(girth)': 2.2}
    """
    require_whole("max_iter", max_iter)
    extras = {"offset": offset, "weights": weights, "trials": trials}
    extras |= {"event": event, "entry": entry, "right": right}
    with numerics():
        design = build_design(formula, data, family, link, missing, extras, lifetimes=True)
        if isinstance((design := with_baseline(design, cuts)).family, Lifetimes):
            return lifetime_glm(design, shape, dispersion, max_iter)
        if shape is not None:
            raise InputError(f"shape does not apply to the {design.family.name} family")
        return _fit_glm(design, dispersion, max_iter)


def _fit_glm(design: Design, dispersion: str | float | None, max_iter: int) -> GLMFit:
    import pandas as pd

    maximum = finish(Predictors(design, 1), *plain_fit(design, max_iter), max_iter)
    point, converged = maximum.point, maximum.converged
    distribution, used = design.family, design.weights > 0
    rows, count = int(used.sum()), len(point.theta)
    deviance = float(design.weights[used] @ point.deviance[0, used])

    def loglik(phi: float) -> float:
        if not distribution.has_dispersion:
            return float(design.weights[used] @ distribution.log_density(point.eta, 1.0)[0, used])
        weighted = replace(distribution, size=distribution.size * design.weights).take(used)
        return float(np.sum(weighted.saturated(phi)) - deviance / (2 * phi)) if phi else np.inf

    if dispersion is None:
        dispersion = "pearson" if distribution.has_dispersion else 1.0
    estimator = dispersion if isinstance(dispersion, str) else None
    if estimator is None:
        require_positive("dispersion", np.asarray(phi := as_number("dispersion", dispersion)))
    elif rows == count:
        raise InputError("no degrees of freedom are left to estimate the dispersion; give it")
    elif estimator == "pearson":
        phi = pearson_sum(design, point) / (rows - count)
    elif estimator == "deviance":
        phi = deviance / (rows - count)
    elif estimator == "profile" and distribution.has_dispersion:
        phi = deviance / (rows - count)
        if phi:
            # The information for β scales as 1/φ, which gives Cox and Reid's adjustment.
            found = minimize_scalar(
                lambda u: -loglik(phi * np.exp(u)) - count * u / 2, (-0.1, 0.1), tol=1e-10
            )
            phi *= float(np.exp(found.x))
    else:
        raise InputError(
            f"dispersion is {dispersion!r}; choose 'pearson', 'deviance', a number, or for a "
            "family that has a dispersion 'profile'"
        )
    free = bool(distribution.has_dispersion and estimator)
    if not converged:
        warn(
            f"glm did not converge with max_iter={max_iter}; raise it, or try another link",
            ConvergenceWarning,
        )
    return GLMFit(
        method="glm",
        params=pd.Series(design.raw(point.theta), list(design.terms.names)),
        loglik=loglik(deviance / rows if free else phi),  # As in R.
        deviance=deviance,
        dispersion=phi,
        nobs=rows,
        df_resid=rows - count,
        converged=converged,
        _design=design,
        _covariance=phi * _unscaled_covariance(design, maximum),
        _eta=point.eta[0],
        _parameter_count=count + free,
        _refit=partial(_fit_glm, dispersion=dispersion, max_iter=max_iter),
        _estimator=estimator,
    )
