"""Regressions whose random effect has a chosen number of atoms: alldist, allvc and tolfind."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import (
    Column,
    Floats,
    as_flag,
    as_floats,
    as_number,
    as_probability,
    is_whole,
    require_positive,
    require_whole,
)
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.threads import numerics
from .design import build_design
from .em import CONVERGED, EM, SPIKE, Run
from .mixed import MixedFit, mixed_fields
from .multistart import search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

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

    def compare_k(self, k: int) -> "pd.DataFrame":
        """Search this model with 1 to k atoms, and tabulate the results for choosing among them."""
        import pandas as pd

        em = self._em
        _check_k(k, em)
        with numerics():
            runs = [search(em, c)[-1] for c in range(1, k + 1)] if em.quadrature else search(em, k)
        counts = [
            len(run.mixture.theta) + (not em.quadrature) * (len(run.mixture.masses) - 1)
            for run in runs
        ]
        table = pd.DataFrame(
            {"disparity": [run.disparity for run in runs]}, pd.RangeIndex(1, k + 1, name="k")
        )
        parameters = np.add(counts, [_dispersions(em, count) for count in table.index])
        return table.assign(
            df_resid=self.nobs - np.array(counts),
            aic=table.disparity + 2 * parameters,
            bic=table.disparity + np.log(self.nobs) * parameters,
            converged=[run.status == CONVERGED for run in runs],
        )

    def _facts(self) -> dict[str, str]:
        start = "a split or added atom" if self._run.tol is None else f"tol {self._run.tol:g}"
        return {"EM": f"{self.iterations} steps from {start}", **super()._facts()}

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
        """Draw the disparity against ``tol``, and return the axes."""
        from ..plots.regression import plot_tol_scan

        return plot_tol_scan(self, ax)


def _dispersions(em: EM, k: int) -> int:
    return em.design.family.has_dispersion * (k if em.lam else 1)


def _check_k(k: Any, em: EM) -> None:
    units = np.count_nonzero(em.design.unit_weights)
    most = _MOST_ATOMS if em.quadrature else min(units, _MOST_ATOMS)
    if not (is_whole(k) and 1 <= k <= most):
        raise InputError(
            f"k is {k!r}; with {units} units it must be a whole number from 1 to {most}"
        )


def _prepare(given: dict[str, Any]) -> EM:
    """Check the arguments that the three functions share."""
    if given["random_distribution"] not in ("np", "gq"):
        raise InputError("random_distribution must be 'np', or 'gq' for Gauss-Hermite quadrature")
    require_whole("max_iter", given["max_iter"])
    extras = {name: given.get(name) for name in ("offset", "weights", "trials", "groups")}
    reading = (given[name] for name in ("formula", "data", "family", "link", "missing"))
    formula, data, family, link, missing = reading
    quadrature, lam = given["random_distribution"] == "gq", as_probability("lam", given["lam"])
    can_centre = quadrature or (is_whole(given["k"]) and given["k"] == 1)
    random = given["random"] or "~ 1"
    design = build_design(
        formula, data, family, link, missing, extras, random, can_centre=can_centre
    )
    if given.get("needs_groups") and design.groups is None:
        raise InputError(
            "allvc needs groups, or (1 | group) in the formula; for an effect per row, use alldist"
        )
    if lam and (quadrature or not design.family.has_dispersion):
        raise InputError("lam needs a family with a dispersion, and random_distribution='np'")
    em = EM(design, quadrature, lam, as_flag("damp", given["damp"]), given["max_iter"])
    _check_k(given["k"], em)
    return em


def _result(em: EM, run: Run) -> FiniteFit:
    if len(run.mixture.masses) > 1 and (reason := em.design.unidentified()):
        warn(reason, ModelWarning)
    if run.status == SPIKE:
        warn(
            "EM stopped short of a likelihood spike: a component was collapsing onto a few rows. "
            "Try a smaller k, a lam a little under 1, or another tol",
            ConvergenceWarning,
        )
    elif run.status != CONVERGED:
        warn(f"EM did not converge in {em.max_iter} steps; raise max_iter", ConvergenceWarning)
    return FiniteFit(
        method="alldist" if em.design.groups is None else "allvc",
        converged=run.status == CONVERGED,
        iterations=len(run.path) - 1,
        _em=em,
        _run=run,
        **mixed_fields(run.mixture, _dispersions(em, len(run.mixture.masses)), 0 < em.lam < 1),
    )


def _fit(given: dict[str, Any]) -> FiniteFit:
    with numerics():
        em, k, tol = _prepare(given), given["k"], given["tol"]
        if tol is None:
            return _result(em, search(em, k)[-1])
        require_positive("tol", np.asarray(as_number("tol", tol)))
        return _result(em, em.from_tol(k, tol))


def alldist(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    k: int = 4,
    tol: float | None = None,
    random: str = "~ 1",
    random_distribution: str = "np",
    lam: float = 0.0,
    damp: bool = True,
    missing: str = "raise",
    max_iter: int = 500,
) -> FiniteFit:
    """Fit an overdispersed GLM: each row has its own random effect, on k atoms.

    The other arguments are those of `glm`, except that ``weights`` are frequencies.

    Parameters
    ----------
    k : int
        The number of atoms.
    tol : float, optional
        Start EM as npmlreg does, with atoms whose spread is scaled by this. By default many
        starts are searched, always the same ones.
    random : str
        "~ 1" for a random intercept, or such as "~ age" for a random slope too.
    random_distribution : str
        "np" leaves the atoms and masses free; "gq" takes the effect as Normal, by quadrature.
    lam : float
        0 for one dispersion, 1 for one per component, and between to smooth across them.
    damp : bool
        Start with the dispersion shrunk by tol², which keeps the atoms from merging early.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> round(rb.alldist("velocity ~ 1", rb.datasets.load("galaxies"), k=3).disparity, 1)
    425.4
    """
    return _fit(locals())


def allvc(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    groups: Column = None,
    k: int = 4,
    tol: float | None = None,
    random: str = "~ 1",
    random_distribution: str = "np",
    lam: float = 0.0,
    damp: bool = True,
    missing: str = "raise",
    max_iter: int = 500,
) -> FiniteFit:
    """Fit a two-level GLM: the rows of a group share a random effect, on k atoms.

    The other arguments are those of `alldist`.

    Parameters
    ----------
    groups : column name or array
        Each row's group.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> boys = rb.datasets.load("oxboys")
    >>> round(rb.allvc("height ~ age", boys, groups="boy", k=9, tol=0.3).disparity, 1)
    916.1
    """
    return _fit(locals() | {"needs_groups": True})


def tolfind(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    groups: Column = None,
    k: int = 4,
    tols: Any = None,
    random: str = "~ 1",
    random_distribution: str = "np",
    lam: float = 0.0,
    damp: bool = True,
    missing: str = "raise",
    max_iter: int = 500,
) -> TolScan:
    """Run `alldist`, or with ``groups`` `allvc`, from each of several values of ``tol``.

    Parameters
    ----------
    tols : array, optional
        The values to try: by default 0.05, 0.1, ..., 1.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> round(rb.tolfind("velocity ~ 1", rb.datasets.load("galaxies"), k=6).disparity, 1)
    394.6
    """
    given = dict(locals())
    import pandas as pd

    values: Floats = np.unique(np.arange(1, 21) / 20 if tols is None else as_floats("tols", tols))
    if not (len(values) and values[0] > 0 and values[-1] < np.inf):
        raise InputError("tols must be one or more positive numbers")
    with numerics():
        em = _prepare(given)
        runs = [em.from_tol(k, tol) for tol in values.tolist()]
        best = min(runs, key=lambda run: (run.status == SPIKE, run.disparity))
        fit = _result(em, best)
    rows = [(run.disparity, len(run.path) - 1, run.status == CONVERGED) for run in runs]
    table = pd.DataFrame(
        rows, pd.Index(values, name="tol"), ["disparity", "iterations", "converged"]
    )
    return TolScan(float(values[runs.index(best)]), fit.disparity, fit, table)
