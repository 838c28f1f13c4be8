"""Priors whose log is a spline (Efron 2016)."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, as_number, frozen, require, require_nonnegative, require_whole
from ..base.errors import InputError
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..observations.sketch import Sketch
from ..solvers.dispatch import Attempt, Solution
from ..solvers.loglinear import LogLinear
from ..solvers.matrix import Matrix
from ..solvers.problem import StoppingRule
from . import diagnostics
from .base import FitOptions, PriorClass, PriorEstimate

# The automatic grid has so many even points, and more around sharp rows, up to a limit.
_EVEN_POINTS, _MOST_POINTS = 200, 20_000
_MOST_DF = 100
_TOO_SHARP = (
    "the spline's grid is over 2 standard errors apart at the most precise rows, whose estimates "
    "are rounded coarsely; leave prior out"
)


@dataclass(frozen=True)
class Spline(PriorClass):
    """Efron's smooth priors, for the option ``prior``. ``prior="spline"`` means ``Spline()``.

    The log of the mass is a natural cubic spline along the grid, with knots evenly
    spaced among its points. The fit maximises the log-likelihood less ``penalty`` times the sd
    of the log masses.

    Parameters
    ----------
    df : int
        The spline's degrees of freedom. More can follow finer detail.
    penalty : float
        The pull toward equal masses.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se, prior=rb.Spline(df=4))
    >>> print(fit.prior.mean().round())
    13.0
    """

    df: int = 7
    penalty: float = 1.0

    _title = "log-spline prior"
    _proof = "what one more step would add to the penalised log-likelihood"
    _smooth = True

    def __post_init__(self) -> None:
        require_whole("df", self.df)
        require(self.df <= _MOST_DF, "df", self.df, f"it must be at most {_MOST_DF}")
        require_nonnegative("penalty", np.asarray(as_number("penalty", self.penalty)))

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if len(data.rows.likelihood.ranges()) == 2:
            raise InputError("a spline prior is a curve, and θ has two components; leave prior out")
        if options.solving.solver not in ("auto", "newton"):
            raise InputError(
                "a spline prior is not a convex problem, and is fitted by Newton's method; leave "
                "solver out"
            )
        if options.grid is None:
            grid, places, found = _automatic_grid(data.sketch)
        else:
            grid, places, found = options.grid, np.linspace(0, 1, len(options.grid)), []
        if len(grid) <= self.df:
            raise InputError(f"grid has {len(grid)} points; df={self.df} needs more than {self.df}")
        cells = np.gradient(places) / np.gradient(places).sum()
        model = LogLinear(
            _basis(places, cells, self.df), np.log(cells), self.penalty / data.total_weight
        )
        matrix = grid_matrix(data.rows, grid, data.total_weight)
        sketch = (
            matrix
            if data.stand_ins is None
            else grid_matrix(data.stand_ins, grid, data.total_weight)
        )
        rough = StoppingRule(max(options.solving.tol, 1e-7), options.solving.max_iter)
        tops = [model.solve(sketch, sketch, alpha, rough)[0] for alpha in _starts(model, sketch)]
        best = max(tops, key=lambda alpha: model.value(sketch, alpha))
        # Newton's method doubles its digits, so a step or two more makes the masses repeatable.
        rule = replace(options.rule, tol=options.solving.tol / (1e3 if sketch is matrix else 1))
        _, promise, outcome = model.solve(matrix, sketch, best, rule)
        last, gap = matrix.evaluate(outcome.masses), promise * data.total_weight
        solution = Solution(
            masses=frozen(outcome.masses),
            loglik=last.mean_loglik * data.total_weight + data.offset,
            gap=gap,
            converged=promise <= options.solving.tol,
            solver="newton",
            gradient=frozen(last.gradient),
            attempts=(Attempt("newton", outcome.status, outcome.iterations, gap),),
        )
        if options.grid is not None and options.start is None:
            few = data.stand_ins or data.rows
            found += diagnostics.grid_too_narrow(few, grid, outcome.masses, data.total_weight)
        return PriorEstimate(grid, solution, tuple(found))


def _basis(places: Floats, cells: Floats, df: int) -> Floats:
    """Return splines that are orthogonal to each other and to 1, with a mean square of 1."""
    from scipy.interpolate import CubicSpline

    splines = CubicSpline(np.linspace(0, 1, df + 1), np.eye(df + 1)[:, 1:], bc_type="natural")
    centred = splines(places) - cells @ splines(places)
    return centred @ np.linalg.inv(np.linalg.qr(centred * np.sqrt(cells)[:, None], "r"))


def _starts(model: LogLinear, matrix: Matrix) -> list[Floats]:
    """Return α = 0, and the splines nearest to the masses after a few and after many EM steps."""
    masses = cells = np.exp(model.offset)
    starts = [np.zeros(model.basis.shape[1])]
    for step in range(1, 31):
        masses = masses * matrix.evaluate(masses).gradient + 1e-5 * cells
        masses /= masses.sum()
        if step in (2, 30):
            starts.append((cells * np.log(masses / cells)) @ model.basis)
    return starts


def _automatic_grid(sketch: Sketch) -> tuple[Floats, Floats, list[str]]:
    """Return points, their places from 0 to 1 on the spline's scale, and any doubt.

    That scale is even among the bulk of the rows, and logarithmic out in their tails.
    """
    (centre,), (low,), (high,) = sketch.estimate, sketch.low, sketch.high
    (width,), weights = sketch.std_error, sketch.rows.weights
    floor, ceiling = sketch.rows.likelihood.search_ranges()[0]

    def quantile(values: Floats, level: float) -> float:
        return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))

    low = max(low - 4 * width[centre.argmin()], (low + floor) / 2)
    high = min(high + 4 * width[centre.argmax()], (high + ceiling) / 2)
    if np.isfinite(floor) != np.isfinite(ceiling):
        origin = floor if np.isfinite(floor) else ceiling
        scale = quantile(abs(centre - origin) + width, 0.1)
    else:
        origin = quantile(centre, 0.5)
        scale = 2 * quantile(abs(centre - origin) + width, 0.5)
    ends = np.arcsinh((np.array([low, high]) - origin) / scale)
    length, places = ends[1] - ends[0], np.arange(float(_EVEN_POINTS))
    own = (np.arcsinh((centre - origin) / scale) - ends[0]) / length * places[-1]
    errors = width / np.hypot(scale, centre - origin) / length * places[-1]
    # The step is halved again and again around the rows whose standard error is under two steps.
    step, doubts = 1.0, []
    while (sharp := errors < 2 * step).any():
        step /= 2
        finer = np.unique(np.rint(own[sharp] / step))[:, None] + np.arange(-12, 13)
        finer = np.union1d(places, (step * finer).clip(0, places[-1]))
        if len(finer) > _MOST_POINTS or step < 1e-9:
            doubts = [_TOO_SHARP] * bool((errors < step).any())
            break
        places = finer
    places /= places[-1]
    grid = (origin + scale * np.sinh(ends[0] + length * places)).clip(floor, ceiling)
    grid, firsts = np.unique(grid, return_index=True)
    return grid, places[firsts], doubts
