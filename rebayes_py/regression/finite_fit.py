"""The results of alldist, allvc and tolfind."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import is_whole
from ..base.documents import typed
from ..base.errors import InputError
from ..base.text import counted
from ..base.threads import numerics
from .design import Design
from .em import CONVERGED, EM, Run
from .mixed import MixedFit
from .multistart import search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The search fits every number of atoms up to k, so its cost grows as k². Beyond this, use npml.
_MOST_ATOMS = 200


@dataclass(frozen=True, eq=False, repr=False)
class FiniteFit(MixedFit):
    """A `MixedFit` by EM. Its four panels are those of npmlreg.

    Attributes
    ----------
    iterations : int
        The EM steps of the run that was kept.
    """

    iterations: int
    _em: EM
    _run: Run
    _is_quadrature: bool

    _kind = "finite"

    def compare_k(self, k: int) -> "pd.DataFrame":
        """Search this model with 1 to k atoms, and tabulate the results for choosing among them.

        Parameters
        ----------
        k : int
            The largest number of atoms to try.

        Returns
        -------
        DataFrame
            By ``k``: the ``disparity``, ``df_resid``, ``aic``, ``bic``, and whether EM
            ``converged``.
        """
        import pandas as pd

        self._require_rows()
        em = self._em
        check_k(k, em)
        with numerics():
            runs = [search(em, c)[-1] for c in range(1, k + 1)] if em.quadrature else search(em, k)
        counts = [
            len(run.mixture.theta) + (not em.quadrature) * (len(run.mixture.masses) - 1)
            for run in runs
        ]
        table = pd.DataFrame(
            {"disparity": [run.disparity for run in runs]}, pd.RangeIndex(1, k + 1, name="k")
        )
        parameters = np.add(counts, [count_dispersions(em, count) for count in table.index])
        return table.assign(
            df_resid=self.nobs - np.array(counts),
            aic=table.disparity + 2 * parameters,
            bic=table.disparity + np.log(self.nobs) * parameters,
            converged=[run.status == CONVERGED for run in runs],
        )

    def plot(self, axes: Any = None, plot_opt: int = 15) -> Any:
        """Draw npmlreg's diagnostic panels.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            One for each panel. By default a new figure is made.
        plot_opt : int
            The sum of the panels wanted: 1 for the disparity, 2 for the atoms' trajectories, 4 for
            the predictions, and 8 for the units' memberships.

        Returns
        -------
        ndarray of Axes
            The axes that were drawn on.
        """
        if not (is_whole(plot_opt) and 1 <= plot_opt <= 15):
            raise InputError(f"plot_opt is {plot_opt!r}; it must be a sum of some of 1, 2, 4 and 8")
        panels = (name for bit, name in enumerate(self._panels()) if int(plot_opt) >> bit & 1)
        return self._draw(tuple(panels), axes)

    def _npmlreg_shift(self) -> float:
        lognormal = self._is_quadrature and self._design.family.link.name == "log"
        return self.rsdev**2 / 2 if lognormal else 0.0

    def _distributions(self) -> tuple[str, str]:
        return ("gq" if self._is_quadrature else "free"), "normal"

    def _facts(self) -> list[str]:
        tol = self._run.tol
        start = "a smaller fit with one atom added" if tol is None else f"tol={tol:g}"
        return [
            f"EM took {counted(self.iterations, 'step')}, starting from {start}.",
            *super()._facts(),
        ]

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        run = self._run
        paths = np.array([run.mixture.predictors.raw_atoms(theta)[:, 0] for theta in run.path])
        return super()._panel_arrays() | {
            "disparity": (np.array(run.disparities),),
            "trajectories": (paths, self._unit_residuals()),
        }

    def _to_dict(self) -> dict[str, Any]:
        own = {"iterations": self.iterations, "quadrature": self._is_quadrature}
        return super()._to_dict() | own

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        return super()._fields_from(content, design) | {
            "iterations": typed(content["iterations"], int),
            "_is_quadrature": typed(content["quadrature"], bool),
            "_em": None,
            "_run": None,
        }

    def _panels(self) -> tuple[str, ...]:
        return ("disparity", "trajectories", "predictions", "probabilities")


@dataclass(frozen=True, eq=False)
class TolScan:
    """The disparity that EM reaches from each value of ``tol``.

    Attributes
    ----------
    tol, disparity : float
        The best value, and what it reached.
    fit : FiniteFit
        The fit from it.
    table : DataFrame
        By ``tol``: the ``disparity``, the ``iterations``, and whether the run ``converged``.
    """

    tol: float
    disparity: float
    fit: FiniteFit = field(repr=False)
    table: "pd.DataFrame" = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the disparity against ``tol``.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from ..plots.regression import plot_tol_scan

        table = self.table
        arrays = table.index.to_numpy(), table.disparity.to_numpy(), table.converged.to_numpy()
        return plot_tol_scan(*arrays, (self.tol, self.disparity), ax)


def count_dispersions(em: EM, k: int) -> int:
    return em.frees_dispersion * (k if em.lam else 1)


def check_k(k: Any, em: EM) -> None:
    units = np.count_nonzero(em.design.unit_weights)
    most = _MOST_ATOMS if em.quadrature else min(units, _MOST_ATOMS)
    if not (is_whole(k) and 1 <= k <= most):
        raise InputError(
            f"k is {k!r}; with {units} units it must be a whole number from 1 to {most}"
        )
