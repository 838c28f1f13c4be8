"""The cells on which the priors of a portfolio's rates are fitted."""

import numpy as np

from ...base.arrays import Floats
from ...grids.cells import Cells
from .period_models import PeriodModel
from .portfolio import Portfolio

# Cells are even in asinh(log(θ / mean) / _CORE): 2% wide at the mean, and 18% at 20 times it.
_CORE, _STEP = 0.35, 0.06
# They reach this many standard errors from each risk's estimate, and down to this log of θ / mean.
_REACH, _LOWEST = 4.0, -6.0
# Near a precise risk, cells are halved until they are at most this many standard errors wide...
_WIDEST = 0.8
# ...as far as this limit on their number allows. Few cells are halved until there are enough.
_MOST_CELLS, _FEWEST_CELLS = 1500, 60


def relative_errors(rows: Portfolio, model: PeriodModel) -> Floats:
    """Return each risk's rough standard error in log θ, which is infinite if it has no claims."""
    theta = rows.observed[rows.risk]
    information = np.where(theta > 0, model.information(rows.exposure, theta), 0)
    return rows.by_risk(information) ** -0.5


def _place(logs: Floats) -> Floats:
    return np.arcsinh(logs / _CORE) / _STEP


def rate_cells(rows: Portfolio, model: PeriodModel) -> Cells:
    """Cover the rates that the risks could have, finely enough for the most precise of them."""
    some = rows.total_claims > 0
    logs, errors = np.log(rows.observed[some] / rows.mean), relative_errors(rows, model)[some]
    errors = np.maximum(errors, 1e-6)
    top = (logs + np.log1p(_REACH * errors)).max()
    bottom = (logs - _REACH * errors).min()
    reaches_zero = bottom < _LOWEST or (~some & (rows.periods > 0)).any()
    bottom = min(_LOWEST, logs.min() - 1) if reaches_zero else bottom
    ends = _place(np.array([bottom, top]))
    step = 2.0 ** min(np.floor(np.log2(np.ptp(ends) / _FEWEST_CELLS)), 0)
    edges = step * np.arange(np.floor(ends[0] / step), np.ceil(ends[1] / step) + 1)
    centres, widths = _place(logs), errors / (_STEP * np.hypot(_CORE, logs))
    offsets = np.arange(-np.ceil(2 * _REACH / _WIDEST), np.ceil(2 * _REACH / _WIDEST) + 1)
    while (precise := _WIDEST * widths < step).any():
        centres, widths, step = centres[precise], widths[precise], step / 2
        finer = np.union1d(edges, step * (np.unique(np.round(centres / step))[:, None] + offsets))
        if len(finer) > _MOST_CELLS:
            break
        edges = finer
    # Each point is a cell's atom, so that one atom lies exactly at the mean.
    atoms, edges = edges, np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
    places, volumes = atoms, np.diff(edges)
    atoms, edges = (rows.mean * np.exp(_CORE * np.sinh(_STEP * z)) for z in (atoms, edges))
    if reaches_zero:  # A rate of exactly 0 is a cell of no width.
        atoms, edges = np.r_[0, atoms], np.r_[0, 0, edges[1:]]
        places, volumes = np.r_[places[0] - 1, places], np.r_[volumes[1], volumes]
    return Cells(atoms, edges[:-1], edges[1:], places[:, None], volumes / volumes.sum())
