"""A mixture's fit, in plain words."""

from collections.abc import Iterator

import numpy as np

from ..mixture.fit import Fit
from ..mixture.summary import summary_of
from ..models.cure import CuredPrior
from ..models.multivariate import PLOTTED_COORDINATES, MultivariateFit
from .checks import standard_checks
from .content import FRAILTY, Drawing, Section, Units

_PRIOR = "How the true values are estimated to be spread over the units."
_RULE = (
    "Each unit's estimate against its own figure. The farther it lies from the dashed line, the "
    "more of that figure is put down to chance."
)
_DATA = "The data, with what the fitted model expects. The two should agree."
_PAIRS = (
    "Each pair of quantities. On and below the diagonal are the units' own figures and their "
    "estimates. Above it is how the true values are estimated to be spread."
)


def panels_of(fit: Fit) -> tuple[int, bool]:
    """Return the number of panels across a fit's figure, and whether there are as many down."""
    if isinstance(fit, MultivariateFit):
        return min(fit.grid.shape[1], PLOTTED_COORDINATES), True
    return 3, False


def mixture_section(
    title: str, fit: Fit, units: Units, calibrate: bool, found: list[str]
) -> Section:
    across, square = panels_of(fit)
    captions = (_DATA if len(units.estimates) == 1 else _RULE, _PRIOR, _RULE)
    drawings = [Drawing(fit.plot, [_PAIRS], across) if square else Drawing(fit.plot, captions)]
    calibrated = calibrate if fit._record.prior_class._needs_companion else None
    checks = standard_checks(fit.converged, calibrated, fit._remarks())
    details = summary_of(fit, calibrate)
    return Section(title, units, list(_fitted(fit, units)), found, drawings, checks, details)


def _fitted(fit: Fit, units: Units) -> Iterator[str]:
    *others, last = (estimates.name for estimates in units.estimates)
    names = f"{', '.join(others)} and {last}" if others else last
    yield (
        f"Each unit has a true {names}, which its data show only with noise. The model "
        f"{fit.model} uses all {fit.nobs:,.10g} units to estimate how the true values are spread, "
        "and then weighs each unit's own data against that spread. This is known as empirical "
        f"Bayes, here with the {fit._record.prior_class._title()}."
    )
    if last == FRAILTY and not others:
        cured = fit.prior.cured if isinstance(fit.prior, CuredPrior) else 0
        yield (
            f"A unit's frailty multiplies its risk of the event. An estimated {100 * cured:.3g}% "
            "of the units are cured: their frailty is 0, so they will never have the event."
        )
        return
    moments = np.ravel(fit.prior.mean()), np.sqrt(np.ravel(fit.prior.var()))
    for estimates, mean, sd in zip(units.estimates, *moments, strict=True):
        yield (
            f"With the noise taken out, the true {estimates.name} averages "
            f"{estimates.spelled(mean)}, and varies between units with a standard deviation of "
            f"{estimates.spelled(sd)}."
        )
