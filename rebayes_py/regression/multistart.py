"""A deterministic search for the best K-point fit.

Two kinds of start are tried: a scan of ``tol``, and the best fits with one atom fewer, each with an
atom split or with a new one where the convex problem's directional derivative peaks. Every start
gets a short run, and the most promising are run to the end.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..solvers.active_set import local_maxima
from .em import EM, SPIKE, UNFINISHED, Run
from .iwls import Predictors
from .marginal import Mixture

# Each start gets this many EM steps, which is past the damping, and this many are then finished.
_SHORT = 20
_FINISHED = 4
# Disparities closer than this are taken for one maximum, reached twice.
_SAME_MAXIMUM = 0.01
# Finished runs are compared with each other, so they go further than npmlreg's rule would.
_FINE_CHANGE = 1e-5
# The values of tol for the wanted number of atoms, and fewer for the fits that only lead to it.
_TOLS = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
_TOLS_ON_THE_WAY = (0.3, 0.7)
# Limits on the starts from one fit: the heaviest atoms to split, the places at which to evaluate
# the directional derivative, and its peaks at which to add an atom.
_SPLITS, _CANDIDATES, _ADDITIONS = 8, 100, 4
# An atom with slopes is split along this many axes, the widest.
_AXES = 3
# A split moves each half by this share of its units' spread, so that both stay among those units.
_SPLIT_SHARE = 0.6
# This share of a unit's information about its random coefficients is added in every direction.
_RIDGE = 0.02
# With a dispersion for each component, a new one is also tried narrow, to find tight clusters.
_NARROWINGS = (1, 0.1, 0.003)


def _grown(mixture: Mixture, atoms: Floats, masses: Floats, phi: Floats) -> Mixture:
    beta = mixture.predictors.split(mixture.theta)[0]
    predictors = Predictors(mixture.design, len(atoms))
    return Mixture(predictors, np.append(beta, atoms), masses / masses.sum(), phi)


def _own_atoms(mixture: Mixture, probabilities: Floats) -> Floats:
    """Guess each unit's own random coefficients, by a scoring step from its posterior mean."""
    design, family = mixture.design, mixture.design.family
    means = probabilities.T @ mixture.predictors.split(mixture.theta)[1]
    eta = (design.by_row(probabilities) * mixture.predictors.eta(mixture.theta)).sum(axis=0)
    own = family.start()
    # Halfway between the fit's information and the response's, the step neither stalls nor soars.
    middle = (eta + own) / 2
    weight = np.nan_to_num(family.scoring(middle, family.link.mean(middle))[1])
    lines = design.varying.T
    score = design.by_unit(lines * weight * (own - eta)).T
    information = design.by_unit((lines[:, None] * lines * weight).reshape(len(lines) ** 2, -1)).T
    if len(lines) == 1:
        return means + np.where(information > 0, score / information, 0)
    # A unit may have too few rows for all its coefficients, so a ridge holds them near the mean.
    information = np.nan_to_num(information).reshape(-1, len(lines), len(lines))
    ridge = _RIDGE * np.trace(information, axis1=1, axis2=2)[:, None, None] + 1e-200
    steps = np.linalg.solve(information + ridge * np.eye(len(lines)), score[:, :, None])
    return means + steps[:, :, 0]


def _extensions(em: EM, mixture: Mixture) -> list[Mixture]:
    """Return starts with one more atom."""
    design, masses, phi = mixture.design, mixture.masses, mixture.phi
    atoms, probabilities = mixture.predictors.split(mixture.theta)[1], mixture.expect()[1]
    own, weights = _own_atoms(mixture, probabilities), design.unit_weights
    starts = []
    for k in np.argsort(-masses)[:_SPLITS]:
        shares = probabilities[k] * weights
        deviations = np.nan_to_num(own - atoms[k])
        # Principal axes, unlike the columns' own, are the same however the slopes are coded.
        values, axes = np.linalg.eigh(
            (deviations.T * shares) @ deviations / max(shares.sum(), 1e-300)
        )
        for shift in (_SPLIT_SHARE * axes * np.sqrt(abs(values))).T[-_AXES:]:
            split, halves = np.vstack((atoms, atoms[k] + shift)), np.append(masses, masses[k] / 2)
            split[k], halves[k] = atoms[k] - shift, masses[k] / 2
            starts.append(_grown(mixture, split, halves, np.append(phi, phi[k])))

    candidates = own[weights > 0][np.argsort(own[weights > 0, 0])]
    candidates = candidates[np.unique(np.linspace(0, len(candidates) - 1, _CANDIDATES).astype(int))]
    unit_logs = design.by_unit(mixture.log_densities()) + np.log(masses)[:, None]
    marginal = np.logaddexp.reduce(unit_logs, axis=0)
    for factor in _NARROWINGS if em.lam and design.family.has_dispersion else (1,):
        narrow = factor * (masses @ phi)
        peaks = []
        for some in np.array_split(candidates, -(-len(candidates) // 10)):
            trial = _grown(mixture, some, np.ones(len(some)), np.full(len(some), narrow))
            ratios = np.exp(np.minimum(design.by_unit(trial.log_densities()) - marginal, 300))
            # The gain from a small new mass there, which unlike D isn't ruled by a single unit.
            peaks.append(np.nan_to_num(np.log1p((ratios - 1) / max(weights.sum(), 2))) @ weights)
        gains = np.concatenate(peaks)
        best = local_maxima(gains)
        for place in best[np.argsort(-gains[best])][:_ADDITIONS]:
            more = np.vstack((atoms, candidates[place])), np.append(masses, 0.2 / len(masses))
            starts.append(_grown(mixture, *more, np.append(phi, narrow)))
    return starts


def _finish(em: EM, short: list[Run]) -> list[Run]:
    """Run the most promising distinct starts to the end; best first, and spikes only if alone."""
    short = sorted(short, key=lambda run: np.nan_to_num(run.disparity, nan=np.inf))
    finished: list[Run] = []
    last = -np.inf
    for run in short:
        if run.status == SPIKE or not run.disparity > last + _SAME_MAXIMUM:
            continue
        last, rest = run.disparity, em.run(run.mixture, change=min(_FINE_CHANGE, em.change))
        if rest.status == UNFINISHED:  # The fine rule is a bonus; the usual one decides.
            rest = rest.then(em.run(rest.mixture, 1))
        if rest.status != SPIKE:
            finished.append(run.then(rest))
        if len(finished) == _FINISHED:
            break
    return sorted(finished, key=lambda run: run.disparity) or short[-1:]


def search(em: EM, k: int) -> list[Run]:
    """Return the best run that was found for each number of atoms from 1 to k."""
    em = replace(em, precise=True)
    best = [em.from_tol(1, 1.0)]
    beam = best[:]
    for count in range(2, k + 1):
        if em.quadrature and count < k:
            continue
        tols = _TOLS if count == k else _TOLS_ON_THE_WAY
        short = [em.from_tol(count, tol, _SHORT) for tol in tols]
        for parent in () if em.quadrature else beam:
            short += [em.run(start, _SHORT) for start in _extensions(em, parent.mixture)]
        found = _finish(em, short)
        beam = [
            found[0],
            *[r for r in found if r.disparity > found[0].disparity + _SAME_MAXIMUM][:1],
        ]
        best.append(replace(found[0], rivals=tuple(found[1:])))
    return best
