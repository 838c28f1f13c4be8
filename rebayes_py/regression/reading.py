"""From a formula and a table to a `Design`, refusing what can't be fitted."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ..base.arrays import Floats, require, require_count, require_finite, require_nonnegative
from ..base.errors import InputError, ModelWarning, renumbered, warn
from ..formulas.rows import Crossed, Selection, column_names, select
from ..formulas.syntax import Formula, Side, parse
from ..formulas.terms import INTERCEPT, Terms
from .design import Design, ModelTerms
from .families import FAMILIES, Binomial, Family
from .lifetime_family import BASELINES, Lifetimes, bind_lifetimes
from .links import LINKS

# A column is aliased if the earlier ones leave under this share of its length: a little more than
# the rounding error of a QR decomposition.
_ALIASED = 1e-11
# In naming the columns that it is a combination of, shares under this are rounding error.
_CONTRIBUTES = 1e-7


def family_and_link(family: str, link: str | None, lifetimes: bool) -> tuple[Any, Any]:
    known = FAMILIES | (BASELINES if lifetimes else {})
    if (kind := known.get(str(family).lower())) is None:
        raise InputError(f"family is {family!r}; choose from {', '.join(known)}")
    if link is not None and link not in kind.links:
        raise InputError(f"link is {link!r}; the {kind.name} family takes {', '.join(kind.links)}")
    return kind, LINKS[link or kind.links[0]]


def _unwrapped(terms: ModelTerms, kind: Any, response: Floats, rows: Selection) -> tuple[int, Any]:
    """Return the place of the response proper, and the rows with what cbind or Surv gives."""
    import pandas as pd

    if not terms.wrapper:
        return 0, rows
    if terms.wrapper == "Surv" and not issubclass(kind, Lifetimes):
        raise InputError("a response in Surv() needs family='weibull', 'gompertz' or 'piecewise'")
    if terms.wrapper == "cbind":
        if kind is not Binomial:
            raise InputError("a response in cbind() needs family='binomial'")
        for name, counts in zip(terms.response.names, response.T, strict=True):
            require_count(name, counts)
        place, given = 0, {"trials": response.sum(axis=1)}
    else:
        place, given = response.shape[1] - 2, {"event": response[:, -1]}
        if place:
            given["entry"] = response[:, 0]
    if twice := sorted(given.keys() & rows.extras.keys()):
        raise InputError(f"{terms.wrapper}() already gives {twice[0]}; leave that argument out")
    return place, replace(rows, extras=rows.extras | {k: pd.Series(v) for k, v in given.items()})


def bind(
    kind: Any, link: Any, terms: ModelTerms, response: Floats, rows: Selection, fitted: Any = None
) -> Family:
    """Check the responses, and bind a family to them. New rows come with the ``fitted`` one."""
    place, rows = _unwrapped(terms, kind, response, rows)
    if "trials" in rows.extras and kind is not Binomial:
        raise InputError("trials applies to the binomial family only")
    for name in ("event", "entry", "right"):
        if name in rows.extras and not issubclass(kind, Lifetimes):
            raise InputError(f"{name} applies to the weibull family and the other lifetimes only")
    name, y = terms.response.names[place], response[:, place]
    size = rows.column("trials", 1.0)
    if issubclass(kind, Lifetimes):
        return bind_lifetimes(kind, link, y, rows, fitted)
    if terms.proportions:
        y = Binomial.successes(name, y, size, rows.column("weights", 1) > 0)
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
    for place in np.flatnonzero(root.diagonal() <= _ALIASED * lengths)[:1]:
        parts = linalg.solve_triangular(root[:place, :place], root[:place, place]) * lengths[:place]
        others = [names[i] for i in np.flatnonzero(abs(parts) > _CONTRIBUTES * lengths[place])]
        cause = f"a combination of {', '.join(others)}" if others else "0 in every row"
        raise InputError(
            f"the column {names[place]} is aliased: it is {cause}; drop it from the formula"
        )
    return np.asfortranarray(linalg.solve_triangular(root, columns.T, trans="T").T), root


def _basis(columns: Floats, terms: ModelTerms, used: Any) -> tuple[Floats, Floats]:
    """Centred random coefficients get a basis of their own, in which their mean is 0 too."""
    if not terms.centred:
        return _orthogonal(columns, terms.names, used)
    parts = slice(terms.varying), slice(terms.varying, None)
    bases, roots = zip(
        *(_orthogonal(columns[:, p], terms.names[p], used) for p in parts), strict=True
    )
    return np.asfortranarray(np.hstack(bases)), linalg.block_diag(*roots)


def in_brackets(random: str) -> str:
    """Rewrite npmlreg's way of naming the groups, "~ age | boy", as "~ (age | boy)"."""
    terms, bar, _ = str(random).rpartition("|")
    bare = bar and terms.count("(") == terms.count(")")
    return f"~ ({random.rpartition('~')[2]})" if bare else random


def _with_random_effect(
    formula: Formula, random: str | None, extras: dict[str, Any], columns: list[str]
) -> tuple[Formula, dict[str, Any]]:
    """Merge a random effect in the formula with the arguments ``random`` and ``groups``."""
    side: Side | None = None
    if random is not None:
        own = parse(in_brackets(random), columns)
        side = own.random or own.terms
        if own.groups:
            if formula.groups not in ((), own.groups):
                raise InputError(
                    "the formula and random name different groups, and nested or crossed random "
                    "effects are not fitted"
                )
            formula = replace(formula, random=formula.random or side, groups=own.groups)
    if formula.random is None:
        return replace(formula, random=side), extras
    if side is None:
        raise InputError("the formula has a random effect, which needs npml or allvc")
    groups = formula.groups[0] if len(formula.groups) == 1 else Crossed(formula.groups)
    given = extras.get("groups")
    if given is not None and not (isinstance(given, str) and given == groups):
        raise InputError(
            "the formula's random effect names the groups; leave groups out, as nested or crossed "
            "random effects are not fitted"
        )
    if side.expressions and side != formula.random:
        raise InputError("the formula's random effect names its terms; leave random out")
    return formula, extras | {"groups": groups}


def _learn_terms(
    formula: Formula, rows: Selection, extras: dict[str, Any], can_centre: bool
) -> tuple[ModelTerms, Floats, Floats]:
    """Return the fitted terms, the responses and the raw columns."""
    response, responses = Terms.of_response(formula.response, rows.frame)
    side, random, varying, centred = formula.terms, None, np.zeros((len(responses), 0)), False
    if formula.random is not None:
        random, varying = Terms.learn(formula.random, rows.frame)
        if not formula.random.has_intercept or random.offsets:
            raise InputError(
                "the random effect must be an intercept, as in '~ 1' or (1 | group), or that and "
                "slopes, as in '~ age + dose' or (age + dose | group)"
            )
        centred = can_centre and not side.has_intercept and bool(side.products)
        if not centred and not side.has_intercept:
            warn(
                "the formula removes the intercept, but a random effect of free shape has a free "
                "mean, so its atoms still hold one. For a random effect of mean 0, use "
                "alldist or allvc with random_distribution='normal'",
                ModelWarning,
            )
            side = side.with_intercept()
    fixed, columns = Terms.learn(side, rows.frame)
    first = random.names if random else []
    kept = [place for place, name in enumerate(fixed.names) if centred or name not in first]
    if not (names := (*first, *(fixed.names[place] for place in kept))):
        raise InputError("the formula has no terms to fit")
    if names.count(INTERCEPT) > 1:
        raise InputError(f"two terms would both be called {INTERCEPT}; rename the table's column")
    reusable = {name: None if np.ndim(extras[name]) else extras[name] for name in rows.extras}
    terms = ModelTerms(
        response, formula.wrapper, fixed, random, kept, names, len(first), centred, reusable
    )
    return terms, responses, np.hstack((varying, columns[:, kept]))


def _weights_as_trials(terms: ModelTerms, rows: Selection) -> tuple[ModelTerms, Selection]:
    """Take a binomial's weights as the trials behind its proportions, as R does."""
    import pandas as pd

    require_nonnegative("weights", trials := rows.column("weights", 1))
    columns = {"trials": np.where(trials > 0, trials, 1), "weights": 1.0 * (trials > 0)}
    extras = rows.extras | {name: pd.Series(values) for name, values in columns.items()}
    terms = replace(
        terms, proportions=True, extras=terms.extras | {"trials": terms.extras["weights"]}
    )
    return terms, replace(rows, extras=extras)


def _refuse_several_groupings(groups: Any, columns: list[str]) -> None:
    if isinstance(groups, str):
        names = [] if groups in columns else [name.strip() for name in re.split("[/+*,]", groups)]
    else:
        names = list(groups) if isinstance(groups, list | tuple) else []
    named = 1 < len(set(map(str, names))) == len(names) and all(n in columns for n in names)
    if named or len(getattr(groups, "shape", ())) > 1:
        raise InputError(
            "groups names several groupings, and nested or crossed random effects are not fitted. "
            "Give one column, and put the other in the formula as a factor; or write (1 | a:b) "
            "for one effect for each combination"
        )


def build_design(
    formula: str,
    data: Any,
    family: str,
    link: str | None,
    missing: str,
    extras: dict[str, Any],
    random: str | None = None,
    lifetimes: bool = False,
    can_centre: bool = False,
) -> Design:
    """Read a formula. ``random`` is the formula of the terms whose coefficients vary, if any.

    ``can_centre`` says that the method can hold the random effect's mean at 0.
    """
    import pandas as pd

    kind, chosen = family_and_link(family, link, lifetimes)
    known = column_names(data)
    _refuse_several_groupings(extras.get("groups"), known)
    parsed, extras = _with_random_effect(parse(formula, known), random, extras, known)
    if not parsed.response:
        raise InputError(f"the formula {formula!r} must have the form 'response ~ terms'")
    rows = select(data, parsed.columns, extras, missing)
    with renumbered(rows.numbers):
        terms, responses, columns = _learn_terms(parsed, rows, extras, can_centre)
        if kind is Binomial and "weights" in rows.extras and "trials" not in rows.extras:
            y = responses[:, 0]
            if not terms.wrapper and ((y > 0) & (y < 1)).any():
                terms, rows = _weights_as_trials(terms, rows)
        bound = bind(kind, chosen, terms, responses, rows)
        offset = rows.column("offset", 0) + terms.fixed.offset(rows.frame)
        weights = rows.column("weights", 1)
        require_finite("offset", offset)
        require_nonnegative("weights", weights)
    groups, labels = None, rows.frame.index
    if "groups" in rows.extras:
        groups, labels = pd.factorize(rows.extras["groups"], sort=True)
        labels = pd.Index(labels, name=rows.extras["groups"].name)
    basis, root = _basis(columns, terms, weights > 0)
    return Design(
        terms, bound, basis, root, offset, weights, groups, labels, rows.frame.index, rows.numbers
    )
