"""A prior that is given, so that nothing is fitted."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import frozen
from ..base.errors import InputError, RowError
from ..base.text import counted
from ..observations.base import InMemoryRows
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.base import MixingDistribution, log_marginal
from ..solvers.dispatch import Solution
from .base import FitOptions, PriorClass, PriorEstimate


@dataclass(frozen=True)
class Given(PriorClass):
    """The class that holds one prior. A loaded fit has that prior itself, so it isn't a setting."""

    prior: Any = None

    _name = "given"
    _is_estimated = False

    @classmethod
    def _standing_for(cls, prior: Any) -> "Given | None":
        return cls(prior) if isinstance(prior, MixingDistribution) else None

    def _title(self) -> str:
        return "given prior"

    def _proof(self) -> str:
        return "The prior was given and nothing was fitted, so the gap is 0."

    def _misses_nulls(self) -> bool:
        return False

    def _settings(self) -> dict[str, Any]:
        return {}

    def _require_dimension(self, dimension: int) -> None:
        if dimension != self.prior._dimension:
            raise InputError(
                f"the given prior has {counted(self.prior._dimension, 'coordinate')}, but this "
                f"model's θ has {dimension}; pass atoms with a column for each"
            )

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.grid is not None:
            raise InputError("a given prior has its own support; leave grid out")
        likelihood, prior = data.rows.likelihood, self.prior
        ranges = zip(likelihood.names(), likelihood.ranges(), prior._support(), strict=True)
        for name, (low, high), (least, most) in ranges:
            if least < low or most > high:
                raise InputError(
                    f"the given prior runs from {least:g} to {most:g}, but this model's {name} "
                    f"must be from {low:g} to {high:g}"
                )
        data.rows.reduce(partial(_require_explained, prior), lambda *_: None)
        grid, components = prior._components()
        found = grid_matrix(data.rows, components, data.total_weight, cache=False).evaluate(
            prior.masses
        )
        loglik = found.mean_loglik * data.total_weight + data.offset
        solution = Solution(prior.masses, loglik, 0.0, True, "none", frozen(found.gradient), ())
        return PriorEstimate(prior, grid, solution)


def _require_explained(prior: MixingDistribution, part: InMemoryRows) -> None:
    if (impossible := ~(log_marginal(prior, part) > -np.inf)).any():
        raise RowError(
            int(impossible.argmax()),
            "it is impossible under the given prior; give the prior mass near it, or fit one",
        )
