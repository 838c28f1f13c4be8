"""Proportional hazards with no frailty, by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array
from ..base.errors import ConvergenceWarning, InputError, warn
from ..models.curve_errors import CurveErrors
from ..priors.discrete import Prior
from .design import Design
from .iwls import HALVINGS, Predictors, first_point, iwls, weighted
from .lifetime_curves import ProportionalHazards
from .lifetime_design import joined, split
from .lifetime_family import Lifetimes
from .separation import refuse_separation

# Central differences of each row's log-likelihood, in its predictor and in log φ. At this step
# they are good to about 1e-8, and the Hessian to 1e-7.
_STEP = 1e-4
# Newton's method has converged when a step promises under this much for each unit of weight.
_DECREMENT = 1e-14
# Beyond this, log φ is running off: the rows are fitted exactly.
_LARGEST_LOG_SHAPE = 7.0
# Curvatures under this share of the largest are rounding error.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeFit(ProportionalHazards):
    """A proportional-hazards regression with no frailty. Its intervals are Wald's."""

    _phi: Floats
    _curve_errors: CurveErrors

    _kind = "lifetimes"

    def _to_dict(self) -> dict[str, Any]:
        errors = self._curve_errors.others
        return super()._to_dict() | {"dispersions": self._phi, "curve_errors": errors}

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        errors = CurveErrors.parametric(finite_array(content["curve_errors"]))
        own = {"_phi": finite_array(content["dispersions"]).reshape(1), "_curve_errors": errors}
        return super()._fields_from(content, design) | own

    @property
    def shape(self) -> float:
        """The Weibull or Gompertz shape. R's survreg reports 1 / shape as a Weibull's scale."""
        return float(self._lifetimes().shape(self._phi[0]))

    def _frailty(self, group: int | None) -> Prior:
        return self._curve_errors.reference

    def _facts(self) -> list[str]:
        if not (family := self._lifetimes()).has_dispersion:
            return []
        if len(self._curve_errors.others) == len(self.params):
            return [f"The shape is fixed at {self.shape:.6g}."]
        error = np.linalg.norm(self._curve_errors.others[-1])
        slope = family.shape(self._phi[0] * np.exp([_STEP, -_STEP])) @ (1, -1) / (2 * _STEP)
        return [f"The shape is {self.shape:.6g}, with a standard error of {slope * error:.3g}."]


@dataclass(frozen=True)
class _LogLikelihood:
    """A function of the basis's coefficients, followed by log φ unless ``phi`` fixes it."""

    design: Design
    phi: float | None

    def parts(self, point: Floats) -> tuple[Floats, float]:
        count = self.design.basis.shape[1]
        eta = self.design.offset + self.design.basis @ point[:count]
        return eta, self.phi or float(np.exp(point[-1]))

    def __call__(self, point: Floats) -> float:
        logs = self.design.family.log_density(*self.parts(point))
        return float(weighted(self.design.weights, logs).sum())

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the gradient, and minus the Hessian."""
        (eta, phi), basis = self.parts(point), self.design.basis

        def in_eta(phi: float) -> tuple[Floats, Floats, Floats]:
            logs = self.design.family.log_density(eta + _STEP * np.array([[-1], [0], [1]]), phi)
            low, middle, high = weighted(self.design.weights, logs)
            return middle, (high - low) / (2 * _STEP), (2 * middle - low - high) / _STEP**2

        middle, score, curvature = in_eta(phi)
        gradient, hessian = score @ basis, (basis.T * curvature) @ basis
        if self.phi is not None:
            return gradient, hessian
        less, more = in_eta(phi * np.exp(-_STEP)), in_eta(phi * np.exp(_STEP))
        edge = (less[1] - more[1]) @ basis / (2 * _STEP)
        corner = (2 * middle - less[0] - more[0]).sum() / _STEP**2
        gradient = np.append(gradient, (more[0] - less[0]).sum() / (2 * _STEP))
        return gradient, np.block([[hessian, edge[:, None]], [edge, corner]])


def _start(design: Design, phi: float) -> Floats:
    """Fit the events as Poisson counts, with those in an interval at its middle."""
    family = cast(Lifetimes, design.family)
    if (times := family.times).right is not None:
        middles = np.where(times.bracketed(), (times.x + times.right) / 2, times.x)
        family = replace(family, times=times.with_columns(x=middles, event=family.y, right=None))
    exposed = replace(design, offset=design.offset + np.maximum(family.log_exposure(phi), -700))
    predictors = Predictors(exposed, 1)
    point = iwls(predictors, first_point(predictors), design.weights[None], 1e-15, 200)[0]
    refuse_separation(exposed, point.deviance[0])
    return point.theta


def _maximise(loglik: _LogLikelihood, point: Floats, max_iter: int) -> tuple[Floats, Floats, bool]:
    """Return the maximum, a square root of the inverse information there, and if it was reached."""
    value, least = loglik(point), _DECREMENT * loglik.design.weights.sum()
    for _ in range(max_iter):
        gradient, hessian = loglik.derivatives(point)
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian))
        root = vectors / np.sqrt(np.maximum(abs(values), _FLAT * abs(values).max()))
        step = root @ (gradient @ root)
        if gradient @ step < least:
            return point + step, root, bool(values.min() > 0)
        for _ in range(HALVINGS):
            if (raised := loglik(point + step)) >= value - least:
                break
            step = step / 2
        else:
            break
        point, value = point + step, raised
        if loglik.phi is None and abs(point[-1]) > _LARGEST_LOG_SHAPE:
            raise InputError(
                "the likelihood has no maximum, as the shape runs off without end: the terms fit "
                "every time exactly. Use fewer terms, or fix shape="
            )
    return point, root, False


def lifetime_glm(whole: Design, shape: Any, dispersion: Any, max_iter: int) -> LifetimeFit:
    import pandas as pd

    design = split(whole)
    family, count = cast(Lifetimes, design.family), design.basis.shape[1]
    if dispersion is not None:
        raise InputError(f"dispersion does not apply to the {family.name} family")
    phi = family.phi(shape) if shape is not None else None if family.has_dispersion else 1.0
    # Predictors can refer to a typical time only if the terms hold a constant.
    constant = np.linalg.lstsq(design.basis, np.ones(len(design.offset)))[0]
    if not np.allclose(design.basis @ constant, 1):
        design = replace(design, family=(family := replace(family, own_unit=True)))
        whole = replace(whole, family=replace(cast(Lifetimes, whole.family), own_unit=True))
    loglik = _LogLikelihood(design, phi)
    start = np.append(_start(design, phi or 1.0), [0.0] * (phi is None))
    point, root, converged = _maximise(loglik, start, max_iter)
    if not converged:
        message = f"glm did not converge with max_iter={max_iter}; raise it, or use fewer terms"
        warn(message, ConvergenceWarning)
    eta, fitted = loglik.parts(point)
    shift, own = family.shift(fitted), root[:count]
    if phi is None:  # In the user's unit of time, the intercept moves with the shape.
        slope = family.shift(fitted * np.exp(_STEP)) - family.shift(fitted * np.exp(-_STEP))
        own = own + np.outer(constant, root[-1]) * slope / (2 * _STEP)
    nobs, value = float(design.weights.sum()), loglik(point)
    fields = {
        "params": pd.Series(design.raw(point[:count] + shift * constant), list(design.terms.names)),
        "loglik": value,
        "deviance": 2 * float(design.weights @ family.saturated(fitted) - value),
        "nobs": nobs,
        "df_resid": nobs - count,
        "_design": design,
        "_covariance": design.raw(own) @ design.raw(own).T,
        "_eta": eta + shift,
    }
    return LifetimeFit(
        method="glm",
        dispersion=1.0,
        converged=converged,
        _parameter_count=len(point),
        _refit=partial(lifetime_glm, shape=shape, dispersion=None, max_iter=max_iter),
        _phi=np.array([fitted]),
        _curve_errors=CurveErrors.parametric(root),
        **joined(whole, fields),
    )
