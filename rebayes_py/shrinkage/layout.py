"""From a user's table to units: each with an observation, a precision and covariates."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, as_floats, require, require_count, require_nonnegative
from ..base.documents import typed
from ..base.errors import InputError, renumbered
from ..formulas.rows import Selection, UnknownColumnError, column_names, select
from ..formulas.syntax import Formula, parse
from ..formulas.terms import Terms
from .counts import FAMILIES

_NEEDS_PRECISION = (
    "say how precise the rows are, by one of sigma (standard errors), trials (for successes) and "
    "exposure (for counts of events), or by unit if each unit has several rows"
)
# Squares of standard errors, and their ratios, must stay within the range of floating point.
_LEAST_ERROR, _MOST_ERROR = 1e-100, 1e100


class Observed(NamedTuple):
    """The units of a table."""

    x: Floats
    #: The standard errors, trials or exposures. They are NaN where they aren't known.
    size: Floats
    #: Whether each unit has an observation.
    seen: Any
    #: The formula's columns, and the sum of its offsets.
    columns: Floats
    offset: Floats
    weights: Floats
    #: The table's own columns that the formula's right side uses, with the units' labels.
    covariates: Any

    def take(self, rows: Ints) -> "Observed":
        return Observed(*(part[rows] for part in self[:-1]), self.covariates.iloc[rows])  # type: ignore[call-arg]

    def order(self) -> Ints:
        """Return an order that depends on the units' values, and not on their places."""
        mixed = (self.columns * np.sqrt(np.arange(self.columns.shape[1]) + np.pi)).sum(axis=1)
        return np.lexsort((self.weights, self.offset, mixed, self.size, self.x))


def read_formula(formula: str, columns: list[str], arguments: dict[str, Any]) -> Formula:
    """Parse a formula, whose "." leaves out the columns that other arguments name."""
    hidden = {value for value in arguments.values() if isinstance(value, str)} & set(columns)
    while True:
        try:
            parsed = parse(formula, [name for name in columns if name not in hidden])
            break
        except UnknownColumnError as error:
            if error.name not in hidden:
                raise UnknownColumnError(error.name, columns) from None
            hidden.remove(error.name)
    if not parsed.response or parsed.wrapper == "Surv":
        raise InputError(f"the formula {formula!r} must have the form 'estimate ~ covariates'")
    if parsed.random is not None:
        raise InputError(
            "shrink gives every unit a random effect, so the formula takes no (1 | group). Name "
            "the group as unit if its rows share one θ, or else add it as a term, C(group)"
        )
    return parsed


@dataclass(frozen=True)
class Layout:
    """How a table becomes units. It is plain data, by which new tables are read too."""

    response: Terms
    terms: Terms
    #: The argument that gives the precision: "sigma", "trials" or "exposure".
    family: str
    #: The arguments that were given, each as a column's name or a number, or None for an array.
    arguments: dict[str, str | float | None]
    #: The standard deviation of the rows of one unit, if it was estimated.
    pooled: float | None = None

    @classmethod
    def learn(cls, formula: str, data: Any, arguments: dict[str, Any], missing: str) -> "Learnt":
        """Read the table that is to be fitted."""
        parsed = read_formula(formula, column_names(data), arguments)
        families = [name for name in FAMILIES if name in arguments]
        if parsed.wrapper and families:
            raise InputError(f"cbind() already gives the trials; leave {families[0]} out")
        if len(families) > 1:
            raise InputError(f"pass only one of {' and '.join(families)}")
        if not (families or parsed.wrapper or "unit" in arguments):
            raise InputError(_NEEDS_PRECISION)
        rows = select(data, parsed.columns, arguments, missing)
        with renumbered(rows.numbers):
            response, responses = Terms.of_response(parsed.response, rows.frame)
            terms, columns = Terms.learn(parsed.terms, rows.frame)
            family = "trials" if parsed.wrapper else next(iter(families), "sigma")
            reusable = {name: _reusable(value, data) for name, value in arguments.items()}
            layout = cls(response, terms, family, reusable)
            found, blocks = layout._rows(rows, responses, columns), terms.blocks(rows.frame)
        if "unit" not in arguments:
            return Learnt(layout, found, blocks, [])
        units, squares, averaged = layout._by_unit(found, rows.extras["unit"])
        if not (families or parsed.wrapper):
            degrees = found.weights.sum() - units.seen.sum()
            layout = replace(layout, pooled=_pooled_error(squares, degrees))
            units = units._replace(size=units.size * layout.pooled)
        return Learnt(layout, units, blocks, averaged)

    def read(self, data: Any, given: dict[str, Any]) -> Observed:
        """Read new rows. Those that lack the response are units with no data yet."""
        known = column_names(data)
        answered = any(name in known for name in self.response.columns)
        arguments = self._arguments(given, known, answered)
        used = [*(self.response.columns if answered else ()), *self.terms.columns]
        size = arguments.get(self.family)
        optional = {*self.response.columns, size if isinstance(size, str) else self.family}
        rows = select(data, used, arguments, "raise", optional - set(self.terms.columns))
        responses = np.full((len(rows.frame), len(self.response.names)), np.nan)
        if answered:
            some = np.flatnonzero(rows.frame[self.response.columns].notna().all(axis=1))
            if len(some):
                with renumbered(some):
                    responses[some] = self.response.matrix(rows.frame.iloc[some])
        found = self._rows(rows, responses, self.terms.matrix(rows.frame), answered)
        if "unit" in arguments:
            found = self._by_unit(found, rows.extras["unit"])[0]
        return found._replace(size=found.size * (self.pooled or 1))

    def _arguments(self, given: dict[str, Any], known: list[str], answered: bool) -> dict[str, Any]:
        """Complete the arguments for new rows by those of the fit."""
        if foreign := [name for name in given if name not in self.arguments]:
            takes = " and ".join(self.arguments) or "no other argument"
            raise InputError(f"the fit had no {foreign[0]}; its new rows take {takes}")
        found = dict(given)
        for name, value in self.arguments.items():
            if name in given:
                continue
            if isinstance(value, float) or value in known:
                found[name] = value
            elif answered and (name != "weights" or "unit" in self.arguments):
                source = "an array" if value is None else f"the column {value!r}"
                raise InputError(
                    f"the fit took {name} from {source}, which the new rows lack; pass {name}"
                )
        return found

    def _rows(
        self, rows: Selection, responses: Floats, columns: Floats, answered: bool = True
    ) -> Observed:
        """Check the observations, each of which is one row of the table."""
        name, family, x = self.response.names[0], self.family, responses[:, 0]
        no_data = FAMILIES[family].no_data
        if responses.shape[1] == 2:
            for label, counts in zip(self.response.names, responses.T, strict=True):
                require_count(label, np.nan_to_num(counts))
            size = responses.sum(axis=1)
        elif family in rows.extras:
            size = as_floats(family, rows.extras[family].to_numpy())
        else:  # Rows of one unit have one error, which is the unit of measure for now.
            size = np.where(np.isnan(x), np.nan, 1.0)
        absent, unsized = np.isnan(x), np.isnan(size)
        remedy = f"fill it in, or leave {name} missing too for a unit that has no data yet"
        require(absent | ~unsized, family, size, remedy)
        if answered and not isinstance(self.arguments.get(family), float):
            remedy = f"fill it in, or leave {family} missing too for a unit that has no data yet"
            require(~absent | unsized | (size == no_data), name, x, remedy)
        x, size = np.where(absent, 0, x), np.where(unsized, no_data, size)
        _check(family, name, x, size)
        weights = rows.column("weights", 1.0)
        require_nonnegative("weights", weights)
        sized, offset = size != no_data, self.terms.offset(rows.frame)
        size, covariates = np.where(sized, size, np.nan), rows.frame[self.terms.columns]
        return Observed(x, size, sized & ~absent, columns, offset, weights, covariates)

    def _by_unit(self, rows: Observed, labels: Any) -> tuple[Observed, float, list[str]]:
        """Return the units, the sum of squares within them, and the covariates that vary there."""
        import pandas as pd

        unit, index = pd.factorize(labels, sort=True)
        order = rows.order()  # Sums are then the same to the last digit, in any order of the rows.
        rows, unit, count = rows.take(order), unit[order], len(index)
        firsts = np.unique(unit, return_index=True)[1]
        normal = self.family == "sigma"
        information = np.nan_to_num(rows.size**-2.0 if normal else rows.size) * rows.weights
        seen = np.bincount(unit, information * rows.seen, count) > 0
        information *= rows.seen | ~seen[unit]
        totals = np.bincount(unit, information, count)
        shares = np.where(totals[unit] > 0, information, 1.0)
        shares /= np.bincount(unit, shares)[unit]

        def mean(values: Floats) -> Floats:
            start = values[firsts]  # A value that all rows share is kept exactly.
            return start + np.bincount(unit, shares * (values - start[unit]))

        if not normal and (rows.offset != rows.offset[firsts][unit]).any():
            raise InputError("the offset varies within a unit; multiply it into the exposure")
        covariates, averaged = rows.covariates.iloc[firsts].copy(), []
        for name, values in rows.covariates.items():
            codes = pd.factorize(values)[0]
            if (codes != codes[firsts][unit]).any():
                averaged.append(name)
                if values.dtype.kind in "biuf":
                    covariates[name] = mean(values.to_numpy(dtype=float))
        x = mean(rows.x) if normal else np.bincount(unit, rows.x * rows.weights, count)
        if not normal:
            require_count("the unit's weighted count", x)
        totals = np.where(totals > 0, totals, np.nan)
        columns = np.array([mean(line) for line in rows.columns.T]).reshape(-1, count).T
        covariates.index = pd.Index(index, name=labels.name or "unit")
        size, ones = totals**-0.5 if normal else totals, np.ones(count)
        units = Observed(x, size, seen, columns, mean(rows.offset), ones, covariates)
        return units, float(information @ (rows.x - x[unit]) ** 2), averaged

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"response": self.response.to_dict(), "terms": self.terms.to_dict()}

    @classmethod
    def from_dict(cls, content: Any) -> "Layout":
        response, terms = (Terms.from_dict(content[key]) for key in ("response", "terms"))
        arguments = {
            name: value if value is None or isinstance(value, str) else typed(value, float)
            for name, value in typed(content["arguments"], dict).items()
        }
        family, pooled = FAMILIES[content["family"]].argument, content["pooled"]
        if arguments.keys() - {family, "unit", "weights"} or len(response.names) not in (1, 2):
            raise ValueError("the arguments don't suit the model")
        if pooled is not None and not 0 < typed(pooled, float) < np.inf:
            raise ValueError("the pooled error is not positive")
        return cls(response, terms, family, arguments, pooled)


class Learnt(NamedTuple):
    layout: Layout
    units: Observed
    #: Each term's number of columns, and the names of what it is made of.
    blocks: list[tuple[int, set[Any]]]
    #: The covariates that vary within units.
    averaged: list[str]


def _reusable(value: Any, data: Any) -> str | float | None:
    """Return what new rows can use of an argument: a column's name, or a number."""
    import pandas as pd

    if isinstance(value, str):
        return value
    if np.isscalar(value):
        return float(value)  # type: ignore[arg-type]
    # A name alone proves nothing: np.sqrt(table.variance) is still called "variance".
    if isinstance(value, pd.Series) and isinstance(data, pd.DataFrame):
        named = isinstance(value.name, str) and value.equals(data.get(value.name))
        return value.name if named else None
    return None


def _check(family: str, name: str, x: Floats, size: Floats) -> None:
    require(abs(x) < _MOST_ERROR, name, x, "it must be finite, and under 1e100 in size")
    if family == "sigma":
        remedy = (
            "a standard error must be above 0. If it was computed from a proportion or a rate, "
            "pass the counts, with trials or exposure; if from a unit's rows, pass those, with unit"
        )
        require(size > 0, family, size, remedy)
        usable = (size > _LEAST_ERROR) & ((size < _MOST_ERROR) | (size == np.inf))
        return require(usable, family, size, "it must be from 1e-100 to 1e100, or inf for no data")
    whole = (x >= 0) & (x == np.floor(x))
    require(whole, name, x, f"with {family} it must be a whole count, 0 or more, and not a rate")
    if family == "trials":
        require_count(family, size)
        return require(x <= size, name, x, "successes can't exceed the trials")
    require_nonnegative(family, size)
    return require((size > 0) | (x == 0), name, x, "a count above 0 needs an exposure above 0")


def _pooled_error(squares: float, degrees: float) -> float:
    if degrees <= 0:
        raise InputError("no unit has two rows, so there is no error to pool; pass sigma")
    if squares == 0:
        raise InputError(
            "the rows of every unit agree exactly, so the pooled error is 0 and there is nothing "
            "to shrink; pass sigma if their error is known"
        )
    return float(np.sqrt(squares / degrees))
