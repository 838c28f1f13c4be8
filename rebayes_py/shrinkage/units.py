"""Units with covariates, and what their data make of a Normal prior on the link scale.

Every prior in this package is a mixture of Normal components for η, which is θ itself, its logit
or its log. For estimates with Normal errors each component's posterior has a closed form. For
counts, see `counts`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..likelihoods.normal import Normal

#: Gauss-Hermite nodes for the mean of any function under one component.
NODES = 15


@cache
def hermite(count: int) -> tuple[Floats, Floats]:
    """Return nodes and probabilities for the standard Normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class Update(NamedTuple):
    """Priors N(mean, variance) for η, with their posteriors' modes and curvatures."""

    mean: Floats
    variance: Floats
    mode: Floats
    #: The posterior's variance by Laplace's method as a share of the prior's, and its root.
    ratio: Floats
    spread: Floats
    #: The likelihood's kernel plus the prior's, at the mode. For Normal errors it is -z²/2.
    peak: Floats
    #: θ at the mode.
    theta: Floats


class Units:
    """What the three likelihoods add to their plain forms. Rows lie along the last axis."""

    #: The argument of `shrink` that gives the precision, and the field that holds it.
    argument: ClassVar[str]
    field: ClassVar[str]
    #: The value of that argument for a unit that has no data.
    no_data: ClassVar[float]
    #: The scale of η, for output.
    link_name: ClassVar[str]
    #: The largest standard deviation of a component that no rows call for.
    widest: ClassVar[float]

    x: Any
    design: Any
    offset: Any
    #: Whether each unit's precision is known, as it need not be for one that has no data yet.
    sized: Any

    @property
    def size(self) -> Floats:
        return getattr(self, self.field)

    @staticmethod
    def link(theta: Floats) -> Floats:
        return theta

    @staticmethod
    def inverse(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def log_jacobian(eta: Floats) -> Floats | float:
        """Return the log of dθ/dη."""
        return 0.0

    def crude(self) -> tuple[Floats, Floats]:
        """Return each unit's own estimate of η, and its variance."""
        raise NotImplementedError

    def link_kernel(self, eta: Floats) -> Floats:
        """Return the likelihood's kernel as a function of η."""
        raise NotImplementedError

    def update(self, mean: Floats, variance: Floats) -> Update:
        raise NotImplementedError

    def log_integral(self, update: Update) -> Floats:
        """Return the log of the marginal density under each prior, less its constant."""
        return self.integrals(update)[0]

    def integrals(self, update: Update) -> tuple[Floats, Floats, Floats]:
        """Return `log_integral`, and the posterior means and variances of θ."""
        return update.peak + 0.5 * np.log(update.ratio), update.mode, update.spread**2

    def quadrature(self, update: Update) -> tuple[Floats, Floats]:
        """Return values of η and their posterior probabilities, along a new first axis."""
        points, weights = (line.reshape(-1, *[1] * update.mode.ndim) for line in hermite(NODES))
        return update.mode + update.spread * points, weights

    def normal_scores(self, update: Update, eta: Floats) -> Floats:
        """Return z for which each posterior has probability Φ(z) below η. On a point it is NaN."""
        return (eta - update.mode) / update.spread

    def working(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the Normal rows with the same scores under these priors, and squared residuals.

        Those are estimates and their variances. A Normal regression on them, repeated until they
        settle, maximises the exact likelihood. The residuals are standardised.
        """
        estimate, noise = self.crude()
        return estimate, noise, (estimate - mean) ** 2 / (variance + noise)


@dataclass(frozen=True, eq=False)
class NormalUnits(Units, Normal):
    design: Any = None
    offset: Any = None
    sized: Any = None

    argument, field, no_data, link_name, widest = "sigma", "sigma", np.inf, "", np.inf

    def crude(self) -> tuple[Floats, Floats]:
        return self.x, self.sigma**2

    def link_kernel(self, eta: Floats) -> Floats:
        return self.kernel(eta)

    def update(self, mean: Floats, variance: Floats) -> Update:
        precision = self.sigma**-2.0
        ratio = 1 / (1 + variance * precision)
        gap = self.x - mean
        score = gap * ratio * precision
        mode, spread = mean + variance * score, np.sqrt(variance * ratio)
        return Update(mean, variance, mode, ratio, spread, -0.5 * gap * score, mode)
