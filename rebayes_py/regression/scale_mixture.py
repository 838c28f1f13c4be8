"""Linear regression whose errors are an unknown scale mixture of Normals."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Column, Floats, as_number, require_positive
from ..base.documents import typed
from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.threads import numerics
from ..likelihoods.base import SamplingModel
from ..mixture.npmle import npmle
from ..observations.base import InMemoryRows
from ..prior_classes.nonparametric import quick_prior
from ..priors.base import log_marginal, prior_from_dict, prior_to_dict
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from .design import Design
from .glm import plain_fit
from .iwls import solve_normal
from .profile_search import ProfilePoint, ProfileSearch
from .reading import build_design
from .results import Regression, gap_sentence

# The least standard deviation, by default, as a share of a robust estimate of the errors' own.
_LEAST_SHARE = 0.6
# The median of |x| for a standard Normal x.
_MEDIAN_ABSOLUTE = 0.6745
# Huber's threshold, in standard deviations, for 95% efficiency under Normal errors.
_HUBER = 1.345
# Huber's estimate is only a start, so this many steps will do even if it is still moving.
_HUBER_STEPS = 200


@dataclass(frozen=True, eq=False)
class _Errors(SamplingModel):
    """x ~ Normal(0, θ). The fit measures x in units of the least standard deviation."""

    x: Floats

    bounds = (1.0, np.inf)

    def locate(self) -> tuple[Floats, Floats]:
        return np.maximum(self.x**2, 1), 0.8 * np.maximum(self.x**2, 1)

    def kernel(self, theta: Floats) -> Floats:
        return -0.5 * (self.x**2 / theta + np.log(2 * np.pi * theta))


@dataclass(frozen=True, eq=False, repr=False)
class ScaleMixtureFit(Regression):
    """A `Regression` with a distribution of error variances; ``dispersion`` is its mean.

    Attributes
    ----------
    prior : Prior
        The distribution of the errors' variance.
    min_variance : float
        The bound below which it has no mass.
    gap : float
        With the coefficients held fixed, ``loglik`` is within this of the highest on the grid.
    """

    prior: Prior
    min_variance: float
    gap: float

    _kind = "scale_mixture"

    def _to_dict(self) -> dict[str, Any]:
        own = {"min_variance": self.min_variance, "gap": self.gap}
        return super()._to_dict() | own | {"prior": prior_to_dict(self.prior)}

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        own = {name: typed(content[name], float) for name in ("min_variance", "gap")}
        prior = prior_from_dict(content["prior"], np.array([[0, np.inf]]))
        return super()._fields_from(content, design) | own | {"prior": prior}

    def posterior(self) -> Posterior:
        """Return the posterior distribution of each row's error variance.

        Returns
        -------
        Posterior
            A row for each fitted one. Outliers have large means.
        """
        self._require_rows()
        design = self._design
        errors = _Errors(design.family.y - self._eta)
        return Posterior(
            self.prior, InMemoryRows(errors, design.weights, design.numbers, design.index)
        )

    def _degrees_of_freedom(self) -> float:
        return self.nobs - len(self.params)

    def _facts(self) -> list[str]:
        bound = f"No error may have a variance under {self.min_variance:.6g}."
        return [bound, gap_sentence(self.gap)]

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        prior = self.prior.atoms, self.prior.masses, ("variance",)
        return super()._panel_arrays() | {"prior": prior}

    def _tables(self) -> list[Any]:
        import pandas as pd

        prior = pd.DataFrame({"variance": self.prior.atoms, "mass": self.prior.masses})
        return [*super()._tables(), prior]

    def _panels(self) -> tuple[str, ...]:
        return ("prior", "predictions", "residuals")


def _residuals(design: Design, theta: Floats) -> Floats:
    return design.family.y - design.offset - design.basis @ theta


def _robust_start(design: Design) -> tuple[Floats, float]:
    """Return Huber's estimate, and the median absolute residual scaled for Normal errors."""
    theta, weights = plain_fit(design)[0].theta, design.weights
    for _ in range(_HUBER_STEPS):
        sizes = abs(residuals := _residuals(design, theta))
        scale = (
            float(np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf"))
            / _MEDIAN_ABSOLUTE
        )
        lines = design.basis.T * weights / np.maximum(sizes / (_HUBER * scale + 1e-300), 1)
        theta = theta + (step := solve_normal(lines @ design.basis, lines @ residuals))
        if abs(step).max() <= 1e-7 * scale:
            break
    return theta, scale


def _profile_at(
    design: Design, unit: float, prior: Prior | None, theta: Floats, rough: bool
) -> ProfilePoint:
    errors = _Errors(_residuals(design, theta) / unit)
    prior = prior or quick_prior(errors, design.weights, rough)
    rows = InMemoryRows(errors, design.weights, design.numbers)
    loglik = design.weights @ (rows.per_row(partial(log_marginal, prior)) - np.log(unit))
    precision, square = Posterior(prior, rows).expect(lambda v: np.c_[1 / v, 1 / v**2]).T
    derivative = (precision - errors.x**2 * (square - precision**2)) / unit**2
    influence = errors.x * precision / unit
    return ProfilePoint(
        theta, float(loglik), design.basis.T * influence, design.weights, (influence, derivative)
    )


def scale_mixture_regression(
    formula: str,
    data: Any,
    *,
    offset: Column = None,
    weights: Column = None,
    min_variance: float | None = None,
    solver: str = "auto",
    missing: str = "raise",
) -> ScaleMixtureFit:
    """Fit a linear regression whose errors are Normal with variances from an unknown distribution.

    The model is y = offset + xβ + e, where e ~ Normal(0, v) and v has an unrestricted mixing
    distribution. That covers Normal, t, Laplace and contaminated errors alike. The other arguments
    are those of `npml`.

    Parameters
    ----------
    min_variance : float, optional
        No error's variance is less than this, as the likelihood is otherwise unbounded. The default
        is the square of 0.6 times a robust estimate of the errors' standard deviation.

    Returns
    -------
    ScaleMixtureFit
        The coefficients, and the mixing distribution of the errors' variance.

    See Also
    --------
    glm : Least squares, for errors of one variance.
    npml : A mixing distribution for the intercept instead.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> data = {"x": range(9), "y": [0.1, 0.9, 2.1, 3.0, 3.9, 5.1, 5.9, 7.0, 30]}
    >>> print(round(rb.scale_mixture_regression("y ~ x", data).params["x"], 1))
    1.0
    """
    with numerics():
        extras = {"offset": offset, "weights": weights}
        design = build_design(formula, data, "gaussian", None, missing, extras)
        return _fit(design, min_variance, solver)


def _fit(design: Design, min_variance: float | None, solver: str) -> ScaleMixtureFit:
    import pandas as pd

    if design.weights.sum() <= len(design.terms.names):
        raise InputError("there must be more rows than coefficients")
    theta, scale = _robust_start(design)
    if min_variance is not None:
        require_positive("min_variance", np.asarray(as_number("min_variance", min_variance)))
    elif not scale > 1e-12 * abs(design.family.y).max():
        raise InputError("the terms fit half of the responses exactly; give min_variance")
    unit = _LEAST_SHARE * scale if min_variance is None else float(np.sqrt(min_variance))
    profile, total = partial(_profile_at, design, unit, None), float(design.weights.sum())
    first = profile(theta, False)
    floor = np.full(len(theta), 1e-2 * total / max(scale, unit) ** 2)
    search = ProfileSearch.around(profile, first, floor)
    theta = (search.maximise(theta) or first).point
    residuals = _residuals(design, theta)
    final = npmle(_Errors(residuals / unit), weights=design.weights, solver=solver)
    best = _profile_at(design, unit, final.prior, theta, False)
    if not (stationary := search.is_stationary(best)):
        warn("the profile likelihood is still rising; raise min_variance", ConvergenceWarning)
    # Huber's covariance for an M-estimate, with his correction for small samples.
    count, (influence, derivatives) = len(theta), best.detail
    derivative = np.average(derivatives, weights=design.weights)
    spread = np.average((derivatives / derivative - 1) ** 2, weights=design.weights)
    variance = design.weights @ influence**2 / (total - count) / derivative**2
    covariance = np.linalg.inv((design.basis.T * design.weights) @ design.basis)
    covariance *= variance * (1 + count / total * spread) ** 2
    prior = Prior(final.prior.atoms * unit**2, final.prior.masses)
    parameters = count + 2 * len(prior.masses) - 1
    return ScaleMixtureFit(
        method="scale_mixture_regression",
        params=pd.Series(design.raw(theta), list(design.terms.names)),
        loglik=best.loglik,
        deviance=float(design.weights @ residuals**2),
        dispersion=float(prior.mean()),
        nobs=total,
        df_resid=total - parameters,
        converged=final.converged and stationary,
        _design=design,
        _covariance=design.raw_covariance(covariance),
        _eta=design.family.y - residuals,
        _parameter_count=parameters,
        _refit=partial(_fit, min_variance=min_variance, solver="newton"),
        prior=prior,
        min_variance=unit**2,
        gap=final.gap,
    )
