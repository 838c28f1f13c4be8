"""The result of fitting a mixture."""

import dataclasses
import inspect
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..base.arrays import Floats, as_probability
from ..base.errors import InputError
from ..base.text import Text
from ..solvers.chain import Attempt
from .posterior import Posterior, log_marginal
from .prior import Prior
from .rows import Rows, checked_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ATOMS_SHOWN = 25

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
        No prior on the grid can beat ``loglik`` by more than this.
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
    _distinct: int
    _notes: tuple[str, ...]

    def __repr__(self) -> str:
        count = len(self.prior.masses)
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<{self.model} fit: {self.nobs:,.10g} observations, {count} atom{'s' * (count > 1)}, "
            f"loglik {self.loglik:.4f}, gap {self.gap:.2g} ({self.solver}, {state})>"
        )

    def _as(self, kind: type[Kind]) -> Kind:
        """Return the same fit as a model's own subclass."""
        return kind(**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    def _rows_for(self, args: tuple[Any, ...], named: dict[str, Any]) -> Rows:
        """Return the fitted rows, or new ones that share the fit's single-valued arguments."""
        if not args and not named:
            return self._rows
        likelihood = self._rows.likelihood
        signature = inspect.signature(type(likelihood))
        try:
            given = dict(signature.bind_partial(*args, **named).arguments)
        except TypeError as error:
            names = ", ".join(signature.parameters)
            raise TypeError(f"{error}; new rows of {self.model} take {names}") from None
        defaults = {field.name: field.default for field in dataclasses.fields(likelihood)}  # type: ignore[arg-type]
        for name, values in likelihood._columns().items():
            if values.ndim and name not in given:
                if defaults[name] is not None:
                    raise InputError(f"the fit had one {name} per row, so new rows need {name} too")
                given[name] = None
        return checked_rows(likelihood._replace(**given))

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

    def summary(self) -> str:
        """Describe the fit, its certificate and its prior, as text."""
        prior, names = self.prior, self._rows.likelihood._names()
        rows = f"{len(self._rows):,} rows, {self._distinct:,} fitted after merging ties"
        state = "converged" if self.converged else "NOT CONVERGED"
        facts = {
            "observations": f"{self.nobs:,.10g} ({rows})",
            "log-likelihood": f"{self.loglik:.4f}",
            "gap": f"{self.gap:.2g}, {state}: no prior on the grid is better by more",
            "solver": "; ".join(f"{a.solver} {a.status}" for a in self.attempts),
            "grid": f"{len(self.grid):,} points",
            "prior mean": ", ".join(f"{v:.6g}" for v in np.ravel(prior.mean())),
            "prior sd": ", ".join(f"{v:.6g}" for v in np.sqrt(np.ravel(prior.var()))),
        }
        lines = [f"{self.model}: nonparametric maximum likelihood prior", ""]
        lines += [f"{label:<16}{text}" for label, text in facts.items()]
        lines += ["", "".join(f"{name:>14}" for name in (*names, "mass"))]
        shown = np.sort(np.argsort(-prior.masses)[:_ATOMS_SHOWN])
        for atom, mass in zip(prior.atoms[shown], prior.masses[shown], strict=True):
            lines.append("".join(f"{v:>14.7g}" for v in np.ravel(atom)) + f"{mass:>14.4g}")
        if hidden := len(prior.masses) - len(shown):
            rest = np.delete(prior.masses, shown).sum()
            lines.append(f"{f'{hidden} lighter':>{14 * len(names)}}{rest:>14.4g}")
        lines += [f"\nNote: {note}." for note in self._notes]
        return Text("\n".join(lines))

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
