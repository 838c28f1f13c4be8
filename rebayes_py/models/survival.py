"""Mixtures of lifetimes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack, cast

import numpy as np

from ..base.arrays import Column, Floats, as_number, require_nonnegative, require_positive
from ..base.errors import InputError
from ..likelihoods.survival import Gompertz, Lifetime, Weibull
from ..mixture.fit import Fit
from ..mixture.new_rows import per_row_names
from ..mixture.npmle import Options, npmle
from ..observations.base import InMemoryRows, Rows
from .frailty import DiscreteFrailty
from .life_tables import expected_kaplan_meier, kaplan_meier
from .registry import model
from .survival_curves import Curves, Population

_CURED = (
    "the lowest atom stands for frailty 0, a cured share. Its exact place is arbitrary, and so are "
    "means of log frailty: summarise frailty itself, by expect(np.exp), or use quantiles"
)


def column_ranges(rows: Rows) -> dict[str, Floats]:
    """Return the least and greatest value of each column, and of the log hazard that rows met."""

    def ranges(part: InMemoryRows) -> dict[str, Floats]:
        likelihood = cast(Lifetime, part.likelihood)
        columns = likelihood.columns() | {"exposure": likelihood.averageable().log_exposure}
        return {name: np.array([values.min(), values.max()]) for name, values in columns.items()}

    return rows.reduce(
        ranges, lambda a, b: {name: np.sort([*a[name], *b[name]])[[0, -1]] for name in a}
    )


def chosen_baseline(
    likelihood: Any, ranges: dict[str, Floats], fixed: dict[str, Any]
) -> tuple[Lifetime, float]:
    """Return one baseline and time of entry, asking for each value that the rows don't share."""
    names = [name for name in likelihood.columns() if name not in ("x", "event", "entry")]
    if unknown := set(fixed) - {*names, "entry"}:
        raise TypeError(f"curves take {', '.join(names)} and entry, not {unknown.pop()!r}")
    values = {}
    for name in (*names, "entry"):
        low, high = ranges.get(name, (0.0, 0.0))
        if name not in fixed and name != "entry" and low != high:
            span = f", from {low:.4g} to {high:.4g}" if low < high else ""
            raise InputError(
                f"the fit has one {name} per row{span}; say which the curve is for, such as "
                f"{name}={np.nan_to_num((low + high) / 2, nan=1):.2g}"
            )
        values[name] = np.asarray(as_number(name, fixed.get(name, low if low == high else 0.0)))
        (require_nonnegative if name == "entry" else require_positive)(name, values[name])
    entry = float(values.pop("entry"))
    return likelihood.with_columns(x=np.ones(1), event=None, entry=None, **values), entry


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyFit(Fit, Curves):
    """A `Fit` of lifetimes, which also has survival curves."""

    @cached_property
    def _ranges(self) -> dict[str, Floats]:
        if len(self._rows):
            return column_ranges(self._rows)
        known = self._rows.likelihood.columns()
        known |= {
            name: self._facts.get(name, np.nan) for name in per_row_names(self._rows.likelihood)
        }
        return {name: np.full(2, value, dtype=float) for name, value in known.items()}

    def _description(self) -> dict[str, Any]:
        # Curves can do without an argument that was given per row but had one value.
        ranges = {name: self._ranges[name] for name in per_row_names(self._rows.likelihood)}
        alike = {k: v[0] for k, v in ranges.items() if v[0] == v[1] and k not in ("x", "event")}
        return super()._description() | {"facts": {"cured": self._cured(), **alike}}

    def _cured(self) -> bool:
        if not len(self._rows):
            return bool(self._facts.get("cured"))
        if not self.prior._continuous:
            return bool(self.prior.atoms[0] + self._ranges["exposure"][1] < np.log(1e-6))
        return False

    def _population(self, fixed: dict[str, Any]) -> Population:
        baseline, entry = chosen_baseline(self._rows.likelihood, self._ranges, fixed)
        return Population(DiscreteFrailty(self.prior._as_atoms()), baseline, entry, self._cured())

    def _remarks(self) -> tuple[str, ...]:
        if self._cured():
            return (*super()._remarks(), _CURED)
        return super()._remarks()

    def _draw_data(self, rows: InMemoryRows, ax: Any) -> None:
        from ..plots.survival import plot_fitted_survival

        if cast(Lifetime, rows.likelihood).complete():
            return super()._draw_data(rows, ax)
        plot_fitted_survival(ax, kaplan_meier(rows), expected_kaplan_meier(self.prior, rows))


@model(Weibull)
def Weibullmix(
    x: Column,
    alpha: Column,
    lam: Column = 1.0,
    event: Column = None,
    entry: Column = None,
    **options: Unpack[Options],
) -> FrailtyFit:
    """Weibull frailty mixture: the cumulative hazard is exp(θ) (lam x)^alpha.

    Parameters
    ----------
    x : array of shape (n,)
        The lifetimes.
    alpha : float or array of shape (n,)
        The Weibull shape.
    lam : float or array of shape (n,)
        The baseline rate, per unit of x.
    event : array of shape (n,), optional
        1 where the event was seen, 0 where x is right-censored. By default all were seen.
    entry : array of shape (n,), optional
        When each unit came under observation. The prior is that of the units that entered.

    See Also
    --------
    Gompertzmix : For a hazard that grows exponentially.
    gamma_frailty : The same lifetimes under a Gamma frailty.

    Notes
    -----
    A unit of log frailty θ survives to x with the probability S(x) = exp(-exp(θ) (lam x)^alpha). An
    event contributes the density -S'(x), and a censored time S(x). The mixing distribution of θ
    maximises the marginal likelihood.

    References
    ----------
    Heckman, J. and Singer, B. (1984). A method for minimizing the impact of distributional
    assumptions in econometric models for duration data. Econometrica 52, 271-320.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lung = rb.datasets.load("lung")
    >>> rb.Weibullmix(lung.days, alpha=2, lam=1 / 365, event=lung.died).survival([365]).round(1)
    array([0.4])
    """
    return npmle(Weibull(x, alpha, lam, event, entry), **options)._as(FrailtyFit)


@model(Gompertz)
def Gompertzmix(
    x: Column,
    alpha: Column,
    theta: Column,
    event: Column = None,
    entry: Column = None,
    **options: Unpack[Options],
) -> FrailtyFit:
    """Gompertz frailty mixture: the hazard is exp(v) theta exp(alpha x), for a log frailty v.

    Parameters
    ----------
    x : array of shape (n,)
        The lifetimes.
    alpha : float or array of shape (n,)
        The rate at which the hazard grows, per unit of x.
    theta : float or array of shape (n,)
        The baseline hazard at time 0.
    event : array of shape (n,), optional
        1 where the event was seen, 0 where x is right-censored. By default all were seen.
    entry : array of shape (n,), optional
        When each unit came under observation. The prior is that of the units that entered.

    See Also
    --------
    Weibullmix : For a hazard that is a power of time.

    Notes
    -----
    A unit of log frailty v survives to x with the probability S(x) = exp(-exp(v) theta (exp(alpha
    x) - 1) / alpha). An event contributes the density -S'(x), and a censored time S(x). The mixing
    distribution of v maximises the marginal likelihood.

    References
    ----------
    Heckman, J. and Singer, B. (1984). A method for minimizing the impact of distributional
    assumptions in econometric models for duration data. Econometrica 52, 271-320.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Gompertzmix([80], alpha=0.1, theta=1e-5).hazard([80]).round(3)
    array([0.1])
    """
    return npmle(Gompertz(x, alpha, theta, event, entry), **options)._as(FrailtyFit)
