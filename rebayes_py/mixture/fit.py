"""The result of fitting a mixture."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ..base.arrays import Floats, as_number, as_probability, require_positive
from ..base.documents import write_document
from ..base.errors import InputError
from ..base.threads import numerics
from ..grids.specified import masses_on
from ..likelihoods.base import SamplingModel
from ..observations.base import InMemoryRows, Rows
from ..observations.checking import checked_rows
from ..observations.prepared import PreparedData
from ..prior_classes.base import PriorEstimate
from ..prior_classes.calibration import Calibrator
from ..prior_classes.kernel_smoothed import Smoothed
from ..prior_classes.staggered_entry import estimate_prior
from ..priors.base import log_marginal
from ..priors.posterior import Posterior
from ..solvers.dispatch import Attempt, Solution
from . import figures
from .new_rows import new_rows, per_row_names
from .precision import precision_notes
from .record import Record, fit_fields
from .saving import fit_to_dict
from .summary import proof_of, summary_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = TypeVar("Kind", bound="Fit")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted mixture: the prior, the proof of its optimality, and the way to posteriors.

    Attributes
    ----------
    model : str
        The model's name.
    prior : Prior
        The estimated mixing distribution of θ. A unimodal or parametric one has ``components`` in
        place of ``atoms``.
    loglik : float
        The full weighted log-likelihood, constants included and penalties left out.
    gap : float
        For an NPMLE, no prior on the grid can beat ``loglik`` by more than this. `summary` says
        what it proves for each other class of prior.
    converged : bool
        Whether ``gap`` is at most ``tol`` times ``nobs``.
    solver : str
        The solver whose answer this is.
    attempts : tuple
        Each solver that ran, with its ``solver``, ``status``, ``iterations`` and ``gap``.
    grid : ndarray of shape (m,) or (m, d)
        The values of θ that could hold mass, sorted; or the scales of a prior's components.
    gradient : ndarray of shape (m,)
        The gradient function D on the grid. D - 1 is the directional derivative of the mean
        log-likelihood toward each point: for an NPMLE it is at most 0, and 0 at the atoms.
    nobs : float
        The total weight of the rows that carry information.
    """

    model: str
    prior: Any
    loglik: float
    gap: float
    converged: bool
    solver: str
    attempts: tuple[Attempt, ...]
    grid: Floats
    gradient: Floats
    nobs: float
    _rows: Rows
    _record: Record
    _calibration: Calibrator
    #: What a model's own subclass needs to know of the rows, and keeps when it is saved.
    _facts: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<{self.model} fit: {self.nobs:,.10g} observations, {self.prior._size()}, "
            f"loglik {self.loglik:.4f}, gap {self.gap:.2g} ({self.solver}, {state})>"
        )

    def posterior(self, *args: Any, **named: Any) -> Posterior:
        """Return the posterior of θ for the fitted rows, or for new ones.

        Parameters
        ----------
        *args, **named
            New rows, given by the model's own arguments, as in ``fit.posterior(x2, sigma=s2)``. An
            argument that was a single number in the fit keeps that value unless it is given.

        Returns
        -------
        Posterior
        """
        return self._posterior_of(self._rows_for(args, named))

    def predict(self, *args: Any, loss: str | float = "mean", **named: Any) -> Floats:
        """Estimate θ by the Bayes rule for a loss.

        Parameters
        ----------
        *args, **named
            The rows, as in `posterior`.
        loss : str or float
            "mean", "median", "mode", or a level between 0 and 1 for that posterior quantile.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return point_estimates(self.posterior(*args, **named), loss)

    def log_density(self, *args: Any, **named: Any) -> Floats:
        """Return the log of the fitted marginal density, or probability, of each row.

        Parameters
        ----------
        *args, **named
            The rows, as in `posterior`.

        Returns
        -------
        ndarray of shape (n,)
            On held-out rows, its sum compares fits under different priors.
        """
        return self._rows_for(args, named).per_row(partial(log_marginal, self.prior))

    def density(self, *args: Any, **named: Any) -> Floats:
        """Return the fitted marginal density, or probability, of each row.

        Parameters
        ----------
        *args, **named
            The rows, as in `posterior`.

        Returns
        -------
        ndarray of shape (n,)
        """
        return np.exp(self.log_density(*args, **named))

    def smooth(self, bandwidth: float | None = None) -> Self:
        """Spread each atom into a Normal curve, within the range of θ.

        Parameters
        ----------
        bandwidth : float, optional
            The curves' standard deviation. By default it follows the standard errors of each
            atom's rows, and gives up about the log-likelihood that the atoms owe to chance.

        Returns
        -------
        Fit
            The same model under the smoothed prior.
        """
        if bandwidth is not None:
            bandwidth = as_number("bandwidth", bandwidth)
            require_positive("bandwidth", np.asarray(bandwidth))
        if self.prior._continuous:
            raise InputError("the prior is smooth already; smooth the fit that it was made from")
        kind, rows = Smoothed(bandwidth), self._fitted_rows()
        kind._require_dimension(self.prior._dimension)
        names = (field.name for field in dataclasses.fields(Solution) if field.name != "masses")
        masses = masses_on(self.grid, self.prior.atoms, self.prior.masses)
        solution = Solution(masses, **{name: getattr(self, name) for name in names})
        with numerics():
            data = PreparedData(rows)
            before = PriorEstimate(self.prior, self.grid, solution, self._record.notes)
            if data.staggered:
                found = estimate_prior(kind, data, self._record.options)
            else:
                found = kind.smoothed(data, before)
        record = dataclasses.replace(self._record, prior_class=kind, grid_points=len(found.grid))
        return dataclasses.replace(self, **fit_fields(found, record, rows, data))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, without its rows. `load` reads it, to score new rows.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.
        """
        write_document(path, self._to_dict())

    def _to_dict(self) -> dict[str, Any]:
        return fit_to_dict(self)

    def summary(self) -> str:
        """Describe the fit, its certificate and its prior.

        Returns
        -------
        str
        """
        return summary_of(self)

    def plot(self, axes: Any = None) -> Any:
        """Draw the data with the fitted marginal, the prior, and the Bayes rule.

        Parameters
        ----------
        axes : three matplotlib axes, optional
            Where to draw.

        Returns
        -------
        ndarray of matplotlib axes
        """
        return figures.draw_fit(self.prior, self._fitted_rows(), self._draw_data, axes)

    def plot_gradient(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the certificate: the gradient function stays under 1 and touches it at the atoms.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        name = self._rows.likelihood.names()[0]
        return figures.draw_gradient(self.prior, self.grid, self.gradient, self.gap, name, ax)

    # A model's own subclass may override these.

    def _new_rows(self, *args: Any, **named: Any) -> Rows:
        return new_rows(self._rows.likelihood, self.model, args, named)

    def _proof(self) -> list[str]:
        """Say what the gap proves, and what is known of priors off the grid."""
        return proof_of(self)

    def _remarks(self) -> tuple[str, ...]:
        """Return what a reader of the summary should know."""
        return (*self._record.notes, *self._advice())

    def _advice(self) -> tuple[str, ...]:
        """Return what the rows say of the choice of model. It costs a fit nothing until asked."""
        return precision_notes(self._rows) if len(self._rows) else self._record.advice

    def _draw_data(self, rows: InMemoryRows, ax: "Axes") -> None:
        figures.draw_data(self.prior, rows, ax)

    def _description(self) -> dict[str, Any]:
        """Return what a saved fit must know of the likelihood, and nothing of any one row."""
        per_row, fields = per_row_names(self._rows.likelihood), vars(self._rows.likelihood).items()
        shared = {name: value for name, value in fields if name not in per_row}
        shared |= {name: np.asarray(v, dtype=float) for name, v in shared.items() if np.ndim(v)}
        return {"arguments": shared, "per_row": per_row, "facts": self._facts}

    @classmethod
    def _described(
        cls,
        kind: type[SamplingModel],
        arguments: dict[str, Any],
        per_row: list[str],
        facts: dict[str, Any],
    ) -> tuple[Rows, dict[str, Any]]:
        """Undo `_description`: return a likelihood with no rows, and the facts."""
        rows = checked_rows(kind(**arguments, **dict.fromkeys(per_row, ())))
        if len(rows):
            raise ValueError("the observation is not among per_row")
        return rows, facts

    # The package's own.

    def _as(self, kind: type[Kind], **facts: Any) -> Kind:
        """Return the same fit as a model's own subclass."""
        return dataclasses.replace(kind(**vars(self)), _facts=facts)

    def _recording(self, **changes: Any) -> Self:
        return dataclasses.replace(self, _record=dataclasses.replace(self._record, **changes))

    def _fitted_rows(self) -> Rows:
        if not len(self._rows):
            raise InputError(
                "a loaded fit holds none of the rows that it was fitted to; pass rows where the "
                "call takes them, as in fit.predict(x), or fit again"
            )
        return self._rows

    def _rows_for(self, args: tuple[Any, ...], named: dict[str, Any]) -> Rows:
        return self._new_rows(*args, **named) if args or named else self._fitted_rows()

    def _posterior_of(self, rows: Rows) -> Posterior:
        return Posterior(self.prior, rows, self._calibration)


def point_estimates(posterior: Posterior, loss: str | float) -> Floats:
    """Return the Bayes rule for a loss, as `Fit.predict` takes it."""
    if loss in ("mean", "median", "mode"):
        return getattr(posterior, str(loss))()
    # REBayes means the mode by 0 and the median by 1, so those aren't taken as levels.
    if isinstance(loss, str) or not 0 < loss < 1:
        raise InputError(
            f"loss is {loss!r}; choose 'mean', 'median', 'mode' or a level between 0 and 1"
        )
    return posterior.quantile(as_probability("loss", loss))
