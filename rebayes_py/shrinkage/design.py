"""The columns that a prior's location and scale depend on, and the structures made of them.

Each term's columns are centred and made orthonormal, so that one prior variance suits all its
coefficients, whatever the covariate's units or the factor's reference level.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.documents import finite_array
from ..base.errors import InputError
from ..formulas.bases import ns
from ..observations.base import InMemoryRows
from .counts import FAMILIES
from .layout import Observed
from .trend import Structure, weighted_quantile

_KNOT_LEVELS = np.array([0.05, 0.35, 0.65, 0.95])
# Standard errors within this much of each other, on the log scale, are taken as equal.
_EQUAL_ERRORS = 1e-6
# A direction with less than this share of its columns' size is rounding error.
_ALIASED = 1e-11
# The same for an eigenvalue of the design's cross-products, as a share of the largest.
_COLLINEAR = 1e-12
# A term with more columns than this, such as a factor of many levels, moves the location alone.
_MOST_SCALE_COLUMNS = 12
_NO_KNOTS = np.empty(0)

#: A term's number of columns, and the names of what it is made of.
Block = tuple[int, set[Any]]


def _log_error(family: str, size: Floats) -> Floats:
    """Return log s, or for counts the part of it that the count itself has no say in."""
    return np.log(size) * (1 if family == "sigma" else -0.5)


def _precision_columns(log_error: Floats, knots: Floats) -> Floats:
    """Return log s within its limits, which are the outer two knots, and a natural spline of it."""
    if not len(knots):
        return np.empty((len(log_error), 0))
    held = np.nan_to_num(log_error, nan=knots.mean()).clip(knots[0], knots[-1])
    curves = [ns(held, knots[1:-1], False).values] if len(knots) > 2 else []
    return np.column_stack((held, *curves))


def _knots(log_error: Floats, weights: Floats) -> Floats:
    inner = weighted_quantile(log_error, weights, _KNOT_LEVELS)
    if (width := inner[-1] - inner[0]) < _EQUAL_ERRORS:
        return _NO_KNOTS
    # Without limits, one unit with a huge error would set the slope in log s by itself.
    low, high = max(log_error.min(), inner[0] - width), min(log_error.max(), inner[-1] + width)
    inner = inner[np.diff(inner, prepend=-np.inf) > 0.01 * width]
    return np.array([low, *(inner if len(inner) > 2 else ()), high])


def _levels(block: Floats) -> Floats | None:
    """Return a block's distinct rows, if they are so few that it codes a factor."""
    mixed = (block * np.sqrt(np.arange(block.shape[1]) + np.pi)).sum(axis=1)
    firsts = np.unique(mixed, return_index=True)[1]
    return block[firsts] if len(firsts) <= block.shape[1] + 1 else None


def _whitening(centred: Floats, sizes: Floats) -> Floats:
    """Return the matrix that makes the columns orthonormal, less any that are aliased."""
    root = np.linalg.qr(centred / sizes, mode="r")
    _, lengths, directions = np.linalg.svd(root, full_matrices=False)
    kept = lengths > _ALIASED
    return directions[kept].T / lengths[kept] / sizes[:, None]


def _constant_of(columns: Floats, blocks: list[Block]) -> Floats | None:
    """Return the coefficients that make the constant 1, if the intercept or a factor does."""
    start = 0
    for width, _ in blocks:
        some, start = slice(start, start + width), start + width
        if width and (levels := _levels(columns[:, some])) is not None:
            found = np.zeros(columns.shape[1])
            found[some] = np.linalg.lstsq(levels, np.ones(len(levels)))[0]
            if np.allclose(levels @ found[some], 1, rtol=0, atol=1e-9):
                return found
    return None


@dataclass(frozen=True)
class Design:
    """An affine map from the formula's columns, and those of precision, to the design's."""

    knots: Floats
    centre: Floats
    transform: Floats

    def rows(self, family: str, units: Observed) -> InMemoryRows:
        """Return the units as rows of their likelihood."""
        kind, count = FAMILIES[family], len(units.x)
        precision = _precision_columns(_log_error(family, units.size), self.knots)
        design = np.ones((count, 1 + self.transform.shape[1]))
        design[:, 1:] = (np.hstack((units.columns, precision)) - self.centre) @ self.transform
        size, sized = np.where(units.seen, units.size, kind.no_data), ~np.isnan(units.size)
        likelihood = kind(units.x, size, design=design, offset=units.offset, sized=sized)
        return InMemoryRows(likelihood, units.weights, range(count), units.covariates.index)

    @classmethod
    def from_dict(cls, content: Any, columns: int) -> "Design":
        knots, centre = finite_array(content["knots"]), finite_array(content["centre"])
        transform = finite_array(content["transform"])
        if knots.ndim != 1 or len(knots) not in (0, 2, 5, 6) or (np.diff(knots) < 0).any():
            raise ValueError("the knots of the spline in precision are out of order")
        columns += _precision_columns(np.zeros(1), knots).shape[1]
        if centre.shape != (columns,) or len(transform) != columns:
            raise ValueError("the design doesn't suit the terms")
        return cls(knots, centre, transform if columns else np.empty((0, 0)))


class Plan(NamedTuple):
    """A design, with what fitting needs to know of it."""

    design: Design
    #: The term that each of the design's columns belongs to. The constant's is 0.
    terms: Ints
    #: The first depends on the covariates alone, and any others on precision too.
    structures: list[Structure]
    #: Maps the first structure's location to coefficients of the formula's own columns.
    to_formula: Floats

    def require_identified(self, rows: InMemoryRows, names: list[str]) -> None:
        """Refuse coefficients that maximum likelihood can't tell apart."""
        remedy = "drop terms, or use prior='auto', which shrinks the coefficients"
        if len(names) > len(rows):
            counts = f"{len(names)} coefficients but only {len(rows)} units with data"
            raise InputError(f"there are {counts}; {remedy}")
        units: Any = rows.likelihood
        location = self.structures[0].location
        mapping = self.to_formula[:, location]
        # Aliased columns of one term are not in the design. Those of different terms are.
        if len(location) < len(names):
            involved = abs(np.linalg.eigh(mapping @ mapping.T)[1][:, 0])
        else:
            columns = units.design[:, location]
            values, vectors = np.linalg.eigh(columns.T @ columns)
            if not names or values[0] > _COLLINEAR * values[-1]:
                return
            involved = abs(mapping @ vectors[:, 0]) / np.linalg.norm(mapping, axis=1)
        aliased = ", ".join(np.array(names)[involved > np.sqrt(_COLLINEAR)][:8])
        raise InputError(
            f"the units with data don't determine the coefficients of {aliased}; {remedy}"
        )


def plan(family: str, units: Observed, blocks: list[Block], precision: bool) -> Plan:
    """Make the design for these units, which must be in an order of their own."""
    log_error, used = _log_error(family, units.size), units.seen & (units.weights > 0)
    knots = _knots(log_error[used], units.weights[used]) if precision else _NO_KNOTS
    extra, own = _precision_columns(log_error, knots), units.columns.shape[1]
    columns, constant = np.hstack((units.columns, extra)), _constant_of(units.columns, blocks)
    shares = units.weights * used / (units.weights @ used)
    centre = shares @ columns
    centre[:own] *= constant is not None

    line, curve = len(blocks) + 1, len(blocks) + 2
    blocks = [*blocks, (min(extra.shape[1], 1), {line}), (max(extra.shape[1] - 1, 0), {line})]
    transform, terms, start = np.empty((len(centre), 0)), [0], 0
    centred = (columns - centre) * np.sqrt(shares)[:, None]
    for term, (width, sources) in enumerate(blocks, 1):
        some, start = slice(start, start + width), start + width
        if not width:
            continue
        part, sizes = np.eye(len(centre))[:, some], abs(columns[:, some]).max(axis=0) + 1e-300
        if term < line and (levels := _levels(columns[:, some])) is not None:
            # Every level of a factor counts alike, so a rare one is shrunk toward the others.
            values = levels - levels.mean(axis=0) * (constant is not None)
        else:
            # z:g and I(z**2) are freed of z and g, so that the origin of z doesn't matter.
            within = transform[:, [blocks[t - 1][1] <= sources for t in terms[1:]]]
            if within.size:
                part = part - within @ np.linalg.lstsq(centred @ within, centred[:, some])[0]
            values = centred @ part if within.size else centred[:, some]
        transform = np.hstack((transform, part := part @ _whitening(values, sizes)))
        terms += [term] * part.shape[1]

    to_formula = np.column_stack((np.zeros(own), transform[:own]))
    if constant is not None:
        to_formula += np.outer(constant, np.append(1, -centre @ transform))
    structures = _structures(np.array(terms), line, curve, constant is not None)
    return Plan(Design(knots, centre, transform), np.array(terms), structures, to_formula)


def _structures(terms: Ints, line: int, curve: int, intercept: bool) -> list[Structure]:
    covariates = (terms > 0) & (terms < line)
    narrow = covariates & (np.bincount(terms)[terms] <= _MOST_SCALE_COLUMNS)
    base = covariates | ((terms == 0) & intercept)
    places = np.flatnonzero

    def name(some: Any, last: str = "") -> str:
        words = ["covariates"] * bool(some.any()) + [last] * bool(last)
        return " + ".join(words) or "constant"

    plain = name(covariates) if base.any() else "zero"
    found = [Structure(plain, "constant", places(base), places(terms == 0), False)]
    scale = places((terms == 0) | narrow | (terms == line))
    if not (terms == line).any():
        if narrow.any():
            found.append(Structure(plain, name(narrow), places(base), scale, False))
        return found
    scale_name = name(narrow, "precision")
    if not intercept:  # The formula fixes the location's origin, and precision must not move it.
        return [*found, Structure(plain, scale_name, places(base), scale, True)]
    for last, words in ((line, "precision"), (curve, "precision curve")):
        if (terms == last).any():
            location = places(terms <= last)
            found.append(Structure(name(covariates, words), scale_name, location, scale, True))
    return found
