"""A user's own likelihood, wrapped so that the package's names can't clash with its fields."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from .base import Likelihood, SamplingModel
from .fields import checked_log_density, require_columns

# A grid in more dimensions than this would need too many points.
_MOST_COORDINATES = 2


@dataclass(frozen=True, eq=False)
class UserDefined(SamplingModel):
    given: Any

    def declaration(self) -> Any:
        return self.given

    def with_columns(self, **changes: Any) -> Self:
        return type(self)(dataclasses.replace(self.given, **changes))

    def kernel(self, theta: Floats) -> Floats:
        return checked_log_density(self.given, theta)

    def averageable(self) -> None:
        """The mean of a user's columns, such as counts or codes, may be no valid row."""

    def has_counts(self) -> bool:
        return bool(np.all(self.first_column() % 1 == 0))

    def locate(self) -> tuple[Floats, Floats]:
        return self.given.locate()

    def check(self) -> None:
        self.given.check()

    def cdf(self, theta: Floats) -> Floats:
        return self.given.cdf(theta)

    def sample(self, theta: float, rng: np.random.Generator) -> Floats:
        return self.given.sample(theta, rng)


def sampling_model(likelihood: Likelihood) -> SamplingModel:
    """Check how a likelihood is declared, and return it in the form that the package works with."""
    if not isinstance(likelihood, Likelihood) or not dataclasses.is_dataclass(likelihood):
        raise InputError(
            f"likelihood is {likelihood!r:.60}; pass an instance of a @dataclass that subclasses "
            "rebayes_py.Likelihood. For a matrix of log-likelihoods, use rebayes_py.solve"
        )
    if isinstance(likelihood, SamplingModel):
        model = likelihood
    else:
        _require_bounds(likelihood)
        model = UserDefined(likelihood)
    require_columns(model.declaration())
    return model


def _require_bounds(likelihood: Likelihood) -> None:
    name = f"{type(likelihood).__name__}.bounds"
    try:
        ranges = np.atleast_2d(np.array(likelihood.bounds, dtype=float))
    except (TypeError, ValueError):
        ranges = np.empty((0, 0))
    if ranges.shape[1:] != (2,) or not (ranges[:, 0] < ranges[:, 1]).all():
        raise InputError(
            f"{name} is {likelihood.bounds!r:.60}; it must be (low, high) with low below high, or "
            "one such pair for each coordinate of θ"
        )
    if len(ranges) > _MOST_COORDINATES:
        raise InputError(
            f"{name} gives θ {len(ranges)} coordinates, and a likelihood of your own can have one "
            "or two. For more, compute the log-likelihoods at support points of your choice, and "
            "pass that matrix to rebayes_py.solve"
        )
