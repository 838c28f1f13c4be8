"""The location m and the scale r of each unit's prior, η = m + rτ, as regressions on its columns.

They are fitted as if τ were Normal. The shape of τ is estimated afterwards, in `shapes`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.documents import finite_array, typed
from ..observations.base import InMemoryRows

_STEPS = 200
# A fit stops when a step, squared and measured in standard errors, is under this.
_CLOSE_ENOUGH, _EXACT = 2e-3, 1e-13
# Each term's coefficients have a Normal prior whose variance is estimated, with one imagined
# coefficient added so that it is never 0. For m that explains this share of the variance of the
# estimates, and for log r it has this variance.
_IMAGINED_SHARE, _IMAGINED_SLOPE = 0.25, 0.5
# A row counts for less once its squared residual exceeds 2 log n, the most to expect, by this.
_WILD = 9.0
# The intercept's prior variance for counts, which keeps it finite when all of them are 0.
_COUNT_INTERCEPT = 4.0
# A logit or a log with a larger sampling variance than this is on its way to infinity.
_UNBOUNDED = 400.0


class Structure(NamedTuple):
    """Which columns of the design m and log r depend on. Column 0 is the constant."""

    #: What they are, in words.
    location_name: str
    scale_name: str
    location: Ints
    scale: Ints
    uses_precision: bool


@dataclass(frozen=True)
class Trend:
    """Coefficients for every column of the design. Those outside the structure are 0."""

    location: Floats
    scale: Floats
    #: The covariance of ``location``.
    covariance: Floats
    #: The range of log r among the fitted units, which new ones are held to.
    limits: Floats
    #: While fitting: the prior variances of each term's coefficients, in m and in log r.
    variances: Floats | None = None
    converged: bool = True

    def at(self, units: Any) -> tuple[Floats, Floats]:
        """Return m and r."""
        log_scale = (units.design @ self.scale).clip(*self.limits)
        return units.offset + units.design @ self.location, np.exp(log_scale)

    def location_variance(self, units: Any) -> Floats:
        """Return the sampling variance of m."""
        return np.maximum(np.einsum("np,np->n", units.design @ self.covariance, units.design), 0)

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("location", "scale", "covariance", "limits")}

    @classmethod
    def from_dict(cls, content: Any, columns: int) -> "Trend":
        shapes = {"location": (columns,), "scale": (columns,), "covariance": (columns, columns)}
        parts = {key: finite_array(typed(content, dict)[key]) for key in (*shapes, "limits")}
        if any(parts[key].shape != shape for key, shape in (shapes | {"limits": (2,)}).items()):
            raise ValueError("a candidate's coefficients don't suit the terms")
        return cls(*parts.values())  # type: ignore[arg-type]


def weighted_quantile(values: Floats, weights: Floats, level: Any) -> Any:
    if (weights == weights[0]).all():
        return np.quantile(values, level, method="inverted_cdf")
    return np.quantile(values, level, weights=weights, method="inverted_cdf")


class Extent(NamedTuple):
    """Where the units' own estimates lie, by measures that a wild row doesn't move."""

    centre: float
    #: The variance of the estimates, and a typical part of it that is noise.
    variance: float
    noise: float
    #: The least and the greatest log r worth trying.
    limits: tuple[float, float]

    @classmethod
    def of(cls, rows: InMemoryRows) -> "Extent":
        units: Any = rows.likelihood
        estimate, noise = units.crude()
        estimate = estimate - units.offset
        low, centre, high = weighted_quantile(estimate, rows.weights, [0.2, 0.5, 0.8])
        typical = weighted_quantile(noise, rows.weights, 0.5)
        variance = max(((high - low) / 1.68) ** 2, typical)
        reach = np.ptp(estimate) + np.sqrt(typical)
        if units.link_name:  # Counts of 0 have estimates that follow their sizes alone.
            pooled = units.link((rows.weights @ units.x + 0.5) / (rows.weights @ units.size + 0.5))
            if rows.weights @ ((units.x == 0) | (units.x == units.size)) > 0.3 * rows.weights.sum():
                centre = float(pooled.clip(-50, 50) - np.median(units.offset))
            variance, typical = min(variance, 4.0), min(typical, 1.0)
        limits = np.log(1e-5 * np.sqrt(min(noise.min(), typical))), np.log(reach)
        return cls(centre, variance, typical, limits)


def _first_guess(extent: Extent, structure: Structure, terms: Ints, scale: float) -> Trend:
    location, log_scale = np.zeros((2, len(terms)))
    location[0], log_scale[0] = extent.centre * (0 in structure.location), np.log(scale)
    variances = np.outer([1e4 * extent.variance, _IMAGINED_SLOPE], np.ones(terms.max() + 1))
    return Trend(location, log_scale, np.empty(0), np.array(extent.limits), variances)


def penalised_trend(
    rows: InMemoryRows, structure: Structure, terms: Ints, extent: Extent, start: Trend | None
) -> Trend:
    """Fit by restricted likelihood, with shrunken coefficients and no regard for wild rows.

    ``terms`` numbers the term that each column belongs to. A flat prior on r keeps it above 0.
    """
    if start is None:
        # Huber's weights come first: they have one solution, so a rare level is not taken as wild.
        start = _first_guess(extent, structure, terms, np.sqrt(extent.variance))
        start = _scored(rows, structure, terms, extent, start, "huber")
    return _scored(rows, structure, terms, extent, start, "robust")


def likeliest_trend(rows: InMemoryRows, structure: Structure, terms: Ints, extent: Extent) -> Trend:
    """Fit by plain maximum likelihood. It can have two peaks in r, so both ends are tried."""
    units: Any = rows.likelihood

    def loglik(trend: Trend) -> float:
        location, scale = trend.at(units)
        return float(rows.weights @ units.log_integral(units.update(location, scale**2)))

    scales = 0.1 * np.sqrt(min(units.crude()[1].min(), extent.noise)), 2 * np.sqrt(extent.variance)
    starts = (_first_guess(extent, structure, terms, scale) for scale in scales)
    best = max((_scored(rows, structure, terms, extent, s, "plain") for s in starts), key=loglik)
    if units.link_name and best.location_variance(units).max() > _UNBOUNDED:
        return replace(best, converged=False)
    return best


def _inverse(matrix: Floats) -> Floats:
    unit = np.diagonal(matrix) ** -0.5
    outer = np.outer(unit, unit)
    return np.linalg.inv(matrix * outer + 1e-14 * np.eye(len(unit))) * outer


def _term_variances(
    values: Floats, errors: Floats, terms: Ints, variances: Floats, imagined: float
) -> Floats:
    """MacKay's update: a term's squared coefficients over its effective degrees of freedom."""
    degrees = np.bincount(terms, 1 - errors / variances[terms], len(variances))
    return (np.bincount(terms, values**2, len(variances)) + imagined) / (degrees.clip(0) + 1)


def _scored(
    rows: InMemoryRows, structure: Structure, terms: Ints, extent: Extent, start: Trend, how: str
) -> Trend:
    """Alternate weighted least squares for m with Fisher scoring for log r."""
    units: Any = rows.likelihood
    assert start.variances is not None
    plain, total_weight = how == "plain", rows.weights.sum()
    means, scales = units.design[:, structure.location], units.design[:, structure.scale]
    of_means, of_scales = terms[structure.location], terms[structure.scale]
    beta, gamma = start.location[structure.location], start.scale[structure.scale]
    variances, wild = start.variances.copy(), _WILD + 2 * np.log(max(total_weight, 1))
    low, high = extent.limits[0], extent.limits[1] + np.log(2)
    high = high if plain else min(high, np.log(1.2 * units.widest))
    centre, damping, previous = extent.centre * (of_means == 0), 1.0, np.zeros(len(gamma))
    tolerance = _EXACT if plain else _CLOSE_ENOUGH * (50 if how == "huber" else 1)
    for _ in range(_STEPS):
        location = units.offset + means @ beta
        variance = np.exp(2 * (log_scale := (scales @ gamma).clip(low, high)))
        estimate, noise, squares = units.working(location, variance)
        precision = 1 / (variance + noise)
        trust = 1.0 if plain else wild / np.maximum(squares, wild)
        weights = rows.weights * trust**2
        pull = precision * (rows.weights * np.sqrt(trust) if how == "huber" else weights)

        variances[:, 0] = _COUNT_INTERCEPT if units.link_name else np.inf, np.inf
        ridge = np.zeros(len(beta)) if plain else 1 / variances[0, of_means]
        hessian = (means.T * pull) @ means + np.diag(ridge)
        covariance = _inverse(hessian)
        change = covariance @ (means.T @ (pull * (estimate - location)) - ridge * (beta - centre))
        if units.link_name:  # The working rows hold only near the present fit.
            change /= max(1, abs(means @ change).max() / 2)
        beta = beta + change

        excess = precision * (estimate - units.offset - means @ beta) ** 2 - 1
        if not plain:
            excess += precision * np.einsum("np,np->n", means @ covariance, means)
        share, penalty = variance * precision, 1 / variances[1, of_scales]
        gradient = scales.T @ (weights * share * excess) - penalty * gamma
        information = 2 * (scales.T * (weights * share**2)) @ scales + np.diag(penalty)
        gradient[0] += not plain
        information[0, 0] += 1e-200 if plain else 1
        step = (errors := _inverse(information)) @ gradient
        step /= max(1, abs(scales @ step).max())
        # Heavy tails make the expected information too small, and the steps then swing.
        swing = step @ information @ previous < -0.5 * previous @ information @ previous
        damping = damping / 2 if swing else min(1.2 * damping, 1)
        previous, before = step, gamma
        gamma = gamma + damping * step
        gamma[0] = np.clip(gamma[0], low, high)

        if not plain:
            imagined = _IMAGINED_SHARE * extent.variance
            for line, *fitted in (
                (variances[0], beta, covariance.diagonal(), of_means, variances[0], imagined),
                (variances[1], gamma, errors.diagonal(), of_scales, variances[1], _IMAGINED_SLOPE),
            ):
                line[:] = _term_variances(*fitted)  # type: ignore[arg-type]
        moved = (gamma - before) / damping
        if converged := change @ hessian @ change + moved @ information @ moved < tolerance:
            break
    wide = np.zeros((len(terms) + 2, len(terms)))
    wide[-2, structure.location], wide[-1, structure.scale] = beta, gamma
    wide[np.ix_(structure.location, structure.location)] = covariance
    log_scale = (scales @ gamma).clip(low, high)
    found = Trend(wide[-2], wide[-1], wide[:-2], np.array([log_scale.min(), log_scale.max()]))
    return replace(found, variances=variances, converged=bool(converged))
