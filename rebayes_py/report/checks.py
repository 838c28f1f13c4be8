"""The checks that every kind of fit reports."""

from collections.abc import Iterable

from .content import Check


def standard_checks(converged: bool, calibrated: bool | None, notes: Iterable[str]) -> list[Check]:
    """Return the checks of a fit. ``calibrated`` is None if its intervals need no calibration."""
    checks = [
        Check(True, "The calculation converged.")
        if converged
        else Check(False, "The calculation did not converge, so the numbers may be off.")
    ]
    if calibrated:
        checks.append(Check(True, "The intervals are calibrated to hold their stated level."))
    elif calibrated is not None:
        checks.append(Check(False, "The intervals are not calibrated, and may be too short."))
    return checks + [Check(False, f"Note: {note}.") for note in notes]
