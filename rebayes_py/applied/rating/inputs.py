"""From the arguments of `credibility` to a checked `Portfolio`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import (
    Floats,
    Ints,
    as_column,
    as_floats,
    as_weights,
    in_memory,
    require,
    require_count,
    require_finite,
    require_nonnegative,
)
from ...base.errors import InputError, ModelWarning, RowError, warn
from ...base.labels import shared_index
from .portfolio import Portfolio

KINDS = ("counts", "amounts", "ratios")
# Recoveries up to this share of the losses are taken as corrections to them.
_MOST_NEGATIVE = 0.1
# Counts look like money if they are typically this large, with several periods or with one...
_LARGE_COUNT, _LARGE_LONE_COUNT = 100, 1000
# ...and have this many times the Poisson variance.
_WILD_DISPERSION = 20
# They do too if a tenth are 0 and nine tenths of the others are this large.
_GAP_ABOVE_ZERO = 50
# A row is a giant if it has over half of all claims, at this many times the rate of the rest.
_GIANT_RATE = 50


@dataclass(frozen=True, eq=False)
class Experience:
    """The user's rows. Those without exposure are still among them."""

    portfolio: Portfolio
    kind: str
    #: Each row's place in the user's input.
    numbers: Ints
    #: The pandas index of the user's rows, and that of the result. Either may be None.
    row_index: Any
    index: Any
    #: The name of the last period with exposure, if there are periods.
    last_period: str | None


def checked_experience(given: dict[str, Any], kind: str) -> Experience:
    """Check claims, exposure, weights, risk and period, and sort the rows."""
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}; choose 'counts', 'amounts' or 'ratios'")
    given = in_memory(given)
    claims, exposure = _claims_and_exposure(given["claims"], given["exposure"], kind)
    weights, row_index = as_weights(given["weights"], len(claims)), shared_index(given)
    if not weights @ exposure > 0:
        raise InputError("there are no rows with weight and exposure above 0 to fit")
    time, last = np.zeros(len(claims)), None
    if given["risk"] is None:
        if given["period"] is not None:
            raise InputError("period needs risk, to say which rows are the same risk's")
        order = np.arange(len(claims))
        portfolio = Portfolio(order, claims, exposure, time, weights)
        return Experience(portfolio, kind, order, row_index, row_index, None)

    risk, labels = _numbered("risk", given["risk"], len(claims))
    if given["period"] is None:
        order = np.argsort(risk, kind="stable")
    else:
        period, names = _numbered("period", given["period"], len(claims))
        time = _times(names)[period]
        latest = np.where(weights * exposure > 0, time, -np.inf).argmax()
        last = str(names[period[latest]])
        order = np.lexsort((time, risk))
        twice = (np.diff(risk[order]) == 0) & (np.diff(time[order]) == 0)
        if twice.any():
            row = int(order[1:][twice].min())
            raise RowError(
                row,
                f"risk {labels[risk[row]]!s:.40} has period {names[period[row]]!s:.40} a second "
                "time; add such rows together, or drop the copy",
            )
    repeats = np.empty(len(labels))
    repeats[risk[::-1]] = weights[::-1]
    remedy = "it counts risks, so it must be the same in all of a risk's rows. Volume is exposure"
    require(weights == repeats[risk], "weights", weights, remedy)
    portfolio = Portfolio(risk[order], claims[order], exposure[order], time[order], repeats)
    return Experience(portfolio, kind, order, row_index, labels, last)


def _claims_and_exposure(given: Any, volume: Any, kind: str) -> tuple[Floats, Floats]:
    """Return the totals and the exposure of each row."""
    exposure, claims = as_column("exposure", volume), as_floats("claims", given)
    if kind == "ratios" and claims.shape == exposure.shape:  # Without exposure it is 0 / 0.
        claims = np.where(exposure == 0, 0, claims)
    claims = as_column("claims", claims)
    if claims.ndim and exposure.ndim and len(claims) != len(exposure):
        raise InputError(
            f"exposure has {len(exposure)} values but claims has {len(claims)}; pass one per row, "
            "or a single number"
        )
    require_nonnegative("exposure", exposure)
    claims, exposure = np.broadcast_arrays(np.atleast_1d(claims), exposure)
    require_finite("claims", claims)
    if kind == "counts":
        remedy = "a count is a whole number. For money, set kind to 'amounts' or 'ratios'"
        require(claims == np.floor(claims), "claims", claims, remedy)
        require_count("claims", claims)
    elif kind == "ratios":
        claims = claims * exposure
    remedy = "a claim is impossible with exposure 0, so correct the row or drop it"
    require((exposure > 0) | (claims == 0), "claims", claims, remedy)
    if (negative := claims < 0).any():
        if -claims[negative].sum() > _MOST_NEGATIVE * claims[~negative].sum():
            raise RowError(
                int(negative.argmax()),
                "claims is negative, and such rows are too large to be recoveries. For values of "
                "either sign, use shrink",
            )
        warn(
            f"claims is negative in {negative.sum():,} of {len(claims):,} rows. buhlmann_straub "
            "uses them as they are; gamma, npmle and the back-test take them as no loss",
            ModelWarning,
        )
    return claims, exposure


def _numbered(name: str, values: Any, rows: int) -> tuple[Ints, Any]:
    """Return a number for each row's label, and the sorted labels."""
    import pandas as pd

    title = getattr(values, "name", None) or name
    if not isinstance(values, pd.Series | pd.Index | pd.Categorical | list | tuple):
        values = np.asarray(values)
    if np.ndim(values) != 1 or len(values) != rows:
        raise InputError(
            f"{name} has shape {np.shape(values)} for {rows} rows; pass a label for each row"
        )
    codes, labels = pd.factorize(pd.Series(values), sort=True)
    if codes.min() < 0:
        raise RowError(int(codes.argmin()), f"{name} is missing; fill it in, or drop the row")
    return codes, labels.rename(title)


def _times(names: Any) -> Floats:
    """Place the distinct periods in time, with the nearest two of them 1 apart."""
    import pandas as pd

    if isinstance(names, pd.CategoricalIndex):
        if names.ordered:
            return names.codes.astype(float)
        names = pd.Index(names.to_numpy())
    if isinstance(names, pd.PeriodIndex):
        times = names.asi8.astype(float)
    elif names.dtype.kind in "biuf":
        times = names.to_numpy(dtype=float)
    else:
        times = _read_times([str(name).strip() for name in names])
    if not np.isfinite(times).all():
        raise InputError("period must be finite")
    gaps = np.diff(np.unique(times))
    return (times - times.min()) / (gaps.min() if len(gaps) else 1)


def _read_times(names: list[str]) -> Floats:
    """Read numbers, ISO dates and labels such as "Y7" or "2019 Q3", whose order is beyond doubt."""
    import pandas as pd

    if not np.isnan(numbers := pd.to_numeric(np.array(names, dtype=object), "coerce")).any():
        return numbers.astype(float)
    if all(re.match(r"\d{4}-\d\d-\d\d", name) for name in names):
        dates = pd.to_datetime(names, format="ISO8601", errors="coerce", utc=True)
        if not dates.hasnans:
            days = np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
            months = np.round(days / (365.25 / 12))  # These differ in length, but count alike.
            return months if (np.diff(np.sort(days)) >= 28).all() else days
    parts = [re.findall(r"\d+", name) for name in names]
    if len({re.sub(r"\d+", "0", name) for name in names}) == 1:
        fields = np.array(parts, dtype=float)
        if fields.shape[1] <= 1:
            return fields.sum(axis=1)
        year_first, year_last = (all(len(part[end]) == 4 for part in parts) for end in (0, -1))
        if year_last and not year_first:
            fields = fields[:, ::-1]
            if fields.shape[1] == 3 and fields[:, 1].max() > 12:  # The month came first.
                fields = fields[:, [0, 2, 1]]
        order = np.unique(fields, axis=0, return_inverse=True)[1].ravel()
        if year_first or (year_last and _order_is_sure(fields, order)):
            return order.astype(float)
    raise InputError(
        f"the order of periods such as {names[0]!r:.40} and {names[-1]!r:.40} can't be told; use "
        "numbers, dates such as 2019-12-31, or labels such as 2019 Q4"
    )


def _order_is_sure(fields: Floats, order: Ints) -> bool:
    """Return whether labels that ended in a year have one order, be it day or month that leads."""
    if fields.shape[1] != 3:
        return fields.shape[1] == 2
    swapped = np.unique(fields[:, [0, 2, 1]], axis=0, return_inverse=True)[1].ravel()
    return bool(fields[:, 2].max() > 12 or (order == swapped).all())


def warn_of_money(rows: Portfolio) -> None:
    """Warn if counts are large and erratic, as amounts are. All rows have exposure."""
    if not (positive := rows.claims > 0).any():
        return
    repeats = rows.repeats[rows.risk]
    low, typical = np.quantile(rows.claims[positive], [0.1, 0.5])
    if low >= _GAP_ABOVE_ZERO and np.average(~positive, weights=repeats) >= 0.1:
        sign = f"many are 0 and nearly all others are {low:,.0f} or more"
    elif typical >= (_LARGE_COUNT if rows.replicates else _LARGE_LONE_COUNT):
        expected = rows.exposure * (rows.observed[rows.risk] if rows.replicates else rows.mean)
        pearson = repeats @ np.where(expected > 0, (rows.claims - expected) ** 2 / expected, 0)
        dispersion = pearson / (rows.replicates or repeats.sum())
        if dispersion < _WILD_DISPERSION:
            return
        sign = f"they are typically {typical:,.0f}, with {dispersion:,.0f} times a count's variance"
    else:
        return
    warn(
        f"claims are taken as counts, but look like money: {sign}. If they are, set kind to "
        "'amounts' for totals, or to 'ratios' for amounts per unit of exposure",
        ModelWarning,
    )


def warn_of_giant(rows: Portfolio) -> None:
    """Warn if one row, out of line with its exposure, outweighs all other claims."""
    row, weights = rows.claims.argmax(), rows.repeats[rows.risk]
    giant, total = weights[row] * rows.claims[row], weights @ rows.claims
    usual = np.median(rows.claims[rows.claims > 0]) if giant > 0 else np.inf
    rate = (total - giant) / (weights @ rows.exposure)
    least = _GIANT_RATE * max(usual, rate * rows.exposure[row])
    if giant > total / 2 and rows.claims[row] > least:
        warn(
            f"one row's claims, {rows.claims[row]:,.0f}, are {giant / total:.0%} of the total, so "
            "it sways every premium. Check it, and consider capping large losses and pricing the "
            "excess apart",
            ModelWarning,
        )
