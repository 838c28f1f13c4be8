"""From the mixture at which a search ended to the fields of its `MixedFit`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..priors.discrete import Prior
from .diagnostics import stopped_at_boundary, warn_of_rounding
from .effects import Effects, infinite_atoms
from .lifetime_family import Lifetimes
from .marginal import Mixture, observed_covariance
from .normal_search import NormalMaximum, NormalModel
from .standard_errors import (
    Candidate,
    classes_resolved,
    default_errors,
    intercept_shift,
    observed_errors,
)


def mixed_fields(
    mixture: Mixture,
    converged: bool,
    dispersions: int,
    smoothed: bool = False,
    other_maxima: Sequence[tuple[float, Floats]] = (),
    normal: NormalMaximum | None = None,
) -> dict[str, Any]:
    """Return the fields of a `MixedFit`, but for its method.

    ``other_maxima`` has log-likelihoods with their β. ``normal`` is the Normal fit, if at hand.
    """
    import pandas as pd

    design, predictors, family = mixture.design, mixture.predictors, mixture.design.family
    varying, (loglik, probabilities) = design.terms.varying, mixture.expect()
    warn_of_rounding(mixture, probabilities)
    atoms, limits = predictors.raw_atoms(mixture.theta), infinite_atoms(mixture, loglik)
    pooled = float((probabilities @ design.unit_weights) @ mixture.phi / design.unit_weights.sum())
    atoms[:, 0] += (shift := intercept_shift(design, pooled))
    saturated = np.broadcast_to(family.saturated(np.asarray(pooled)), len(design.weights))
    to_raw, count = design.fixed_to_raw, len(mixture.theta)
    count += (len(mixture.masses) - 1) * (predictors.nodes is None)
    beta, in_basis = predictors.split(mixture.theta)
    effects = Effects.of_atoms(in_basis, limits, probabilities).take(design.groups)
    eta = effects.predictor(family.link, design.offset + design.fixed @ beta, design.varying)
    shares = mixture.masses * (limits == 0) / mixture.masses[limits == 0].sum()
    spreads = np.sqrt(shares @ (atoms - (means := shares @ atoms)) ** 2)
    if on_boundary := stopped_at_boundary(mixture, probabilities):
        covariance = np.full(design.root.shape, np.nan)
    else:
        # Smoothed dispersions maximise nothing, so the Hessian in them means little.
        free = 0 if smoothed else dispersions
        covariance = observed_covariance(mixture, probabilities, free, limits == 0)
    own = Candidate(
        loglik, count + dispersions, np.append(means, to_raw @ beta), covariance, spreads
    )
    find_errors = partial(observed_errors, design, own)
    if not on_boundary:
        # The nodes of a quadrature are never real classes.
        classes = classes_resolved(design, probabilities) if predictors.nodes is None else np.inf
        classes *= len(mixture.masses) > 1 or normal is not None
        model = NormalModel(design, None if dispersions else pooled)
        find_errors = partial(default_errors, model, own, classes, normal)
    if isinstance(family, Lifetimes):
        pooled = 1.0
    kept = np.flatnonzero(mixture.masses > 0)
    order = kept[np.lexsort(atoms[kept].T[::-1])]
    atoms, limits, probabilities = atoms[order], limits[order], probabilities[order]
    # Components may share an atom and differ in dispersion, but a prior would merge them.
    for place in range(1, len(atoms)):
        atoms[place, 0] = max(atoms[place, 0], np.nextafter(atoms[place - 1, 0], np.inf))
    others = [np.append(value, to_raw @ point) for value, point in other_maxima]
    return {
        "params": pd.Series(to_raw @ beta, list(design.terms.names[varying:]), dtype=float),
        "loglik": loglik,
        "converged": converged and not on_boundary,
        "deviance": 2 * pooled * float(design.weights @ saturated - loglik),
        "dispersion": pooled,
        "nobs": float(design.weights.sum()),
        "df_resid": float(design.weights.sum() - count),
        "prior": Prior(atoms[:, 0] if varying == 1 else atoms, mixture.masses[order]),
        "_design": design,
        "_covariance": covariance[varying:, varying:],
        "_eta": eta + shift,
        "_parameter_count": own.parameters,
        "_phi": mixture.phi[order],
        "_own": own,
        "_unit_effects": Effects.of_atoms(atoms, limits, probabilities),
        "_find_errors": find_errors,
        "_probabilities": probabilities,
        "_limits": limits,
        "_other_maxima": np.reshape(others, (-1, 1 + len(beta))),
    }
