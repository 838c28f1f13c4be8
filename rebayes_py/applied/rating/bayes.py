"""The Bayes rules of credibility: posterior means under a Gamma prior and under the NPMLE."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve
from scipy.special import ndtri, stdtrit

from ...base.arrays import Floats
from ...models.counts import Pmix
from ...models.curve_bands import simultaneous_critical
from ...observations.ties import group_rows
from ...solvers.matrix import block_slices
from ..gamma_poisson import EXPOSURE_BIN, MANY_ROWS, gamma_poisson
from .cells import rate_cells
from .mixing import GridLikelihood, derivatives, posteriors, profiled
from .period_models import Histories, NegativeBinomial, PeriodModel
from .portfolio import Portfolio

# Of more risks than this, the priors are fitted to a weighted sample.
_MOST_RISKS = 10_000
# The prior standard deviation of the tail loading, per unit of log-variance. Taking an exponential
# loss for a lognormal one would need -0.15.
_LOADING_SD = 0.1
# Claims are skewed, so their variance is known as well as that of this share as many Normal values.
_DEGREES_SHARE = 1 / 3
# The Gamma prior is rejected if the companion's log-likelihood is higher by this.
_REJECTED = 8.0
# A posterior probability whose log is below this is raised to it.
_NEGLIGIBLE = -80
# The companion's base is estimated from the same risks, so its pseudo-counts are not independent
# information. A band takes them at this share of their size, which simulation shows to be enough.
_PRIOR_SHARE = 0.2


class BayesRules:
    """Priors for the rates of a portfolio in which every row has exposure and some have claims."""

    def __init__(self, rows: Portfolio, model: PeriodModel, estimate: bool) -> None:
        """With ``estimate``, the model is only a start. Otherwise it is taken as known."""
        self.rows, self._estimated = rows, estimate
        sample, self._chance = rows.sample(_MOST_RISKS)
        self._sample = Histories(sample)
        self.model = profiled(self._sample, model) if estimate else model
        self._cells = rate_cells(rows, self.model)
        self._grid = GridLikelihood(self._sample, self.model, self._cells)

    @cached_property
    def _npmle(self) -> Floats:
        return self._grid.npmle()

    @cached_property
    def _gamma(self) -> tuple[Floats, float, float]:
        return self._grid.gamma(self._npmle)

    @cached_property
    def _companion(self) -> tuple[Floats, Floats]:
        return self._grid.dirichlet()

    @cached_property
    def _histories(self) -> Histories:
        return Histories(self.rows)

    def structure(self) -> dict[str, Any]:
        _, shape, mean = self._gamma
        found = {"gamma_shape": shape, "gamma_mean": mean}
        return found | {"npmle_atoms": int((self._npmle > 0).sum())} | self.model.description()

    def _summarised(
        self,
        histories: Histories,
        masses: Floats,
        summary: Callable[[Floats], Floats],
        power: float = 1.0,
    ) -> Floats:
        """Summarise blocks of mass times likelihood, with shape (risks, atoms that have mass)."""
        (design, group), blocks = histories.distinct(self.model), []
        table = power * histories.table(self.model, self._cells.atoms[masses > 0])
        for risks in block_slices(design.shape[0], max(table.shape[1] // 4, 1)):
            logs = design[risks] @ table
            logs += np.log(masses[masses > 0])
            logs -= logs.max(axis=1, keepdims=True)
            # Single precision is ample once the largest log is 0, and several times quicker.
            joint = np.maximum(logs, _NEGLIGIBLE, dtype=np.float32)
            blocks.append(summary(np.exp(joint, out=joint)))
        return np.concatenate(blocks)[group]

    def _posterior_means(self, histories: Histories, masses: Floats) -> Floats:
        powers = self._cells.atoms[masses > 0, None] ** [1, 0]
        sums = self._summarised(histories, masses, lambda joint: joint @ powers)
        return sums[:, 0] / sums[:, 1]

    def _unloaded(self, histories: Histories) -> Floats:
        return np.array(
            [self._posterior_means(histories, m) for m in (self._gamma[0], self._npmle)]
        )

    @cached_property
    def _own_means(self) -> Floats:
        return self._unloaded(self._histories)

    def means(self, others: Portfolio | None = None) -> Floats:
        """Return the Gamma and NPMLE premiums of these risks or of others, as (2, risks)."""
        if others is None:
            return self._own_means * self._loadings(self.rows)
        return self._unloaded(Histories(others)) * self._loadings(others)

    def _period_exposure(self, rows: Portfolio) -> Floats:
        return np.where(rows.periods > 0, rows.total_exposure / rows.periods, self.model.unit)

    @cached_property
    def _tail_loading(self) -> Floats:
        """For each rule, the log factor per unit of skewness that best meets the actual claims.

        A likelihood follows the body of the losses, but their mean lies in the tail. The risks are
        weighted by their exposure alone, so the equation is unbiased whatever the true tail is.
        """
        rows, exposure = self.rows, self._period_exposure(self.rows)
        skewness = self.model.skewness(exposure)
        noise = self.model.variance(exposure, rows.mean) / np.maximum(rows.periods, 1)
        weights = skewness / (noise + rows.mean**2)
        residuals = (rows.observed - self._own_means) * weights
        slope = (self._own_means * weights * skewness) @ rows.counted
        spread = residuals**2 @ rows.counted / _LOADING_SD**2
        return np.where(slope > 0, slope * (residuals @ rows.counted) / (slope**2 + spread), 0)

    def _loadings(self, rows: Portfolio) -> Floats:
        if not (skewness := self.model.skewness(self._period_exposure(rows))).any():
            return np.ones((2, 1))
        return np.exp(self._tail_loading[:, None] * skewness)

    def _widened(self, rows: Portfolio, ends: Floats) -> Floats:
        """Let intervals hold the ends both with and without the tail loading."""
        loading = self._loadings(rows)[1]
        return ends * np.array([np.minimum(loading, 1), np.maximum(loading, 1)])

    def intervals(self, level: float, calibrate: bool) -> Floats:
        """Return intervals for the risks' rates, as (2, risks).

        Calibrated ones hold the companion's posterior interval, and the Gamma prior's unless the
        data reject it. The likelihood is tempered as much as Student's t would widen an interval,
        since the variation between periods is estimated.
        """
        if not calibrate:
            return self._widened(self.rows, self._equal_tailed(self._npmle, level, False, 1.0))
        tail, degrees = (1 + level) / 2, max(self.rows.replicates * _DEGREES_SHARE, 1)
        power = (ndtri(tail) / stdtrit(degrees, tail)) ** 2
        priors = [self._companion[0], self._gamma[0]]
        if self._grid.loglik(priors[0]) - self._grid.loglik(priors[1]) > _REJECTED:
            priors.pop()
        ends = np.array([self._equal_tailed(masses, level, True, power) for masses in priors])
        return self._widened(self.rows, np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)]))

    def _equal_tailed(self, masses: Floats, level: float, spread: bool, power: float) -> Floats:
        """Return posterior intervals. With ``spread``, mass is even within each cell."""
        cells = self._cells.where(masses > 0)
        low, high = (cells.low, cells.high) if spread else (cells.atoms, cells.atoms)

        def ends(joint: Floats) -> Floats:
            below, risks = joint.cumsum(axis=1), np.arange(len(joint))
            wanted = np.array([[1 - level], [1 + level]]) / 2 * below[:, -1]
            cell = (below >= wanted[..., None].astype(below.dtype)).argmax(axis=2)
            beyond = ((below[risks, cell] - wanted) / joint[risks, cell]).clip(0, 1)
            return (high[cell] - beyond * (high - low)[cell]).T

        return self._summarised(self._histories, masses, ends, power).T

    @cached_property
    def _covariance(self) -> Floats:
        """The covariance of the companion's log masses and of any estimated parameters.

        It is the inverse information, with the prior's pseudo-counts added, in a sandwich that
        allows for the sampling of a large portfolio.
        """
        masses, counts = self._companion
        sample, atoms = self._sample, self._cells.atoms[masses > 0]
        masses, prior = masses[masses > 0], _PRIOR_SHARE * counts[masses > 0]
        scores = posteriors(sample.logs(self.model, atoms), masses)[1].T
        if self._estimated:

            def marginals(point: Floats) -> Floats:
                model = self.model.at(point)
                logs = posteriors(sample.logs(model, atoms), masses)[0]
                return logs + model.constant(sample.rows)

            scores = np.hstack((scores, derivatives(marginals, self.model.parameters)[1].T))
            prior = np.append(prior, self.model.prior_sd**-2)
        weighted = scores.T * sample.rows.repeats
        information = weighted @ scores + np.diag(prior)
        scale = np.outer(*[information.diagonal() ** -0.5] * 2)
        unit = np.eye(len(prior))
        inverse = scale * solve(information * scale + 1e-12 * unit, unit, assume_a="pos")
        return inverse + inverse @ ((weighted * (1 / self._chance - 1)) @ scores) @ inverse

    def band(self, others: Portfolio, level: float) -> Floats:
        """Bound the premiums that the true prior gives these risks, for all of them at once.

        This is the delta method for the log of the companion's posterior mean. The companion
        is too smooth where the true prior has spikes, so the same margin is also laid around the
        NPMLE's curve.
        """
        histories, masses = Histories(others), self._companion[0]
        atoms, masses = self._cells.atoms[masses > 0], masses[masses > 0]

        def shares_at(point: Floats) -> Floats:
            return posteriors(histories.logs(self.model.at(point), atoms), masses)[1].T

        shares = shares_at(self.model.parameters)
        centre = shares @ atoms
        gradient = shares * (atoms / centre[:, None] - 1)
        if self._estimated:
            _, by_parameter = derivatives(
                lambda p: np.log(shares_at(p) @ atoms), self.model.parameters
            )
            gradient = np.hstack((gradient, by_parameter.T))
        values, vectors = np.linalg.eigh(gradient @ self._covariance @ gradient.T)
        root = vectors * np.sqrt(np.maximum(values, 0))
        errors = np.maximum(np.linalg.norm(root, axis=1), 1e-12)
        critical = simultaneous_critical(root.T / errors, level)
        centres = np.sort([centre, self._posterior_means(histories, self._npmle)], axis=0)
        ends = centres * np.exp(np.outer([-critical, critical], errors))
        # No premium lies beyond the rates that any risk could have.
        return self._widened(others, ends.clip(self._cells.low[0], self._cells.high[-1]))


class PoissonRules:
    """The same rules where counts are taken as Poisson, so that each risk's totals say all."""

    model = None

    def __init__(self, rows: Portfolio) -> None:
        self.rows = rows
        totals = rows.total_claims, rows.total_exposure
        self.npmle = Pmix(*totals, weights=rows.repeats)
        self.gamma = gamma_poisson(*totals, rows.repeats)

    def structure(self) -> dict[str, Any]:
        shape = self.gamma.shape if self.gamma.shape < np.inf else None
        atoms = len(self.npmle.prior.atoms)
        return {"gamma_shape": shape, "gamma_mean": self.gamma.mean, "npmle_atoms": atoms}

    def means(self, others: Portfolio | None = None) -> Floats:
        totals = () if others is None else (others.total_claims, others.total_exposure)
        return np.array([self.gamma.posterior_mean(*totals), self.npmle.predict(*totals)])

    def intervals(self, level: float, calibrate: bool) -> Floats:
        """Return the intervals of `Pmix`. Among very many risks they are interpolated."""
        claims, exposure = self.rows.total_claims, self.rows.total_exposure
        if calibrate and len(claims) > MANY_ROWS:
            place = np.where(exposure > 0, np.log(exposure) / EXPOSURE_BIN, 0)
            firsts, cell = group_rows([claims, np.floor(place), 1.0 * (exposure > 0)])
            if 4 * len(firsts) < len(claims):
                edge = np.exp(EXPOSURE_BIN * np.floor(place[firsts])) * (exposure[firsts] > 0)
                below, above = (
                    np.array(self.npmle.posterior(claims[firsts], exposure=e).interval(level))
                    for e in (edge, edge * np.exp(EXPOSURE_BIN))
                )
                return below[:, cell] + (place % 1) * (above - below)[:, cell]
        return np.array(self.npmle.posterior().interval(level, calibrate=calibrate))

    @cached_property
    def _on_cells(self) -> BayesRules:
        return BayesRules(self.rows, NegativeBinomial.pilot(self.rows), estimate=False)

    def band(self, others: Portfolio, level: float) -> Floats:
        return self._on_cells.band(others, level)
