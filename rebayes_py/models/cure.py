"""A cured share: mass at frailty 0, where log frailty is minus infinity.

A fit holds that mass on an atom that is merely low enough to stand for it. Its place is arbitrary,
so it must enter no mean, quantile, table or figure.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats
from ..observations.base import InMemoryRows
from ..priors.discrete import Prior, SmoothPrior
from ..priors.posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CuredPrior(Prior):
    """A `Prior` of log frailty whose lowest atoms stand for minus infinity.

    `mean` and `var` are those of the units that are not cured, and a `quantile` among the cured is
    -inf.
    """

    #: The atoms up to this value are the cured ones.
    _cut: float
    #: The class of the prior that this one was made from.
    _plain: type[Prior] = Prior

    @property
    def cured(self) -> float:
        """The share of the units that are cured."""
        return float(self.masses[self.atoms <= self._cut].sum())

    @property
    def _continuous(self) -> bool:  # type: ignore[override]
        return self._plain._continuous

    def _uncured(self) -> Prior | None:
        if not (kept := self.atoms > self._cut).any():
            return None
        return self._plain(self.atoms[kept], self.masses[kept] / self.masses[kept].sum())

    def _shown(self, values: Any) -> Any:
        return np.where(values <= self._cut, -np.inf, values)[()]

    def mean(self) -> Any:
        return others.mean() if (others := self._uncured()) else np.float64(-np.inf)

    def var(self) -> Any:
        return others.var() if (others := self._uncured()) else np.float64(0)

    def _quantile(self, levels: Floats) -> Any:
        return self._shown(super()._quantile(levels))

    def _sample(self, size: Any, rng: np.random.Generator) -> Any:
        return self._shown(super()._sample(size, rng))

    def _size(self) -> str:
        return f"{super()._size()}, {100 * self.cured:.3g}% cured"

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {"kind": self._plain._kind}

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"atoms": self._shown(self.atoms).tolist(), "cured": self.cured}

    def _draw(self, ax: "Axes | None", names: tuple[str, ...]) -> "Axes":
        from ..plots.axes import panel

        ax = others._draw(ax, names) if (others := self._uncured()) else panel(ax)
        ax.set_title(f"Prior of the uncured ({100 * self.cured:.3g}% are cured)")
        return ax


def with_cured_share(prior: Any, cut: float) -> Any:
    """Mark a prior's atoms up to the cut as cured, if it has any such."""
    if type(prior) not in (Prior, SmoothPrior) or prior.atoms[0] > cut:
        return prior
    return CuredPrior(prior.atoms, prior.masses, cut, type(prior))


def _frailty_powers(cut: float, unit: float, theta: Floats) -> Floats:
    """Return whether θ is cured, and its frailty in a unit and the square of that."""
    frailty = np.where(theta <= cut, 0, np.exp(theta - unit))
    return np.column_stack((theta <= cut, frailty, frailty**2))


def _may_be_cured(lowest: float, rows: InMemoryRows) -> Floats:
    """Return 1 for the rows with no event, whose likelihood does not fall toward frailty 0."""
    with np.errstate(all="ignore"):
        lower, low = rows.likelihood.kernel(np.array([[lowest - 10], [lowest]]))
    return 1.0 * (lower > low - 1)


def frailty_columns(posterior: Posterior, lower: Any, upper: Any) -> dict[str, Any]:
    """Describe frailty itself, given the ends of the intervals for its log."""
    prior = posterior._prior._as_atoms()
    cut, unit = getattr(prior, "_cut", -np.inf), float(prior.atoms[-1])
    moments = posterior.expect(partial(_frailty_powers, cut, unit))
    possible = posterior._rows.per_row(partial(_may_be_cured, float(prior.atoms[0])))
    return {
        "frailty_mean": moments[:, 1] * np.exp(unit),
        "frailty_sd": np.sqrt(np.maximum(moments[:, 2] - moments[:, 1] ** 2, 0)) * np.exp(unit),
        "frailty_lower": np.exp(lower),
        "frailty_upper": np.exp(upper),
        "cured": moments[:, 0] * possible,
    }


class CuredPosterior(Posterior):
    """The `Posterior` of log frailty under a `CuredPrior`.

    `mean`, `sd` and `mode` are those given that the unit is not cured. A quantile, or the lower end
    of an interval, that falls among the cured is -inf. `to_frame` adds frailty itself, as
    ``frailty_mean``, ``frailty_sd``, ``frailty_lower`` and ``frailty_upper``, and ``cured``.
    """

    _prior: CuredPrior

    def cured(self) -> Floats:
        """Return each unit's chance of being cured. It is 0 for a unit that has had an event.

        Returns
        -------
        ndarray of shape (n,)
        """
        lowest = float(self._prior.atoms[0])
        return self.cdf(self._prior._cut) * self._rows.per_row(partial(_may_be_cured, lowest))

    def _each(self, method: str, *arguments: Any) -> Any:
        if method not in ("mean", "sd", "mode"):
            found = super()._each(method, *arguments)
            return self._prior._shown(found) if method == "quantile" else found
        if (others := self._prior._uncured()) is None:
            return self.cured() * 0 - (0 if method == "sd" else np.inf)
        return Posterior(others, self._rows)._each(method)

    def _ends(self, level: float, calibrate: bool) -> Any:
        ends = super()._ends(level, calibrate)
        # A companion prior spreads the cured share over low values, which are as arbitrary.
        among = (self.cured() >= (1 - level) / 2)[:, None, None] & np.array([True, False])
        return np.where(among | (ends <= self._prior._cut), -np.inf, ends)

    def to_frame(self, level: float = 0.95, *, calibrate: bool = True) -> "pd.DataFrame":
        lower, upper = self.interval(level, calibrate=calibrate)
        logs = {"posterior_mean": self.mean(), "posterior_sd": self.sd()}
        logs |= {"lower": lower, "upper": upper}
        return self._table(logs | frailty_columns(self, lower, upper), calibrate)

    to_frame.__doc__ = Posterior.to_frame.__doc__
