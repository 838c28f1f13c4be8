"""A discrete distribution, drawn from its support points and masses."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ..base.arrays import Floats
from .axes import FITTED, plain


def draw_atoms(ax: Axes, atoms: Floats, masses: Floats, names: Sequence[str] = ()) -> Axes:
    """Draw stems for one coordinate, or for two, discs whose areas show the masses."""
    if atoms.ndim == 2:
        first, second = map(plain, names or ("θ₁", "θ₂"))
        sizes = 4 + 400 * masses / masses.max()
        ax.scatter(atoms[:, 0], atoms[:, 1], s=sizes, color=FITTED, alpha=0.6, linewidths=0)
        ax.set(xlabel=first, ylabel=second, title="Prior (area shows mass)")
        ax.margins(0.1)
        return ax
    ax.vlines(atoms, 0, masses, color=FITTED)
    ax.plot(atoms, masses, "o", color=FITTED, markersize=4)
    ax.set(xlabel=plain(names[0]) if names else "θ", ylabel="mass", title="Prior", ylim=(0, None))
    return ax
