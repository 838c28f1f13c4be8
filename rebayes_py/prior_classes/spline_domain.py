"""The automatic grid of a spline prior.

A spline has few knots, so it must spend them where the prior is. The rows' own estimates are a poor
guide to that, as one short exposure or one outlier can stretch their range a thousandfold. So the
NPMLE serves as a pilot. The spline covers its bulk, and any far atom keeps a fixed curve of its
own.
"""

from dataclasses import replace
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
# An atom that stands for under 3 rows is chance, unless its rows gain over 5 in log-likelihood by
# it.
_FEW_ROWS, _DECISIVE = 3.0, 5.0
# The sd and the reach of a far atom's curve, in standard errors. It barely shrinks its row.
_FAR_SPREAD, _FAR_REACH = 5.0, 8.0
_TOO_SHARP = (
    "the spline's grid is over 2 standard errors apart at the most precise rows, whose estimates "
    "are rounded coarsely; leave prior out"
)


class Domain(NamedTuple):
    grid: Floats
    #: Which points the spline covers, and their places from 0 to 1 on its own scale.
    covered: Mask
    places: Floats
    #: The masses of the other points, and 0 at those that it covers.
    fixed: Floats
    notes: list[str]
    pilot: Prior | None = None


def errors_at_atoms(data: PreparedData, prior: Prior) -> Floats:
    """Return the typical standard error of the rows that each atom explains."""
    rows, logs = data.sketch.rows, np.log(data.sketch.std_error[0])
    unweighted = replace(rows, weights=np.zeros(len(rows)))
    shares = Posterior(prior, unweighted)._responsibilities().T * rows.weights + 1e-300
    return np.exp(shares @ logs / shares.sum(axis=1))


def automatic_domain(data: PreparedData) -> Domain:
    sketch = data.sketch
    (estimate,), (error,), (low,), (high,) = (
        sketch.estimate,
        sketch.std_error,
        sketch.low,
        sketch.high,
    )
    floor, ceiling = bounds = sketch.rows.likelihood.search_ranges()[0]
    low = max(low - 4 * error[estimate.argmin()], (low + floor) / 2)
    high = min(high + 4 * error[estimate.argmax()], (high + ceiling) / 2)

    pilot = quick_npmle(PreparedData(sketch.rows), rough=False)
    errors = errors_at_atoms(data, pilot)
    # Censored and truncated rows can put an atom at infinity. Toward a bound, it is followed.
    atoms = pilot.atoms.clip(
        floor if np.isfinite(floor) else low if np.isinf(ceiling) else 4 * low - 3 * ceiling,
        ceiling if np.isfinite(ceiling) else high if np.isinf(floor) else 4 * high - 3 * floor,
    )
    bulk, far = _bulk_and_far(data, pilot, atoms, errors)
    first, last = atoms[bulk][[0, -1]]
    low = max(low, (atoms - _REACH * errors)[bulk].min())
    high = min(high, (atoms + _REACH * errors)[bulk].max())
    low = low if low < first else first - min((first - floor) * 0.75, errors[bulk][0])
    high = high if high > last else last + min((ceiling - last) * 0.75, errors[bulk][-1])

    origin, scale = _scale_of_rows(estimate, error, sketch.rows.weights, bounds)
    mean = np.average(atoms[bulk], weights=pilot.masses[bulk])
    bound = bounds[abs(bounds - mean).argmin()]
    # Rare events put the prior much nearer a bound than any one row can tell.
    resolution = 10 * errors[bulk].min() / max(data.total_weight, 10)
    if (near := abs(mean - bound) + resolution) < scale / (1 if origin == bound else 2):
        origin, scale, extent = bound, near, _REACH * (abs(atoms[bulk] - bound).max() + resolution)
        low, high = max(low, bound - extent), min(high, bound + extent)

    inside = (estimate > low - error) & (estimate < high + error)
    grid, places, notes = _points(low, high, origin, scale, estimate[inside], error[inside])
    grid, firsts = np.unique(grid.clip(floor, ceiling), return_index=True)
    others, masses = _far_curves(data, atoms[far], errors[far], pilot.masses[far])
    below, above = others < grid[0], others > grid[-1]
    fixed = np.concatenate((masses[below], np.zeros(len(grid)), masses[above]))
    grid = np.concatenate((others[below], grid, others[above]))
    return Domain(grid, fixed == 0, places[firsts], fixed, notes, pilot)


def _bulk_and_far(
    data: PreparedData, pilot: Prior, atoms: Floats, errors: Floats
) -> tuple[Mask, Mask]:
    """Sort the pilot's atoms into its bulk and its far outliers. The others are due to chance."""
    (stabiliser,) = stabilisers(data.rows.likelihood)
    places, spreads = stabiliser.rows(atoms, errors)
    ends = pilot.atoms.searchsorted(pilot.quantile([0.1, 0.9]))
    outside = np.maximum(places[ends[0]] - places, places - places[ends[1]])
    core, total = outside <= 0, data.total_weight
    light = ~core & (pilot.masses * total < _FEW_ROWS)
    without = np.where(light, 0, pilot.masses) / pilot.masses[~light].sum()
    gradient = grid_matrix(data.sketch.rows, pilot.atoms, total).evaluate(without).gradient
    needed = ~light | (np.log(gradient) > _DECISIVE)
    far = outside > 3 * np.ptp(places[ends]) + _REACH * spreads[core].max()
    return needed & ~far, needed & far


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


def _far_curves(
    data: PreparedData, atoms: Floats, errors: Floats, masses: Floats
) -> tuple[Floats, Floats]:
    """Return sorted points, and masses on them that spread each far atom into a Normal curve."""
    if not len(atoms):
        return atoms, masses
    (stabiliser,) = stabilisers(data.rows.likelihood)
    places, spreads = (line[:, None] for line in stabiliser.rows(atoms, errors))
    reach, ends = _FAR_REACH * spreads, stabiliser(data.rows.likelihood.search_ranges()[0])
    box = np.array([[(places - reach).min()], [(places + reach).max()]]).clip(*ends)
    cells = bisected(Boxes(box[:1], box[1:]), places, spreads / 2, reach)
    low, high = (np.sort(corner[:, 0]) for corner in cells)
    middles = (low + high) / 2
    curves = np.exp(-0.5 * ((middles - places) / (_FAR_SPREAD * spreads)) ** 2) * (high - low)
    curves *= abs(middles - places) <= reach
    found = masses @ (curves / curves.sum(axis=1, keepdims=True))
    return stabiliser.inverse(middles[found > 0]), found[found > 0]
