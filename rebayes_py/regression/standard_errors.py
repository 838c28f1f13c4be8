"""Standard errors that allow for the number of atoms being unknown.

Where units are precise, a discrete distribution takes chance clusters of them for atoms. Its
observed information then judges a term that varies between units as if each unit's effect were
known, and its estimate chases the clusters. A Normal effect has neither fault, whatever the true
distribution. So the estimate's mean squared error is taken as the Normal fit's covariance plus the
square of the difference between the two estimates, unless the atoms are plainly real.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg
from scipy.special import entr

from ..base.arrays import Floats
from ..base.documents import typed
from ..base.errors import ModelWarning, warn
from ..base.threads import numerics
from .design import Design
from .lifetime_family import Lifetimes
from .normal_search import MOST_COEFFICIENTS, ROUGH, NormalMaximum, NormalModel, maximise
from .saved_design import listed, shaped

INFORMATION, WIDENED, QUADRATURE = "information", "widened", "quadrature"
# Atoms are taken as real only if the units tell apart no more than this many, in effect. Beyond
# that, a skewed distribution's chance clusters also beat the Normal.
_FEW_CLASSES = 2.1
# They must also beat the Normal's BIC by this much, which Kass and Raftery call very strong
# evidence. A skewed distribution often wins by less.
_BIC_MARGIN = 10.0


@dataclass(frozen=True)
class Candidate:
    """A fit under one distribution of the random effect, as it is compared with another."""

    loglik: float
    parameters: int
    #: The means of the random coefficients, and then the fixed ones, for the raw columns.
    estimates: Floats
    covariance: Floats
    #: The random coefficients' standard deviations.
    spreads: Floats

    def bic(self, units: float) -> float:
        return -2 * self.loglik + float(np.log(units)) * self.parameters

    def to_dict(self) -> dict[str, Any]:
        return {name: listed(value) for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, content: dict[str, Any], count: int, varying: int) -> Self:
        return cls(
            typed(content["loglik"], float),
            typed(content["parameters"], int),
            shaped(content["estimates"], count),
            shaped(content["covariance"], count, count),
            shaped(content["spreads"], varying),
        )


@dataclass(frozen=True)
class Errors:
    """The default errors. Arrays list the means of the random coefficients first."""

    source: str
    #: Of the fixed coefficients.
    covariance: Floats
    mean_variances: Floats
    df: Floats
    #: The share of each coefficient's information that comes from comparing units.
    between: Floats
    #: The same model under the other distribution: Normal for a free one, and free for the Normal.
    rival: Candidate | None

    def to_dict(self) -> dict[str, Any]:
        arrays = ("covariance", "mean_variances", "df", "between")
        found = {name: listed(getattr(self, name)) for name in arrays}
        return found | {"source": self.source, "rival": self.rival and self.rival.to_dict()}

    @classmethod
    def from_dict(cls, content: dict[str, Any], count: int, varying: int) -> Self:
        rival = content["rival"]
        return cls(
            typed(content["source"], str),
            shaped(content["covariance"], count - varying, count - varying),
            shaped(content["mean_variances"], varying),
            shaped(content["df"], count),
            shaped(content["between"], count),
            None if rival is None else Candidate.from_dict(rival, count, varying),
        )


def intercept_shift(design: Design, phi: float) -> float:
    """Return what carries an intercept from the typical unit of time back to the user's own."""
    family = design.family
    return float(family.shift(phi)) if isinstance(family, Lifetimes) else 0.0


def normal_candidate(normal: NormalMaximum) -> Candidate:
    design = normal.model.design
    estimates = design.raw(normal.coefficients)
    estimates[0] += intercept_shift(design, normal.model.at(normal.theta).phi)
    return Candidate(
        normal.integral.loglik,
        int(normal.model.free.sum()),
        estimates,
        design.raw_covariance(normal.covariance),
        np.linalg.norm(normal.raw_factor, axis=1),
    )


def _between_shares(design: Design) -> Floats:
    """Return how much of each coefficient's precision is lost by comparing only within units."""
    count, weights = design.fixed.shape[1], design.weights / design.weights.sum()
    to_raw, variances = design.fixed_to_raw.T, []
    for lines in (design.fixed.T, design.within(design.fixed.T)):
        squares = (lines * weights) @ lines.T + 1e-12 * np.eye(count)
        variances.append((to_raw * np.linalg.solve(squares, to_raw)).sum(axis=0))
    return np.append(np.ones(design.terms.varying), 1 - variances[0] / variances[1]).clip(0, 1)


def degrees_of_freedom(normal: NormalMaximum) -> tuple[Floats, Floats]:
    """Return each coefficient's degrees of freedom, after Satterthwaite, and its share between.

    A comparison between units has as many as there are units, less the terms that compare them.
    """
    design = normal.model.design
    rows, units, count = design.weights.sum(), design.unit_weights.sum(), len(normal.coefficients)
    if design.groups is None:
        return np.full(count, max(rows - count, 1)), np.ones(count)
    full, known = (
        design.raw_covariance(matrix).diagonal()
        for matrix in (normal.covariance, normal.complete_covariance)
    )
    # A term may vary within units and still be judged between them, beside a random slope.
    shares = np.fmax(_between_shares(design), (1 - known / full).clip(0, 1))
    among = max(units - (shares > 0.5).sum() / design.terms.varying, 1)
    within = max(rows - units - count, 1) if normal.model.phi is None else np.inf
    return 1 / (shares**2 / among + (1 - shares) ** 2 / within + 1e-300), shares


def _at_least(first: Floats, second: Floats) -> Floats:
    """Return a covariance that is at least as large as either, in every direction."""
    if not (second.size and np.isfinite(second).all()):
        return first
    scale = np.sqrt(np.outer(first.diagonal(), first.diagonal()))
    try:
        ratios, vectors = linalg.eigh(second / scale, first / scale)
    except linalg.LinAlgError:  # Columns so nearly aliased that rounding hides their order.
        return first + np.diag((second - first).diagonal().clip(0))
    back = (first / scale) @ vectors
    return first + scale * ((back * (ratios - 1).clip(0)) @ back.T)


def classes_resolved(design: Design, probabilities: Floats) -> float:
    """Return the effective number of atoms that the units tell apart: e to the information."""
    shares = design.unit_weights / design.unit_weights.sum()
    information = entr(probabilities @ shares).sum() - entr(probabilities).sum(axis=0) @ shares
    return float(np.exp(information))


def observed_errors(design: Design, own: Candidate, rival: Candidate | None = None) -> Errors:
    """Return the errors that take the number of atoms as known."""
    varying, df = design.terms.varying, np.full(len(own.estimates), np.inf)
    fixed, means = own.covariance[varying:, varying:], own.covariance.diagonal()[:varying]
    return Errors(INFORMATION, fixed, means, df, _between_shares(design), rival)


def default_errors(
    model: NormalModel, own: Candidate, classes: float, normal: NormalMaximum | None = None
) -> Errors:
    """Return the errors of a fit on atoms. ``normal`` is the Normal fit, if it is at hand.

    ``classes`` is from `classes_resolved`, or 0 if the user asked for no random effect.
    """
    design, varying = model.design, model.design.terms.varying
    with numerics():
        if normal is None and varying <= MOST_COEFFICIENTS:
            normal = maximise(model, ROUGH)
        if normal is None or not np.isfinite(normal.covariance).all():
            warn(
                "the model could not be fitted with a Normal effect, so the standard errors take "
                "the atoms as real, and may be far too small; check them by rebayes_py.bootstrap",
                ModelWarning,
            )
            return observed_errors(design, own)
        rival, units = normal_candidate(normal), design.unit_weights.sum()
        real = classes <= _FEW_CLASSES and own.bic(units) < rival.bic(units) - _BIC_MARGIN
        if (real or not classes) and np.isfinite(own.covariance).all():
            return observed_errors(design, own, rival)
        difference = own.estimates - rival.estimates
        squared = rival.covariance + np.outer(difference, difference)
        fixed = _at_least(squared[varying:, varying:], own.covariance[varying:, varying:])
        means = np.fmax(squared.diagonal(), own.covariance.diagonal())[:varying]
        return Errors(WIDENED, fixed, means, *degrees_of_freedom(normal), rival)
