"""Finding the maxima of the profile likelihood that are worth a full search.

The profile has many maxima along the terms that vary between units: each is a way to line the
units up into clusters. Many starts are scattered along those terms, and EM runs from all of them at
once, on a generous number of atoms. Nothing here depends on how the columns are coded.
"""

import numpy as np
from scipy import linalg

from ..base.arrays import Floats, Ints
from ..solvers.matrix import BLOCK_ENTRIES
from .design import Design
from .iwls import weighted
from .normal_search import NormalMaximum

# Starts have these spreads in turn, in the Normal fit's standard errors, for near and far maxima.
_SPREADS = (0.7, 1.3, 2.0)
# Terms within units are scattered too, by this share of their variance.
_WITHIN_SHARE = 0.02
# EM takes so many steps in each round, after which the better third of the starts go on.
_ROUNDS, _KEPT = (5, 8, 20), 3
# Two starts have met within this many of the standard errors that known effects would give.
_MET = 0.3


def scatter(normal: NormalMaximum, count: int) -> Floats:
    """Return moves of β, the same ones under any coding of the terms and any order of the rows."""
    design = normal.model.design
    fixed = slice(1, design.basis.shape[1])
    full, known = normal.covariance[fixed, fixed], normal.complete_covariance[fixed, fixed]
    values, vectors = np.linalg.eigh(full - (1 - _WITHIN_SHARE) * known)
    root = vectors * np.sqrt(abs(values))
    # The axes are the scores of the most influential units, each freed of those before it.
    scores = root.T @ normal.derivatives.scores[fixed][:, design.unit_weights > 0]
    axes, triangle, _ = linalg.qr(scores, pivoting=True, check_finite=False)
    axes[:, : len(triangle.diagonal())] *= np.where(triangle.diagonal() < 0, -1, 1)
    draws = np.random.default_rng(0).normal(size=(count, len(root)))
    return (draws * np.resize(_SPREADS, count)[:, None]) @ (root @ axes).T


def _first_atoms(design: Design, own: Floats, moves: Floats, count: int) -> Floats:
    """Place atoms among the units' own effects, as these are after each move of β."""
    used = design.unit_weights > 0
    centres = design.by_unit(design.fixed.T)[:, used] / design.unit_sizes[used]
    effects = own[used] - moves @ centres
    levels = np.linspace(0, 1, count)
    even = effects.min(axis=1)[:, None] + np.ptp(effects, axis=1)[:, None] * levels
    # Quantiles alone would leave the tails bare, and even spacing the middle.
    return (2 * np.quantile(effects, levels, axis=1).T + even) / 3


def _em_step(
    design: Design, phi: float, beta: Floats, atoms: Floats, masses: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each start's log-likelihood, and its parameters after a scoring step of EM."""
    fixed, units = design.fixed, design.unit_weights
    eta = (design.offset + beta @ fixed.T)[:, None] + atoms[:, :, None]
    lines = eta.reshape(-1, eta.shape[2])
    joint = design.by_unit(design.family.log_density(lines, phi)).reshape(*atoms.shape, -1)
    joint = np.fmax(joint, -1e300) + np.log(masses)[:, :, None]
    shares = np.exp(joint - (peak := joint.max(axis=1, keepdims=True)))
    shares /= (total := shares.sum(axis=1, keepdims=True))
    loglik = (peak + np.log(total))[:, 0] @ units
    weights = design.by_row(shares) * design.weights
    score, information = (
        weighted(weights, values.reshape(eta.shape)) for values in design.family.score(lines, phi)
    )
    # The atoms' block of the normal equations is diagonal, so it is eliminated first.
    of_atoms, cross = information.sum(axis=2) + 1e-100, information @ fixed
    ratios, atom_scores = cross / of_atoms[:, :, None], score.sum(axis=2)
    matrix = (fixed.T * information.sum(axis=1)[:, None]) @ fixed
    ridge = 1e-9 * np.trace(matrix, axis1=1, axis2=2)[:, None, None] + 1e-100
    matrix += ridge * np.eye(fixed.shape[1]) - ratios.transpose(0, 2, 1) @ cross
    vector = score.sum(axis=1) @ fixed - np.einsum("skp,sk->sp", ratios, atom_scores)
    sound = np.isfinite(matrix).all(axis=(1, 2))
    step = np.zeros(beta.shape)
    step[sound] = np.linalg.solve(matrix[sound], vector[sound, :, None])[:, :, 0]
    moved = atoms + atom_scores / of_atoms - np.einsum("skp,sp->sk", ratios, step)
    return loglik, beta + step, moved, shares @ units / units.sum() + 1e-100


def _distinct_first(normal: NormalMaximum, beta: Floats, loglik: Floats) -> Ints:
    """Rank the starts by likelihood, but put last those that have all but met a better one."""
    order, count = np.argsort(-loglik), beta.shape[1]
    information = normal.derivatives.complete[1 : count + 1, 1 : count + 1]
    ranked = np.nan_to_num(beta[order] - beta[order[0]])
    products = ranked @ information @ ranked.T
    squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
    return order[np.argsort(np.tril(squares < _MET**2, -1).any(axis=1), kind="stable")]


def screen(
    normal: NormalMaximum, centre: Floats, phi: float, moves: Floats, atom_count: int
) -> tuple[Floats, Floats]:
    """Run EM from ``centre`` plus each move. Return the best β, with their log-likelihoods."""
    design, beta = normal.model.design, centre + moves
    own = (
        normal.coefficients[0]
        + normal.integral.modes[:, 0] * normal.model.at(normal.theta).factor[0, 0]
    )
    atoms = _first_atoms(design, own, beta - normal.coefficients[1:], atom_count)
    state = [beta, atoms, np.full(atoms.shape, 1 / atom_count)]
    size = max(BLOCK_ENTRIES // (2 * atom_count * len(design.weights)), 1)
    for steps in _ROUNDS:
        blocks = []
        for first in range(0, len(state[0]), size):
            part = [values[first : first + size] for values in state]
            for _ in range(steps):
                loglik, *part = _em_step(design, phi, *part)
            blocks.append([np.nan_to_num(loglik, nan=-np.inf), *part])
        loglik, *state = (np.concatenate(column) for column in zip(*blocks, strict=True))
        order = _distinct_first(normal, state[0], loglik)
        order = order if steps == _ROUNDS[-1] else order[: -(-len(order) // _KEPT)]
        loglik, state = loglik[order], [values[order] for values in state]
    sound = np.flatnonzero(np.isfinite(loglik) & np.isfinite(state[0]).all(axis=1))
    order = sound[np.argsort(-loglik[sound])]
    return state[0][order], loglik[order]
