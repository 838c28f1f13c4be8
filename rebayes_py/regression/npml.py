"""Regression whose random intercept has the convex NPMLE as its distribution."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Column, as_flag, as_number, require_positive
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.progress import Report, progress_line, silent
from ..base.threads import numerics
from ..mixture.npmle import npmle
from ..solvers.dispatch import SolverOptions
from .design import Design
from .diagnostics import require_variation_within
from .lifetime_design import joined, split, with_baseline
from .lifetime_family import Lifetimes
from .mixed_fields import mixed_fields
from .normal_search import ROUGH, NormalModel, maximise
from .npml_fit import NPMLFit
from .npml_search import Profile, find_maxima
from .profile_search import ProfileSearch
from .reading import build_design

# By default, starts × rows is about this much, within the limits, so that small fits search most.
_START_BUDGET = 10_000
_FEWEST_STARTS, _MOST_STARTS = 2, 10
# Another maximum fits about as well within this much disparity, which AIC charges for a parameter.
_AS_GOOD = 2.0


def _known_phi(design: Design, dispersion: Any, shape: Any) -> float | None:
    """Return the dispersion or shape if it is fixed, refusing a free one that has no maximum."""
    family, lifetimes = design.family, isinstance(design.family, Lifetimes)
    given = {"dispersion": dispersion, "shape": shape}
    name = "shape" if lifetimes else "dispersion"
    for other, value in given.items():
        if value is not None and (other != name or not family.has_dispersion):
            raise InputError(f"{other} does not apply to the {family.name} family")
    if shape is not None and isinstance(family, Lifetimes):
        return family.phi(shape)
    if given[name] is not None:
        require_positive(name, np.asarray(as_number(name, given[name])))
        return float(given[name])
    if not family.has_dispersion:
        return 1.0
    used = design.weights > 0
    spare = int(used.sum()) - np.count_nonzero(design.unit_weights)
    if 0 < spare <= design.fixed.shape[1]:
        spare -= np.linalg.matrix_rank(design.within(design.fixed.T)[:, used], 1e-9)
    if spare <= 0:
        raise InputError(
            f"with one row per unit, or too few more, a free {name} has no maximum: each unit can "
            f"have an atom that fits it exactly. Give groups, or fix {name}="
            + ("" if lifetimes else ", or limit the atoms with alldist")
        )
    return None


def _warn_of_rival(fit: NPMLFit) -> None:
    """Warn if a maximum that fits about as well would change what is concluded."""
    table, (lower, upper) = fit.maxima.to_numpy(), fit._wald_intervals(0.95).T
    for disparity, *point in table[table[:, 0] < fit.disparity + _AS_GOOD]:
        for place in np.flatnonzero((point < lower) | (point > upper))[:1]:
            warn(
                f"a rival maximum is close, with the disparity {disparity:.3f} against "
                f"{fit.disparity:.3f}, and there {fit.params.index[place]} is {point[place]:.4g}, "
                "outside its 95% interval; compare random_distribution='normal' in allvc",
                ModelWarning,
            )
            return


def fit_npml(
    design: Design,
    dispersion: Any = None,
    shape: Any = None,
    solver: str = "auto",
    starts: int | None = None,
    report: Report = silent,
) -> NPMLFit:
    design = split(whole := design)
    profile = Profile(design, _known_phi(design, dispersion, shape), report)
    if profile.phi is None and not isinstance(design.family, Lifetimes):
        require_variation_within(design)
    normal = maximise(NormalModel(design, profile.phi), ROUGH)
    if reason := design.unidentified():
        raise InputError(reason)
    if starts is None:
        starts = int(np.clip(_START_BUDGET // len(design.weights), _FEWEST_STARTS, _MOST_STARTS))
    point, stationary, others = np.zeros(0), True, []
    search = ProfileSearch(profile, np.zeros((0, 0)), [(point, -np.inf)])
    if design.fixed.shape[1] or profile.phi is None:
        search, (best, *rest) = find_maxima(profile, normal, starts)
        point, stationary = best.point, search.is_stationary(best)
        others = [(top.loglik, profile.parts(top.point)[0]) for top in rest]
    profile.report = silent
    likelihood, unit_weights = profile.problem(point)
    final = npmle(likelihood, weights=unit_weights, solver=solver)
    if not stationary:
        warn(
            "the profile likelihood is still rising where the search stopped; it may have no "
            "maximum. Try more starts, or fewer terms",
            ConvergenceWarning,
        )
    mixture, converged = profile.mixture(point, final.prior), final.converged and stationary
    fields = mixed_fields(
        mixture, converged, int(profile.phi is None), other_maxima=others, normal=normal
    )
    fit = NPMLFit(
        method="npml",
        gap=final.gap,
        solver=final.solver,
        _search=search,
        _refit=partial(
            fit_npml, dispersion=dispersion, shape=shape, solver="newton", starts=starts
        ),
        **joined(whole, fields),
    )
    _warn_of_rival(fit)
    return fit


def npml(
    formula: str,
    data: Any,
    family: str = "gaussian",
    link: str | None = None,
    offset: Column = None,
    weights: Column = None,
    trials: Column = None,
    *,
    groups: Column = None,
    event: Column = None,
    entry: Column = None,
    dispersion: float | None = None,
    shape: float | None = None,
    cuts: Sequence[float] | None = None,
    truncated: bool | None = None,
    solver: str = "auto",
    starts: int | None = None,
    missing: str = "raise",
    progress: bool = False,
) -> NPMLFit:
    """Fit a GLM whose random intercept may have any distribution, by profile likelihood.

    The model is link(E y) = offset + xβ + z, where each unit draws its z from an unrestricted
    mixing distribution. For each β that distribution is the Kiefer-Wolfowitz NPMLE.

    The other arguments are those of `glm`, except that ``weights`` are frequencies.

    Parameters
    ----------
    groups : column name or array, optional
        Rows with the same value share a random effect, as with ``(1 | group)`` in the formula.
        Without either, every row has its own effect.
    truncated : bool, optional
        For lifetimes with ``entry``: whether a group is in the data only because all its members
        lived until they entered, as twins may be. Its likelihood is then divided by the marginal
        chance of that. By default it is, unless the rows look like repeated events or the groups
        have over five members, like hospitals. `summary` says which was taken.
    solver : str
        This solver finds the final prior, as in `npmle`. The search uses Newton's method.
    starts : int, optional
        The profile likelihood is maximised from up to this many further starts, which are screened
        from up to 20 times as many. The default is 10, falling to 2 for large data.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    NPMLFit
        The coefficients, the NPMLE of the mixing distribution, and each unit's posterior.

    See Also
    --------
    allvc : A chosen number of support points, random slopes, or a Normal effect.
    npmle : The mixing distribution alone, without covariates.

    References
    ----------
    Koenker, R. and Gu, J. (2017). REBayes: an R package for empirical Bayes mixture methods.
    Journal of Statistical Software 82(8), 1-26.

    Einbeck, J., Hinde, J. and Darnell, R. (2007). A new package for fitting random effect models:
    the npmlreg package. R News 7(1), 26-30.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> boys = rb.datasets.load("oxboys")
    >>> print(round(rb.npml("height ~ age", boys, groups="boy", starts=0).params["age"], 2))
    6.52
    """
    SolverOptions.checked(solver, 1e-9, True, None)
    if starts is not None and not (isinstance(starts, int | np.integer) and starts >= 0):
        raise InputError(f"starts is {starts!r}; it must be a whole number, 0 or more")
    extras = {"offset": offset, "weights": weights, "trials": trials, "groups": groups}
    extras |= {"event": event, "entry": entry}
    with numerics(), progress_line(as_flag("progress", progress)) as report:
        design = build_design(formula, data, family, link, missing, extras, "~ 1", lifetimes=True)
        if design.terms.varying > 1:
            raise InputError("npml fits a random intercept only; for a random slope, use allvc")
        return fit_npml(
            with_baseline(design, cuts, truncated), dispersion, shape, solver, starts, report
        )
