"""The distribution of θ for each row, computed in blocks when a summary is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Floats, as_flag, as_floats, as_probability
from ..base.errors import InputError
from ..base.text import counted
from ..observations.base import InMemoryRows, Rows
from .base import MixingDistribution, PosteriorBlock, Target

if TYPE_CHECKING:
    import pandas as pd

#: Maps a block of posteriors to an entry for each of its rows.
Summary = Callable[[PosteriorBlock], Floats]

_WAY_TO_A_NULL = (
    ". GLmix, Pmix and the like fit a point null with prior='unimodal' or a point family of "
    "rebayes_py.Parametric; shrink, regressions and lifetimes with staggered entry can't"
)


class Rivals(NamedTuple):
    """Other priors that fit the rows, under which a row may be likelier to be a false discovery."""

    #: The priors, under the names by which output knows them.
    priors: dict[str, MixingDistribution]
    #: The share of exact nulls at the threshold, if it was estimated.
    null_mass: float | None = None
    #: For a prior of assumed shape, makes the rivals of any shape by which to check a selection.
    of_any_shape: "Callable[[], Rivals] | None" = None


class Calibration(Protocol):
    """Where intervals and error rates come from, if not from the fitted prior alone."""

    def companion(self) -> MixingDistribution | None:
        """Return the prior for intervals, or None if that is the fitted one."""

    def rivals(self, rows: Rows, cut: float | None, coordinate: int, null: Any) -> Rivals:
        """Return the rivals for a threshold on one coordinate, when these rows are judged."""


def _summarised(prior: MixingDistribution, summary: Summary, rows: InMemoryRows) -> Floats:
    return np.concatenate([summary(block) for block in prior._posteriors(rows)])


def _squeezed(summary: Summary, block: PosteriorBlock) -> Floats:
    found = summary(block)
    return found[:, 0] if found.shape[1] == 1 else found


def _wrong_signs(dimension: int, block: PosteriorBlock) -> Floats:
    tails = [block.tail(np.zeros(dimension), upper, closed=True) for upper in (False, True)]
    return np.stack(tails, axis=-1)


def _false_sign_rates(priors: list[list[MixingDistribution]], rows: InMemoryRows) -> Floats:
    """Take each sign's largest chance of being wrong under any prior, and then the lesser."""
    summary = partial(_wrong_signs, len(priors))
    chances = {prior: _summarised(prior, summary, rows) for prior in set().union(*priors)}
    worst = [np.max([chances[p][:, i] for p in some], axis=0) for i, some in enumerate(priors)]
    found = np.min(worst, axis=-1)
    return found[0] if len(priors) == 1 else found.T


def _checked_values(function: Callable[[Floats], Any], theta: Floats) -> Floats:
    values = as_floats("the function's result", function(theta))
    if values.shape[:1] != theta.shape[:1] or values.ndim > 2:
        raise InputError(
            f"function returned shape {values.shape} for {len(theta)} values of θ; it must return "
            "an entry for each"
        )
    if not (finite := np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).all():
        raise InputError(f"function is not finite at the atom {theta[finite.argmin()]}")
    return values


def _constant(values: Floats, theta: Floats) -> Floats:
    return values


def _transposed_responsibilities(block: PosteriorBlock) -> Floats:
    return block.responsibilities().T.copy()


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The distribution of θ given each row, in input order. Get one from `Fit.posterior`.

    Summaries have shape (n,). If θ has d coordinates they have shape (n, d), and describe the
    marginal distribution of each. They take the fitted prior as known, except for `interval`,
    `lfsr` and `svalue`, which are calibrated.
    """

    _prior: MixingDistribution
    _rows: Rows
    _calibration: Calibration | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Posterior: {counted(len(self), 'row')} on {self._prior._size()}>"

    def mean(self) -> Floats:
        """Return the posterior means. For Normal rows this is Tweedie's formula, x + σ² g'/g.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return self._each("mean")

    def sd(self) -> Floats:
        """Return the posterior standard deviations.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return self._each("sd")

    def cov(self) -> Floats:
        """Return the posterior covariance matrices of the coordinates of θ.

        Returns
        -------
        ndarray of shape (n, d, d)
        """
        if self._prior._dimension == 1:
            return self.sd()[:, None, None] ** 2
        return self._map(methodcaller("cov"))

    def median(self) -> Floats:
        """Return the posterior medians.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return self.quantile(0.5)

    def mode(self) -> Floats:
        """Return each row's most probable value.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
            For a discrete prior, the likeliest support point. For a continuous one, where the
            posterior density is highest, unless a point null holds half of the probability.
        """
        return self._each("mode")

    def quantile(self, q: float) -> Floats:
        """Return the posterior q-quantile of θ for each observation.

        Parameters
        ----------
        q : float
            A probability between 0 and 1.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
            For a discrete prior, the smallest support point whose cumulative probability is at
            least q.
        """
        return self._each("quantile", as_probability("q", q))

    def interval(self, level: float = 0.95, *, calibrate: bool = True) -> tuple[Floats, Floats]:
        """Return equal-tailed intervals for θ.

        Parameters
        ----------
        level : float
            The share of the units whose θ should lie in their interval.
        calibrate : bool
            For an NPMLE, take the intervals from its companion `Dirichlet` prior. With False they
            are the NPMLE's own quantiles, which cover far less than their level.

        Returns
        -------
        lower, upper : ndarray of shape (n,) or (n, d)
        """
        ends = self._ends(level, calibrate)
        ends = ends[:, 0] if self._prior._dimension == 1 else ends
        return ends[..., 0], ends[..., 1]

    def cdf(self, c: float | tuple[float, float]) -> Floats:
        """Return P(θ <= c).

        Parameters
        ----------
        c : float, or one for each coordinate of θ
            The threshold.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return self._each("tail", self._cuts(c), False, True)

    def sf(self, c: float | tuple[float, float]) -> Floats:
        """Return P(θ > c), accurately even where it is tiny.

        Parameters
        ----------
        c : float, or one for each coordinate of θ
            The threshold.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
        """
        return self._each("tail", self._cuts(c), True, False)

    def lfdr(self) -> Floats:
        """Return the local false discovery rate: the probability that θ is exactly null.

        The null is the mode of a unimodal or parametric prior, and otherwise an atom at 0.

        Returns
        -------
        ndarray of shape (n,) or (n, d)

        Raises
        ------
        InputError
            If the prior has no point null.
        """
        if (null := self._prior._null_value) is None:
            remedy = _WAY_TO_A_NULL if self._prior._dimension == 1 else ""
            raise InputError(
                "lfdr is the probability of a point null, and this prior has none. Use lfsr, which "
                f"needs none{remedy}"
            )
        return self._each("at", null)

    def lfsr(self, *, calibrate: bool = True) -> Floats:
        """Return the local false sign rate: the lesser of P(θ <= 0) and P(θ >= 0).

        Parameters
        ----------
        calibrate : bool
            Take each of the two as its largest under the fitted prior and the rivals that `select`
            uses. With False, take them under the fitted prior alone.

        Returns
        -------
        ndarray of shape (n,) or (n, d)

        References
        ----------
        Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.
        """
        priors = [
            [self._prior, *self._rivals(0.0, coordinate, calibrate, "auto").priors.values()]
            for coordinate in range(self._prior._dimension)
        ]
        return self._rows.per_row(partial(_false_sign_rates, priors))

    def svalue(self, *, calibrate: bool = True) -> Floats:
        """Return the s-value: the mean `lfsr` of the rows whose own is no larger.

        It is the expected share of wrong signs among those rows. Weights count as repeated rows.

        Parameters
        ----------
        calibrate : bool
            As in `lfsr`.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
            It depends on all rows at once, so it is in memory even if they are on Dask.
        """
        rows = self._rows.in_memory()
        rates = Posterior(self._prior, rows, self._calibration).lfsr(calibrate=calibrate)
        lines = [running_mean(line, rows.weights) for line in np.atleast_2d(rates.T)]
        return np.transpose(lines).reshape(rates.shape)

    def expect(self, function: Callable[[Floats], Any]) -> Floats:
        """Return the posterior mean of a function of θ.

        Parameters
        ----------
        function : callable
            Maps an array of k values of θ to shape (k,) or (k, p). For a prior with atoms it is
            called once, on those. Otherwise it is called on blocks of quadrature nodes.

        Returns
        -------
        ndarray of shape (n,) or (n, p)
        """
        checked = partial(_checked_values, function)
        if (atoms := getattr(self._prior, "atoms", None)) is not None:
            checked = partial(_constant, checked(atoms))
        return self._map(methodcaller("expect", checked))

    def to_frame(self, level: float = 0.95, *, calibrate: bool = True) -> "pd.DataFrame":
        """Return a table of the posteriors, with a pandas input's index.

        Parameters
        ----------
        level : float
            The level of the intervals.
        calibrate : bool
            As in `interval`.

        Returns
        -------
        DataFrame
            ``posterior_mean``, ``posterior_sd``, ``lower`` and ``upper``. If θ has several
            coordinates each comes once for each, with the endings _1, _2 and so on. In a pandas
            table, ``attrs["interval_prior"]`` names the companion prior, such as "dirichlet",
            if the intervals came from one, and is otherwise "fitted".
        """
        dimension = self._prior._dimension
        parts = self._rows.per_row(self._prior._posterior_moments), self._ends(level, calibrate)
        names = ("posterior_mean", "posterior_sd"), ("lower", "upper")
        columns = {
            name + f"_{i + 1}" * (dimension > 1): part[:, i, side]
            for i in range(dimension)
            for pair, part in zip(names, parts, strict=True)
            for side, name in enumerate(pair)
        }
        return self._table(columns, calibrate)

    def _table(self, columns: dict[str, Any], calibrate: bool) -> "pd.DataFrame":
        """Return the columns as a table that names the prior of its intervals."""
        table = self._rows.frame(columns)
        if isinstance(getattr(table, "attrs", None), dict):
            used = self._interval_prior(calibrate)
            table.attrs["interval_prior"] = (
                "fitted" if used is self._prior else used._companion_name
            )
        return table

    def _map(self, summary: Summary, prior: MixingDistribution | None = None) -> Any:
        return self._rows.per_row(partial(_summarised, prior or self._prior, summary))

    def _each(self, method: str, *arguments: Any) -> Any:
        return self._map(partial(_squeezed, methodcaller(method, *arguments)))

    def _responsibilities(self) -> Floats:
        """Return the posterior probability of each atom of a discrete prior, as (rows, atoms)."""
        return self._map(_transposed_responsibilities)

    def _expect_target(self, target: Target) -> Floats:
        """Return the posterior mean of a quantity that depends on the row as well as on θ."""
        return self._map(methodcaller("expect_target", target))

    def _cuts(self, c: Any) -> Floats:
        cuts = as_floats("c", c)
        if cuts.shape not in ((), np.shape(self._prior.mean())) or np.isnan(cuts).any():
            raise InputError("c must be a single number, or one for each coordinate of θ")
        return np.broadcast_to(cuts, self._prior._dimension)

    def _interval_prior(self, calibrate: bool) -> MixingDistribution:
        if not as_flag("calibrate", calibrate) or self._calibration is None:
            return self._prior
        return self._calibration.companion() or self._prior

    def _ends(self, level: float, calibrate: bool) -> Any:
        tail, prior = (1 - as_probability("level", level)) / 2, self._interval_prior(calibrate)
        return self._rows.per_row(partial(prior._posterior_quantiles, np.array([tail, 1 - tail])))

    def _rivals(self, cut: float | None, coordinate: int, calibrate: bool, null: Any) -> Rivals:
        if not as_flag("calibrate", calibrate) or self._calibration is None:
            return Rivals({})
        return self._calibration.rivals(self._rows, cut, coordinate, null)


def running_mean(errors: Floats, weights: Floats) -> Floats:
    """Return for each row the weighted mean error of the rows whose error is no larger."""
    values, place = np.unique(errors, return_inverse=True)
    totals = np.bincount(place, weights, len(values))
    counts = totals.cumsum()
    return np.divide((totals * values).cumsum(), counts, out=values, where=counts > 0)[place]
