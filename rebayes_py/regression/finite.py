"""Regressions whose random effect has a chosen number of atoms: alldist, allvc and tolfind."""

from typing import Any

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
from .finite_fit import FiniteFit, TolScan, check_k, count_dispersions
from .mixed import mixed_fields
from .multistart import search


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
    check_k(given["k"], em)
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
        warn(f"EM did not converge with max_iter={em.max_iter}; raise it", ConvergenceWarning)
    return FiniteFit(
        method="alldist" if em.design.groups is None else "allvc",
        iterations=len(run.path) - 1,
        _em=em,
        _run=run,
        **mixed_fields(
            run.mixture,
            run.status == CONVERGED,
            count_dispersions(em, len(run.mixture.masses)),
            0 < em.lam < 1,
        ),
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

    The model is link(E y) = offset + xβ + z, where z has a mixing distribution with k support
    points. EM estimates β, the points and their masses.

    The other arguments are those of `glm`, except that ``weights`` are frequencies.

    Parameters
    ----------
    k : int
        The random effect's distribution has this many atoms, or support points.
    tol : float, optional
        Start EM as npmlreg does, with atoms whose spread is scaled by this. By default many
        starts are searched, always the same ones.
    random : str
        "~ 1" gives a random intercept, and a formula such as "~ age" adds a random slope.
    random_distribution : str
        "np" leaves the atoms and masses free; "gq" takes the effect as Normal, by quadrature.
    lam : float
        With 0 the components share a dispersion, with 1 each has its own, and a value in between
        smooths across them.
    damp : bool
        Start with the dispersion shrunk by tol², which keeps the atoms from merging early.

    Returns
    -------
    FiniteFit
        The coefficients, the prior of the random effect, and each row's posterior.

    See Also
    --------
    allvc : The same, with an effect for each group.
    npml : Lets the data choose the number of support points.
    tolfind : Compares starts of EM.

    References
    ----------
    Einbeck, J. and Hinde, J. A note on NPML estimation for exponential family regression models
    with unspecified dispersion parameter.

    Einbeck, J., Hinde, J. and Darnell, R. A new package for fitting random effect models: the
    npmlreg package.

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

    The model is link(E y) = offset + xβ + z, where each group draws its z from a mixing
    distribution with k support points.

    The other arguments are those of `alldist`.

    Parameters
    ----------
    groups : column name or array, optional
        Rows with the same value share a random effect. It is needed unless the formula names the
        groups, as in ``(1 | group)`` or ``(x | group)``.

    Returns
    -------
    FiniteFit
        The coefficients, the prior of the random effect, and each group's posterior.

    See Also
    --------
    alldist : The same, with an effect for each row.
    npml : Lets the data choose the number of support points.

    References
    ----------
    Einbeck, J., Hinde, J. and Darnell, R. A new package for fitting random effect models: the
    npmlreg package.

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

    Returns
    -------
    TolScan
        The disparity from each start, and the best fit.

    See Also
    --------
    alldist : Searches more kinds of start by default.

    References
    ----------
    Einbeck, J. and Hinde, J. A note on NPML estimation for exponential family regression models
    with unspecified dispersion parameter.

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
