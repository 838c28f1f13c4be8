"""The distribution of τ in η = m + rτ: a mixture of Normal components, in one of several shapes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array, typed
from ..mixture.solve import solve
from ..observations.base import InMemoryRows
from ..solvers.matrix import block_slices
from ..solvers.penalised import PenalisedProblem
from ..solvers.problem import StoppingRule
from .trend import Trend, weighted_quantile

# For intervals, the pseudo-rows of the Dirichlet penalty and the EM steps from a flat prior that
# give its base are those of `Dirichlet`.
_CAUTIOUS_STRENGTH, _BASE_STEPS = 10.0, 4
# Posterior means are better with fewer, and a unimodal prior has fewer components to share them.
_STRENGTH, _UNIMODAL_STRENGTH = 2.0, 1.0
# Centres are this many standard errors apart, and a component's standard deviation is this share
# of its spacing, which is the least that leaves a flat density flat.
_SPACING, _OVERLAP = 0.3, 0.55
_MOST_CENTRES, _MOST_ATOMS, _MOST_SCALES = 48, 300, 16
# Components that hold fewer rows than this are dropped.
_EMPTY = 1e-3
# A lower relative log-likelihood is raised to this, so that its square does not underflow.
_LEAST_LOG = -200
# The scale's posterior is cut at these levels, into a component for each part.
_SCALE_LEVELS = np.array([0.1, 0.35, 0.65, 0.9, 0.98])


class Shape(NamedTuple):
    """The components' means, variances and masses."""

    means: Floats
    variances: Floats
    masses: Floats

    def kept(self, least: float) -> "Shape":
        some = self.masses >= min(least, self.masses.max())
        masses = self.masses[some]
        return Shape(self.means[some], self.variances[some], masses / masses.sum())

    @classmethod
    def from_dict(cls, content: Any) -> "Shape":
        means, variances, masses = (finite_array(typed(content, dict)[k]) for k in cls._fields)
        if not means.shape == variances.shape == masses.shape == (len(means),):
            raise ValueError("a candidate's components differ in number")
        if min(variances.min(), masses.min()) < 0 or abs(masses.sum() - 1) > 1e-6:
            raise ValueError("a candidate's components are not a distribution")
        return cls(means, variances, masses)


def log_integrals(rows: InMemoryRows, trend: Trend, means: Floats, variances: Floats) -> Floats:
    """Return each row's log-density under each component, with shape (components, rows)."""
    parts = []
    for some in block_slices(len(rows), 4 * len(means)):
        units: Any = rows.likelihood.take(some)
        location, scale = trend.at(units)
        update = units.update(location + scale * means[:, None], scale**2 * variances[:, None])
        parts.append(units.log_integral(update))
    return np.hstack(parts)


def relative_likelihoods(logs: Floats) -> Floats:
    """From logs of shape (components, rows), return likelihoods with each row's largest as 1."""
    return np.exp(np.maximum(logs - logs.max(axis=0), _LEAST_LOG))


class Residuals:
    """Rows on the scale of τ. Of many, about ``most`` are kept, weighted to stand for all."""

    def __init__(self, rows: InMemoryRows, trend: Trend, most: int) -> None:
        units: Any = rows.likelihood
        location, scale = trend.at(units)
        # Small counts have working estimates far beyond any τ that they make likely.
        estimate, noise = units.crude()
        values, errors = (estimate - location) / scale, np.sqrt(noise) / scale
        if units.link_name:
            wide = units.update(location, scale**2 + units.widest**2)
            values, errors = (wide.mode - location) / scale, wide.spread / scale
        if len(rows) > most:
            kept, weights = _thinned(values, errors, rows.weights, most)
            rows, values, errors, scale = (
                rows.take(kept, weights),
                *(line[kept] for line in (values, errors, scale)),
            )
        self.rows, self.trend, self.values, self.errors = rows, trend, values, errors
        self.total = float(rows.weights.sum())
        self.widest = units.widest / scale.max()

    @cached_property
    def resolution(self) -> float:
        """The standard error of the more precise rows, which sets the detail that can be seen."""
        return float(weighted_quantile(self.errors, self.rows.weights, 0.25))

    def entries(self, means: Floats, variances: Floats) -> Floats:
        return relative_likelihoods(log_integrals(self.rows, self.trend, means, variances))


def _thinned(values: Floats, errors: Floats, weights: Floats, most: int) -> tuple[Any, Floats]:
    """Keep the most outlying rows, and the middle one of each run of like rows among the rest."""
    outlying = np.argpartition(-(values**2) / (1 + errors**2), spared := most // 4)
    rest = outlying[spared:]
    rest = rest[np.lexsort((values[rest], np.round(3 * np.log(errors[rest] / errors.min()))))]
    before = weights[rest].cumsum() - weights[rest]
    run = np.floor(before * ((most - spared) / weights[rest].sum()))
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    middles = rest[(starts + np.append(starts[1:], len(rest))) // 2]
    totals = np.add.reduceat(weights[rest], starts)
    return np.append(outlying[:spared], middles), np.append(weights[outlying[:spared]], totals)


def penalised_masses(entries: Floats, weights: Floats, pseudo_rows: Floats) -> Floats:
    """Maximise the log-likelihood plus Σ pseudo_rows · log masses."""
    total = weights.sum()
    problem = PenalisedProblem(entries, weights / total, pseudo_rows / total, 0 * pseudo_rows)
    masses = pseudo_rows / pseudo_rows.sum()
    for _ in range(3):
        masses = masses * problem.gradient(masses) + problem.counts
        masses /= masses.sum()
    return problem.newton(masses, StoppingRule(max(1e-3 / total, 1e-11))).masses


def _normal(residuals: Residuals) -> Shape:
    return Shape(np.zeros(1), np.ones(1), np.ones(1))


def _unimodal(residuals: Residuals) -> Shape:
    """A scale mixture of Normals, from a near spike to tails that reach beyond every row."""
    error, farthest = residuals.resolution, abs(residuals.values).max()
    top = min(max(2 * farthest, 8 * np.hypot(1, error)), max(residuals.widest, 2))
    bottom = min(error, 1) / 6
    count = min(int(np.ceil(1.5 * np.log2(top / bottom))) + 1, _MOST_SCALES)
    scales = np.geomspace(bottom, top, count)
    # Its base has tails like those of Student's t on 2 degrees of freedom.
    base = 1 / (1 / scales + scales**2)
    entries = residuals.entries(0 * scales, scales**2)
    pseudo_rows = _UNIMODAL_STRENGTH * np.maximum(base / base.sum(), 1e-4)
    masses = penalised_masses(entries, residuals.rows.weights, pseudo_rows)
    return Shape(0 * scales, scales**2, masses)


def _cells(residuals: Residuals, spacing: float, most: int) -> tuple[Floats, Floats]:
    """Return the centres and widths of cells that cover the rows, finest where those are dense."""
    # A noisy row's τ is nearer the centre than its estimate is, unless the row is far out.
    reach = np.maximum(residuals.errors - residuals.resolution, 0)
    values = residuals.values - residuals.values.clip(-2 * reach, 2 * reach)
    near = np.arange(-2, 3)[:, None]
    places, cell = np.unique(np.round(values / spacing) + near, return_inverse=True)
    group = np.arange(len(places))
    if len(places) > most:
        need = np.bincount(cell.ravel(), np.tile(residuals.rows.weights, len(near))) ** (1 / 3)
        group = np.floor((need.cumsum() - need) * (most / need.sum()))
        # A cell never spans one of the widest gaps, such as that before a wild row.
        gaps = np.diff(places, prepend=places[0])
        group += np.cumsum(gaps > max(np.sort(gaps)[-most // 8], 3 * len(places) / most))
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    low, high = places[starts], np.maximum.reduceat(places, starts)
    return spacing * (low + high) / 2, spacing * (high - low + 1)


def _dirichlet(residuals: Residuals, strength: float = _STRENGTH) -> Shape:
    """A location mixture of narrow Normals, under the penalty of `Dirichlet`."""
    weights, total = residuals.rows.weights, residuals.total
    means, widths = _cells(residuals, _SPACING * min(residuals.resolution, 2), _MOST_CENTRES)
    variances = np.minimum(_OVERLAP * widths, max(residuals.widest, widths.min())) ** 2
    entries, base = residuals.entries(means, variances), widths / widths.sum()
    for _ in range(_BASE_STEPS):
        base = base * (entries @ (weights / (base @ entries))) / total
    masses = penalised_masses(entries, weights, strength * np.maximum(base, 1e-6 / total))
    # A component's place is known only as well as the other rows near it tell. Without this, a row
    # that stands alone would get a spike at its own estimate.
    shares = entries * (weights / (masses @ entries))
    noise = shares.sum(axis=1) / (shares @ residuals.errors**-2.0)
    near = np.exp(-0.5 * (means[:, None] - means) ** 2 / (noise + variances)[:, None])
    others = np.maximum(total * (near @ masses) - 1, 0.1)
    extra = np.minimum(noise / others, residuals.widest**2 / 4)
    return Shape(means, variances + extra, masses).kept(_EMPTY / total)


def _npmle(residuals: Residuals) -> Shape:
    atoms = _cells(residuals, min(residuals.resolution, 2) / 10, _MOST_ATOMS)[0]
    logs = log_integrals(residuals.rows, residuals.trend, atoms, 0 * atoms)
    masses = solve(logs.T, residuals.rows.weights, solver="newton", tol=1e-7).masses
    return Shape(atoms, 0 * atoms, masses).kept(1e-12)


#: The shapes, by the words that the option ``prior`` takes.
SHAPES: dict[str, Callable[[Residuals], Shape]] = {
    "normal": _normal,
    "unimodal": _unimodal,
    "dirichlet": _dirichlet,
    "npmle": _npmle,
}


def with_cautious(name: str, residuals: Residuals) -> tuple[Shape, Shape]:
    """Return the fitted shape, and that for intervals."""
    shape = SHAPES[name](residuals)
    if name == "normal":
        return shape, _uncertain_normal(residuals)
    return shape, shape if name == "unimodal" else _dirichlet(residuals, _CAUTIOUS_STRENGTH)


def _uncertain_normal(residuals: Residuals) -> Shape:
    """Return the Normal shape averaged over the posterior of its scale, under a flat prior.

    An estimate of r near 0 would otherwise collapse the intervals.
    """
    units: Any = residuals.rows.likelihood
    location, scale = residuals.trend.at(units)
    _, noise, squares = units.working(location, scale**2)
    leverage = np.minimum(residuals.trend.location_variance(units) / (scale**2 + noise), 1)
    # One wild row must not widen every interval. The other shapes provide for it.
    weights = residuals.rows.weights * (squares < 25 + 2 * np.log1p(residuals.total))
    top = min(30 * np.hypot(1, residuals.resolution), max(residuals.widest, 1.5))
    logs = np.arange(-40, np.log(top) * 10 + 1) / 10
    variances = np.exp(2 * logs)
    posterior = log_integrals(residuals.rows, residuals.trend, 0 * logs, variances) @ weights + logs
    # This term makes the likelihood a restricted one, which allows for the fitted location.
    posterior += 0.5 * np.log(np.outer(variances, scale**2) + noise) @ (weights * leverage)
    chances = np.exp(posterior - posterior.max())
    chances /= chances.sum()
    part = np.searchsorted(_SCALE_LEVELS, chances.cumsum() - chances / 2)
    masses = np.bincount(part, chances)
    means = np.bincount(part, chances * variances) / np.maximum(masses, 1e-300)
    return Shape(0 * masses, means, masses).kept(1e-3)
