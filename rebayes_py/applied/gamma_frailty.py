"""The Weibull model with Gamma frailty: the parametric rival of Weibullmix."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Self, cast

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Column, Floats
from ..base.documents import finite_array, typed, write_document
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.text import Text, fact_lines
from ..base.threads import numerics
from ..likelihoods.survival import Weibull
from ..models.curve_errors import STEP
from ..models.frailty import DiscreteFrailty, Frailty, GammaFrailty
from ..models.populations import FrailPopulation
from ..models.survival import entry_range
from ..models.survival_curves import FrailtyCurves
from ..observations.base import InMemoryRows, Rows
from ..priors.discrete import Prior

# For log alpha, log (beta / a typical time) and log delta. The least delta acts as 0.
_BOUNDS = np.array([(-6.0, 6.0), (-200.0, 200.0), (-40.0, 9.0)])
# Errors are taken at a delta of at least this, where its score is not lost to rounding.
_LEAST_DELTA = 1e-4
# Added to the information, so that a parameter that the rows leave open has an error of 10.
_VAGUE = 0.01
_SAVED = {"alpha": float, "beta": float, "delta": float, "loglik": float, "converged": bool}


@dataclass(frozen=True, eq=False)
class GammaFrailtyFit(FrailtyCurves):
    """Survival is (1 + delta (t / beta)^alpha)^(-1 / delta). It has the curves of `FrailtyFit`.

    With late entry, (t / beta)^alpha counts from the earliest entry.

    Attributes
    ----------
    alpha, beta : float
        The Weibull shape and scale.
    delta : float
        The variance of frailty, whose mean is 1. At 0 the model is a plain Weibull.
    loglik : float
        The log-likelihood, comparable with that of `Weibullmix` on the same rows.
    converged : bool
        Whether the gradient is 0, to a tolerance.
    nobs : float
        The total weight of the rows that carry information.
    """

    alpha: float
    beta: float
    delta: float
    loglik: float
    converged: bool
    nobs: float = field(repr=False)
    #: The earliest entry, the latest entry and the latest time.
    _span: Floats = field(repr=False)
    #: A square root of the covariance of log alpha, log beta and delta.
    _root: Floats = field(repr=False)
    _rows: Rows | None = field(repr=False, default=None)

    def summary(self) -> str:
        """Describe the fit, with the standard errors of its parameters.

        Returns
        -------
        str
        """
        errors = np.linalg.norm(self._root, axis=1) * (self.alpha, self.beta, 1)
        names = "shape alpha", "scale beta", "variance delta"
        lines = ["gamma_frailty: Weibull baseline with Gamma frailty", ""]
        state = "converged" if self.converged else "NOT CONVERGED"
        facts = {
            "observations": f"{self.nobs:,.10g}",
            "log-likelihood": f"{self.loglik:.4f} ({state})",
        }
        lines += [*fact_lines(facts), ""]
        lines += [f"{'':<16}{'estimate':>12}{'std error':>12}"]
        for name, value, error in zip(
            names, (self.alpha, self.beta, self.delta), errors, strict=True
        ):
            lines.append(f"{name:<16}{value:>12.5g}{error:>12.3g}")
        if self._span[0] < self._span[1]:
            lines.append(
                f"\nEntry is staggered, so frailty has mean 1 at the earliest entry, "
                f"{self._span[0]:.6g}, and each row's likelihood is divided by its marginal "
                "survival to entry."
            )
        return Text("\n".join(lines))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, without its rows. `load` reads it, with its curves and bands.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.
        """
        write_document(path, self._to_dict())

    def _to_dict(self) -> dict[str, Any]:
        return self._json() | {"span": self._span, "root": self._root}

    def _json(self) -> dict[str, Any]:
        return {"model": "gamma_frailty", **{key: getattr(self, key) for key in (*_SAVED, "nobs")}}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        values = {key: typed(content[key], kind) for key, kind in _SAVED.items()}
        if not (values["alpha"] > 0 and values["beta"] > 0 and 0 <= values["delta"] < np.inf):
            raise ValueError("a parameter is out of its range")
        span, root = finite_array(content["span"]), finite_array(content["root"])
        nobs = typed(content["nobs"], float)
        return cls(**values, nobs=nobs, _span=span.reshape(3), _root=root.reshape(3, 3))

    def _at(self, alpha: float, beta: float, delta: float, fixed: Any) -> FrailPopulation:
        if unknown := set(fixed) - {"alpha", "lam", "entry"}:
            raise TypeError(f"curves take alpha, lam and entry, not {unknown.pop()!r}")
        values = {"alpha": alpha, "lam": 1 / beta} | fixed
        baseline = InMemoryRows.checked(Weibull(1.0, values["alpha"], values["lam"])).likelihood
        frailty: Frailty = DiscreteFrailty(Prior(np.zeros(1), np.ones(1)))
        frailty = GammaFrailty(delta) if delta else frailty
        followed = self._span[0], self._span[0] < self._span[1], fixed.get("entry")
        return FrailPopulation.followed(frailty, cast(Weibull, baseline), *followed)

    def _population(self, fixed: dict[str, Any]) -> FrailPopulation:
        return self._at(self.alpha, self.beta, self.delta, fixed)

    def _variations(self, fixed: dict[str, Any]) -> Iterator[FrailPopulation]:
        for steps in STEP * np.pad(self._root.T, ((1, 0), (0, 0))):
            alpha, beta = np.exp(steps[:2]) * (self.alpha, self.beta)
            yield self._at(alpha, beta, max(self.delta, _LEAST_DELTA) + steps[2], fixed)

    def _last_time(self) -> float:
        return float(self._span[2])

    def _observed(self) -> Rows | None:
        return self._rows


@dataclass(frozen=True)
class _LogLikelihood:
    """A function of log alpha, log beta and log delta. Times are logs, in a typical unit."""

    origin: float
    ends: Floats
    died: Floats
    shares: Floats
    #: None unless entry is staggered, and unless some events are in intervals.
    entries: Floats | None
    rights: Floats | None

    def _growth(self, point: Floats, times: Floats) -> Floats:
        """Return log(1 + delta H), for the hazard H met from the origin, and its gradient."""
        alpha = np.exp(point[0])
        whole, spell = alpha * (times - point[1]), alpha * (times - self.origin)
        scaled = point[2] + whole + np.log(-np.expm1(-spell))
        growth = np.logaddexp(0, scaled)
        share = np.exp(scaled - growth)
        in_alpha = whole + np.where(spell < 700, spell / np.expm1(spell), 0)
        lines = np.array([growth, share * in_alpha, -alpha * share, share])
        return np.where(times > self.origin, lines, 0)

    def by_row(self, point: Floats) -> Floats:
        """Return each row's log-likelihood and its gradient, as four lines."""
        alpha, delta = np.exp(point[[0, 2]])

        def cumulative(growth: Floats) -> Floats:
            return np.array([*growth[:3], growth[3] - growth[0]]) / delta

        whole, growth = alpha * (self.ends - point[1]), self._growth(point, self.ends)
        hazard = np.broadcast_arrays(point[0] + whole - self.ends, 1 + whole, -alpha, 0)
        lines = np.where(self.died, hazard - growth, 0) - cumulative(growth)
        if self.entries is not None:
            lines += cumulative(self._growth(point, self.entries))
        if self.rights is not None:
            within = cumulative(self._growth(point, self.rights) - growth)
            chance = np.array([np.log(-np.expm1(-within[0])), *within[1:] / np.expm1(within[0])])
            lines += np.where(self.rights > self.ends, chance, 0)
        return lines

    def loss(self, point: Floats) -> tuple[float, Floats]:
        value, *gradient = -self.by_row(point) @ self.shares
        return value, np.array(gradient)


def gamma_frailty(
    x: Column,
    event: Column = None,
    entry: Column = None,
    weights: Column = None,
    right: Column = None,
) -> GammaFrailtyFit:
    """Fit a Weibull baseline with Gamma frailty by maximum likelihood.

    Parameters
    ----------
    x : array of shape (n,)
        The lifetimes.
    event : array of shape (n,), optional
        1 where the event was seen, 0 where x is right-censored. By default all were seen.
    entry : array of shape (n,), optional
        When each unit came under observation. Frailty has mean 1 at the earliest entry, and each
        row is divided by its marginal survival to its own.
    weights : array of shape (n,), optional
        How often each row was seen.
    right : array of shape (n,), optional
        For interval censoring: the event came after x and by this time. It is inf for a
        right-censored row and x for an exact one. For a left-censored row, x is 0 or its entry.

    Returns
    -------
    GammaFrailtyFit
        The parameters, and the curves with their confidence bands.

    See Also
    --------
    Weibullmix : For a frailty of any distribution.

    References
    ----------
    Vaupel, J. W., Manton, K. G. and Stallard, E. (1979). The impact of heterogeneity in individual
    frailty on the dynamics of mortality. Demography 16, 439-454.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lung = rb.datasets.load("lung")
    >>> round(rb.gamma_frailty(lung.days, event=lung.died).alpha, 1)
    1.3
    """
    with numerics():
        given = InMemoryRows.checked(Weibull(x, 1.0, 1.0, event, entry, right), weights)
        rows = given.distinct()
        times, total = cast(Weibull, rows.likelihood), rows.weights.sum()
        died, bracketed = np.broadcast_to(times.died(), len(rows)), times.bracketed()
        if not (died.any() or bracketed.any()):
            raise InputError("there are no events among the rows, so there is nothing to fit")
        last = np.log(np.where(bracketed, times.right, times.x) if bracketed.any() else times.x)
        unit, (first, latest) = np.average(last, weights=rows.weights), entry_range(rows)
        loglik = _LogLikelihood(
            np.log(first) - unit,
            np.log(times.x) - unit,
            died,
            rows.weights / total,
            np.log(times.entered()) - unit if first < latest else None,
            last - unit if bracketed.any() else None,
        )
        spread = np.sqrt(np.average((last - unit) ** 2, weights=rows.weights)) or 1.0
        point, loss, plain = _maximise(loglik, spread)
        alpha, beta, delta = np.exp(point + np.array([0, unit, 0])).tolist()
        gradient = loglik.loss(point)[1] / (1, alpha, 1)
        root = _covariance_root(loglik, point, total)
    at_bound = np.isclose(point[:, None], _BOUNDS).any(axis=1) & (True, True, not plain)
    converged = bool(abs(gradient).max() < 1e-5 and not at_bound.any())
    if at_bound.any():
        name = ("alpha", "beta", "delta")[at_bound.argmax()]
        warn(f"the likelihood has no maximum: {name} runs off without end", ModelWarning)
    elif not converged:
        warn("the Gamma frailty fit did not converge; its estimates are rough", ConvergenceWarning)
    value = float(-total * loss - unit * (rows.weights @ died))
    span = np.array([first, latest, times.last_time()])
    delta = 0.0 if plain else delta
    return GammaFrailtyFit(alpha, beta, delta, value, converged, float(total), span, root, given)


def _maximise(loglik: _LogLikelihood, spread: float) -> tuple[Floats, float, bool]:
    """Return the best point, its loss, and whether it is the plain Weibull."""

    def search(log_delta: float, bounds: Floats) -> Any:
        start = np.array([-np.log(spread), 0, log_delta]).clip(*bounds.T)
        options = {"ftol": 0, "gtol": 1e-11, "maxiter": 1000}
        return minimize(loglik.loss, start, (), "L-BFGS-B", True, bounds=bounds, options=options)

    least = _BOUNDS[2, 0]
    plain = search(least, np.array([*_BOUNDS[:2], (least, least)]))
    best = min((search(start, _BOUNDS) for start in (-2, 0, 2)), key=lambda found: found.fun)
    best = best if best.fun < plain.fun - 1e-10 else plain
    return best.x, best.fun, best is plain


def _covariance_root(loglik: _LogLikelihood, point: Floats, total: float) -> Floats:
    """Invert the outer products of the rows' scores, which serve on the boundary delta = 0 too."""
    point = np.append(point[:2], max(point[2], np.log(_LEAST_DELTA)))
    scores = np.nan_to_num(loglik.by_row(point)[1:]) / np.array([[1], [1], [np.exp(point[2])]])
    values, vectors = np.linalg.eigh((scores * loglik.shares * total) @ scores.T)
    return vectors / np.sqrt(values.clip(0) + _VAGUE)
