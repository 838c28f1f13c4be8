"""REBayes' fields, on the results of its mixtures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, as_column, require_finite, require_nonnegative
from ..base.errors import InputError
from ..likelihoods.evaluation import as_argument
from ..mixture.fit import Fit
from ..observations.base import Rows
from ..priors.discrete import Prior
from ..priors.posterior import Posterior


def log_likelihoods(rows: Rows, points: Floats) -> Floats:
    """Return the log-density of each row at each point, with shape (rows, points)."""
    return rows.in_memory().likelihood.log_density(as_argument(points)).T


@dataclass(frozen=True, eq=False)
class Mixture:
    """``g`` is the marginal at each row. ``fit`` is the same fit in this package's own terms.

    For `BDGLmix`, `WLVmix` and a Rényi ``alpha``, ``fit`` holds the estimate as a given prior, so
    its intervals are not calibrated.
    """

    g: Floats
    logLik: float
    status: str
    fit: Fit

    def _support(self) -> tuple[Floats, Floats]:
        """Return the grid's points as values of θ, and their masses up to a factor."""
        raise NotImplementedError

    def _posterior(self, rows: Rows) -> Posterior:
        """Return the posterior under this result's own masses, which may have been smoothed."""
        points, masses = self._support()
        return Posterior(Prior(points, masses / masses.sum()), rows)

    def _column(self, name: str) -> Any:
        return self.fit._rows.in_memory().likelihood.columns()[name][()]


@dataclass(frozen=True, eq=False)
class Single(Mixture):
    """The grid ``x``, its masses ``y``, and each row's posterior mean ``dy``."""

    x: Floats
    y: Floats
    dy: Floats

    def _support(self) -> tuple[Floats, Floats]:
        return self.x, self.y


class Locations(Single):
    """A mixture of locations, with errors of scale ``sigma``."""

    @property
    def sigma(self) -> Any:
        return self._column("sigma")


class NormalLocations(Locations):
    """It also has the data ``dx``, and the likelihoods ``A``, with shape (rows, points)."""

    @property
    def dx(self) -> Floats:
        return self._column("x")

    @cached_property
    def A(self) -> Floats:
        return np.exp(log_likelihoods(self.fit._rows, self.x))


@dataclass(frozen=True, eq=False)
class HuberLocations(Locations):
    """It also has Huber's ``k``, and the share of contamination ``heps``."""

    k: Any
    heps: Any


@dataclass(frozen=True, eq=False)
class Chances(Single):
    """``unique`` is None unless it was asked for."""

    unique: bool | None


class Thresholds(Single):
    """REBayes calls this model's log-likelihood ``logL``."""

    @property
    def logL(self) -> float:
        return self.logLik


@dataclass(frozen=True, eq=False)
class Joint(Mixture):
    """The axes, their masses ``fuv[i, j]``, ``fu`` and ``fv``, and the posterior means."""

    u: Floats
    v: Floats
    fuv: Floats
    fu: Floats
    fv: Floats
    du: Floats
    dv: Floats
    #: The bandwidths, if the masses have been smoothed.
    bw: Floats | None = field(default=None, kw_only=True)

    #: The coordinates of θ that u and v are.
    _coordinates = (0, 1)

    def _table(self) -> Floats:
        """Return the masses as a matrix, also if ``fuv`` is R's vector."""
        return np.reshape(self.fuv, (len(self.u), len(self.v)), order="F")

    def _support(self) -> tuple[Floats, Floats]:
        pairs = np.stack(np.meshgrid(self.u, self.v), axis=-1).reshape(-1, 2)
        return pairs[:, list(self._coordinates)], self._table().ravel("F")


class MeansAndVariances(Joint):
    """It also has the likelihoods ``A``, with a column for each pair and u running fastest."""

    @cached_property
    def A(self) -> Floats:
        return np.exp(log_likelihoods(self.fit._rows, self._support()[0]))


class InTwoSteps(MeansAndVariances):
    """REBayes calls this model's posterior means ``dx`` and ``dy``."""

    @property
    def dx(self) -> Floats:
        return self.du

    @property
    def dy(self) -> Floats:
        return self.dv


@dataclass(frozen=True, eq=False)
class InRounds(MeansAndVariances):
    """``logLiks`` has the log-likelihood after each round."""

    logLiks: Floats


class WithRates(Joint):
    """``u`` is the Poisson rate. ``y`` has the masses with v running fastest."""

    _coordinates = (1, 0)

    @property
    def y(self) -> Floats:
        return self._table().ravel("C")


@dataclass(frozen=True, eq=False)
class TwoChances(Joint):
    """``y`` has the masses with u running fastest, and ``dy`` the posterior mean of u v."""

    dy: Floats

    @property
    def y(self) -> Floats:
        return self._table().ravel("F")


def field_of(thing: Any, name: str) -> Any:
    """Return what R calls ``thing$name``, from a result or a dict. It is None if there is none."""
    return thing.get(name) if isinstance(thing, Mapping) else getattr(thing, name, None)


def points_and_masses(name: str, fit: Any) -> tuple[Floats, Floats]:
    """Return the sorted points and shares of a native fit or prior, or of anything with x and y."""
    prior = fit.prior if isinstance(fit, Fit) else fit
    if isinstance(prior, Prior) and prior._dimension == 1:
        return prior.atoms, prior.masses
    if field_of(fit, "x") is None or field_of(fit, "y") is None:
        raise InputError(f"{name} must be a fit with one coordinate, or have points x and masses y")
    x, y = (np.atleast_1d(as_column(f"{name}.{key}", field_of(fit, key))) for key in "xy")
    require_finite(f"{name}.x", x)
    require_nonnegative(f"{name}.y", y)
    if x.shape != y.shape or not y.any():
        raise InputError(f"{name}.y must have a mass for each point of {name}.x, and not all 0")
    order = np.argsort(x, kind="stable")
    return x[order], y[order] / y.sum()
