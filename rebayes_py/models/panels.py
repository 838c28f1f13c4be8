"""Panels: y ~ Normal(α, θ / w), where each unit has its own mean α and variance θ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from ..base.arrays import Column, Labels, as_column, as_level, by_label, require_positive
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.base import SamplingModel
from ..likelihoods.location_scale import UNBOUNDED, NormalPanel, UnitVariances
from ..mixture.fit import Fit
from ..mixture.npmle import Options, fit_rows
from ..observations.base import InMemoryRows, Rows
from ..observations.panels import unit_rows
from ..prior_classes.base import PriorClass, prior_class
from ..prior_classes.independent import Independent, TwoStep
from ..priors.posterior import Posterior
from ..solvers.dispatch import SolverOptions
from .forecasts import forecasts
from .registry import model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Fit):
    """A `Fit` of a panel, which can also forecast it."""

    def _new_rows(self, y: Column, id: Labels, w: Column = None) -> Rows:  # type: ignore[override]
        if w is None and self._facts["weighted"]:
            raise InputError("the fit had a precision w, so new rows need w too")
        with numerics():
            return unit_rows(y, id, w, None, self.prior._dimension == 2)

    def _description(self) -> dict[str, Any]:
        per_row = ["y", "id", *["w"] * self._facts["weighted"]]
        return {"arguments": {}, "per_row": per_row, "facts": {}}

    @classmethod
    def _described(
        cls,
        kind: type[SamplingModel],
        arguments: dict[str, Any],
        per_row: list[str],
        facts: dict[str, Any],
    ) -> tuple[Rows, dict[str, Any]]:
        return unit_rows([], [], None, None, kind is NormalPanel), {"weighted": "w" in per_row}

    def forecast(
        self, w: Column = 1.0, level: float = 0.95, *, posterior: Posterior | None = None
    ) -> "pd.DataFrame":
        """Describe the predictive distribution of each unit's next value.

        Parameters
        ----------
        w : float or array of shape (units,)
            The next value's precision. A Series or a dict is paired with the units by label.
        level : float
            The chance that it lies between lower and upper.
        posterior : Posterior, optional
            Other units than the fitted ones, from ``fit.posterior(y, id)``.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``, indexed by unit.
        """
        given = self.posterior() if posterior is None else posterior
        tail, rows = (1 - as_level(level)) / 2, given._rows.in_memory()
        require_positive("w", precision := as_column("w", by_label("w", w, rows.index, "unit")))
        if precision.shape not in ((), (len(rows),)):
            raise InputError(f"w has {len(precision)} values for {len(rows)} units")
        found = forecasts(given._prior, rows, np.broadcast_to(1 / precision, len(rows)), tail)
        return rows.frame(dict(zip(("mean", "sd", "lower", "upper"), found, strict=True)))


def _fit_panel(
    y: Column, labels: Labels, w: Column, options: Options, kind: PriorClass | None, means: bool
) -> PanelFit:
    given: Any = options
    solving = SolverOptions.checked(
        *(given[name] for name in ("solver", "tol", "polish", "max_iter"))
    )
    if kind is not None and given["prior"] != "npmle":
        raise InputError(
            "this model fits an NPMLE to each of the two coordinates of θ. Leave prior out, or use "
            "WGLVmix"
        )
    with numerics():
        rows = unit_rows(y, labels, w, given["weights"], means)
    sizes = rows.likelihood.columns()["m"][rows.weights > 0]
    if len(sizes) and sizes.max() == 1:
        raise InputError(f"every unit has a single row, and {UNBOUNDED}; use GLmix, or check id")
    kind, weighted = kind or prior_class(given["prior"]), given["weights"] is not None
    fit = fit_rows(rows, kind, given["grid"], solving, given["progress"], weighted)
    if means and given["grid"] is None and (note := _spikes(fit, rows)):
        warn(note, ModelWarning)
        fit = fit._recording(notes=(*fit._record.notes, note))
    return fit._as(PanelFit, weighted=w is not None)


def _spikes(fit: Fit, rows: InMemoryRows) -> str | None:
    """Say so if many single-row units rest on the least variance that the grid allows."""
    units = cast(NormalPanel, rows.likelihood)
    lone = rows.take(np.flatnonzero((units.m == 1) & (rows.weights > 0)))
    on_floor = Posterior(fit.prior, lone).expect(lambda theta: theta[:, 1] < 1.01 * units.floor)
    count = lone.weights @ on_floor
    if count <= max(10, lone.weights.sum() / 3, fit.nobs / 20):
        return None
    return (
        f"about {count:,.0f} single-row units rest on the least variance allowed, "
        f"{units.floor:.3g}, as {UNBOUNDED}. Their variances and forecast intervals are too "
        "small; use WTLVmix, which learns the prior from the longer units"
    )


@model(NormalPanel)
def WGLVmix(y: Column, id: Labels, w: Column = None, **options: Unpack[Options]) -> PanelFit:
    """Panel mixture with any joint distribution of the units' means and variances.

    Parameters
    ----------
    y : array of shape (n,)
        The values, in long form.
    id : array of shape (n,)
        The unit that each belongs to. Posteriors have a row per unit, in sorted order.
    w : float or array of shape (n,), optional
        Each value's precision: its variance is the unit's divided by w.

    See Also
    --------
    WLVmix : For means and variances that are independent.
    GLVmix : For each unit's mean and variance in place of its values.

    Notes
    -----
    Unit i's values are y_it ~ Normal(α_i, θ_i / w_it). The joint mixing distribution of α and θ
    maximises the marginal likelihood of all values.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> students = rb.datasets.load("students")
    >>> rb.WGLVmix(students.score, id=students.school, solver="newton").forecast().shape
    (160, 4)
    """
    return _fit_panel(y, id, w, options, None, means=True)


@model(NormalPanel)
def WLVmix(y: Column, id: Labels, w: Column = None, **options: Unpack[Options]) -> PanelFit:
    """Panel mixture with independent means and variances, each fitted given the other.

    Parameters
    ----------
    y : array of shape (n,)
        The values, in long form.
    id : array of shape (n,)
        The unit that each belongs to. Posteriors have a row per unit, in sorted order.
    w : float or array of shape (n,), optional
        Each value's precision: its variance is the unit's divided by w.

    See Also
    --------
    WGLVmix : For any joint distribution.
    WTLVmix : A quicker approximation.

    Notes
    -----
    Unit i's values are y_it ~ Normal(α_i, θ_i / w_it). The mixing distribution is a product. Each
    factor is the NPMLE given the other, and they are fitted in turn.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> students = rb.datasets.load("students")
    >>> rb.WLVmix(students.score, id=students.school).prior.mean().round()
    array([13., 39.])
    """
    return _fit_panel(y, id, w, options, Independent(), means=True)


@model(NormalPanel)
def WTLVmix(y: Column, id: Labels, w: Column = None, **options: Unpack[Options]) -> PanelFit:
    """Panel mixture with independent means and variances, fitted in two quick steps.

    Parameters
    ----------
    y : array of shape (n,)
        The values, in long form.
    id : array of shape (n,)
        The unit that each belongs to. Posteriors have a row per unit, in sorted order.
    w : float or array of shape (n,), optional
        Each value's precision: its variance is the unit's divided by w.

    See Also
    --------
    WLVmix : The maximum of the full likelihood.

    Notes
    -----
    Unit i's values are y_it ~ Normal(α_i, θ_i / w_it). The distribution of θ is that of `GVmix` on
    the sample variances, and the distribution of α that of `TLmix` on the sample means.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> students = rb.datasets.load("students")
    >>> rb.WTLVmix(students.score, id=students.school).prior.mean().round()
    array([13., 39.])
    """
    return _fit_panel(y, id, w, options, TwoStep(), means=True)


@model(UnitVariances)
def WGVmix(y: Column, id: Labels, w: Column = None, **options: Unpack[Options]) -> PanelFit:
    """Panel mixture of the units' variances alone. Its loglik is that of the sample variances.

    Parameters
    ----------
    y : array of shape (n,)
        The values, in long form.
    id : array of shape (n,)
        The unit that each belongs to. Posteriors have a row per unit, in sorted order.
    w : float or array of shape (n,), optional
        Each value's precision: its variance is the unit's divided by w.

    See Also
    --------
    GVmix : For the sample variances in place of the values.
    WGLVmix : For a prior on the means too.

    Notes
    -----
    Unit i's values are y_it ~ Normal(α_i, θ_i / w_it). Its sample variance is Gamma with the shape
    (m_i - 1) / 2 and the mean θ_i, whatever α_i is.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> students = rb.datasets.load("students")
    >>> print(round(rb.WGVmix(students.score, id=students.school).loglik, 2))
    -607.44
    """
    return _fit_panel(y, id, w, options, None, means=False)
