"""A distribution of lifetimes that is known only by its masses on innermost intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ModelWarning, warn


@dataclass(frozen=True)
class IntervalPopulation:
    """A `Population` with its mass spread evenly within each interval. The last may have no end."""

    left: Floats
    right: Floats
    masses: Floats
    #: The hazard is averaged between these times.
    edges: Floats
    entry: float = 0.0

    @property
    def earliest(self) -> float:
        return self.entry

    @cached_property
    def above(self) -> Floats:
        """Survival just before each interval, and after the last."""
        return np.append(np.cumsum(self.masses[::-1])[::-1], 0) / self.masses.sum()

    def _place(self, times: Floats) -> tuple[Any, Floats]:
        """Return the first interval that has not ended by each time, and the share of it passed."""
        place = np.searchsorted(self.right, times, "right")
        left, right = (np.append(ends, np.inf)[place] for ends in (self.left, self.right))
        return place, np.where(times > left, np.nan_to_num((times - left) / (right - left)), 0)

    def alive(self, times: Any) -> Floats:
        place, passed = self._place(times)
        return self.above[place] - passed * np.append(self.masses, 0)[place]

    def at_risk(self, times: Any) -> Floats:
        """As `alive`, but an event at time 0 has yet to come."""
        return np.where(times > 0, self.alive(times), 1.0)

    def _lived(self, times: Floats) -> Floats:
        """Return the mean of the lesser of the lifetime and each time."""
        place, passed = self._place(times)
        whole = np.append(0, np.cumsum(self.masses * (self.left + self.right) / 2))[place]
        middle = (np.append(self.left, 0)[place] + times) / 2
        return (
            whole + passed * np.append(self.masses, 0)[place] * middle + self.alive(times) * times
        )

    def cumulative(self, start: Any, length: Any) -> Floats:
        # A start plus a length may round to just short of the jump that it is meant to reach.
        end = (start + length) * np.where(start > 0, 1 + 4e-16, 1)
        return np.maximum(np.log(self.at_risk(start) / self.alive(end)), 0)

    def log_hazard(self, times: Floats) -> Floats:
        rates = -np.diff(self.at_risk(self.edges)) / np.diff(self._lived(self.edges))
        if not len(rates):
            return np.full(np.shape(times), np.nan)
        joined = np.interp(times, (self.edges[1:] + self.edges[:-1]) / 2, rates)
        return np.where(times <= self.edges[-1], np.log(joined), np.nan)

    def remaining_life(self, times: Floats) -> Floats:
        if self.right[-1] == np.inf:
            warn(
                f"{self.masses[-1]:.3g} of the mass lies beyond the time {self.left[-1]:.6g}, and "
                "the rows don't say where, so the expected life is not identified",
                ModelWarning,
            )
            return np.full(times.shape, np.nan)
        return (self._lived(self.right[-1]) - self._lived(times)) / self.at_risk(times)
