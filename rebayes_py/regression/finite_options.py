"""The arguments that alldist, allvc and tolfind share, and the fit that they ask for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import (
    Floats,
    as_flag,
    as_floats,
    as_number,
    as_probability,
    is_whole,
    require_finite,
    require_nonnegative,
    require_positive,
    require_whole,
)
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from .design import Design
from .em import CONVERGED, EM, SPIKE, Run
from .finite_fit import FiniteFit, check_k, count_dispersions
from .marginal import Mixture
from .mixed_fields import mixed_fields
from .multistart import search
from .normal_fit import NormalFit, fit_normal
from .npml import fit_npml
from .quadrature import NormalEffects
from .random_effect import RandomEffectFit
from .reading import build_design

# npmlreg's default, which sets the damping where the starting intercepts are given.
_USUAL_TOL = 0.5
# Fixed points are too few if an accurate integral, on this many adaptive ones, moves the disparity
# by more than this: half of what AIC charges for a parameter.
_ACCURATE_POINTS, _QUADRATURE_ERROR = 15, 1.0


def positive(name: str, value: Any) -> float:
    require_positive(name, np.asarray(number := as_number(name, value)))
    return number


def _known_dispersion(design: Design, given: dict[str, Any]) -> float | None:
    family = design.family
    own = "sdev" if family.name == "gaussian" else "shape" if family.has_dispersion else ""
    for name in ("sdev", "shape"):
        if given[name] is not None and name != own:
            raise InputError(f"{name} does not apply to the {family.name} family")
    if given.get(own) is None:
        return None
    return positive(own, given[own]) ** (2 if own == "sdev" else -1)


def prepare(given: dict[str, Any]) -> EM:
    """Check the arguments, and read the rows."""
    if (distribution := given["random_distribution"]) not in ("np", "normal", "gq"):
        raise InputError(
            "random_distribution must be 'np' for a free one, 'normal', or 'gq' for npmlreg's "
            "Gauss-Hermite quadrature"
        )
    require_whole("max_iter", given["max_iter"])
    extras = {name: given.get(name) for name in ("offset", "weights", "trials", "groups")}
    reading = (given[name] for name in ("formula", "data", "family", "link", "missing"))
    formula, data, family, link, missing = reading
    tied, lam = distribution != "np", as_probability("lam", given["lam"])
    can_centre = tied or (is_whole(given["k"]) and given["k"] == 1)
    random = given["random"] or "~ 1"
    design = build_design(
        formula, data, family, link, missing, extras, random, can_centre=can_centre
    )
    if given.get("needs_groups") and design.groups is None:
        raise InputError(
            "allvc needs groups, or (1 | group) in the formula; for an effect per row, use alldist"
        )
    if (guard := given["spike_protect"]) is not None:
        require_nonnegative("spike_protect", np.asarray(guard := as_number("spike_protect", guard)))
    em = EM(
        design,
        tied,
        lam,
        as_flag("damp", given["damp"]),
        given["max_iter"],
        phi=_known_dispersion(design, given),
        damp_power=positive("damp_power", given["damp_power"]),
        change=positive("emdev_change", given["emdev_change"]),
        spike_protect=guard,
    )
    if lam and (tied or not em.frees_dispersion):
        raise InputError("lam needs a dispersion that is estimated, and random_distribution='np'")
    check_k(given["k"], em)
    return em


def _warn_of_few_points(mixture: Mixture, loglik: float) -> None:
    """Integrate the fitted Normal effect accurately, and warn if the fixed points missed."""
    design, (beta, atoms) = mixture.design, mixture.predictors.split(mixture.theta)
    nodes = mixture.predictors.nodes
    centre, scale = mixture.masses @ atoms, (mixture.masses * nodes) @ atoms
    base = design.offset + design.basis @ np.append(centre, beta)
    effects = NormalEffects(design, base, scale[:, None], float(mixture.phi[0]))
    if (error := 2 * abs(effects.integral(_ACCURATE_POINTS).loglik - loglik)) > _QUADRATURE_ERROR:
        warn(
            f"{len(atoms)} fixed points of quadrature are too few for these units: an accurate "
            f"integral moves the disparity by {error:.3g}, so this is not the fit of a Normal "
            "effect. Use random_distribution='normal'",
            ModelWarning,
        )


def finite_result(
    em: EM, run: Run, intercepts: Floats | None = None, searched: bool = False
) -> FiniteFit:
    k = len(run.mixture.masses)
    if k > 1 and (reason := em.design.unidentified()):
        warn(reason, ModelWarning)
    if run.status == SPIKE:
        warn(
            "EM stopped short of a likelihood spike: a component was collapsing onto a few rows. "
            "Try a smaller k, a lam a little under 1, or another tol",
            ConvergenceWarning,
        )
    elif run.status != CONVERGED:
        warn(f"EM did not converge with max_iter={em.max_iter}; raise it", ConvergenceWarning)
    if run.mixture.predictors.nodes is not None:
        _warn_of_few_points(run.mixture, -run.disparity / 2)
    others = [
        (-other.disparity / 2, other.mixture.predictors.split(other.mixture.theta)[0])
        for other in run.rivals
    ]
    return FiniteFit(
        method="alldist" if em.design.groups is None else "allvc",
        iterations=len(run.path) - 1,
        _em=em,
        _run=replace(run, rivals=()),
        _is_quadrature=em.quadrature,
        _refit=partial(_fit_atoms, em, k, None if searched else run.tol, intercepts),
        **mixed_fields(
            run.mixture, run.status == CONVERGED, count_dispersions(em, k), 0 < em.lam < 1, others
        ),
    )


def _fit_atoms(
    em: EM, k: int, tol: float | None, intercepts: Floats | None, design: Design
) -> FiniteFit:
    em = replace(em, design=design)
    run = search(em, k)[-1] if tol is None else em.from_tol(k, tol, None, intercepts)
    return finite_result(em, run, intercepts, searched=tol is None)


def _fit_free(em: EM, k: int, design: Design) -> RandomEffectFit:
    """Fit the rival of a Normal effect: the NPMLE where there is one, and otherwise k atoms."""
    if design.terms.centred:
        raise InputError("a distribution of free shape can't be held to a mean of 0")
    if design.terms.varying == 1 and not (design.groups is None and em.frees_dispersion):
        return fit_npml(design, em.phi, solver="newton")
    atoms = min(k, int(np.count_nonzero(design.unit_weights)))
    return _fit_atoms(replace(em, quadrature=False), atoms, None, None, design)


def _starting_intercepts(em: EM, k: int, pluginz: Any) -> Floats:
    if em.quadrature:
        raise InputError("pluginz starts the atoms of random_distribution='np', and no other")
    if (intercepts := as_floats("pluginz", pluginz)).shape != (k,):
        raise InputError(f"pluginz must hold a starting intercept for each of the k={k} atoms")
    require_finite("pluginz", intercepts)
    return intercepts


def fit_as_given(given: dict[str, Any]) -> FiniteFit | NormalFit:
    em, k, tol, intercepts = prepare(given), given["k"], given["tol"], given["pluginz"]
    if intercepts is not None:
        intercepts = _starting_intercepts(em, k, intercepts)
        tol = _USUAL_TOL if tol is None else tol
    if given["random_distribution"] != "normal":
        return _fit_atoms(
            em, k, tol if tol is None else positive("tol", tol), intercepts, em.design
        )
    if tol is not None:
        raise InputError("tol starts EM, which random_distribution='normal' doesn't use")
    phi = em.phi if em.design.family.has_dispersion else 1.0
    return fit_normal(em.design, phi, partial(_fit_free, em, k))
