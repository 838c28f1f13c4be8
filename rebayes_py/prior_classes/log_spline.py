"""Priors whose log is a spline (Efron 2016)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Floats, as_number, frozen, require, require_nonnegative, require_whole
from ..base.errors import InputError
from ..observations.matrix import grid_matrix
from ..observations.prepared import PreparedData
from ..priors.discrete import SmoothPrior
from ..solvers.dispatch import Attempt, Solution
from ..solvers.loglinear import LogLinear
from ..solvers.matrix import Matrix
from ..solvers.problem import StoppingRule
from . import diagnostics
from .base import FitOptions, PriorClass, PriorEstimate
from .spline_domain import Domain, Piece, automatic_domain

_MOST_DF = 100
# A spline that can follow the prior loses about 1 for each of the NPMLE's atoms. It is said not to
# if it loses twice that, and besides this much in all and this much for each observation.
_LOSS_IN_ALL, _LOSS_PER_ROW = 10.0, 0.05
# Atoms for fewer rows than this are left out of that comparison, as precise rows each make their
# own.
_HEAVY_ROWS = 10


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

    See Also
    --------
    Dirichlet : A smooth prior that can keep spikes, and is a convex problem.

    References
    ----------
    Efron, B. (2016). Empirical Bayes deconvolution estimates. Biometrika 103, 1-20.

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

    _name = "spline"
    _on_points = True
    _words: ClassVar = {"spline": {}}

    def __post_init__(self) -> None:
        require_whole("df", self.df)
        require(self.df <= _MOST_DF, "df", self.df, f"it must be at most {_MOST_DF}")
        require_nonnegative("penalty", np.asarray(as_number("penalty", self.penalty)))

    def _title(self) -> str:
        return "log-spline prior"

    def _proof(self) -> str:
        return (
            "The gap is what one more Newton step would add to the penalised log-likelihood. It is "
            "no global bound, as the problem is not convex."
        )

    def _model(self, pieces: list[Piece], total: float) -> LogLinear:
        cells = [piece.cells / piece.cells.sum() for piece in pieces]
        bases = [
            np.empty((len(own), 0)) if piece.places is None else _basis(piece.places, own, self.df)
            for piece, own in zip(pieces, cells, strict=True)
        ]
        shares = np.array([piece.share for piece in pieces])
        starts = np.cumsum([0, *map(len, cells)])[:-1]
        offset = np.log(np.concatenate(cells))
        return LogLinear(
            block_diag(*bases), offset, self.penalty / total, starts, shares / shares.sum()
        )

    def _estimate(self, data: PreparedData, options: FitOptions) -> PriorEstimate:
        if options.solving.solver not in ("auto", "newton"):
            raise InputError(
                "a spline prior is not a convex problem, and is fitted by Newton's method; leave "
                "solver out"
            )
        if (grid := options.grid) is None:
            domain = automatic_domain(data)
        else:
            domain = Domain(
                [Piece(grid, 1.0, np.ones(len(grid)), np.linspace(0, 1, len(grid)))], []
            )
        grid = np.concatenate([piece.grid for piece in domain.pieces])
        model = self._model(domain.pieces, data.total_weight)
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
        if data.quadrature:
            close = grid_matrix(data.close_rows, grid, data.total_weight)
            best = model.solve(close, sketch, best, replace(rule, tol=rule.tol / 10))[0]
        _, promise, found = model.solve(matrix, sketch, best, rule)
        last, gap = matrix.evaluate(found.masses), promise * data.total_weight
        solution = Solution(
            masses=frozen(found.masses),
            loglik=last.mean_loglik * data.total_weight + data.offset,
            gap=gap,
            converged=promise <= options.solving.tol,
            solver="newton",
            gradient=frozen(last.gradient),
            attempts=(Attempt("newton", found.status, found.iterations, gap),),
        )
        notes = (
            domain.notes + _too_stiff(data, domain, grid, found.masses) if options.diagnose else []
        )
        if options.grid is not None and options.diagnose:
            few = data.stand_ins or data.rows
            notes += diagnostics.grid_too_narrow(few, grid, found.masses, data.total_weight)
        return PriorEstimate.on_points(grid, solution, notes, SmoothPrior)


def _basis(places: Floats, cells: Floats, df: int) -> Floats:
    """Return splines that are orthogonal to each other and to 1, with a mean square of 1."""
    from scipy.interpolate import CubicSpline

    if len(places) <= df:
        raise InputError(f"grid has {len(places)} points; df={df} needs more than {df}")
    splines = CubicSpline(np.linspace(0, 1, df + 1), np.eye(df + 1)[:, 1:], bc_type="natural")
    centred = splines(places) - cells @ splines(places)
    return centred @ np.linalg.inv(np.linalg.qr(centred * np.sqrt(cells)[:, None], "r"))


def _starts(model: LogLinear, matrix: Matrix) -> list[Floats]:
    """Return α = 0, and the splines nearest to the masses after a few and after many EM steps."""
    starts = [np.zeros(model.basis.shape[1])]
    masses = flat = model.masses(starts[0])
    for step in range(1, 31):
        masses = masses * matrix.evaluate(masses).gradient + 1e-5 * flat
        masses /= masses.sum()
        if step in (2, 30):
            starts.append((np.exp(model.offset) * np.log(masses / flat)) @ model.basis)
    return starts


def _too_stiff(data: PreparedData, domain: Domain, grid: Floats, masses: Floats) -> list[str]:
    """Say so if the spline fits much worse than with the pilot NPMLE's heavy atoms added."""
    if (pilot := domain.pilot) is None:
        return []
    total = data.total_weight
    heavy = pilot.masses * (pilot.masses * total >= _HEAVY_ROWS)
    matrix = grid_matrix(data.sketch.rows, np.append(grid, pilot.atoms), total, cache=False)
    best, own = (
        matrix.evaluate(np.append(max(1 - added.sum(), 0) * masses, added)).mean_loglik * total
        for added in (heavy, 0 * heavy)
    )
    if best - own <= 2 * np.count_nonzero(heavy) + _LOSS_IN_ALL + _LOSS_PER_ROW * total:
        return []
    return [
        f"the spline's log-likelihood is over {best - own:,.0f} below the NPMLE's. It can't follow "
        "this prior, which has spikes or distant clusters; use prior='dirichlet', or raise df"
    ]
