"""Diagnostics for faults of a mixed fit that its likelihood doesn't show."""

import numpy as np
from scipy.special import entr

from ..base.arrays import Floats
from ..base.errors import ModelWarning, warn
from .design import Design
from .lifetime_family import Lifetimes
from .marginal import Mixture

# In simulations, intervals for such terms cover about 90% at 2 components, and 70% at 4.
_COMPONENTS = 3.5
# A term varies mostly between units if comparisons within them would double its standard error.
_VARIANCE_GROWTH = 4
# A few rows in narrow components may be real, so rounding is blamed only beyond this share.
_ROUNDED_SHARE = 0.1


def run_diagnostics(mixture: Mixture, probabilities: Floats) -> None:
    _atoms_on_rounded_values(mixture, probabilities)
    _terms_between_units(mixture.design, probabilities)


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


def _atoms_on_rounded_values(mixture: Mixture, probabilities: Floats) -> None:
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


def _terms_between_units(design: Design, probabilities: Floats) -> None:
    """Warn of terms whose coefficients rest on how the units happen to cluster.

    Where units are precise, a discrete prior takes chance clusters for true atoms. A term that
    varies only between units is then judged as if each unit's effect were known.
    """
    shares = design.unit_weights / design.unit_weights.sum()
    information = entr(probabilities @ shares).sum() - entr(probabilities).sum(axis=0) @ shares
    if np.exp(information) < _COMPONENTS or not (count := design.fixed.shape[1]):
        return
    within, to_raw = design.within(design.fixed.T), design.fixed_to_raw
    squares = (within * design.weights) @ within.T / design.weights.sum() + 1e-9 * np.eye(count)
    # By so much does a coefficient's variance grow if only comparisons within units count.
    growth = (to_raw * np.linalg.solve(squares, to_raw.T).T).sum(axis=1) / (to_raw**2).sum(axis=1)
    if names := [
        n for n, g in zip(design.terms.names[-count:], growth, strict=True) if g > _VARIANCE_GROWTH
    ]:
        warn(
            f"the standard errors and intervals of {', '.join(names):.200} may be far too small: "
            "such terms vary mostly between units, and the units are precise enough for chance "
            "clusters to pass as atoms. Check them by glm, with one row per unit",
            ModelWarning,
        )
