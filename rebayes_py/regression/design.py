"""A regression problem, checked and put in a well-conditioned basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..base.arrays import Floats, Ints, Mask
from ..formulas.terms import Terms
from .families import Binomial, Family

# A predictor is on the boundary if its distance from it is under this share of the largest one.
_TOUCHING = 1e-6
# Longer lines are summed one by one, as a product with all of them would first transpose them.
_SHORT_LINE = 2000


@dataclass(frozen=True)
class ModelTerms:
    """How a table becomes the columns of a design. Those with random coefficients come first."""

    response: Terms
    #: "cbind", "Surv" or "", as the response was written.
    wrapper: str
    fixed: Terms
    random: Terms | None
    #: The columns of ``fixed`` that don't repeat one of ``random``.
    kept: list[int]
    names: tuple[str, ...]
    #: How many columns have random coefficients.
    varying: int
    #: Whether the random coefficients have mean 0, because the formula has no intercept.
    centred: bool
    #: The user's offset, trials, groups and so on: a column's name or a number, or else None.
    extras: dict[str, Any]
    #: Whether a binomial response is a share of its trials, and not a count.
    proportions: bool = False

    @property
    def used(self) -> list[str]:
        """The table's columns that the right side uses."""
        return list(dict.fromkeys(self.fixed.columns + (self.random or self.fixed).columns))

    def columns(self, frame: Any) -> Floats:
        fixed = self.fixed.matrix(frame)[:, self.kept]
        return fixed if self.random is None else np.hstack((self.random.matrix(frame), fixed))


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a regression. The raw columns are ``basis @ root``, for a triangular root.

    The basis is orthogonal with mean squares of 1, so a covariate near 2020 costs no digits.
    """

    terms: ModelTerms
    family: Family
    basis: Floats
    root: Floats
    offset: Floats
    weights: Floats
    #: Each row's group, numbered from 0, if rows share random effects.
    groups: Ints | None
    labels: Any
    index: Any
    #: Each row's place in the user's table.
    numbers: Ints
    #: If `weights` count whole groups several times, as in the bootstrap, the weights without that.
    unrepeated: Floats | None = None

    @property
    def varying(self) -> Floats:
        return self.basis[:, : self.terms.varying]

    @property
    def fixed(self) -> Floats:
        return self.basis[:, self.terms.varying :]

    @property
    def units(self) -> int:
        return len(self.labels)

    @property
    def member_weights(self) -> Floats:
        """How often each row counts within its own unit."""
        if self.groups is None:
            return np.ones(len(self.weights))
        return self.weights if self.unrepeated is None else self.unrepeated

    @cached_property
    def unit_weights(self) -> Floats:
        """Ungrouped, a weight repeats a unit. Grouped, it repeats a row within its unit."""
        if self.groups is None:
            return self.weights
        totals = np.bincount(self.groups, self.weights, self.units)
        sizes = np.bincount(self.groups, self.member_weights, self.units)
        return totals / np.where(sizes > 0, sizes, 1)

    @cached_property
    def unit_sizes(self) -> Floats:
        """How many rows each unit has, counted by `member_weights`."""
        return self.by_unit(np.ones(len(self.weights)))

    @cached_property
    def _adder(self) -> Any:
        places = self.groups, np.arange(len(self.weights))
        adder = sparse.csr_array((self.member_weights, places), (self.units, len(self.weights)))
        adder.eliminate_zeros()
        return adder

    @cached_property
    def before_entry(self) -> "Design | None":
        """With staggered entry, the design whose marginal likelihood divides this one's."""
        family = self.family.before_entry()
        return None if family is None else replace(self, family=family)

    def with_unit_weights(self, counts: Floats) -> "Design":
        """Return the same rows, with each unit counted so many times."""
        members = self.member_weights
        return replace(self, weights=members * self.by_row(counts), unrepeated=members)

    def without_random_effect(self) -> "Design":
        """Return the design in which the random coefficients are fixed at their mean."""
        first = self.terms.varying if self.terms.centred else 0
        terms = replace(self.terms, names=self.terms.names[first:], varying=0, centred=False)
        return replace(
            self, terms=terms, basis=self.basis[:, first:], root=self.root[first:, first:]
        )

    def by_unit(self, values: Floats) -> Floats:
        """Sum (rows,) or (lines, rows) within units."""
        if self.groups is None:
            return values
        if values.ndim == 1 or values.shape[1] <= _SHORT_LINE:
            return np.ascontiguousarray((self._adder @ values.T).T)
        return np.array([self._adder @ line for line in values]).reshape(-1, self.units)

    def by_row(self, values: Floats) -> Floats:
        """Spread (..., units) over their rows."""
        return values if self.groups is None else values.take(self.groups, axis=-1)

    def within(self, values: Floats) -> Floats:
        """Subtract each unit's mean from (rows,) or (lines, rows)."""
        sizes = np.maximum(self.unit_sizes, 1e-300)
        return values - self.by_row(self.by_unit(values) / sizes)

    def on_boundary(self, eta: Floats) -> Mask:
        """Return where predictors, of shape (..., rows), touch the limit of the valid means."""
        scale = max(abs(eta).max(), abs(self.family.start()).max())
        return (self.family.inward() * self.weights != 0) & (abs(eta) < _TOUCHING * scale)

    def unidentified(self) -> str | None:
        """Say why, if the responses can't tell a free random effect from the link."""
        rows = self.family.size if self.groups is None else self.by_unit(self.family.size)
        if not isinstance(self.family, Binomial) or rows.max() > 1:
            return None
        return (
            "with one binary response per unit, a random effect of free shape can't be told from "
            "the link, so the coefficients have no scale; give groups or trials, or use glm"
        )

    @property
    def fixed_to_raw(self) -> Floats:
        """The matrix that does the work of `raw` for the fixed coefficients alone."""
        root = self.root[self.terms.varying :, self.terms.varying :]
        return linalg.solve_triangular(root, np.eye(len(root)))

    def raw(self, coefficients: Floats) -> Floats:
        """Turn coefficients of the basis, along the first axis, into those of the raw columns."""
        return linalg.solve_triangular(self.root, coefficients, check_finite=False)

    def raw_covariance(self, covariance: Floats) -> Floats:
        """Turn the covariance of the basis's coefficients into that of the raw columns'."""
        return self.raw(self.raw(covariance).T)
