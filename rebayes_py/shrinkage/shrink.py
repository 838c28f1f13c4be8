"""`shrink`: from a formula and a table to a stack of priors."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Column, Labels, as_flag
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.progress import progress_line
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
from .stacking import single, stacked
from .trend import Extent, likeliest_trend

#: The words that the option ``prior`` takes.
PRIORS = ("auto", *SHAPES)
_STACKED_SHAPES = ("normal", "unimodal", "dirichlet")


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
    GLmix, Bmix, Pmix : One prior for all rows, with a certificate of its optimality.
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
    names = list(layout.terms.names)
    notes = [f"{name} varies within units, so each unit's mean of it is used" for name in averaged]
    if "sigma" in given and (doubt := _doubt(units.take(used), precision)):
        warn(doubt, ModelWarning)
        notes, precision = [*notes, doubt], precision is True

    with progress_line(as_flag("progress", progress)) as report:
        cross_fit = None
        if learner is not None:
            report("fitting the learner")
            cross_fit = CrossFit.fitted(learner, layout.family, units.take(order), generator)
            units = cross_fit.added(units)
            names, blocks = [*names, "learner"], [*blocks, (1, {None})]
        with numerics():
            planned = plan(layout.family, units.take(order), blocks, precision is not False)
            # The fitted rows are made apart, so that their last digits don't depend on the order.
            fitted = planned.design.rows(layout.family, units.take(used))
            rows = planned.design.rows(layout.family, units)
            # Weights that sum to less than the rows are shares, and no count of the evidence.
            nobs = float(fitted.weights.sum())
            fitted = replace(fitted, weights=fitted.weights * max(len(fitted) / nobs, 1))
            first, *others = structures = planned.structures
            if prior != "auto":
                _require_identified(planned, fitted, names)
            if prior != "auto" and not (precision and others and others[0].uses_precision):
                found = single(fitted, first, prior, planned.terms)
            else:
                if precision is True:
                    structures = [s for s in structures if s.uses_precision] or structures
                shapes = _STACKED_SHAPES if prior == "auto" else (prior,)
                found = stacked(fitted, structures, first, shapes, planned.terms, generator, report)
                if prior != "auto":
                    trend = likeliest_trend(fitted, first, planned.terms, Extent.of(fitted))
                    converged = found.converged and trend.converged
                    found = found._replace(regression=trend, converged=converged)
    if not found.converged:
        notes.append(_NOT_CONVERGED)
        warn(_NOT_CONVERGED, ConvergenceWarning)
    regression = Regression.of(found.regression, planned.to_formula, names, prior == "auto")
    record = Record(formula, len(rows), found.comparison, regression, tuple(notes))
    calibrator = StackCalibrator(found.prior, fitted)
    parts = layout, planned.design, cross_fit, record, calibrator, rows, units.covariates
    return ShrinkFit(found.prior, nobs, found.converged, *parts)


_NOT_CONVERGED = (
    "the regression of the prior's location and scale did not converge. A coefficient may be "
    "infinite, as when a level has no successes; merge such levels, or use prior='auto'"
)


def _doubt(units: Observed, precision: bool | str) -> str | None:
    with numerics():
        doubt = spurious_errors(units.x, units.size)
    if doubt and precision == "auto":
        return f"{doubt}. This fit's priors don't depend on precision"
    return doubt


def _require_identified(planned: Plan, rows: InMemoryRows, names: list[str]) -> None:
    """Refuse columns that maximum likelihood can't tell apart."""
    units: Any = rows.likelihood
    location = planned.structures[0].location
    columns = units.design[:, location]
    if len(names) > len(rows):
        raise InputError(
            f"there are {len(names)} coefficients but only {len(rows)} units with data; drop "
            "terms, or use prior='auto', which shrinks the coefficients"
        )
    if not names:
        return
    values, vectors = np.linalg.eigh(columns.T @ columns) if len(location) else (np.ones(1), None)
    mapping = planned.to_formula[:, location]
    if len(location) < len(names):
        involved = abs(np.linalg.svd(mapping)[0][:, -1]) if len(location) else np.ones(len(names))
    elif vectors is not None and values[0] < 1e-12 * values[-1]:
        involved = abs(mapping @ vectors[:, 0]) / np.linalg.norm(mapping, axis=1)
    else:
        return
    aliased = [name for name, part in zip(names, involved, strict=True) if part > 1e-6]
    raise InputError(
        f"the units with data can't tell apart the coefficients of {', '.join(aliased[:8])}; drop "
        "a term, or use prior='auto', which shrinks the coefficients"
    )
