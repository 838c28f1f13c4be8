"""Fitting the candidates, and weighing them by how well they predict held-out units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..base.arrays import Floats, Ints
from ..base.progress import Report
from ..observations.base import InMemoryRows
from .shapes import (
    SHAPES,
    Residuals,
    log_integrals,
    penalised_masses,
    relative_likelihoods,
    with_cautious,
)
from .stack import Candidate, StackedPrior
from .trend import Extent, Structure, Trend, likeliest_trend, penalised_trend

FOLDS = 5
# The weights are found from at most this many units, which fix a dozen of them well enough.
_VALIDATED_ROWS = 10_000
# A row of greater weight than this is split into this many, so that they can be numbered.
_MOST_COPIES = 1e9
# A shape is fitted to about so many rows that stand for all: within a fold, and at the end.
_FOLD_ROWS, _FINAL_ROWS = 1000, 5000
# Each candidate gets part of a pseudo-row, so that a few units can't give all the weight to one.
# Where the data can't choose, the weights follow these, so the simpler candidates get more: those
# of the first structure, and those whose shape is not free.
_FIRST_ROWS, _OTHER_ROWS, _FREE_SHAPE = 0.6, 0.2, 0.6
# A candidate with less weight than this is left out, which makes posteriors several times quicker.
_LEAST_WEIGHT = 0.01

#: Each candidate's structure and the name of its shape.
Pairs = Sequence[tuple[Structure, str]]


class Stacked(NamedTuple):
    prior: StackedPrior
    #: The columns of `ShrinkFit.comparison`.
    comparison: dict[str, list[Any]]
    #: The trend in the covariates alone, whose coefficients are reported.
    regression: Trend
    converged: bool


def _comparison(pairs: Pairs, *numbers: Floats) -> dict[str, list[Any]]:
    words = {
        "shape": [shape for _, shape in pairs],
        "location": [structure.location_name for structure, _ in pairs],
        "scale": [structure.scale_name for structure, _ in pairs],
    }
    names = "score", "score_se", "weight"
    return words | {name: line.tolist() for name, line in zip(names, numbers, strict=True)}


def single(rows: InMemoryRows, structure: Structure, shape: str, terms: Ints) -> Stacked:
    """Fit one candidate, with its location and scale by maximum likelihood."""
    extent = Extent.of(rows)
    fitted = trend = likeliest_trend(rows, structure, terms, extent)
    if shape != "normal":  # The shape carries the spread, so r is only a unit and must not be 0.
        least = np.log(extent.noise / rows.weights.sum() ** 0.5) / 2
        trend = Trend(trend.location, trend.scale, trend.covariance, trend.limits.clip(least))
    candidate = Candidate(
        trend, *with_cautious(shape, Residuals(rows, trend, _FINAL_ROWS)), 1.0, 1.0
    )
    unknown = np.full(1, np.nan)
    comparison = _comparison([(structure, shape)], unknown, unknown, np.ones(1))
    return Stacked(StackedPrior((candidate,)).over(rows), comparison, fitted, fitted.converged)


def _shuffled(rows: InMemoryRows, rng: np.random.Generator) -> InMemoryRows:
    """Return a random sample of the units. A row of weight 3 is three, to be held out apart."""
    copies = np.ceil(rows.weights / max(rows.weights.max() / _MOST_COPIES, 1))
    ends = copies.cumsum()
    count = int(ends[-1])
    drawn = ends.searchsorted(
        rng.choice(count, min(count, _VALIDATED_ROWS), replace=False), "right"
    )
    return rows.take(drawn, (rows.weights / copies)[drawn])


def _held_out(
    rows: InMemoryRows,
    folds: Ints,
    structure: Structure,
    shapes: Sequence[str],
    terms: Ints,
    extent: Extent,
    start: Trend,
) -> Floats:
    """Return the log-density of each row under each shape, as fitted to the other folds."""
    logs = np.zeros((len(shapes), len(rows)))
    for fold in np.unique(folds) if len(rows) > 1 else ():
        fitted, held = (rows.take(np.flatnonzero(some)) for some in (folds != fold, folds == fold))
        trend = penalised_trend(fitted, structure, terms, extent, start)
        residuals = Residuals(fitted, trend, _FOLD_ROWS)
        for line, name in zip(logs, shapes, strict=True):
            shape = SHAPES[name](residuals)
            each = log_integrals(held, trend, shape.means, shape.variances)
            line[folds == fold] = logsumexp(each + np.log(shape.masses)[:, None], axis=0)
    return logs


def _weights(logs: Floats, frequencies: Floats, pairs: Pairs, allowed: Any) -> Floats:
    """Return the stacking weights of the allowed candidates.

    The best of those with heavy tails is always kept, for units that lie far from all others.
    """
    tails = np.array([shape == "unimodal" for _, shape in pairs])
    pseudo_rows = np.array(
        [_FIRST_ROWS if each is pairs[0][0] else _OTHER_ROWS for each, _ in pairs]
    )
    pseudo_rows[[shape == "dirichlet" for _, shape in pairs]] *= _FREE_SHAPE
    weights, entries = np.zeros(len(logs)), relative_likelihoods(logs[allowed])
    weights[allowed] = penalised_masses(entries, frequencies, pseudo_rows[allowed])
    kept = weights >= _LEAST_WEIGHT
    kept[(weights * tails).argmax()] |= (weights * tails).any()
    return weights * kept / (weights @ kept)


def stacked(
    rows: InMemoryRows,
    structures: Sequence[Structure],
    regression: Structure,
    shapes: Sequence[str],
    terms: Ints,
    rng: np.random.Generator,
    report: Report,
) -> Stacked:
    """Stack every shape under every structure. The rows must be in an order of their own."""
    extent = Extent.of(rows)
    sample = _shuffled(rows, rng)
    folds, starts, parts = np.arange(len(sample)) % FOLDS, [], []
    # Units of unknown precision need a candidate that does without it, even if no others do.
    asked = len(structures)
    if all(structure.uses_precision for structure in structures):
        structures = [*structures, regression]
    for place, structure in enumerate(structures, 1):
        report(f"cross-validating structure {place} of {len(structures)}")
        starts.append(start := penalised_trend(sample, structure, terms, extent, None))
        parts.append(_held_out(sample, folds, structure, shapes, terms, extent, start))
    logs, pairs = np.vstack(parts), [(each, shape) for each in structures for shape in shapes]
    listed = np.arange(len(pairs)) < asked * len(shapes)
    blind = np.array([not structure.uses_precision for structure, _ in pairs])
    weights, unsized = (_weights(logs, sample.weights, pairs, some) for some in (listed, blind))

    report("fitting to all units")
    candidates, reported, converged = [], None, True
    for structure, trend, *both in zip(
        structures, starts, *(w.reshape(-1, len(shapes)) for w in (weights, unsized)), strict=True
    ):
        if not (np.any(both) or structure is regression):
            continue
        if sample.weights.sum() < (1 - 1e-9) * rows.weights.sum():
            trend = penalised_trend(rows, structure, terms, extent, trend)
        reported = trend if structure is regression else reported
        converged &= trend.converged
        residuals = Residuals(rows, trend, _FINAL_ROWS)
        for name, *own in zip(shapes, *both, strict=True):
            if any(own):
                candidates.append(
                    Candidate(trend, *with_cautious(name, residuals), *map(float, own))
                )
    assert reported is not None

    shares = sample.weights / sample.weights.sum()
    scores = (logs + sample.likelihood.constant()) @ shares
    gaps = logs - logs[np.where(listed, scores, -np.inf).argmax()]
    errors = np.sqrt((gaps - (gaps @ shares)[:, None]) ** 2 @ shares / sample.weights.sum())
    if len(sample) == 1:
        scores = errors = np.full(len(pairs), np.nan)
    numbers = (line[listed] for line in (scores, errors, weights))
    comparison = _comparison(pairs[: listed.sum()], *numbers)
    return Stacked(StackedPrior(tuple(candidates)).over(rows), comparison, reported, converged)
