"""Link functions, under R's names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..base.arrays import Floats

Map: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Link:
    name: str
    of_mean: Map
    #: NaN where no mean belongs to the predictor.
    mean: Map
    #: d mean / d predictor, given both.
    derivative: Callable[[Floats, Floats], Floats]
    #: 1 - mean, where the subtraction would lose it.
    complement: Map | None = None

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


def _cauchy(eta: Floats) -> Floats:
    return np.arctan2(1, -eta) / np.pi


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mu: mu, lambda eta: eta, lambda eta, mu: np.ones_like(eta)),
        Link("log", np.log, np.exp, lambda eta, mu: mu, lambda eta: -np.expm1(eta)),
        Link("inverse", np.reciprocal, np.reciprocal, lambda eta, mu: -mu * mu),
        Link("1/mu^2", lambda mu: mu**-2.0, lambda eta: eta**-0.5, lambda eta, mu: -0.5 * mu**3),
        Link(
            "sqrt", np.sqrt, lambda eta: np.where(eta > 0, eta**2, np.nan), lambda eta, mu: 2 * eta
        ),
        Link("logit", logit, expit, lambda eta, mu: mu * expit(-eta), lambda eta: expit(-eta)),
        Link(
            "probit",
            ndtri,
            ndtr,
            lambda eta, mu: np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi),
            lambda eta: ndtr(-eta),
        ),
        Link(
            "cauchit",
            lambda mu: np.tan(np.pi * (mu - 0.5)),
            _cauchy,
            lambda eta, mu: 1 / (np.pi * (1 + eta**2)),
            lambda eta: _cauchy(-eta),
        ),
        Link(
            "cloglog",
            lambda mu: np.log(-np.log1p(-mu)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta, mu: np.exp(eta - np.exp(eta)),
            lambda eta: np.exp(-np.exp(eta)),
        ),
    )
}
