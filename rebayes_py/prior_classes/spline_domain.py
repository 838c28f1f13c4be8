"""The automatic grid of a spline prior.

A spline has few knots, so it must spend them where the prior is. The rows' own estimates are a poor
guide to that, as one short exposure or one outlier can stretch their range a thousandfold. So the
NPMLE serves as a pilot. The spline covers its bulk, and any far atom keeps a fixed curve of its
own.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Mask
from ..observations.cells import Boxes, bisected, stabilisers
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import Prior
from ..priors.posterior import Posterior
from .nonparametric import quick_npmle

# The grid has so many even points, and more around sharp rows, up to a limit.
_EVEN_POINTS, _MOST_POINTS = 200, 20_000
# The spline reaches at most so many standard errors beyond the pilot's bulk.
_REACH = 8.0
# Beyond that and so many times the bulk's own width, an atom is far from it.
_FAR = 3.0
# A far cluster with this share of the mass gets a spline of its own.
_HEAVY = 0.1
# An atom that stands for under 3 rows is chance, unless its rows gain over 5 in log-likelihood by
# it.
_FEW_ROWS, _DECISIVE = 3.0, 5.0
# The sd and the reach of a far atom's curve, in standard errors. It barely shrinks its row.
_FAR_SPREAD, _FAR_REACH = 5.0, 8.0
_TOO_SHARP = (
    "the spline's grid is over 2 standard errors apart at the most precise rows, whose estimates "
    "are rounded coarsely; leave prior out"
)


class Piece(NamedTuple):
    """A stretch of the grid, with its share of the mass."""

    grid: Floats
    share: float
    #: The points' relative masses under a flat spline.
    cells: Floats
    #: The points' places from 0 to 1 on the spline's own scale, or None if the cells are fixed.
    places: Floats | None = None


class Domain(NamedTuple):
    pieces: list[Piece]
    notes: list[str]
    pilot: Prior | None = None


class _Atoms(NamedTuple):
    """Some of the pilot's atoms, with the typical standard error of each one's rows."""

    values: Floats
    errors: Floats
    masses: Floats
    #: The values and the errors on the variance-stabilised scale.
    places: Floats
    spreads: Floats

    def where(self, some: Mask | slice) -> "_Atoms":
        return _Atoms(*(part[some] for part in self))

    def core(self) -> Floats:
        """Return the places between which the middle 80% of the mass lies."""
        return np.quantile(self.places, [0.1, 0.9], weights=self.masses, method="inverted_cdf")


def errors_at_atoms(data: PreparedData, prior: Prior) -> Floats:
    """Return the typical standard error of the rows that each atom explains."""
    rows, logs = data.sketch.rows, np.log(data.sketch.std_error[0])
    unweighted = replace(rows, weights=np.zeros(len(rows)))
    shares = Posterior(prior, unweighted)._responsibilities().T * rows.weights + 1e-300
    return np.exp(shares @ logs / shares.sum(axis=1))


def automatic_domain(data: PreparedData) -> Domain:
    rows = data.sketch.rows
    pilot = quick_npmle(PreparedData(rows), rough=data.total_weight > 1000)
    floor, ceiling = bounds = rows.likelihood.search_ranges()[0]
    low, high = _range_of_rows(data.sketch.estimate[0], data.sketch.std_error[0], bounds)
    # Censored and truncated rows can put an atom at infinity. Toward a bound, it is followed.
    values = pilot.atoms.clip(
        floor if np.isfinite(floor) else low if np.isinf(ceiling) else 4 * low - 3 * ceiling,
        ceiling if np.isfinite(ceiling) else high if np.isinf(floor) else 4 * high - 3 * floor,
    )
    (stabiliser,), errors = stabilisers(rows.likelihood), errors_at_atoms(data, pilot)
    atoms = _Atoms(values, errors, pilot.masses, *stabiliser.rows(values, errors))
    clusters = _clusters(atoms.where(_needed(data, pilot, atoms)))
    middles = [(left.places[-1] + right.places[0]) / 2 for left, right in pairwise(clusters)]
    borders = [-np.inf, *stabiliser.inverse(np.array(middles)), np.inf]
    domain = Domain([], [], pilot)
    for cluster, (start, end) in zip(clusters, pairwise(borders), strict=True):
        core = cluster.core()
        outside = np.maximum(core[0] - cluster.places, cluster.places - core[1])
        far = outside > _FAR * np.ptp(core) + _REACH * cluster.spreads[outside <= 0].max()
        spline, notes = _spline_piece(data, cluster.where(~far), start, end)
        points, masses = _far_curves(data, cluster.where(far))
        below, above = (
            [Piece(points[some], masses[some].sum(), masses[some])] if some.any() else []
            for some in (
                (points > start) & (points < spline.grid[0]),
                (points > spline.grid[-1]) & (points < end),
            )
        )
        domain.pieces.extend([*below, spline, *above])
        domain.notes.extend(note for note in notes if note not in domain.notes)
    return domain


def _range_of_rows(estimate: Floats, error: Floats, bounds: Floats) -> tuple[float, float]:
    """Return 4 standard errors beyond the extreme estimates, but at most halfway to a bound."""
    first, last = estimate.argmin(), estimate.argmax()
    low = max(estimate[first] - 4 * error[first], (estimate[first] + bounds[0]) / 2)
    return low, min(estimate[last] + 4 * error[last], (estimate[last] + bounds[1]) / 2)


def _needed(data: PreparedData, pilot: Prior, atoms: _Atoms) -> Mask:
    """Return which of the pilot's atoms are more than chance."""
    (low, high), total = atoms.core(), data.total_weight
    light = ((atoms.places < low) | (atoms.places > high)) & (atoms.masses * total < _FEW_ROWS)
    without = np.where(light, 0, pilot.masses) / pilot.masses[~light].sum()
    gradient = grid_matrix(data.sketch.rows, pilot.atoms, total).evaluate(without).gradient
    return ~light | (np.log(gradient) > _DECISIVE)


def _clusters(atoms: _Atoms) -> list[_Atoms]:
    """Split the atoms at any gap that is far wider than the heavy clusters on its two sides."""
    below = atoms.masses.cumsum()[:-1]
    gaps = np.diff(atoms.places) * (np.minimum(below, atoms.masses.sum() - below) >= _HEAVY)
    if not gaps.any():
        return [atoms]
    cut = int(gaps.argmax()) + 1
    parts = [*_clusters(atoms.where(slice(cut))), *_clusters(atoms.where(slice(cut, None)))]
    widest = max(np.ptp(part.core()) for part in parts)
    apart = gaps.max() > _FAR * widest + _REACH * atoms.spreads[cut - 1 : cut + 1].sum()
    return parts if apart else [atoms]


def _spline_piece(
    data: PreparedData, bulk: _Atoms, start: float, end: float
) -> tuple[Piece, list[str]]:
    """Cover one cluster of atoms, whose rows have their own estimates from start to end."""
    sketch, (stabiliser,) = data.sketch, stabilisers(data.rows.likelihood)
    floor, ceiling = bounds = sketch.rows.likelihood.search_ranges()[0]
    (estimate,), (error,), weights = sketch.estimate, sketch.std_error, sketch.rows.weights
    if (own := (estimate >= start) & (estimate <= end)).any():
        estimate, error, weights = estimate[own], error[own], weights[own]
    low, high = _range_of_rows(estimate, error, bounds)
    lowest = (bulk.values - _REACH * bulk.errors).min()
    if stabiliser.is_scale:
        lowest = stabiliser.inverse(bulk.places - _REACH * bulk.spreads).min()
    low, high = max(low, lowest, start), min(high, (bulk.values + _REACH * bulk.errors).max(), end)
    first, last = bulk.values[[0, -1]]
    low = low if low < first else first - min((first - floor) * 0.75, bulk.errors[0])
    high = high if high > last else last + min((ceiling - last) * 0.75, bulk.errors[-1])

    origin, scale = _scale_of_rows(estimate, error, weights, bounds)
    mean = np.average(bulk.values, weights=bulk.masses)
    bound = bounds[abs(bounds - mean).argmin()]
    # Rare events put the prior much nearer a bound than any one row can tell.
    resolution = 10 * bulk.errors.min() / max(data.total_weight, 10)
    if (near := abs(mean - bound) + resolution) < scale / (1 if origin == bound else 2):
        origin, scale, extent = bound, near, _REACH * (abs(bulk.values - bound).max() + resolution)
        low, high = max(low, bound - extent), min(high, bound + extent)

    inside = (estimate > low - error) & (estimate < high + error)
    grid, places, notes = _points(low, high, origin, scale, estimate[inside], error[inside])
    grid, firsts = np.unique(
        grid.clip(floor, min(np.nextafter(end, -np.inf), ceiling)), return_index=True
    )
    return Piece(grid, bulk.masses.sum(), np.gradient(places[firsts]), places[firsts]), notes


def _scale_of_rows(
    estimate: Floats, error: Floats, weights: Floats, bounds: Floats
) -> tuple[float, float]:
    """Return an origin, and the distance beyond which the spline's scale is logarithmic."""

    def quantile(values: Floats, level: float) -> float:
        return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))

    if np.isfinite(bounds).sum() == 1:
        origin = bounds[np.isfinite(bounds)][0]
        return origin, quantile(abs(estimate - origin) + error, 0.1)
    origin = quantile(estimate, 0.5)
    return origin, 2 * quantile(abs(estimate - origin) + error, 0.5)


def _points(
    low: float, high: float, origin: float, scale: float, estimate: Floats, error: Floats
) -> tuple[Floats, Floats, list[str]]:
    """Return points, their places from 0 to 1 on the spline's scale, and any note."""
    ends = np.arcsinh((np.array([low, high]) - origin) / scale)
    length, places = ends[1] - ends[0], np.arange(float(_EVEN_POINTS))
    own = (np.arcsinh((estimate - origin) / scale) - ends[0]) / length * places[-1]
    errors = error / np.hypot(scale, estimate - origin) / length * places[-1]
    # The step is halved again and again around the rows whose standard error is under two steps.
    step, notes = 1.0, []
    while (sharp := errors < 2 * step).any():
        step /= 2
        finer = np.unique(np.rint(own[sharp] / step))[:, None] + np.arange(-12, 13)
        finer = np.union1d(places, (step * finer).clip(0, places[-1]))
        if len(finer) > _MOST_POINTS or step < 1e-9:
            notes = [_TOO_SHARP] if (errors < step).any() else []
            break
        places = finer
    places /= places[-1]
    return origin + scale * np.sinh(ends[0] + length * places), places, notes


def _far_curves(data: PreparedData, atoms: _Atoms) -> tuple[Floats, Floats]:
    """Return sorted points, and masses on them that spread each far atom into a Normal curve."""
    if not len(masses := atoms.masses):
        return atoms.values, masses
    (stabiliser,) = stabilisers(data.rows.likelihood)
    places, spreads = atoms.places[:, None], atoms.spreads[:, None]
    reach, ends = _FAR_REACH * spreads, stabiliser(data.rows.likelihood.search_ranges()[0])
    box = np.array([[(places - reach).min()], [(places + reach).max()]]).clip(*ends)
    cells = bisected(Boxes(box[:1], box[1:]), places, spreads / 2, reach)
    low, high = (np.sort(corner[:, 0]) for corner in cells)
    middles = (low + high) / 2
    curves = np.exp(-0.5 * ((middles - places) / (_FAR_SPREAD * spreads)) ** 2) * (high - low)
    curves *= abs(middles - places) <= reach
    found = masses @ (curves / curves.sum(axis=1, keepdims=True))
    return stabiliser.inverse(middles[found > 0]), found[found > 0]
