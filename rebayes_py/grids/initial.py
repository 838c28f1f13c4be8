"""The automatic grid's first points: as fine as the rows are sharp, where there are rows."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, distance_to
from ..base.errors import InputError
from ..likelihoods.base import typical
from ..likelihoods.evaluation import BlockEvaluator
from ..observations.sketch import Sketch
from ..observations.ties import group_rows
from .specified import MAX_POINTS, as_points, keys_of

# Points are a third to a sixth of a standard error apart, for two standard errors on each side.
_PER_WIDTH = 3
_RUN = 6
# With two coordinates they are twice as far apart, and cover less once they are this many.
_PLANE_POINTS = 30_000
# Two rows' ridges can raise a peak together only within this many standard errors of each.
_CROSSING_REACH = 3
# The rows' own patches show a crossing unless one is this many times as coarse as the other.
_CROSSING_RATIO = 4
# Crossings are sought among every pair of at most this many rows, which takes milliseconds.
_CROSSING_ROWS = 700
# A diagonal neighbour could hide a peak on a slanting ridge.
_CROSS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_TAIL_STRIDES = 2.0 ** np.arange(-1, 44, 0.5)


def first_grid(sketch: Sketch) -> Floats:
    """Cover the rows' peaks, and reach beyond them as far as any row's likelihood still rises."""
    (centre,), (width,), (low,), (high,) = (
        sketch.estimate,
        sketch.std_error,
        sketch.low,
        sketch.high,
    )
    points = cover(centre, width, low, high)
    require_few(len(points))
    bounds = sketch.rows.likelihood.search_ranges()[0]
    kernel = BlockEvaluator(sketch.rows.likelihood)
    below = _extend_tail(kernel, low, -width[centre.argmin()], bounds)
    above = _extend_tail(kernel, high, width[centre.argmax()], bounds)
    # An estimate a hair inside a bound gives way to it, as two such points have no slope between.
    crowded = (abs(points - below[0]) < 1e-3 * width[centre.argmin()]) & (points == low)
    crowded |= (abs(points - above[0]) < 1e-3 * width[centre.argmax()]) & (points == high)
    return np.unique(np.concatenate((below, points[~crowded], above)))


def require_few(count: int) -> None:
    if count > MAX_POINTS // 2:
        raise InputError(
            f"the rows span too many standard errors for the automatic grid ({count:,} points). "
            "There is next to nothing to shrink: check the errors' units, or pass grid"
        )


class PlaneLattice(NamedTuple):
    """Sorted points, each with its steps and the places of its four neighbours."""

    points: Floats
    steps: Floats
    neighbours: Ints


def _square(radius: int) -> Floats:
    return np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius


def _evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)


def _crossings(middle: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Return where rows that are precise in different coordinates meet, and the spacings there.

    Each such row's likelihood is a ridge, and its own patch is coarse along it. The gradient
    function can have a peak where two ridges cross that is too narrow for either patch to show.
    """
    some = _evenly(len(step), _CROSSING_ROWS)
    middle, step = middle[some], step[some]
    i, j = np.nonzero((step[:, None, 0] < step[:, 0]) & (step[:, None, 1] > step[:, 1]))
    apart = abs(middle[i] - middle[j]) / np.hypot(step[i], step[j])
    near = (apart <= _CROSSING_REACH * _PER_WIDTH).all(axis=1)
    near &= (np.maximum(step[i], step[j]) >= _CROSSING_RATIO * np.minimum(step[i], step[j])).any(1)
    i, j = i[near], j[near]
    finer, share = np.minimum(step[i], step[j]), 1 / (1 + (step[i] / step[j]) ** 2)
    places = np.rint((share * middle[i] + (1 - share) * middle[j]) / finer) * finer
    order = np.argsort(finer.prod(axis=1), kind="stable")
    kept = order[np.unique(keys_of(places[order]), return_index=True)[1]]
    kept = kept[_evenly(len(kept), _PLANE_POINTS)]
    return places[kept], finer[kept]


def plane_lattice(sketch: Sketch) -> PlaneLattice:
    """Lay a patch around each row, on nested lattices whose steps are powers of two."""
    centre, width, box = (
        sketch.estimate.T,
        sketch.std_error.T,
        sketch.rows.likelihood.search_ranges(),
    )
    origin = np.where(np.isfinite(box[:, 0]), box[:, 0], [typical(line) for line in centre.T])
    unit = 2 * width.min(axis=0) / _PER_WIDTH
    step = np.exp2(np.floor(np.log2(width / width.min(axis=0)) + 1e-9))
    middle = np.rint((centre - origin) / (unit * step)) * step
    firsts, _ = group_rows([*step.T, *middle.T])
    firsts = firsts[np.argsort(step[firsts].prod(axis=1), kind="stable")]

    def keys_at(places: Floats) -> Floats:
        return keys_of((origin + unit * places).clip(*box.T).reshape(-1, 2))

    for radius in (2, 1):
        places = (middle[firsts, None] + _square(radius) * step[firsts, None]).reshape(-1, 2)
        keys, finest = np.unique(keys_at(places), return_index=True)
        if len(keys) <= _PLANE_POINTS:
            break
    require_few(len(keys))
    crossings, finer = _crossings(middle[firsts], step[firsts])
    places = np.vstack((places[finest], crossings))
    step = np.vstack((step[firsts][finest // (2 * radius + 1) ** 2], finer))
    order = np.argsort(step.prod(axis=1), kind="stable")
    keys, finest = np.unique(keys_at(places[order]), return_index=True)
    places, step = places[order[finest]], step[order[finest]]
    around = keys_at(places[:, None] + _CROSS * step[:, None]).reshape(len(keys), -1)
    found = np.searchsorted(keys, around).clip(0, len(keys) - 1)
    neighbours = np.where(keys[found] == around, found, np.arange(len(keys))[:, None])
    return PlaneLattice(as_points(keys), unit * step, neighbours)


def cover(centre: Floats, width: Floats, low: float, high: float) -> Floats:
    """Lay nested lattices whose steps are powers of two, so that rows share their points."""
    origin = typical(centre)
    # Measured from the origin, rows that are far nearer 0 would lose their digits. They get their
    # own.
    if (tiny := (width < 1e4 * np.spacing(abs(origin))) & (abs(centre) < abs(origin) / 2)).any():
        return np.union1d(*(cover(centre[some], width[some], low, high) for some in (tiny, ~tiny)))
    unit = width.min() / _PER_WIDTH
    step = np.exp2(np.floor(np.log2(width / width.min()) + 1e-9))
    run = np.floor((centre - origin) / (unit * step * _RUN))
    firsts, _ = group_rows([step, run])
    places = (run[firsts, None] * _RUN + np.arange(-_RUN - 3, 2 * _RUN + 3)) * step[firsts, None]
    points = origin + unit * np.unique(places)
    margin = unit / 8
    points = np.unique([low, *points[(points > low + margin) & (points < high - margin)], high])
    # Far from the origin, rounding can carry the lattice past a very sharp row.
    return np.union1d(points, centre[distance_to(points, centre) > width / 2])


def _extend_tail(kernel: BlockEvaluator, edge: float, stride: float, bounds: Floats) -> Floats:
    """Step outward in growing strides. Censored and truncated rows can peak at the far end."""
    points = np.clip(edge + stride * np.append(0, _TAIL_STRIDES), *bounds)

    def gains(count: int) -> Floats:
        """Return the most that any row's log-likelihood gains in each of the first steps."""
        blocks = kernel.blocks(points[: count + 1])
        return np.fmax.reduce([np.fmax.reduce(np.diff(logs, axis=0), axis=1) for _, logs in blocks])

    if not gains(1)[0] > 1e-11:
        return points[1:3]
    found = gains(len(_TAIL_STRIDES))
    plain, any_at_all = (np.flatnonzero(found > least).max(initial=0) for least in (1e-4, 1e-11))
    # Where the rise has all but ended, one point stands for the limit. Several would be so alike
    # that mass could sit on any of them.
    return np.append(points[1 : plain + 3], points[min(any_at_all + 1, len(_TAIL_STRIDES))])
