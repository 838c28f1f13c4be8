"""The sampling errors of a frailty model, in the form that confidence bands need.

The NPMLE's own few atoms would give errors that are too small, as they leave most distributions
out. So the delta method is applied at a smooth prior that fits the rows, and lets that prior's log
density move freely between knots. Where the rows say nothing, a weak Dirichlet process limits it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array
from ..observations.base import InMemoryRows
from ..prior_classes.staggered_entry import entries
from ..priors.base import log_marginal
from ..priors.discrete import Prior
from ..priors.posterior import Posterior

#: Parameters are moved by this share of a standard error, so that the curves move in proportion.
STEP = 1e-6
#: One lifetime gives its log frailty with an error of 1.28, so closer knots than this add nothing.
KNOT_SPACING = 0.75
_MOST_KNOTS = 40
# The Dirichlet process counts for so many observations.
_STRENGTH = 4.0
# Knots span all but this much of the prior, and none counts as having less.
_LEAST_MASS = 1e-6
# A weak Normal prior keeps every other parameter's variance finite. They are all on a log scale.
_VAGUE_SD = 10.0


def _hats(knots: Floats, theta: Floats) -> Floats:
    """Return the linear B-splines, which sum to 1, with shape (values, knots)."""
    places = np.interp(theta, knots, np.arange(len(knots)))
    return np.maximum(1 - abs(places[:, None] - np.arange(len(knots))), 0)


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """A prior of log frailty, and a square root of the covariance of all parameters.

    Its rows are the prior's log density at each knot, its location, and any other parameters. Each
    column is an independent way in which the estimates may be off by one standard error.
    """

    reference: Prior
    knots: Floats
    root: Floats

    @classmethod
    def parametric(cls, root: Floats) -> Self:
        """Return the errors of a model with no frailty."""
        return cls(Prior(np.zeros(1), np.ones(1)), np.zeros(1), np.pad(root, ((2, 0), (0, 0))))

    @classmethod
    def estimated(
        cls,
        reference: Prior,
        units: InMemoryRows,
        spacing: float = KNOT_SPACING,
        scores: Floats | None = None,
        known: Floats | None = None,
    ) -> Self:
        """Take the information from the outer products of the units' scores.

        ``scores`` has a column for each other parameter, and ``known`` is further information on
        those.
        """
        low, high = reference.quantile([_LEAST_MASS, 1 - _LEAST_MASS])
        count = int(np.clip(np.ceil((high - low) / spacing) + 1, 1, _MOST_KNOTS))
        knots = np.linspace(low, high, count)
        lines = _scores(reference, knots, units) - _scores(reference, knots, entries(units))
        lines = lines if scores is None else np.hstack((lines, scores))
        information = (lines.T * units.weights) @ lines
        if known is not None:
            information[count + 1 :, count + 1 :] += known
        shares = np.maximum(reference.masses @ _hats(knots, reference.atoms), _LEAST_MASS)
        floor = np.append(_STRENGTH * shares, np.full(len(information) - count, _VAGUE_SD**-2))
        scale = np.sqrt(floor)
        values, vectors = np.linalg.eigh(information / scale / scale[:, None])
        return cls(reference, knots, vectors / np.sqrt(1 + values.clip(0)) / scale[:, None])

    @property
    def others(self) -> Floats:
        return self.root[len(self.knots) + 1 :]

    def moves(self) -> Iterator[tuple[Prior, Floats]]:
        """Yield the prior and the other parameters' steps: unmoved, and then by each column."""
        hats, count = _hats(self.knots, self.reference.atoms), len(self.knots)
        for steps in STEP * np.pad(self.root.T, ((1, 0), (0, 0))):
            masses = self.reference.masses * np.exp(hats @ steps[:count])
            atoms = self.reference.atoms + steps[count]
            yield Prior(atoms, masses / masses.sum()), steps[count + 1 :]

    def to_dict(self) -> dict[str, Floats]:
        prior = {"atoms": self.reference.atoms, "masses": self.reference.masses}
        return prior | {"knots": self.knots, "root": self.root.ravel()}

    @classmethod
    def from_dict(cls, content: dict[str, Any], others: int) -> Self:
        atoms, masses, knots, root = (
            finite_array(list(content[key])) for key in ("atoms", "masses", "knots", "root")
        )
        return cls(Prior(atoms, masses), knots, root.reshape(len(knots) + 1 + others, -1))


def _scores(prior: Prior, knots: Floats, rows: InMemoryRows) -> Floats:
    """Return each row's score, plus a constant, for the knots and the location."""
    shifted = Prior(prior.atoms + STEP, prior.masses)
    location = (log_marginal(shifted, rows) - log_marginal(prior, rows)) / STEP
    return np.column_stack((Posterior(prior, rows).expect(partial(_hats, knots)), location))
