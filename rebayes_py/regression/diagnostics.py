"""Diagnostics for faults of a mixed fit that its likelihood doesn't show."""

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, ModelWarning, warn
from .design import Design
from .lifetime_family import Lifetimes
from .marginal import Mixture

# A few rows in narrow components may be real, so rounding is blamed only beyond this share.
_ROUNDED_SHARE = 0.1
# Residuals under this share of the responses are rounding error.
_EXACT = 1e-13


def require_variation_within(design: Design) -> None:
    """Refuse a free dispersion if the groups' effects and the terms can fit every row exactly."""
    used = design.weights > 0
    own = np.where(used, design.family.start() - design.offset, 0)
    target, columns = design.within(own)[used], design.within(design.fixed.T)[:, used].T
    left = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    # A few spare rows are always fitted exactly, and a Normal effect's likelihood bears that.
    rank = np.count_nonzero(np.linalg.svd(columns, compute_uv=False) > 1e-9)
    spare = used.sum() - np.count_nonzero(design.unit_weights) > rank
    if spare and not abs(left).max() > _EXACT * abs(own).max():
        raise InputError(
            "beyond what the terms explain, responses don't vary within groups, so a free "
            "dispersion has no maximum"
        )


def stopped_at_boundary(mixture: Mixture, probabilities: Floats) -> bool:
    """Warn, and return True, if the limit of the valid means holds the coefficients back."""
    design = mixture.design
    if not (design.fixed.shape[1] and design.family.inward().any()):
        return False
    touching = design.on_boundary(mixture.predictors.eta(mixture.theta))
    if stopped := bool((touching & (design.by_row(probabilities) > 0)).any()):
        warn(
            f"the fit stopped on the boundary of the means that the {design.family.link.name} link "
            "allows, so it may be short of the maximum, and there are no standard errors; try the "
            f"{design.family.links[0]} link",
            ModelWarning,
        )
    return stopped


def warn_of_rounding(mixture: Mixture, probabilities: Floats) -> None:
    """Warn if components are so narrow that they give a rounded value a chance of over 1."""
    design, family = mixture.design, mixture.design.family
    if not family.has_dispersion or isinstance(family, Lifetimes):
        return
    values, total = np.unique(family.y[design.weights > 0]), design.weights.sum()
    if not 1 < len(values) < total / 2:
        return
    narrow = mixture.log_densities() + np.log(step := np.diff(values).min()) > 0
    if (
        design.weights @ (design.by_row(probabilities) * narrow).sum(axis=0)
        > _ROUNDED_SHARE * total
    ):
        warn(
            f"the responses come in steps of {step:.3g}, and components have closed in on single "
            "values, so the fit describes that rounding; use fewer atoms, or a family for counts",
            ModelWarning,
        )
