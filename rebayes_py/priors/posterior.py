"""The distribution of θ for each row, computed in blocks when a summary is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, as_floats, as_probability
from ..base.errors import InputError, RowError
from ..likelihoods.evaluation import BlockEvaluator
from ..observations.base import InMemoryRows, Rows
from ..solvers.matrix import IMPOSSIBLE
from .discrete import QUANTILE_SLACK, Prior

if TYPE_CHECKING:
    import pandas as pd

#: Maps sorted values (k,) and their probabilities (k, rows) to an entry for each row.
Summary = Callable[[Floats, Floats], Floats]


def _joint_blocks(prior: Prior, part: InMemoryRows) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield (rows, shift, joint), where mass × likelihood is joint × exp(shift)."""
    log_masses = np.log(prior.masses)[:, None]
    for rows, logs in BlockEvaluator(part.likelihood).blocks(prior.atoms):
        # Shifting comes first: added to a huge log-likelihood, a log mass would be rounded away.
        logs -= (shift := np.maximum(logs.max(axis=0), IMPOSSIBLE))
        logs += log_masses
        if min(logs[0].min(), logs[-1].min()) > -700:
            yield rows, shift, np.exp(logs, out=logs)
        else:  # exp is several times slower where it underflows.
            nonzero = logs > -700
            np.exp(np.maximum(logs, -700, out=logs), out=logs)
            yield rows, shift, np.multiply(logs, nonzero, out=logs)


def log_marginal(prior: Prior, part: InMemoryRows) -> Floats:
    """Return the log of the marginal density of each row."""
    if not len(logs := np.empty(len(part))):
        return logs
    for rows, shift, joint in _joint_blocks(prior, part):
        logs[rows] = np.where(shift > IMPOSSIBLE, shift + np.log(joint.sum(axis=0)), -np.inf)
    return logs + part.likelihood.constant()


def _summarise(prior: Prior, summary: Callable[[Floats], Floats], part: InMemoryRows) -> Floats:
    found = [summary(np.empty((len(prior.masses), 0)))]
    for rows, shift, joint in _joint_blocks(prior, part) if len(part) else ():
        if (impossible := shift <= IMPOSSIBLE).any():
            if (counted := impossible & (part.weights[rows] > 0)).any():
                raise RowError(
                    rows.start + int(counted.argmax()),
                    "its likelihood is 0 at every atom of the prior, so it has no posterior; "
                    "fit again with such rows included",
                )
            joint[:, impossible] = prior.masses[:, None]
        joint *= 1 / joint.sum(axis=0)
        found.append(summary(joint))
    return np.concatenate(found)


def _mean(values: Floats, probabilities: Floats) -> Floats:
    return (values @ probabilities).clip(values[0], values[-1])


def _sd(values: Floats, probabilities: Floats) -> Floats:
    # Two passes, as E θ² - (E θ)² would cancel. The second term mends the mean's own rounding.
    unit = (values[-1] - values[0]) or 1.0
    deviations = values[:, None] - _mean(values, probabilities)
    deviations *= 1 / unit
    first = np.einsum("kn,kn->n", deviations, probabilities)
    second = np.einsum("kn,kn,kn->n", deviations, deviations, probabilities)
    return unit * np.sqrt(np.maximum(second - first**2, 0))


def _mode(values: Floats, probabilities: Floats) -> Floats:
    return values[probabilities.argmax(axis=0)]


def _quantile(level: float, values: Floats, probabilities: Floats) -> Floats:
    # Summing from the nearer end keeps a level such as 1 - 1e-12 from being lost in rounding.
    if level <= 0.5:
        below = np.cumsum(probabilities[:-1], axis=0)
        return values[((below < level * QUANTILE_SLACK) | (below == 0)).sum(axis=0)]
    above = np.cumsum(probabilities[:0:-1], axis=0)
    return values[(above > (1 - level) / QUANTILE_SLACK).sum(axis=0)]


def _tail(cut: float, upper: bool, values: Floats, probabilities: Floats) -> Floats:
    return np.minimum(((values > cut) == upper).astype(float) @ probabilities, 1)


def _false_sign(values: Floats, probabilities: Floats) -> Floats:
    sides = np.array([values <= 0, values >= 0], dtype=float)
    return np.minimum((sides @ probabilities).min(axis=0), 1)


def _by_component(atoms: Floats, summaries: list[Summary], probabilities: Floats) -> Floats:
    if atoms.ndim == 1:
        return summaries[0](atoms, probabilities)
    found = []
    for line, summary in zip(atoms.T, summaries, strict=True):
        values, place = np.unique(line, return_inverse=True)
        found.append(summary(values, (place == np.arange(len(values))[:, None]) @ probabilities))
    return np.stack(found, axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The distribution of θ given each row, in input order. Get one from `Fit.posterior`.

    Summaries have shape (n,). With two components they have shape (n, 2), and describe each
    component's own distribution. They take the estimated prior as known.
    """

    _prior: Prior
    _rows: Rows

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Posterior: {len(self):,} rows on {len(self._prior.masses)} atoms>"

    def _map(self, summary: Callable[[Floats], Floats]) -> Any:
        return self._rows.per_row(partial(_summarise, self._prior, summary))

    def _each(self, *summaries: Summary) -> Any:
        """Apply one summary to every component, or one to each."""
        each = list(summaries) * (self._prior.atoms.ndim // len(summaries))
        return self._map(partial(_by_component, self._prior.atoms, each))

    def _tails(self, c: Any, upper: bool) -> Any:
        cuts = as_floats("c", c)
        if cuts.shape not in ((), self._prior.atoms.shape[1:]) or np.isnan(cuts).any():
            raise InputError("c must be a single number, or one for each component of θ")
        return self._each(*(partial(_tail, cut, upper) for cut in cuts.ravel()))

    def mean(self) -> Floats:
        """Return the posterior means. For Normal rows this is Tweedie's formula, x + σ² g'/g."""
        return self._each(_mean)

    def sd(self) -> Floats:
        """Return the posterior standard deviations."""
        return self._each(_sd)

    def median(self) -> Floats:
        """Return the posterior medians."""
        return self.quantile(0.5)

    def mode(self) -> Floats:
        """Return each row's most probable value."""
        return self._each(_mode)

    def quantile(self, q: float) -> Floats:
        """Return the smallest atom whose cumulative probability reaches q."""
        return self._each(partial(_quantile, as_probability("q", q)))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends of equal-tailed intervals."""
        tail = (1 - as_probability("level", level)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def cdf(self, c: float | tuple[float, float]) -> Floats:
        """Return P(θ <= c)."""
        return self._tails(c, upper=False)

    def sf(self, c: float | tuple[float, float]) -> Floats:
        """Return P(θ > c), accurately even where it is tiny."""
        return self._tails(c, upper=True)

    def lfsr(self) -> Floats:
        """Return the local false sign rate: the lesser of P(θ <= 0) and P(θ >= 0)."""
        return self._each(_false_sign)

    def expect(self, function: Callable[[Floats], Any]) -> Floats:
        """Return E[function(θ)]. The function is called once, on the array of atoms."""
        atoms = self._prior.atoms
        values = as_floats("the function's result", function(atoms))
        if values.shape[:1] != atoms.shape[:1] or values.ndim > 2:
            raise InputError(
                f"function returned shape {values.shape} for {len(atoms)} atoms; it must return "
                "an entry for each"
            )
        if not (finite := np.isfinite(values).reshape(len(atoms), -1).all(axis=1)).all():
            raise InputError(f"function is not finite at the atom {atoms[finite.argmin()]}")
        return self._map(lambda probabilities: probabilities.T @ values)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """Return posterior_mean, posterior_sd, lower and upper, with a pandas input's index.

        With two components each column comes twice, with the endings _1 and _2.
        """
        lower, upper = self.interval(level)
        found = {"posterior_mean": self.mean(), "posterior_sd": self.sd()}
        found |= {"lower": lower, "upper": upper}
        if self._prior.atoms.ndim == 2:
            found = {f"{name}_{i + 1}": v[:, i] for i in range(2) for name, v in found.items()}
        return self._rows.frame(found)
