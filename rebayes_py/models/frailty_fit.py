"""The result of fitting a mixture of lifetimes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats, as_number, require_positive
from ..base.errors import InputError
from ..base.threads import numerics
from ..likelihoods.log_rates import UNEXPOSED
from ..likelihoods.survival import Lifetime
from ..mixture.figures import draw_fit
from ..mixture.fit import Fit
from ..mixture.new_rows import per_row_names
from ..observations.base import InMemoryRows, Rows
from ..observations.sketch import sampled
from ..prior_classes.staggered_entry import log_marginal_given_entry
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from .cure import CuredPosterior, CuredPrior, with_cured_share
from .curve_errors import CurveErrors
from .frailty import DiscreteFrailty
from .life_tables import expected_kaplan_meier, observed_survival
from .populations import FrailPopulation
from .survival_curves import PLOTTED_TIMES, FrailtyCurves

_CURED = (
    "the prior has a cured share of {:.4g}, whose frailty is 0 and log frailty -inf. Means and "
    "standard deviations of log frailty are those of the units that are not cured. Tables add "
    "frailty itself, and each unit's chance of being cured"
)
_CURED_IN_VERSION_1 = (
    "the lowest atom stands for frailty 0, a cured share. Its exact place is arbitrary, and so are "
    "means of log frailty: summarise frailty itself, by expect(np.exp), or fit again"
)
_ALL_BUT_CURED = (
    "a share of {:.3g} has a frailty too low to be told from 0. A smooth prior spreads it over "
    "arbitrary values, which move the means of log frailty: summarise frailty itself, by "
    "expect(np.exp), or use prior='npmle', which reports a cured share"
)
_NO_BANDS = (
    "this fit was saved by an earlier release, without what confidence bands and plots need; fit "
    "and save it again"
)
_AT_ONCE = (
    "the highest atom stands for events that came at once, as left-censored rows allow. Its exact "
    "place is arbitrary, and so are means of frailty and the hazard at the start: use quantiles"
)
# An atom stands for an infinite one if it changes the chance of every row by less than this.
_UNSEEN = 1e-6
# A smooth prior gets a note if this share of it has hardly any chance of an event in the follow-up.
_NOTABLE_SHARE, _HARDLY = 0.02, 0.01
_TIMES = ("x", "event", "entry", "right")
# The information is summed over this many rows, which gives standard errors to about 1%.
_INFORMING_ROWS = 20_000


def extreme_frailties(rows: Rows) -> dict[str, float]:
    """Return the log frailties beyond which no row could tell one from 0, or from infinity."""

    def met(part: InMemoryRows) -> Floats:
        times = cast(Lifetime, part.informative().likelihood)
        logs = least = times.rates().log_exposure
        if times.right is not None:
            logs = np.where(times.bracketed(), np.logaddexp(logs, times.log_window()), logs)
            least = np.where(least == UNEXPOSED, logs, least)
        return np.array([np.max(logs, initial=-np.inf), -np.min(least, initial=np.inf)])

    with numerics():
        most, least = rows.reduce(met, np.maximum) * (1, -1)
    return {"cured_below": np.log(_UNSEEN) - most, "at_once": np.log(-np.log(_UNSEEN)) - least}


def _column_ranges(rows: Rows) -> dict[str, Floats]:
    """Return the least and greatest value of each column, and of the latest times of its parts."""

    def ranges(part: InMemoryRows) -> dict[str, Floats]:
        times = cast(Lifetime, part.likelihood)
        columns = times.columns() | {"time": np.asarray(times.last_time())}
        return {name: np.array([values.min(), values.max()]) for name, values in columns.items()}

    with numerics():
        return rows.reduce(
            ranges, lambda a, b: {name: np.sort([*a[name], *b[name]])[[0, -1]] for name in a}
        )


def _chosen_baseline(likelihood: Any, ranges: dict[str, Floats], fixed: dict[str, Any]) -> Lifetime:
    """Return one baseline, asking for each value that the rows don't share."""
    names = [name for name in likelihood.columns() if name not in _TIMES]
    if unknown := set(fixed) - {*names, "entry"}:
        raise TypeError(f"curves take {', '.join(names)} and entry, not {unknown.pop()!r}")
    values = {}
    for name in names:
        low, high = ranges[name]
        if name not in fixed and low != high:
            span = f", from {low:.4g} to {high:.4g}" if low < high else ""
            raise InputError(
                f"the fit has one {name} per row{span}; say which the curve is for, such as "
                f"{name}={np.nan_to_num((low + high) / 2, nan=1):.2g}"
            )
        values[name] = np.asarray(as_number(name, fixed.get(name, low)))
        require_positive(name, values[name])
    return likelihood.with_columns(x=np.ones(1), event=None, entry=None, right=None, **values)


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyFit(Fit, FrailtyCurves):
    """A `Fit` of lifetimes, which also has survival curves with confidence bands.

    With staggered entry the prior is that at the earliest entry, and ``gap`` shows only that it is
    stationary. A row's `density` is that given its survival to its own entry.

    With a cured share, ``prior.cured`` is its size, and means of log frailty are among the others.
    Posteriors then have `CuredPosterior.cured`, and their tables describe frailty itself.
    """

    def __post_init__(self) -> None:
        cut = self._facts.get("cured_below", -np.inf)
        object.__setattr__(self, "prior", with_cured_share(self.prior, cut))

    def plot(self, axes: Any = None) -> Any:
        if not isinstance(self.prior, CuredPrior):
            return super().plot(axes)
        others = self.prior._uncured() or Prior(self.prior.atoms, self.prior.masses)
        axes = draw_fit(others, self._fitted_rows(), self._draw_data, axes)
        axes[1].clear()
        self.prior._draw(axes[1], self._rows.likelihood.names())
        axes[2].set_title("Bayes rule, if not cured")
        return axes

    plot.__doc__ = Fit.plot.__doc__

    def log_density(self, *args: Any, **named: Any) -> Floats:
        return self._rows_for(args, named).per_row(partial(log_marginal_given_entry, self.prior))

    log_density.__doc__ = Fit.log_density.__doc__

    @cached_property
    def _ranges(self) -> dict[str, Floats]:
        if len(self._rows):
            return _column_ranges(self._rows)
        known = self._rows.likelihood.columns()
        known |= {
            name: self._facts.get(name, np.nan)
            for name in (*per_row_names(self._rows.likelihood), "time")
        }
        return {name: np.full(2, value, dtype=float) for name, value in known.items()}

    @property
    def _origin(self) -> float:
        """The time at which the prior holds. Files of format version 1 name none."""
        if (origin := cast(Lifetime, self._rows.likelihood).origin) is not None:
            return origin
        low, high = self._ranges.get("entry", (0.0, 0.0))
        return float(low) if low == high else 0.0

    @cached_property
    def _errors(self) -> CurveErrors:
        if "band_root" in self._facts:
            saved = {name.removeprefix("band_"): values for name, values in self._facts.items()}
            return CurveErrors.from_dict(saved, others=0)
        if not self._record.prior_class._is_estimated:
            return CurveErrors(self.prior._as_atoms(), np.zeros(1), np.zeros((2, 1)))
        if not len(self._rows):
            raise InputError(_NO_BANDS)
        with numerics():
            smooth = (self._calibration.companion() or self.prior)._as_atoms()
            rows = sampled(self._rows.distinct(), _INFORMING_ROWS)
            return CurveErrors.estimated(Prior(smooth.atoms, smooth.masses), rows)

    def _description(self) -> dict[str, Any]:
        facts = self._facts
        if len(self._rows):
            # Curves can do without an argument that was given per row but had one value.
            ranges = {name: self._ranges[name] for name in per_row_names(self._rows.likelihood)}
            alike = {k: v[0] for k, v in ranges.items() if v[0] == v[1] and k not in _TIMES}
            bands = {f"band_{name}": values for name, values in self._errors.to_dict().items()}
            facts = {**facts, "time": self._last_time(), **alike, **bands}
        return super()._description() | {"facts": facts}

    def _cured(self) -> bool:
        return isinstance(self.prior, CuredPrior) or bool(self._facts.get("cured"))

    def _posterior_of(self, rows: Rows) -> Posterior:
        kind = CuredPosterior if isinstance(self.prior, CuredPrior) else Posterior
        return kind(self.prior, rows, self._calibration)

    def _under(self, prior: Prior, fixed: dict[str, Any], cured: bool = False) -> FrailPopulation:
        baseline = _chosen_baseline(self._rows.likelihood, self._ranges, fixed)
        followed = self._origin, bool(self._facts.get("staggered")), fixed.get("entry")
        return FrailPopulation.followed(DiscreteFrailty(prior), baseline, *followed, cured)

    def _population(self, fixed: dict[str, Any]) -> FrailPopulation:
        return self._under(self.prior._as_atoms(), fixed, self._cured())

    def _variations(self, fixed: dict[str, Any]) -> Iterator[FrailPopulation]:
        return (self._under(prior, fixed) for prior, _ in self._errors.moves())

    def _last_time(self) -> float:
        if np.isnan(last := self._ranges["time"][1]):
            raise InputError(_NO_BANDS)
        return float(last)

    def _observed(self) -> Rows | None:
        return self._rows if len(self._rows) else None

    def _proof(self) -> list[str]:
        if not self._facts.get("staggered"):
            return super()._proof()
        meaning = (
            f"Entry is staggered, so the prior is that at the earliest entry, {self._origin:.6g}, "
            "and each row's likelihood is divided by its marginal survival to entry."
        )
        if not (kind := self._record.prior_class)._is_estimated:
            return [kind._proof(), meaning]
        if not kind._refines_grid:
            meaning += " This class is fitted among the entrants, at the NPMLE's chance of entry."
        return [
            meaning,
            "That is not a convex problem, so the gap shows stationarity only: no small change of "
            "the prior gains, but a distant prior might.",
        ]

    def _remarks(self) -> tuple[str, ...]:
        notes = list(super()._remarks())
        if isinstance(self.prior, CuredPrior):
            notes.append(_CURED.format(self.prior.cured))
        elif self._cured():
            notes.append(_CURED_IN_VERSION_1)
        elif self.prior._continuous and "cured_below" in self._facts:
            share = self.prior.cdf(self._facts["cured_below"] + np.log(_HARDLY / _UNSEEN))
            notes += [_ALL_BUT_CURED.format(share)] if share > _NOTABLE_SHARE else []
        if not self.prior._continuous and self.prior.atoms[-1] > self._facts.get("at_once", np.inf):
            notes.append(_AT_ONCE)
        return tuple(notes)

    def _draw_data(self, rows: InMemoryRows, ax: Any) -> None:
        from ..plots.survival import Band, plot_fitted_survival

        if cast(Lifetime, rows.likelihood).complete():
            return super()._draw_data(rows, ax)
        if any(np.ptp(v) for k, v in rows.likelihood.columns().items() if k not in _TIMES):
            fitted, band = expected_kaplan_meier(self.prior, rows), None
        else:
            times = self._plotted_times(self._origin, PLOTTED_TIMES)
            fitted = times, self.survival(times)
            band = Band(*self.confidence_band("survival", times), 0.95, False)
        plot_fitted_survival(ax, observed_survival(rows, self._origin), fitted, band)
