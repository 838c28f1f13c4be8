"""Regressions whose random effect has a chosen number of atoms: alldist, allvc and tolfind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Column, Floats, as_floats, require_whole
from ..base.errors import InputError
from ..base.threads import numerics
from .em import CONVERGED, DISPARITY_CHANGE, SPIKE
from .finite_fit import TolScan
from .finite_options import finite_result, fit_as_given, prepare

# npmlreg's tolfind takes so many even steps over this range.
_STEPS, _RANGE = 15, (0.05, 0.8)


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
    sdev: float | None = None,
    shape: float | None = None,
    pluginz: Sequence[float] | None = None,
    damp_power: float = 1.0,
    emdev_change: float = DISPARITY_CHANGE,
    spike_protect: float | None = None,
) -> Any:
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
        "~ 1" gives a random intercept, and a formula such as "~ age + site" adds a random
        coefficient for each of its columns.
    random_distribution : str
        "np" leaves the atoms and masses free. "normal" fits a Normal effect by adaptive
        quadrature, as lme4 does. "gq" is npmlreg's approximation to that, on k fixed points.
    lam : float
        With 0 the components share a dispersion, with 1 each has its own, and a value in between
        smooths across them.
    damp : bool
        Start with the dispersion shrunk by tol², which keeps the atoms from merging early.
    sdev : float, optional
        For the Gaussian family, this fixes the errors' standard deviation.
    shape : float, optional
        This fixes the shape of the gamma, inverse Gaussian or Weibull family.
    pluginz : sequence of k numbers, optional
        Start EM with the atoms at these intercepts.
    damp_power : float
        With damping, step j scales the standard deviation by 1 - (1 - tol)^(damp_power j + 1).
    emdev_change : float
        EM stops when the disparity changes by less than this.
    spike_protect : float, optional
        Stop, as npmlreg does, if a component's sd over its atom is under 1e-6 times this, or its
        shape over its atom is above 1e6 times this; 0 never stops. By default a run stops when a
        component of under 10 rows has under 1e-4 of the pooled variance.

    Returns
    -------
    FiniteFit, or for a Normal effect NormalFit
        The coefficients, the prior of the random effect, and each row's posterior.

    See Also
    --------
    allvc : The same, with an effect for each group.
    npml : Lets the data choose the number of support points.
    tolfind : Compares starts of EM.

    References
    ----------
    Einbeck, J. and Hinde, J. (2006). A note on NPML estimation for exponential family regression
    models with unspecified dispersion parameter. Austrian Journal of Statistics 35, 233-243.

    Einbeck, J., Hinde, J. and Darnell, R. (2007). A new package for fitting random effect models:
    the npmlreg package. R News 7(1), 26-30.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> round(rb.alldist("velocity ~ 1", rb.datasets.load("galaxies"), k=3).disparity, 1)
    425.4
    """
    with numerics():
        return fit_as_given(locals())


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
    sdev: float | None = None,
    shape: float | None = None,
    pluginz: Sequence[float] | None = None,
    damp_power: float = 1.0,
    emdev_change: float = DISPARITY_CHANGE,
    spike_protect: float | None = None,
) -> Any:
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
    FiniteFit, or for a Normal effect NormalFit
        The coefficients, the prior of the random effect, and each group's posterior.

    See Also
    --------
    alldist : The same, with an effect for each row.
    npml : Lets the data choose the number of support points.

    References
    ----------
    Einbeck, J., Hinde, J. and Darnell, R. (2007). A new package for fitting random effect models:
    the npmlreg package. R News 7(1), 26-30.

    Liu, Q. and Pierce, D. A. (1994). A note on Gauss-Hermite quadrature. Biometrika 81, 624-629.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> boys = rb.datasets.load("oxboys")
    >>> round(rb.allvc("height ~ age", boys, groups="boy", k=9, tol=0.3).disparity, 1)
    916.1
    """
    with numerics():
        return fit_as_given(locals() | {"needs_groups": True})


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
    sdev: float | None = None,
    shape: float | None = None,
    steps: int | None = None,
    find_in_range: tuple[float, float] | None = None,
    damp_power: float = 1.0,
    emdev_change: float = DISPARITY_CHANGE,
    spike_protect: float | None = None,
) -> TolScan:
    """Run `alldist`, or with ``groups`` `allvc`, from each of several values of ``tol``.

    Parameters
    ----------
    tols : array, optional
        The values to try: by default 0.05, 0.1, ..., 1.
    steps : int, optional
        In place of ``tols``, take this many even steps over ``find_in_range``, as npmlreg does.
        With that range alone there are 15.
    find_in_range : (low, high), optional
        The range for ``steps``, whose low end is left out. With those alone it is (0.05, 0.8).

    Returns
    -------
    TolScan
        The disparity from each start, and the best fit.

    See Also
    --------
    alldist : Searches more kinds of start by default.

    References
    ----------
    Einbeck, J. and Hinde, J. (2006). A note on NPML estimation for exponential family regression
    models with unspecified dispersion parameter. Austrian Journal of Statistics 35, 233-243.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> round(rb.tolfind("velocity ~ 1", rb.datasets.load("galaxies"), k=6).disparity, 1)
    394.6
    """
    given = dict(locals())
    import pandas as pd

    if random_distribution == "normal":
        raise InputError("tolfind compares starts of EM, which a 'normal' effect doesn't use")
    if steps is not None or find_in_range is not None:
        if tols is not None:
            raise InputError("give tols, or steps and find_in_range, but not both")
        require_whole("steps", steps := _STEPS if steps is None else steps)
        ends = as_floats("find_in_range", _RANGE if find_in_range is None else find_in_range)
        if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < np.inf:
            raise InputError("find_in_range must be two numbers, with 0 <= low < high")
        tols = np.linspace(ends[0], ends[1], int(steps) + 1)[1:]
    values: Floats = np.unique(np.arange(1, 21) / 20 if tols is None else as_floats("tols", tols))
    if not (len(values) and values[0] > 0 and values[-1] < np.inf):
        raise InputError("tols must be one or more positive numbers")
    with numerics():
        em = prepare(given)
        runs = [em.from_tol(k, tol) for tol in values.tolist()]
        best = min(runs, key=lambda run: (run.status == SPIKE, run.disparity))
        fit = finite_result(em, best)
    rows = [(run.disparity, len(run.path) - 1, run.status == CONVERGED) for run in runs]
    table = pd.DataFrame(
        rows, pd.Index(values, name="tol"), ["disparity", "iterations", "converged"]
    )
    return TolScan(float(values[runs.index(best)]), fit.disparity, fit, table)
