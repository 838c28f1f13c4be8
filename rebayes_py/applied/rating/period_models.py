"""The distribution of one period's claims, given its exposure and the risk's true rate θ.

Each log-density is a sum of products of a statistic of the row and a function of exposure and θ.
Those functions are tabulated at a few exposures, so that a sparse matrix product gives the
log-likelihood of every risk at every θ.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import exprel

from ...base.arrays import Floats, Ints
from ...likelihoods.special import poisson_peak
from ...observations.ties import group_rows
from .portfolio import Portfolio

# The tables' spacing in log exposure. Interpolation moves a period's weight by about 0.1%.
_EXPOSURE_STEP = 0.1
# A rate of 0 is taken as this share of the mean, so that all logs are finite.
_NEARLY_ZERO = 1e-30


def _log_gamma_ratio(shape: Floats, step: Floats) -> Floats:
    """Return log Γ(shape + step) / (Γ(shape) shape^step), accurately however large the shape."""
    logs = (shape + step - 1) * np.log1p(step / shape) - step
    return logs + (poisson_peak(shape) - poisson_peak(shape + step))


@dataclass(frozen=True, eq=False)
class PeriodModel(ABC):
    """A family with free ``parameters``, which have a weak Normal prior about ``centre``."""

    #: The portfolio's claims per unit of exposure, and a typical row's exposure.
    mean: float
    unit: float
    centre: Floats
    parameters: Floats

    prior_sd: ClassVar[Floats]
    bounds: ClassVar[Floats]

    def at(self, parameters: Floats) -> Self:
        return replace(self, parameters=parameters)

    @abstractmethod
    def statistics(self, rows: Portfolio) -> list[Floats]:
        """Return the statistics of each row."""

    def statistics_key(self) -> float:
        """Return the parameter on which the statistics depend."""
        return 0.0

    @abstractmethod
    def tables(self, exposure: Floats, theta: Floats) -> list[Floats]:
        """Return what multiplies each statistic, with shape (exposures, values of θ)."""

    def constant(self, rows: Portfolio) -> Floats | float:
        """Return each risk's terms that depend on the parameters and not on θ."""
        return 0.0

    @abstractmethod
    def variance(self, exposure: Floats, theta: Any) -> Floats:
        """Return roughly the variance of a period's claims per unit of exposure."""

    def information(self, exposure: Floats, theta: Floats) -> Floats:
        """Return roughly a period's Fisher information on log θ."""
        return theta**2 / self.variance(exposure, theta)

    def skewness(self, exposure: Floats) -> Floats:
        """Return how far a period's mean could be off, in logs, if the family's tail is wrong."""
        return np.zeros(len(exposure))

    @abstractmethod
    def description(self) -> dict[str, float]:
        """Return the parameters in the terms that users see."""


@dataclass(frozen=True, eq=False)
class NegativeBinomial(PeriodModel):
    """A count of mean μ = θ · exposure has the variance μ + c μ². With c = 0 it is Poisson.

    And c is in proportion to exposure^-h. A shock to a whole risk, such as a hard winter, gives
    h = 0. Shocks to its parts, which average out in a large risk, give h = 1.
    """

    # These are log(1 + c μ) for an average period, which is even near c = 0, and h.
    prior_sd = np.array([30.0, 0.5])
    bounds = np.array([[1e-9, 40.0], [0, 1]])

    @classmethod
    def pilot(cls, rows: Portfolio) -> "NegativeBinomial":
        """Estimate c from the spread within risks and the products of their distinct periods."""
        total, unit = rows.total_claims, float(rows.exposure.mean())
        spread = rows.total_exposure * rows.by_risk(rows.claims**2 / rows.exposure) - total**2
        weights = rows.repeats / (1 + total) ** 2
        excess = weights @ (spread - (rows.periods - 1) * total)
        products = weights @ (total**2 - rows.by_risk(rows.claims**2))
        dispersion = max(excess / products, 0) if rows.replicates and products > 0 else 0.0
        start = np.array([np.log1p(dispersion * rows.mean * unit), 0]).clip(*cls.bounds.T)
        return cls(rows.mean, unit, start, start)

    def _dispersion(self, exposure: Any) -> Floats:
        excess, decay = self.parameters
        return np.expm1(excess) / (self.mean * self.unit) * (exposure / self.unit) ** -decay

    def statistics(self, rows: Portfolio) -> list[Floats]:
        return [rows.claims, rows.exposure]

    def tables(self, exposure: Floats, theta: Floats) -> list[Floats]:
        theta = np.maximum(theta, _NEARLY_ZERO * self.mean)
        scale = self._dispersion(exposure) * exposure
        damping = np.log1p(scale * theta)
        return [np.log(theta / self.mean) - damping, -damping / scale]

    def constant(self, rows: Portfolio) -> Floats | float:
        if not len(several := np.flatnonzero(rows.claims > 1)):
            return 0.0
        logs = _log_gamma_ratio(1 / self._dispersion(rows.exposure[several]), rows.claims[several])
        return np.bincount(rows.risk[several], logs, len(rows.repeats))

    def variance(self, exposure: Floats, theta: Any) -> Floats:
        return theta / exposure + self._dispersion(exposure) * theta**2

    def description(self) -> dict[str, float]:
        return {
            "typical_exposure": self.unit,
            "overdispersion": float(self._dispersion(self.unit)),
            "overdispersion_decay": float(self.parameters[1]),
        }


@dataclass(frozen=True, eq=False)
class SkewedAmounts(PeriodModel):
    """A loss that is 0 with probability exp(-λ), and otherwise generalised Gamma.

    It imitates a compound Poisson sum of λ claims, and has the mean θ · exposure. With exposure and
    θ relative to their typical values, λ = exp(a) exposure^b θ^g: so g is the share of the
    differences between risks that comes from frequency. The q-th power of a loss is Gamma with the
    shape 1 / (q² σ²): a Gamma loss at q = 1, and a lognormal one of log-variance σ² as q tends to
    0. And σ² = c + d / n^h, where n is the relative number of claims in a period that has any: c is
    what no exposure averages away.
    """

    # The order is a, b, g, log c, log d, h, q.
    prior_sd = np.array([3.0, 0.3, 0.4, 3.0, 3.0, 0.3, 0.5])
    bounds = np.array([[-30, 30], [0, 2], [0, 1.2], [-20, 3], [-20, 3], [0, 2], [0.03, 1.5]])

    @classmethod
    def pilot(cls, rows: Portfolio) -> "SkewedAmounts":
        """Match the share of periods without a loss, and the variance of the logs within risks."""
        unit, some = float(np.exp(np.log(rows.exposure).mean())), rows.claims > 0
        zeros, relative = max(len(some) - some.sum(), 0.1), rows.exposure / unit
        frequency = brentq(lambda a: np.exp(-np.exp(a) * relative).sum() - zeros, -200, 200)
        logs = np.log(np.where(some, rows.claims / rows.exposure / rows.mean, 1))
        losses = rows.by_risk(some)
        centres = rows.by_risk(logs) / np.maximum(losses, 1)
        squares = some @ (logs - centres[rows.risk]) ** 2
        degrees = np.maximum(losses - 1, 0).sum()
        spread = np.log(squares / degrees + 1e-12) if degrees else 0.0
        start = np.array([frequency, 1, 0.6, spread - 2, spread, 0.9, 0.6]).clip(*cls.bounds.T)
        return cls(rows.mean, unit, start, start)

    def _frequency_and_spread(self, exposure: Floats, theta: Any) -> tuple[Floats, Floats]:
        a, b, g, log_c, log_d, h, _ = self.parameters
        relative = np.maximum(theta / self.mean, _NEARLY_ZERO)
        frequency = np.exp(a) * (exposure / self.unit) ** b * relative**g
        fewer_claims = exprel(-frequency) / exprel(-np.exp(a))
        return frequency, np.exp(log_c) + np.exp(log_d) * fewer_claims**h

    def statistics_key(self) -> float:
        return float(self.parameters[-1])

    def statistics(self, rows: Portfolio) -> list[Floats]:
        some = rows.claims > 0
        logs = np.log(np.where(some, rows.claims / rows.exposure / self.mean, 1))
        return [1.0 * ~some, 1.0 * some, logs, np.expm1(self.parameters[-1] * logs)]

    def tables(self, exposure: Floats, theta: Floats) -> list[Floats]:
        frequency, spread = self._frequency_and_spread(exposure, theta)
        power, log_chance = self.parameters[-1], np.log(-np.expm1(-frequency))
        shape = 1 / (power**2 * spread)
        # The lift is log E(G / shape)^(1 / q), for a Gamma variable G.
        peak, lift = poisson_peak(shape), _log_gamma_ratio(shape, 1 / power)
        location = np.log(np.maximum(theta / self.mean, _NEARLY_ZERO)) - log_chance - lift
        decay = np.expm1(-power * location)
        level = log_chance + peak + np.log(power * shape) - shape * (power * location + decay)
        return [-frequency, level, shape * power, -shape * (1 + decay)]

    def variance(self, exposure: Floats, theta: Any) -> Floats:
        frequency, spread = self._frequency_and_spread(exposure, theta)
        return theta**2 * ((1 + spread) / -np.expm1(-frequency) - 1)

    def information(self, exposure: Floats, theta: Floats) -> Floats:
        frequency, spread = self._frequency_and_spread(exposure, theta)
        share, odds = self.parameters[2], 1 / exprel(frequency)
        from_size = -np.expm1(-frequency) * (1 - share * odds) ** 2 / spread
        return from_size + share**2 * frequency * odds

    def skewness(self, exposure: Floats) -> Floats:
        return self._frequency_and_spread(exposure, self.mean)[1]

    def description(self) -> dict[str, float]:
        frequency, spread = self._frequency_and_spread(np.asarray(self.unit), self.mean)
        return {
            "typical_exposure": self.unit,
            "chance_of_no_loss": float(np.exp(-frequency)),
            "log_variance": float(spread),
            "gamma_power": float(self.parameters[-1]),
        }


class Histories:
    """The log-likelihood of each risk of a portfolio, under any model of one family."""

    def __init__(self, rows: Portfolio) -> None:
        self.rows = rows
        least = rows.exposure.min()
        place = np.log(rows.exposure / least) / _EXPOSURE_STEP
        self._below = place.astype(np.int32)
        self._share = place - self._below
        self._nodes = least * np.exp(_EXPOSURE_STEP * np.arange(self._below.max() + 2))[:, None]
        self._designs: dict[float, Any] = {}
        self._distinct: tuple[Ints, Ints] | None = None

    def design(self, model: PeriodModel) -> Any:
        """Return each risk's statistics, shared between the tables' two nearest exposures."""
        if (key := model.statistics_key()) not in self._designs:
            # The one before is kept, as a numerical derivative goes back to it.
            self._designs = dict(list(self._designs.items())[-1:]) | {key: self._built(model)}
        return self._designs[key]

    def distinct(self, model: PeriodModel) -> tuple[Any, Ints]:
        """Return the design's distinct rows, and each risk's place among them.

        Rows are told apart by their products with two random vectors.
        """
        design = self.design(model)
        if self._distinct is None:
            keys = design @ np.random.default_rng(0).random((design.shape[1], 2))
            self._distinct = group_rows(list(keys.T))
        firsts, group = self._distinct
        return design if len(firsts) == len(group) else design[firsts], group

    def _built(self, model: PeriodModel) -> Any:
        statistics, nodes = np.column_stack(model.statistics(self.rows)), len(self._nodes)
        if not self._designs:  # The same statistics are 0 under every model.
            self._filled = np.flatnonzero(statistics)
            row, which = np.divmod(self._filled, statistics.shape[1])
            column = (which * nodes + self._below[row]).astype(np.int32)
            counts = np.bincount(self.rows.risk[row], minlength=len(self.rows.repeats))
            self._upper = self._share[row]
            self._columns = np.column_stack((column, column + 1)).ravel()
            self._starts = np.append(0, 2 * counts.cumsum()).astype(np.int32)
        values = statistics.ravel()[self._filled]
        entries = np.column_stack((values * (1 - self._upper), values * self._upper)).ravel()
        shape = len(self.rows.repeats), statistics.shape[1] * nodes
        return sparse.csr_array((entries, self._columns, self._starts), shape)

    def table(self, model: PeriodModel, theta: Floats) -> Floats:
        return np.vstack(model.tables(self._nodes, theta))

    def logs(self, model: PeriodModel, theta: Floats) -> Floats:
        """Return the log-likelihoods less `PeriodModel.constant`, with shape (risks, θ)."""
        return self.design(model) @ self.table(model, theta)
