"""The estimated distribution of θ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, as_floats, frozen
from ..base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sums of probabilities carry rounding error: 0.1 + 0.7 must count as reaching 0.8.
QUANTILE_SLACK = 1 - 1e-13


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution on finitely many values of θ.

    With two components, `mean`, `var`, `cdf` and `quantile` describe each component's own
    distribution, along a last axis of length 2.

    Attributes
    ----------
    atoms : ndarray of shape (k,) or (k, 2)
        The values, sorted.
    masses : ndarray of shape (k,)
        Their probabilities: all positive, with sum 1.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> prior = rb.Prior([0, 2], [0.75, 0.25])
    >>> print(prior.mean(), prior.var(), prior.cdf(1), prior.quantile(0.9))
    0.5 0.75 0.75 2.0
    """

    atoms: Floats
    masses: Floats

    def __post_init__(self) -> None:
        atoms, masses = as_floats("atoms", self.atoms), as_floats("masses", self.masses)
        if masses.ndim != 1 or atoms.shape not in (masses.shape, (*masses.shape, 2)):
            raise InputError("atoms must have shape (k,) or (k, 2), and masses shape (k,)")
        if not (np.isfinite(atoms).all() and (masses >= 0).all() and abs(masses.sum() - 1) < 1e-6):
            raise InputError("atoms must be finite, and masses must be 0 or more with sum 1")
        atoms, place = np.unique(atoms[masses > 0], axis=0, return_inverse=True)
        masses = np.bincount(place.ravel(), masses[masses > 0])
        if abs(masses.sum() - 1) > 1e-14:
            masses = masses / masses.sum()
        object.__setattr__(self, "atoms", frozen(atoms))
        object.__setattr__(self, "masses", frozen(masses))

    def __repr__(self) -> str:
        count = len(self.masses)
        mean, sd = (np.array2string(v, precision=4) for v in (self.mean(), np.sqrt(self.var())))
        return f"<Prior: {count} atom{'s' * (count > 1)}, mean {mean}, sd {sd}>"

    def mean(self) -> Any:
        """Return the mean of θ."""
        origin = self.atoms[self.masses.argmax()]
        return origin + self.masses @ (self.atoms - origin)

    def var(self) -> Any:
        """Return the variance of θ."""
        shifted = self.atoms - self.atoms[self.masses.argmax()]
        return self.masses @ (shifted - self.masses @ shifted) ** 2

    def corr(self) -> float:
        """Return the correlation of the two components of θ: NaN if either has a single value."""
        if self.atoms.ndim == 1:
            raise InputError("θ has one component, so it has no correlation")
        shifted = self.atoms - self.atoms[self.masses.argmax()]
        covariance = self.masses @ (shifted - self.masses @ shifted).prod(axis=1)
        spread = np.sqrt(self.var()).prod()
        return float(np.clip(covariance / spread, -1, 1)) if spread else np.nan

    def cdf(self, c: ArrayLike) -> Any:
        """Return P(θ <= c), for a number or an array."""
        cuts = as_floats("c", c)
        if np.isnan(cuts).any():
            raise InputError("c is NaN; pass numbers")
        if self.atoms.ndim == 2:
            pairs = np.broadcast_to(cuts, (*cuts.shape[:-1], 2))
            return np.stack([self.marginal(i).cdf(pairs[..., i]) for i in range(2)], axis=-1)
        below = np.concatenate(([0], np.cumsum(self.masses[:-1]), [1]))
        return below[np.searchsorted(self.atoms, cuts, side="right")]

    def quantile(self, q: ArrayLike) -> Any:
        """Return the smallest atom whose cumulative probability reaches q."""
        levels = as_floats("q", q)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("q must be from 0 to 1, such as 0.9")
        if self.atoms.ndim == 2:
            return np.stack([self.marginal(i).quantile(levels) for i in range(2)], axis=-1)
        reach = np.where(levels == 1, np.inf, levels * QUANTILE_SLACK)
        return self.atoms[np.searchsorted(np.cumsum(self.masses[:-1]), reach)]

    def sample(self, size: int | tuple[int, ...] | None = None, rng: Any = None) -> Any:
        """Draw values of θ. ``rng`` is a NumPy generator or a seed."""
        return np.random.default_rng(rng).choice(self.atoms, size=size, p=self.masses)

    def marginal(self, component: int) -> "Prior":
        """Return the distribution of one component of θ: 0 or 1."""
        lines = self.atoms.reshape(len(self.masses), -1).T
        if component not in range(len(lines)):
            raise InputError(f"component is {component!r}; θ has {len(lines)}, counted from 0")
        return Prior(lines[component], self.masses)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the atoms and their masses, and return the axes."""
        from ..plots.mixture import plot_prior

        return plot_prior(self, ax)


class SmoothPrior(Prior):
    """A density, held as the masses of narrow cells."""
