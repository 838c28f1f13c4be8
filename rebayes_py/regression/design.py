"""A regression problem, checked and put in a well-conditioned basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..base.arrays import Floats, Ints, require, require_finite, require_nonnegative
from ..base.errors import InputError, renumbered
from ..likelihoods.base import typical
from ..likelihoods.survival import Weibull
from .families import FAMILIES, Binomial, Family, Lifetimes
from .formulas import (
    Selection,
    as_frame,
    finite_columns,
    model_matrix,
    predictors,
    select,
    variables,
)
from .links import LINKS


@dataclass(frozen=True)
class Terms:
    """How a table becomes the columns of a design. Those with random coefficients come first."""

    #: formulaic's readings of the response, of the right-hand side, and of the random part if any.
    response: Any
    fixed: Any
    random: Any
    names: tuple[str, ...]
    #: How many columns have random coefficients.
    varying: int
    #: The table's columns that the terms use.
    used: tuple[str, ...]
    #: The user's offset, trials, groups and so on: a column's name or a number, or else None.
    extras: dict[str, Any]

    def columns(self, frame: Any) -> Floats:
        parts = [
            model_matrix(spec, frame) for spec in (self.random, self.fixed) if spec is not None
        ]
        return _joined(parts, self.names, len(frame))


def _joined(parts: list[Any], names: tuple[str, ...], rows: int) -> Floats:
    found = {
        n: v for part in parts for n, v in zip(part.columns, finite_columns(part).T, strict=True)
    }
    return np.array([found[name] for name in names]).reshape(len(names), rows).T


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a regression. The raw columns are ``basis @ root``, for a triangular root.

    The basis is orthogonal with mean squares of 1, so a covariate near 2020 costs no digits.
    """

    terms: Terms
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

    @property
    def varying(self) -> Floats:
        return self.basis[:, : self.terms.varying]

    @property
    def fixed(self) -> Floats:
        return self.basis[:, self.terms.varying :]

    @property
    def units(self) -> int:
        return len(self.labels)

    @cached_property
    def unit_weights(self) -> Floats:
        """Ungrouped, a weight repeats a unit. Grouped, it repeats a row within its unit."""
        if self.groups is None:
            return self.weights
        return 1.0 * (np.bincount(self.groups, self.weights, self.units) > 0)

    @cached_property
    def _adder(self) -> Any:
        places = self.groups, np.arange(len(self.weights))
        adder = sparse.csr_array((self.weights, places), (self.units, len(self.weights)))
        adder.eliminate_zeros()
        return adder

    def by_unit(self, values: Floats) -> Floats:
        """Sum (rows,) or (lines, rows) within units."""
        if self.groups is None:
            return values
        # Line by line, as a product with the whole would first transpose it.
        return (
            self._adder @ values
            if values.ndim == 1
            else np.array([self._adder @ v for v in values]).reshape(-1, self.units)
        )

    def by_row(self, values: Floats) -> Floats:
        """Spread (..., units) over their rows."""
        return values if self.groups is None else values.take(self.groups, axis=-1)

    def within(self, values: Floats) -> Floats:
        """Subtract each unit's mean from (rows,) or (lines, rows)."""
        sizes = np.maximum(self.by_unit(np.ones(len(self.weights))), 1e-300)
        return values - self.by_row(self.by_unit(values) / sizes)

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


def _family_and_link(family: str, link: str | None, lifetimes: bool) -> tuple[Any, Any]:
    known = {name: kind for name, kind in FAMILIES.items() if lifetimes or kind is not Lifetimes}
    if (kind := known.get(str(family).lower())) is None:
        raise InputError(f"family is {family!r}; choose from {', '.join(known)}")
    if link is not None and link not in kind.links:
        raise InputError(f"link is {link!r}; the {kind.name} family takes {', '.join(kind.links)}")
    return kind, LINKS[link or kind.links[0]]


def bind(kind: Any, link: Any, response: Any, rows: Selection, lam: Any = None) -> Family:
    """Check the responses, and bind a family to them."""
    if response.shape[1] != 1:
        raise InputError(
            f"the response must be one column of numbers, not {', '.join(response.columns[:4])}; "
            "code categories as 0 and 1, and give a binomial's totals as trials"
        )
    for name, owner in (("trials", Binomial), ("event", Lifetimes), ("entry", Lifetimes)):
        if name in rows.extras and kind is not owner:
            raise InputError(f"{name} applies to the {owner.name} family only")
    name, y = response.columns[0], finite_columns(response)[:, 0]
    size = rows.column("trials", 1.0)
    if kind is Lifetimes:
        lam = np.asarray(1 / typical(y[y > 0]) if lam is None else lam)
        times = Weibull(y, np.asarray(1.0), lam, rows.column("event", 1), rows.column("entry", 0))
        times.check()
        return Lifetimes(link, times.event, size, times)
    kind.check(name, y)
    if kind is Binomial:
        require(
            (size >= 1) & (size % 1 == 0), "trials", size, "it must be a whole number, 1 or more"
        )
        require(y <= size, name, y, "successes can't exceed the trials, which are 1 by default")
    return kind(link, y / size, size)


def _orthogonal(columns: Floats, names: tuple[str, ...], used: Any) -> tuple[Floats, Floats]:
    """Return a basis and its root, refusing a column that the earlier ones already span."""
    count = int(np.count_nonzero(used))
    if count < len(names):
        raise InputError(f"there are {len(names)} coefficients but only {count} rows with weight")
    root = np.linalg.qr(columns[used], mode="r") / np.sqrt(count)
    root *= np.where(root.diagonal() < 0, -1, 1)[:, None]
    lengths = np.linalg.norm(root, axis=0)
    for place in np.flatnonzero(root.diagonal() <= 1e-11 * lengths)[:1]:
        parts = linalg.solve_triangular(root[:place, :place], root[:place, place]) * lengths[:place]
        others = [names[i] for i in np.flatnonzero(abs(parts) > 1e-7 * lengths[place])]
        cause = f"a combination of {', '.join(others)}" if others else "0 in every row"
        raise InputError(
            f"the column {names[place]} is aliased: it is {cause}; drop it from the formula"
        )
    return np.asfortranarray(linalg.solve_triangular(root, columns.T, trans="T").T), root


def build_design(
    formula: str,
    data: Any,
    family: str,
    link: str | None,
    missing: str,
    extras: dict[str, Any],
    random: str | None = None,
    lifetimes: bool = False,
) -> Design:
    """Read a formula. ``random`` is the formula of the terms whose coefficients vary, if any."""
    import pandas as pd

    kind, chosen = _family_and_link(family, link, lifetimes)
    frame = as_frame(data)
    used = variables(formula, frame)
    used += [name for name in variables(random or "1", frame) if name not in used]
    rows = select(frame, used, extras, missing)
    table = rows.frame[used].apply(
        lambda c: c.cat.remove_unused_categories() if c.dtype == "category" else c
    )
    # The unused columns are there only to be listed if a name is misspelt.
    table = pd.concat([table, rows.frame.drop(columns=used)], axis=1)
    with renumbered(rows.numbers):
        sides = model_matrix(formula, table)
        if not hasattr(sides, "lhs") or isinstance(sides.rhs, tuple):
            raise InputError(f"the formula {formula!r} must have the form 'response ~ terms'")
        parts = [sides.rhs] if random is None else [model_matrix(random, table), sides.rhs]
        varying = [] if random is None else list(getattr(parts[0], "columns", ()))
        if random is not None and (varying[:1] != ["Intercept"] or len(varying) > 2):
            raise InputError(f"random is {random!r}; it must be '~ 1', or one slope as in '~ age'")
        names = tuple(dict.fromkeys([*varying, *sides.rhs.columns]))
        if not names:
            raise InputError(f"the formula {formula!r} has no terms to fit")
        columns = _joined(parts, names, len(table))
        bound = bind(kind, chosen, sides.lhs, rows)
        offset, weights = rows.column("offset", 0), rows.column("weights", 1)
        require_finite("offset", offset)
        require_nonnegative("weights", weights)
    groups, labels = None, table.index
    if "groups" in rows.extras:
        groups, labels = pd.factorize(rows.extras["groups"], sort=True)
        labels = pd.Index(labels, name=rows.extras["groups"].name)
    terms = Terms(
        sides.lhs.model_spec,
        sides.rhs.model_spec,
        None if random is None else parts[0].model_spec,
        names,
        len(varying),
        predictors([part.model_spec for part in parts], frame),
        {name: None if np.ndim(extras[name]) else extras[name] for name in rows.extras},
    )
    basis, root = _orthogonal(columns, names, weights > 0)
    return Design(
        terms, bound, basis, root, offset, weights, groups, labels, table.index, rows.numbers
    )
