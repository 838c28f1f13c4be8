"""Units' random coefficients, of which an intercept may be infinite.

Where some units never respond, the likelihood can be highest with an atom at minus infinity. A
search leaves that atom wherever it stops mattering, so its place must enter no average.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..priors.discrete import Prior
from .links import Link
from .marginal import Mixture, expectation

# An atom counts as infinite if moving it there costs less log-likelihood than this.
_NO_LOSS = 1e-3
# The log-density of an impossible row. A sum of such over a unit stays finite.
_IMPOSSIBLE = -1e280


class Effects(NamedTuple):
    """What prediction needs to know of each unit's posterior."""

    #: The mean of the random coefficients, given that they are finite, as (units, coefficients).
    means: Floats
    #: The chances that the intercept is at minus infinity, and at plus infinity.
    never: Floats
    always: Floats

    @classmethod
    def finite(cls, means: Floats) -> "Effects":
        return cls(means, *np.zeros((2, len(means))))

    @classmethod
    def of_atoms(cls, atoms: Floats, limits: Ints, probabilities: Floats) -> "Effects":
        """Summarise probabilities of shape (atoms, units). ``limits`` is from `infinite_atoms`."""
        shares = probabilities[limits == 0] + 1e-300
        means = (shares / shares.sum(axis=0)).T @ atoms.reshape(len(limits), -1)[limits == 0]
        return cls(means, *(probabilities[limits == side].sum(axis=0) for side in (-1, 1)))

    def take(self, places: Any) -> "Effects":
        return self if places is None else Effects(*(part[places] for part in self))

    def predictor(self, link: Link, fixed: Floats, varying: Floats) -> Floats:
        """Return the empirical Bayes predictor of rows that have these effects, one each."""
        eta = fixed + (self.means * varying).sum(axis=1)
        if not (may_be_infinite := self.never + self.always > 0).any():
            return eta
        mean = (1 - self.never - self.always).clip(1e-300) * link.mean(eta) + self.always
        highest = np.where(self.always > 0, np.nextafter(1, 0), np.inf)
        return np.where(may_be_infinite, link.of_mean(mean.clip(1e-300, highest)), eta)


@dataclass(frozen=True, eq=False, repr=False)
class PriorWithLimits(Prior):
    """A `Prior` of which some atoms stand for an infinity. `mean` and `var` leave those out."""

    _limits: Ints

    def _finite(self) -> Prior:
        masses = self.masses * (self._limits == 0)
        return Prior(self.atoms, masses / masses.sum())

    def mean(self) -> Any:
        return self._finite().mean()

    def var(self) -> Any:
        return self._finite().var()

    def corr(self) -> Any:
        """Return the correlation between the random coefficients, where they are finite.

        Returns
        -------
        float, or with more than two coefficients an ndarray of shape (d, d)
        """
        return self._finite().corr()


def infinite_atoms(mixture: Mixture, loglik: float) -> Ints:
    """Return -1 or 1 for each atom that fits as well at that infinity, and otherwise 0."""
    design, limits = mixture.design, np.zeros(len(mixture.masses), dtype=np.intp)
    sides = design.family.sides()
    if (before := mixture.before_entry()) is not None:
        loglik += before.expect()[0]  # Such an atom's survival to entry is 1 wherever it lies.
    intercepts = mixture.predictors.split(mixture.theta)[1][:, 0]
    for side in (-1, 1):
        extreme = design.by_unit(1.0 * (sides != side)) == 0
        if mixture.predictors.nodes is not None or not extreme[design.unit_weights > 0].any():
            continue
        logs = mixture.log_densities()
        for place in np.argsort(-side * intercepts):
            logs[place] = np.where(sides == side, 0, _IMPOSSIBLE)
            if not expectation(design, logs, mixture.masses)[0] > loglik - _NO_LOSS:
                break
            limits[place] = side
    return limits if mixture.masses[limits == 0].any() else 0 * limits
