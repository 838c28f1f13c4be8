"""The result of `turnbull`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ..base.arrays import Floats, Ints, as_number, frozen, require_nonnegative
from ..base.documents import finite_array, typed, typed_list, write_document
from ..base.text import Text, counted, fact_lines
from ..mixture.saving import outcome_from_dict
from ..observations.base import Rows
from ..solvers.dispatch import Attempt
from ..solvers.matrix import block_slices
from .curve_errors import STEP
from .innermost import Innermost
from .interval_population import IntervalPopulation
from .survival_curves import Curves, checked_times

# For the errors, neighbouring intervals are merged in this many groups, smallest in the tails.
_MOST_GROUPS = 60
# This many pseudo-observations make the information invertible, and change no error that matters.
_RIDGE = 1e-3
_INTERVALS_SHOWN = 30


def error_root(support: Innermost, masses: Floats, counts: Floats) -> tuple[Ints, Floats]:
    """Group the intervals that have mass. Return a root of the covariance of their log masses."""
    cdf = np.append(0, np.cumsum(masses)) / masses.sum()
    ends = cdf[1:][masses > 0]
    edges = ends
    if len(ends) > _MOST_GROUPS:
        wanted = expit(np.linspace(logit(ends[0]), logit(ends[-2]), _MOST_GROUPS - 1))
        edges = np.union1d(ends[np.searchsorted(ends, wanted).clip(None, len(ends) - 1)], ends[-1])
    shares = np.diff(bounds := np.append(0, edges))
    information = np.diag(_RIDGE * shares)
    for rows in block_slices(len(counts), len(edges)):
        low, high = cdf[support.first[rows], None], cdf[support.stop[rows], None]
        scores = np.diff(bounds.clip(low, high)) / np.maximum(high - low, 1e-300) - shares
        information += (scores.T * counts[rows]) @ scores
    scale = np.sqrt(np.maximum(shares, 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return np.searchsorted(edges, ends), vectors / np.sqrt(values.clip(_RIDGE)) / scale[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class TurnbullFit(Curves):
    """The NPMLE of a distribution of lifetimes. It has the curves of a frailty fit.

    Survival is identified only outside `intervals`. Within one it is drawn as a straight line, and
    `survival_bounds` gives its range. The hazard is that of a life table, on a few spans of time
    whose middles are joined by lines.

    Attributes
    ----------
    intervals : ndarray of shape (k, 2)
        The innermost intervals (left, right] that have mass. Equal ends stand for a single time.
    masses : ndarray of shape (k,)
        Their probabilities.
    loglik : float
        The weighted sum of the logs of the rows' probabilities.
    gap : float
        No distribution of lifetimes can beat ``loglik`` by more than this.
    converged : bool
        Whether ``gap`` is at most ``tol`` times ``nobs``.
    solver : str
        The solver whose answer this is.
    attempts : tuple
        Each solver that ran, with its ``solver``, ``status``, ``iterations`` and ``gap``.
    nobs : float
        The total weight of the rows that carry information.
    """

    intervals: Floats
    masses: Floats
    loglik: float
    gap: float
    converged: bool
    solver: str
    attempts: tuple[Attempt, ...]
    nobs: float
    _last: float
    #: Each interval's group, and a square root of the covariance of the groups' log masses.
    _groups: Ints
    _root: Floats

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<turnbull fit: {self.nobs:,.10g} observations, "
            f"{counted(len(self.masses), 'interval')}, loglik {self.loglik:.4f}, "
            f"gap {self.gap:.2g} ({self.solver}, {state})>"
        )

    def survival_bounds(self, t: ArrayLike) -> tuple[Any, Any]:
        """Return the least and the greatest survival at t among the curves that fit equally well.

        Parameters
        ----------
        t : float or array
            The times.

        Returns
        -------
        lower, upper : float or ndarray
            They differ only within one of the `intervals`.
        """
        units, times = self._fitted, checked_times(self._fitted, t)
        ended = np.searchsorted(units.right, times, "right")
        begun = np.maximum(np.searchsorted(units.left, times), ended)
        return units.above[begun], units.above[ended]

    def summary(self) -> str:
        """Describe the fit, its certificate, and the survival curve with its 95% band.

        Returns
        -------
        str
        """
        facts = {
            "observations": f"{self.nobs:,.10g}",
            "log-likelihood": f"{self.loglik:.4f}",
            "gap": f"{self.gap:.2g} ({'converged' if self.converged else 'NOT CONVERGED'})",
            "solver": "; ".join(f"{a.solver} {a.status}" for a in self.attempts),
            "median": self._median(),
        }
        lines = ["turnbull: nonparametric maximum likelihood survival curve", ""]
        lines += fact_lines(facts)
        lines += ["", "No distribution has a log-likelihood that is higher by more than the gap."]
        lines += [
            "Survival is identified only outside these intervals. It is given after each.",
            "",
        ]
        finite = np.flatnonzero(self.intervals[:, 1] < np.inf)
        shown = finite[:: len(finite) // _INTERVALS_SHOWN + 1]
        ends = self.intervals[shown, 1]
        table = *self.intervals[shown].T, self.masses[shown], self.survival(ends)
        names = "left", "right", "mass", "survival", "lower 95%", "upper 95%"
        lines.append("".join(f"{name:>12}" for name in names))
        for row in zip(*table, *self.confidence_band("survival", ends), strict=True):
            lines.append(
                "".join(f"{value:>12.{6 if i < 2 else 4}g}" for i, value in enumerate(row))
            )
        if len(shown) < len(finite):
            lines.append(f"These are {len(shown)} of the {len(finite):,} finite intervals.")
        if len(finite) < len(self.masses):
            lines.append(f"The mass {self.masses[-1]:.4g} lies beyond {self.intervals[-1, 0]:.6g}.")
        return Text("\n".join(lines))

    def _median(self) -> str:
        left, right = self.intervals[np.argmax(self._fitted.above[1:] <= 0.5 + 1e-9)]
        if right == np.inf:
            return f"beyond {left:.6g}"
        return f"{left:.6g}" if left == right else f"between {left:.6g} and {right:.6g}"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, without its rows. `load` reads it, with its curves and bands.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.
        """
        write_document(path, self._to_dict())

    def _to_dict(self) -> dict[str, Any]:
        return self._json() | {"last": self._last, "groups": self._groups, "root": self._root}

    def _json(self) -> dict[str, Any]:
        names = "nobs", "loglik", "gap", "converged", "solver"
        return {
            "model": "turnbull",
            **{name: getattr(self, name) for name in names},
            "attempts": [asdict(attempt) for attempt in self.attempts],
            "left": self.intervals[:, 0].tolist(),
            "right": self.intervals[:, 1].tolist(),
            "masses": self.masses.tolist(),
        }

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        left, masses, root = (finite_array(content[key]) for key in ("left", "masses", "root"))
        intervals = frozen(np.column_stack((left, typed_list(content["right"], float))))
        groups = np.array(typed_list(content["groups"], int))
        ordered = (np.diff(intervals.ravel(), prepend=0) >= 0).all() and masses.min() > 0
        if not (
            ordered and root[groups].shape == (len(masses), len(root)) == (len(left), len(root))
        ):
            raise ValueError("the intervals, their masses and their errors don't agree")
        last = typed(content["last"], float)
        outcome = outcome_from_dict(content)
        return cls(intervals, masses, **outcome, _last=last, _groups=groups, _root=root)

    def _edges(self, fineness: int) -> Floats:
        """Cut time into spans for the hazard. As in a histogram, they grow as a cube root."""
        finite = self.intervals[:, 1] < np.inf
        ends, cdf = self.intervals[finite, 1], np.cumsum(self.masses[finite])
        count = fineness * max(int(np.cbrt(self.nobs * cdf[-1:].sum())), 1)
        # The first and the last spans hold less, as the hazard often changes fastest there.
        levels = np.sin(np.arange(1, count) / count * np.pi / 2) ** 2 * cdf[-1:].sum()
        inner = ends[np.searchsorted(cdf[:-1], levels)] if len(ends) else ends
        last = min(self._last, self.intervals[-1, 1])
        return np.unique([0, *inner[inner < ends.max(initial=0)], last])

    @cached_property
    def _fitted(self) -> IntervalPopulation:
        left, right = self.intervals.T
        return IntervalPopulation(left, right, self.masses, self._edges(1))

    def _population(self, fixed: dict[str, Any]) -> IntervalPopulation:
        if unknown := fixed.keys() - {"entry"}:
            raise TypeError(f"these curves take entry, not {unknown.pop()!r}")
        require_nonnegative("entry", np.asarray(entry := as_number("entry", fixed.get("entry", 0))))
        return replace(self._fitted, entry=entry) if entry else self._fitted

    def _variations(self, fixed: dict[str, Any]) -> Iterator[IntervalPopulation]:
        # Which intervals get mass is much a matter of chance, so each is widened to meet the next.
        units = self._population(fixed)
        wide, middles = units.left < units.right, (units.left[1:] + units.right[:-1]) / 2
        left = np.where(wide, np.append(0, middles), units.left)
        right = np.where(wide, np.append(middles, max(units.right[-1], self._last)), units.right)
        yield (units := replace(units, left=left, right=right))
        for steps in STEP * self._root.T:
            masses = self.masses * np.exp(steps[self._groups])
            yield replace(units, masses=masses / masses.sum())

    def _extremes(self, fixed: dict[str, Any]) -> list[IntervalPopulation]:
        """Put each interval's mass as early and as late as it might lie, and halve the spans."""
        units = self._population(fixed)
        early = np.where(units.left < units.right, np.nextafter(units.left, np.inf), units.left)
        late = np.minimum(units.right, np.finfo(float).max / 4)
        moved = [replace(units, left=ends, right=ends) for ends in (early, late)]
        return [*moved, replace(units, edges=self._edges(2))]

    def _last_time(self) -> float:
        return self._last

    def _plotted_times(self, start: float, count: int) -> Floats:
        """Add the ends of the intervals, so that the curve's corners and jumps are sharp."""
        ends = self.intervals[:: len(self.masses) // (3 * count) + 1].ravel()
        ends = np.concatenate((ends, np.nextafter(ends, 0)))
        return np.union1d(
            super()._plotted_times(start, count), ends[(ends > start) & (ends <= self._last)]
        )

    def _observed(self) -> Rows | None:
        """There is no model, so the curve is what the rows show."""
        return None
