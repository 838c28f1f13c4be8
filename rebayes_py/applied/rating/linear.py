"""The linear credibility rules of Bühlmann and Straub, and of Hachemeister."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Floats
from .portfolio import Portfolio

# Hachemeister's iteration can creep toward a singular matrix for ever. actuar stops it here.
_ROUNDS = 100
_SETTLED = 1e-9
# A common slope is clear at this many standard errors.
_CLEAR = 4.0


@dataclass(frozen=True, eq=False)
class LinearRule:
    """Each risk's premium and credibility factor, and the structure parameters behind them."""

    premium: Floats
    factor: Floats
    structure: dict[str, Any]

    @property
    def within(self) -> float:
        return self.structure["within_variance"]

    def of(self, rows: Portfolio) -> Floats:
        """Return the Bühlmann-Straub premiums of other risks."""
        collective, between = self.structure["collective"], self.structure["between_variance"]
        factor = _factor(rows.total_exposure, self.within, between)
        return collective + factor * (rows.observed - collective)


def _factor(exposure: Floats, within: float, between: float) -> Floats:
    return np.where(exposure * between > 0, exposure * between / (exposure * between + within), 0)


def buhlmann_straub(rows: Portfolio, within: float | None = None) -> LinearRule:
    """Estimate the structure without bias. With one period for each risk, claims are Poisson."""
    if within is None and rows.replicates:
        errors = rows.claims - rows.exposure * rows.observed[rows.risk]
        within = rows.repeats @ rows.by_risk(errors**2 / rows.exposure) / rows.replicates
    within = float(rows.mean if within is None else within)
    volume, risks = rows.repeats * rows.total_exposure, rows.counted.sum()
    excess = volume @ (rows.observed - rows.mean) ** 2 - (risks - 1) * within
    spread = volume.sum() - volume @ rows.total_exposure / volume.sum()
    between = float(excess / spread) if risks > 1 and excess > 0 and spread > 0 else 0.0
    factor = _factor(rows.total_exposure, within, between)
    # This collective mean makes the premiums add up to the claims.
    collective = np.average(rows.observed, weights=rows.repeats * factor) if between else rows.mean
    structure = {
        "collective": float(collective),
        "within_variance": within,
        "between_variance": between,
    }
    return LinearRule(collective + factor * (rows.observed - collective), factor, structure)


@dataclass(frozen=True, eq=False)
class Lines:
    """Each risk's weighted least-squares line of its ratios on time."""

    #: The risk's mean time, and the weighted sum of squares about it.
    centre: Floats
    leverage: Floats
    slope: Floats
    #: The mean of the risks' residual variances.
    within: float

    @classmethod
    def of(cls, rows: Portfolio) -> "Lines":
        centre = rows.by_risk(rows.exposure * rows.time) / np.maximum(rows.total_exposure, 1e-300)
        time = rows.time - centre[rows.risk]
        leverage = np.where(rows.periods > 1, rows.by_risk(rows.exposure * time**2), 0)
        slope = np.where(leverage > 0, rows.by_risk(rows.claims * time) / leverage, 0)
        fitted = rows.observed[rows.risk] + slope[rows.risk] * time
        squares = rows.by_risk((rows.claims - rows.exposure * fitted) ** 2 / rows.exposure)
        long = rows.periods > 2
        within = np.average(squares[long] / (rows.periods[long] - 2), weights=rows.repeats[long])
        return cls(centre, leverage, slope, float(within))


def supports_trend(rows: Portfolio) -> bool:
    """Return whether the variances within and between the risks' lines can be estimated."""
    return bool(rows.repeats @ (rows.periods > 2) > 0 and rows.repeats @ (rows.periods > 1) > 1)


def shows_trend(rows: Portfolio) -> bool:
    """Return whether the risks' common slope is clearly not 0."""
    if not (np.ptp(rows.time) and supports_trend(rows)):
        return False
    lines = Lines.of(rows)
    leverage = rows.repeats * lines.leverage
    return bool(abs(leverage @ lines.slope) > _CLEAR * np.sqrt(lines.within * leverage.sum()) > 0)


def hachemeister(rows: Portfolio) -> LinearRule:
    """Predict at time 0, with the iterative estimates of the structure.

    Symmetric 2 × 2 matrices are held as their entries (00, 01, 11), with a column for each risk.
    """
    lines, exposure = Lines.of(rows), rows.total_exposure
    # The floor keeps the matrices invertible where every risk lies exactly on its line.
    within = max(lines.within, 1e-12 * rows.mean**2 * exposure.max(), 1e-100)
    own = np.array([rows.observed - lines.slope * lines.centre, lines.slope])
    moment = exposure * lines.centre
    precision = np.array([exposure, moment, moment * lines.centre + lines.leverage]) / within
    determinant = exposure * lines.leverage / within / within
    # A risk of one period has no line, so it takes no part in the variance between lines.
    weights = rows.repeats * (rows.periods > 1)
    collective = own @ weights / weights.sum()
    deviation = shrunk = own - collective[:, None]
    for _ in range(_ROUNDS + 1):
        between = _covariance((shrunk * weights) @ deviation.T / (weights.sum() - 1))
        inverse = _inverse_variances(between, precision, determinant)
        previous, deviation = shrunk, own - collective[:, None]
        total = (inverse @ rows.repeats)[[[0, 1], [1, 2]]]
        step = np.linalg.lstsq(total, _times(inverse, deviation) @ rows.repeats)[0]
        collective, deviation = collective + step, deviation - step[:, None]
        shrunk = between @ _times(inverse, deviation)
        if abs(shrunk[0] - previous[0]).max() <= _SETTLED * abs(rows.mean):
            break
    # The factor is the share of a shift in all of a risk's ratios that reaches its own mean time.
    response = between @ inverse[:2]
    structure = {
        "collective": float(collective[0]),
        "collective_slope": float(collective[1]),
        "within_variance": lines.within,
        "between_variance": float(between[0, 0]),
        "between_covariance": float(between[0, 1]),
        "between_slope_variance": float(between[1, 1]),
    }
    factor = (response[0] + lines.centre * response[1]).clip(0, 1)
    return LinearRule(collective[0] + shrunk[0], factor, structure)


def _covariance(matrix: Floats) -> Floats:
    """Symmetrise, and remove any negative variance."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _inverse_variances(between: Floats, precision: Floats, determinant: Floats) -> Floats:
    """Return (A + P⁻¹)⁻¹ in a form that holds where A or a risk's precision P is singular."""
    (a, b), (_, c) = between
    scale = 1 + np.array([a, 2 * b, c]) @ precision + max(a * c - b * b, 0) * determinant
    return (precision + np.array([[c], [-b], [a]]) * determinant) / scale


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return matrices[:2] * vectors[0] + matrices[1:] * vectors[1]
