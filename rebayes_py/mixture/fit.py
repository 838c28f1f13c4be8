"""The result of fitting a mixture."""

import dataclasses
import inspect
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ..base.arrays import Floats, Ints, as_number, as_probability, frozen, require_positive
from ..base.errors import InputError
from ..base.threads import numerics
from ..grids.specified import masses_on, places_on
from ..likelihoods.base import SamplingModel
from ..observations.base import Rows, checked_rows
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions, PriorClass, PriorEstimate
from ..prior_classes.kernel_smoothed import Smoothed
from ..priors.discrete import Prior, SmoothPrior
from ..priors.posterior import Posterior, log_marginal
from ..solvers.dispatch import Attempt, Solution
from .summary import summary_of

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
        The estimated distribution of θ.
    loglik : float
        The full weighted log-likelihood, constants included.
    gap : float
        No prior on the grid can beat ``loglik`` by more than this. Under a spline prior it is what
        one more Newton step would gain.
    converged : bool
        Whether ``gap`` is at most ``tol`` times ``nobs``.
    solver : str
        The engine whose answer this is.
    attempts : tuple
        Each engine that ran, with its ``solver``, ``status``, ``iterations`` and ``gap``.
    grid : ndarray of shape (m,) or (m, 2)
        The values of θ that could hold mass, sorted.
    gradient : ndarray of shape (m,)
        The gradient function D on the grid: at most 1 at the optimum, and 1 at the atoms.
    nobs : float
        The total weight of the rows that carry information.
    """

    model: str
    prior: Prior
    loglik: float
    gap: float
    converged: bool
    solver: str
    attempts: tuple[Attempt, ...]
    grid: Floats
    gradient: Floats
    nobs: float
    _rows: Rows
    #: The number of rows given, and of those fitted after merging ties.
    _sizes: tuple[int, int]
    #: The size of the grid, which a loaded fit may not have.
    _points: int
    _notes: tuple[str, ...]
    _class: PriorClass
    _options: FitOptions
    #: What a model's own subclass needs to know of the rows, and keeps when it is saved.
    _facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: The columns of a file that each argument was read from, if a command made the fit.
    _sources: dict[str, list[str]] = dataclasses.field(default_factory=dict)

    @staticmethod
    def _fields_for(kind: PriorClass, found: PriorEstimate) -> dict[str, Any]:
        fields: dict[str, Any] = vars(found.solution) | {
            "grid": frozen(found.grid),
            "_notes": found.notes,
        }
        prior = (SmoothPrior if kind._smooth else Prior)(found.grid, fields.pop("masses"))
        return fields | {"prior": prior, "_class": kind, "_points": len(found.grid)}

    def __repr__(self) -> str:
        count = len(self.prior.masses)
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<{self.model} fit: {self.nobs:,.10g} observations, {count} atom{'s' * (count > 1)}, "
            f"loglik {self.loglik:.4f}, gap {self.gap:.2g} ({self.solver}, {state})>"
        )

    def _as(self, kind: type[Kind], **facts: Any) -> Kind:
        """Return the same fit as a model's own subclass."""
        return dataclasses.replace(kind(**vars(self)), _facts=facts)

    def _fitted_rows(self) -> Rows:
        if not len(self._rows):
            raise InputError(
                "a loaded fit holds none of the rows that it was fitted to; pass rows where the "
                "call takes them, as in fit.predict(x), or fit again"
            )
        return self._rows

    def _per_row(self) -> list[str]:
        """Return the names of the arguments that had a value for each row."""
        return [name for name, values in self._rows.likelihood.columns().items() if values.ndim]

    def _on_atoms(self) -> Ints:
        return places_on(self.grid, self.prior.atoms)

    def _description(self) -> dict[str, Any]:
        """Return what a saved fit must know of the rows' law, which is nothing of any one row."""
        per_row, fields = self._per_row(), vars(self._rows.likelihood).items()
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

    def _remarks(self) -> tuple[str, ...]:
        """Return what a reader of the summary should know."""
        return self._notes

    def _rows_for(self, args: tuple[Any, ...], named: dict[str, Any]) -> Rows:
        return self._new_rows(*args, **named) if args or named else self._fitted_rows()

    def _new_rows(self, *args: Any, **named: Any) -> Rows:
        """Return new rows, which share the fit's single-valued arguments."""
        likelihood = self._rows.likelihood
        signature = inspect.signature(type(likelihood.declaration()))
        try:
            given = dict(signature.bind_partial(*args, **named).arguments)
        except TypeError as error:
            names = ", ".join(signature.parameters)
            raise TypeError(f"{error}; new rows of {self.model} take {names}") from None
        defaults = {
            field.name: field.default for field in dataclasses.fields(likelihood.declaration())
        }
        for name in self._per_row():
            if name not in given:
                if defaults[name] is not None:
                    raise InputError(f"the fit had one {name} per row, so new rows need {name} too")
                given[name] = None
        return checked_rows(likelihood.with_columns(**given))

    def posterior(self, *args: Any, **named: Any) -> Posterior:
        """Return the posterior of θ for the fitted rows, or for new ones.

        New rows are given by the model's own arguments, as in ``fit.posterior(x2, sigma=s2)``.
        An argument that was a single number in the fit keeps that value unless it is given.
        """
        return Posterior(self.prior, self._rows_for(args, named))

    def density(self, *args: Any, **named: Any) -> Floats:
        """Return the fitted marginal density, or probability, of rows given as in `posterior`."""
        return np.exp(self._rows_for(args, named).per_row(partial(log_marginal, self.prior)))

    def predict(self, *args: Any, loss: str | float = "mean", **named: Any) -> Floats:
        """Estimate θ for rows given as in `posterior`.

        ``loss`` is "mean", "median", "mode", or a level between 0 and 1 for that quantile.
        """
        posterior = self.posterior(*args, **named)
        if loss in ("mean", "median", "mode"):
            return getattr(posterior, str(loss))()
        # REBayes means the mode by 0 and the median by 1, so those aren't taken as levels.
        if isinstance(loss, str) or not 0 < loss < 1:
            raise InputError(
                f"loss is {loss!r}; choose 'mean', 'median', 'mode' or a level between 0 and 1"
            )
        return posterior.quantile(as_probability("loss", loss))

    def smooth(self, bandwidth: float | None = None) -> Self:
        """Return the fit with each atom spread into a Normal curve, within the range of θ.

        ``bandwidth`` is the curves' standard deviation. By default it follows the standard errors
        of each atom's rows, and gives up about the log-likelihood that the atoms owe to chance.
        """
        if bandwidth is not None:
            require_positive(
                "bandwidth", np.asarray(bandwidth := as_number("bandwidth", bandwidth))
            )
        if self._class._smooth:
            raise InputError("the prior is smooth already; smooth the fit that it was made from")
        names = (field.name for field in dataclasses.fields(Solution) if field.name != "masses")
        masses = masses_on(self.grid, self.prior.atoms, self.prior.masses)
        solution = Solution(masses, **{name: getattr(self, name) for name in names})
        kind = Smoothed(bandwidth)
        with numerics():
            data = PreparedData(self._fitted_rows())
            found = kind.smoothed(data, PriorEstimate(self.grid, solution, self._notes))
        return dataclasses.replace(self, **self._fields_for(kind, found))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, without its rows. `load` reads it, to score new rows."""
        from ..saved import save

        save(self, path)

    def summary(self) -> str:
        """Describe the fit, its certificate and its prior, as text."""
        return summary_of(self)

    def plot(self, axes: Any = None) -> Any:
        """Draw the data with the fitted marginal, the prior, and the Bayes rule.

        Takes three matplotlib axes, or makes them, and returns them as an array.
        """
        from ..plots.mixture import plot_fit

        return plot_fit(self, axes)

    def plot_gradient(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the certificate: the gradient function stays under 1 and touches it at the atoms."""
        from ..plots.mixture import plot_gradient

        return plot_gradient(self, ax)
