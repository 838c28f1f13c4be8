"""`shrink`: from a formula and a table to a stack of priors."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Column, Labels, as_flag
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.progress import Report, progress_line
from ..base.threads import numerics
from ..observations.base import InMemoryRows
from .calibration import StackCalibrator
from .design import Plan, plan
from .fit import ShrinkFit
from .layout import Layout, Observed
from .learner import CrossFit
from .record import Record, Regression
from .shapes import SHAPES
from .spurious import spurious_errors
from .stacking import Stacked, single, stacked
from .trend import Extent, likeliest_trend

#: The words that the option ``prior`` takes.
PRIORS = ("auto", *SHAPES)
_STACKED_SHAPES = ("normal", "unimodal", "dirichlet")
# A covariate's value is extreme if it has this share of the sum of squares of at least so many.
_ALONE, _OTHERS = 0.95, 8
_NOT_CONVERGED = (
    "the regression of the prior's location and scale did not converge. A coefficient may be "
    "infinite, as when a level has no successes; merge such levels, or use prior='auto'"
)


def shrink(
    formula: str,
    data: Any,
    *,
    sigma: Column = None,
    trials: Column = None,
    exposure: Column = None,
    unit: Labels = None,
    weights: Column = None,
    prior: str = "auto",
    precision: bool | str = "auto",
    learner: Any = None,
    missing: str = "raise",
    rng: Any = 0,
    progress: bool = False,
) -> ShrinkFit:
    """Shrink noisy estimates or counts, by priors that move with covariates and precision.

    Each unit has a true value θ, whose prior is θ = m + rτ; for counts that is the logit or the
    log of θ. The location m and the scale r are regressions, and τ has one of several shapes.
    The candidates are mixed with the weights that best predict held-out units.

    Parameters
    ----------
    formula : str
        The estimate or the count, and the covariates, as in ``"score ~ intake + C(region)"``.
        Write ``"score ~ 1"`` if there are none.
    data : DataFrame, or dict of columns
        The table. The five arguments that follow may each name one of its columns.
    sigma : str, float or array, optional
        The estimates' standard errors. A row with inf has no data, and gets its prior.
    trials : str, float or array, optional
        The number of trials, if the response counts successes. θ is then a probability.
    exposure : str, float or array, optional
        The exposure, if the response counts events. θ is then a rate.
    unit : str or array, optional
        The unit of each row, if units have several. Results then have a row for each unit, in
        sorted order. Counts are summed. Values are averaged, and without sigma their error is
        pooled over all units.
    weights : str or array, optional
        How often each row was seen. A row of weight 0 is left out of the fit but gets a posterior.
    prior : str
        The shape of τ: "normal", "unimodal" for a peak with heavy tails, "dirichlet" for any
        smooth shape, "npmle" for atoms, or "auto", which stacks the first three.
    precision : bool or "auto"
        Whether θ may depend on how precisely it was measured. "auto" stacks priors that do and
        priors that don't. A named prior with False is one model, fitted by maximum likelihood:
        "normal" is then Fay-Herriot, or random-effects meta-regression.
    learner : regressor, optional
        Any object with scikit-learn's ``fit`` and ``predict``. Copies of it learn the estimates
        from the formula's columns, and their cross-fitted prediction is one more covariate.
    missing : str
        "raise" to refuse rows with missing values, or "drop" to leave them out with a warning.
    rng : int or NumPy generator
        The seed of the folds. One seed gives one answer, in any order of the rows.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    ShrinkFit
        Predictions, posteriors, and the comparison of the candidates.

    See Also
    --------
    GLmix : One prior for all rows, with a certificate. `Bmix` and `Pmix` do that for counts.
    select : Choose units, with control of the false discovery rate.

    Notes
    -----
    There are three structures: m linear in the covariates, with r constant; m and log r linear in
    those and in log s; and the same with m a natural spline in log s. For counts, s is taken from
    the trials or the exposure alone. In a stack, each term's coefficients are shrunk by their own
    estimated variance, and a wild row counts for less in m and r. The weights maximise the
    five-fold held-out log-density of up to 10,000 units.

    The result is the mixture of the candidates' priors, so each unit's own observation then
    favours the candidates that explain it. Counts keep their exact likelihood.

    References
    ----------
    Chen, J. (2022). Empirical Bayes when estimation precision predicts parameters.
    arXiv:2212.14444.

    Fay, R. E. and Herriot, R. A. (1979). Estimates of income for small places: an application of
    James-Stein procedures to census data. Journal of the American Statistical Association 74,
    269-277.

    Ignatiadis, N. and Wager, S. (2019). Covariate-powered empirical Bayes estimation. Advances in
    Neural Information Processing Systems 32.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> batting = rb.datasets.load("lahman_2018").set_index("unit")
    >>> fit = rb.shrink("successes ~ pitcher", batting, trials="trials")
    >>> print(fit.predict()["troutmi01"].round(2))
    0.28
    """
    if not isinstance(prior, str) or prior not in PRIORS:
        raise InputError(f"prior is {prior!r:.60}; shrink takes {', '.join(map(repr, PRIORS))}")
    if not (isinstance(precision, str) and precision == "auto"):
        precision = as_flag('precision, unless it is "auto",', precision)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r:.60}; pass a whole number, 0 or more") from None
    given = dict(sigma=sigma, trials=trials, exposure=exposure, unit=unit, weights=weights)  # noqa: C408
    given = {name: value for name, value in given.items() if value is not None}
    with numerics():
        layout, units, blocks, averaged = Layout.learn(formula, data, given, missing)
    order = units.order()
    used = order[units.seen[order] & (units.weights[order] > 0)]
    if not len(used):
        raise InputError("no unit has both data and a weight above 0, so there is nothing to fit")
    notes = [f"{name} varies within units, so each unit's mean of it is used" for name in averaged]
    with numerics():
        diagnostics = _extreme_values(units.take(used), layout.terms.names)
        if "sigma" in given and (message := spurious_errors(units.x[used], units.size[used])):
            diagnostics.append(
                message + ". This fit's priors ignore precision" * (precision == "auto")
            )
            precision = precision is True
    for message in diagnostics:
        warn(message, ModelWarning)

    names, cross_fit = list(layout.terms.names), None
    with progress_line(as_flag("progress", progress)) as report:
        if learner is not None:
            report("fitting the learner")
            cross_fit = CrossFit.fitted(learner, layout.family, units.take(order), generator)
            units = cross_fit.added(units)
            names, blocks = [*names, "learner"], [*blocks, (1, {None})]
        with numerics():
            planned = plan(layout.family, units.take(order), blocks, precision is not False)
            rows = planned.design.rows(layout.family, units)
            # The fitted rows are made apart, so that their last digits don't depend on the order.
            fitted = planned.design.rows(layout.family, units.take(used))
            # Weights that sum to less than the rows are shares, and no count of the evidence.
            nobs = float(fitted.weights.sum())
            fitted = replace(fitted, weights=fitted.weights * max(len(fitted) / nobs, 1))
            if prior != "auto":
                planned.require_identified(fitted, names)
            found = _estimate(fitted, planned, prior, precision, generator, report)
    if not found.converged:
        diagnostics.append(_NOT_CONVERGED)
        warn(_NOT_CONVERGED, ConvergenceWarning)
    regression = Regression.of(found.regression, planned.to_formula, names, prior == "auto")
    record = Record(formula, len(rows), found.comparison, regression, (*diagnostics, *notes))
    calibrator = StackCalibrator(found.prior, fitted)
    parts = layout, planned.design, cross_fit, record, calibrator, rows, units.covariates
    return ShrinkFit(found.prior, nobs, found.converged, *parts)


def _estimate(
    rows: InMemoryRows,
    planned: Plan,
    prior: str,
    precision: bool | str,
    rng: np.random.Generator,
    report: Report,
) -> Stacked:
    """Fit the candidates that the options ask for."""
    first, structures = planned.structures[0], planned.structures
    with_precision = [structure for structure in structures if structure.uses_precision]
    if prior != "auto" and not with_precision:
        return single(rows, first, prior, planned.terms)
    if precision is True and with_precision:
        structures = with_precision
    shapes = _STACKED_SHAPES if prior == "auto" else (prior,)
    found = stacked(rows, structures, first, shapes, planned.terms, rng, report)
    if prior == "auto":
        return found
    trend = likeliest_trend(rows, first, planned.terms, Extent.of(rows))
    return found._replace(regression=trend, converged=found.converged and trend.converged)


def _extreme_values(units: Observed, names: list[str]) -> list[str]:
    """Name each column whose slope one unit would set alone, as a code for missing values does."""
    squares = (units.columns - np.median(units.columns, axis=0)) ** 2
    alone = squares.max(axis=0) > _ALONE * squares.sum(axis=0)
    return [
        f"one unit has {names[i]} = {units.columns[squares[:, i].argmax(), i]:.6g}, so far from "
        "the others that it alone sets that slope; correct the value, or transform the covariate"
        for i in np.flatnonzero(alone)
        if np.count_nonzero(squares[:, i]) >= _OTHERS
    ]
