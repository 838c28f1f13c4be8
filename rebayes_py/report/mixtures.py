"""A mixture's fit, in plain words."""

from collections.abc import Iterator

import numpy as np

from ..mixture.fit import Fit
from ..mixture.summary import summary_of
from .content import Check, Drawing, Section, Units

_PRIOR = "How the true values are estimated to be spread over the units."
_RULE = (
    "Each unit's estimate against its own figure. The farther it lies from the dashed line, the "
    "more of that figure is put down to chance."
)
_DATA = "The data, with what the fitted model expects. The two should agree."


def mixture_section(
    title: str, fit: Fit, units: Units, calibrate: bool, found: list[str]
) -> Section:
    captions = (_DATA if len(units.estimates) == 1 else _RULE, _PRIOR, _RULE)
    drawings = [Drawing(fit.plot, captions)]
    checks, details = list(_checks(fit, calibrate)), summary_of(fit, calibrate)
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
    moments = np.ravel(fit.prior.mean()), np.sqrt(np.ravel(fit.prior.var()))
    for estimates, mean, sd in zip(units.estimates, *moments, strict=True):
        yield (
            f"With the noise taken out, the true {estimates.name} averages "
            f"{estimates.spelled(mean)}, and varies between units with a standard deviation of "
            f"{estimates.spelled(sd)}."
        )


def _checks(fit: Fit, calibrate: bool) -> Iterator[Check]:
    kind = fit._record.prior_class
    yield convergence_check(fit.converged)
    if kind._needs_companion:
        yield calibration_check(calibrate and fit._calibration.has_companion())
    yield from note_checks(fit._remarks())


def convergence_check(converged: bool) -> Check:
    if converged:
        return Check(True, "The calculation converged.")
    return Check(False, "The calculation stopped before it converged, so the numbers may be off.")


def calibration_check(calibrated: bool) -> Check:
    if calibrated:
        return Check(True, "The intervals are calibrated to hold their stated level.")
    return Check(False, "The intervals are not calibrated, and are likely to be too short.")


def note_checks(notes: tuple[str, ...]) -> list[Check]:
    return [Check(False, f"Note: {note}.") for note in notes]
