"""Lifetimes, posed for fitting: with late entry allowed for, and time split at a baseline's cuts.

On split time a piecewise-constant baseline is a term like any other, with a coefficient for each
piece after the first. Once that is fitted the rows are joined again.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Floats, Ints, as_flag, as_floats
from ..base.errors import InputError, ModelWarning, warn
from ..models.life_tables import thin_start
from ..observations.base import InMemoryRows
from .design import Design
from .lifetime_entries import seem_truncated
from .lifetime_family import Lifetimes, PiecewiseTimes

# By default each piece has at least this many events, which fix its rate to about 25%.
_EVENTS_PER_PIECE, _MOST_DEFAULT_PIECES = 15, 10
# Each piece multiplies the rows and adds a coefficient to the search.
_MOST_PIECES = 100
# A piece's column is aliased if the terms leave under this share of its length.
_ALIASED = 1e-9


def with_baseline(design: Design, cuts: Any, truncated: bool | None = None) -> Design:
    """Apply the options that only lifetimes have. With a random effect, allow for late entry."""
    family = design.family
    if cuts is not None and not isinstance(family, PiecewiseTimes):
        raise InputError("cuts applies to the piecewise family only")
    if not isinstance(family, Lifetimes):
        if truncated is not None:
            raise InputError("truncated applies to the families of lifetimes only")
        return design
    if design.terms.varying:
        if truncated is None:
            columns = family.entered, family.times.x, family.y
            truncated = seem_truncated(family.origin, *columns, design.groups)
        family = family.allowing_for_entry(design.groups, as_flag("truncated", truncated))
        spells = family.times.with_columns(entry=family.entered)
        rows = InMemoryRows(spells, design.weights, design.numbers).informative()
        if family.before_entry() is not None and (note := thin_start(rows)):
            warn(note, ModelWarning)
    if isinstance(family, PiecewiseTimes):
        _require_piecewise(design, family)
        times = _checked_cuts(family.times.x[family.y * design.weights > 0], cuts)
        baseline = family.times.with_columns(cuts=times, log_rates=np.zeros(len(times) + 1))
        family = replace(family, times=baseline)
    return replace(design, family=family)


def _require_piecewise(design: Design, family: Lifetimes) -> None:
    if family.times.bracketed().any():
        raise InputError(
            "the piecewise family can't take interval-censored times; use the weibull or the "
            "gompertz family, or turnbull"
        )
    if design.terms.varying and design.groups is None:
        raise InputError(
            "with one row per unit, a piecewise baseline can't be told from the frailty. Give "
            "groups, or use glm"
        )
    if design.terms.varying and design.by_unit(family.y).max() <= 1:
        warn(
            "no group has more than one event, so only the covariates can tell the piecewise "
            "baseline from the frailty, and barely; consider glm",
            ModelWarning,
        )


def _checked_cuts(deaths: Floats, cuts: Any) -> Floats:
    if cuts is None:
        count = int(np.clip(len(deaths) // _EVENTS_PER_PIECE, 2, _MOST_DEFAULT_PIECES))
        times = np.quantile(deaths, np.arange(1, count) / count, method="inverted_cdf")
        return np.unique(times[times < deaths.max()])
    times = np.atleast_1d(as_floats("cuts", cuts))
    if times.ndim > 1 or not ((times >= 0).all() and (np.diff(times) > 0).all()):
        raise InputError("cuts must be the times at which the hazard may change, in rising order")
    times = times[(times > 0) & (times < np.inf)]  # The outer ends may be given, or not.
    if len(times) >= _MOST_PIECES:
        raise InputError(f"there are {len(times):,} cuts, and there must be under {_MOST_PIECES}")
    events = np.bincount(np.searchsorted(times, deaths), minlength=len(times) + 1)
    if not events.all():
        raise InputError(
            f"the piece {piece_names(times)[events.argmin()]} has no event, so its hazard has no "
            "estimate; leave out a cut beside it"
        )
    return times


def piece_names(cuts: Floats) -> list[str]:
    ends = [f"{time:.10g}" for time in (0, *cuts)]
    return [*(f"({a}, {b}]" for a, b in pairwise(ends)), f"({ends[-1]}, inf)"]


def _pieces(family: Any) -> tuple[Ints, Ints]:
    """Return for each split row the row that it comes from, and its piece."""
    times = family.times
    last = np.searchsorted(times.cuts, times.x)
    counts = last + 1 - np.minimum(np.searchsorted(times.cuts, times.entry, "right"), last)
    rows = np.repeat(np.arange(len(last)), counts)
    return rows, (last + 1 - np.cumsum(counts))[rows] + np.arange(len(rows))


def split(design: Design) -> Design:
    """Return a row for each piece that a row lives through, if the baseline is piecewise."""
    if not isinstance(design.family, PiecewiseTimes):
        return design
    rows, piece = _pieces(design.family)
    family = design.family.take(rows)
    cuts = family.at(1.0).cuts
    low, high = np.append(0, cuts)[piece], np.append(cuts, np.inf)[piece]
    event = family.y * (family.times.x <= high)
    start, end = family.times.entry.clip(low, high), family.times.x.clip(low, high)
    times = family.times.with_columns(x=end, event=event, entry=start, right=None)
    times = times.with_columns(log_rates=np.zeros(len(cuts) + 1))
    basis = np.hstack((design.basis[rows], piece[:, None] == np.arange(1, len(cuts) + 1)))
    root: Any = np.linalg.qr(basis[design.weights[rows] > 0], mode="r")
    if len(root) < basis.shape[1] or (abs(root.diagonal()) < _ALIASED * len(rows) ** 0.5).any():
        raise InputError("the terms already tell the pieces of time apart; drop those, or the cuts")
    names = (*design.terms.names, *(f"time in {name}" for name in piece_names(cuts)[1:]))
    return replace(
        design,
        terms=replace(design.terms, names=names),
        family=replace(family, y=event, times=times, entered=family.entered.clip(low, high)),
        basis=np.asfortranarray(basis),
        root=block_diag(design.root, np.eye(len(cuts))),
        offset=design.offset[rows],
        weights=design.weights[rows],
        groups=None if design.groups is None else design.groups[rows],
        index=design.index[rows],
        numbers=design.numbers[rows],
        unrepeated=None if design.unrepeated is None else design.unrepeated[rows],
    )


def joined(design: Design, fields: dict[str, Any]) -> dict[str, Any]:
    """Turn the fields of a fit to ``split(design)`` into those of a fit to the design itself."""
    if not isinstance(family := design.family, PiecewiseTimes):
        return fields
    count = len(design.terms.names) - design.terms.varying
    log_rates = np.append(0, fields["params"].to_numpy()[count:])
    family = replace(family, times=family.times.with_columns(log_rates=log_rates))
    rows, piece = _pieces(family)
    last, nobs = np.append(np.diff(rows) > 0, True), float(design.weights.sum())
    if "_own" in fields:
        fields = fields | {
            "_own": _without_pieces(fields["_own"], count),
            "_other_maxima": fields["_other_maxima"][:, : 1 + count],
            "_find_errors": partial(_errors_without_pieces, fields["_find_errors"], count),
        }
    return fields | {
        "params": fields["params"].iloc[:count],
        "nobs": nobs,
        "df_resid": fields["df_resid"] - fields["nobs"] + nobs,
        "deviance": 2 * float(design.weights @ family.saturated(1.0) - fields["loglik"]),
        "_design": replace(design, family=family),
        "_covariance": fields["_covariance"][:count, :count],
        "_eta": (fields["_eta"] - log_rates[piece])[last],
    }


def _without_pieces(fit: Any, count: int) -> Any:
    """Keep the random intercept and the first coefficients of a `Candidate`."""
    kept = slice(1 + count)
    return replace(fit, estimates=fit.estimates[kept], covariance=fit.covariance[kept, kept])


def _errors_without_pieces(find_errors: Callable[[], Any], count: int) -> Any:
    errors = find_errors()
    return replace(
        errors,
        covariance=errors.covariance[:count, :count],
        df=errors.df[: 1 + count],
        between=errors.between[: 1 + count],
        rival=errors.rival and _without_pieces(errors.rival, count),
    )
