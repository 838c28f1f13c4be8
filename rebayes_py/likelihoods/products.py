"""Rows with two parts, each of which depends on its own coordinate of θ."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Column, Floats, Mask, require_count, require_finite
from .base import ExponentialFamily, SamplingModel, typical
from .counts import Binomial, Poisson, require_successes
from .normal import Normal


class Product(SamplingModel):
    """The product of two likelihoods. Either may say nothing in some rows."""

    @abstractmethod
    def _parts(self) -> tuple[SamplingModel, SamplingModel]: ...

    def _long(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.first_column().shape)

    def locate(self) -> tuple[Floats, Floats]:
        found = []
        for part in self._parts():
            estimate, error = map(self._long, part.locate())
            told = self._long(np.asarray(part.informative()))
            widest = error[told].max() if told.any() else 1.0
            found.append(np.where(told, (estimate, error), [[typical(estimate[told])], [widest]]))
        estimates, errors = np.stack(found, axis=1)
        return estimates, errors

    def informative(self) -> Mask | bool:
        first, second = self._parts()
        return first.informative() | second.informative()

    def kernel(self, theta: Floats) -> Floats:
        first, second = self._parts()
        return first.kernel(theta[0]) + second.kernel(theta[1])

    def constant(self) -> Floats:
        first, second = (np.where(p.informative(), p.constant(), 0) for p in self._parts())
        return first + second

    def exponential_family(self) -> ExponentialFamily | None:
        first, second = (part.exponential_family() for part in self._parts())
        if first is None or second is None:
            return None
        free = first.statistics[-1] + second.statistics[-1]
        return ExponentialFamily(
            np.vstack((first.statistics[:-1], second.statistics[:-1], free)),
            lambda theta: np.hstack((first.natural(theta[:, 0]), second.natural(theta[:, 1]))),
            first.size + second.size,
        )


@dataclass(frozen=True, eq=False)
class NormalPoisson(Product):
    """x ~ Normal(θ₁, 1/m) and m ~ Poisson(θ₂)."""

    x: Column
    m: Column

    bounds = (Normal.bounds, Poisson.bounds)
    parameter_names = ("mean", "rate")

    def check(self) -> None:
        require_finite("x", self.x)
        require_count("m", self.m)

    def _parts(self) -> tuple[SamplingModel, SamplingModel]:
        return Normal(self.x, 1 / np.sqrt(self.m)), Poisson(self._long(self.m), np.asarray(1.0))


@dataclass(frozen=True, eq=False)
class BinomialPoisson(Product):
    """x ~ Binomial(m, θ₁) and m ~ Poisson(θ₂)."""

    x: Column
    m: Column

    bounds = (Binomial.bounds, Poisson.bounds)
    parameter_names = ("probability", "rate")

    def check(self) -> None:
        require_successes("x", self.x, "m", self.m)

    def _parts(self) -> tuple[SamplingModel, SamplingModel]:
        return Binomial(self.x, self.m), Poisson(self._long(self.m), np.asarray(1.0))


@dataclass(frozen=True, eq=False)
class TwoBinomials(Product):
    """x1 ~ Binomial(k1, θ₁) and x2 ~ Binomial(k2, θ₂)."""

    x1: Column
    x2: Column
    k1: Column
    k2: Column

    bounds = (Binomial.bounds, Binomial.bounds)
    parameter_names = ("probability 1", "probability 2")

    def check(self) -> None:
        require_successes("x1", self.x1, "k1", self.k1)
        require_successes("x2", self.x2, "k2", self.k2)

    def _parts(self) -> tuple[SamplingModel, SamplingModel]:
        return Binomial(self.x1, self.k1), Binomial(self._long(self.x2), self.k2)
