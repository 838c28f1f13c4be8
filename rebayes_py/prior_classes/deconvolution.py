"""Fitting Normal components to multivariate Normal rows.

This is the extreme deconvolution of Bovy, Hogg and Roweis (2011), with three changes.

- A component's covariance B is kept from collapsing where the data can't tell it from 0, by adding
  (a / 2) log det B (B + Ψ)⁻¹ to the log-likelihood, where Ψ is a typical row's covariance. That is
  the adjusted likelihood of small-area estimation, for a matrix. For estimates, a is 1.
- Components are split, starting from one, for as long as that gains more than its price.
- For intervals they are fitted again with a = d + 1, which to first order makes up for the error in
  estimating B, and are then widened for the error in their means.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import softmax

from ..base.arrays import Floats, Mask
from ..likelihoods.multivariate_normal import MultivariateNormal
from ..observations.base import InMemoryRows
from ..priors.multivariate import NormalMixture
from ..priors.normal_posterior import NormalComponents
from ..solvers.quasi_newton import ascend

# A covariance's diagonal is raised by this share, so that it stays definite under rounding.
_RIDGE = 1e-11
# What a component must gain for each parameter. A needless one gains about 0.5.
_PRICE = 0.8
# Passes over the rows in a trial of a split, and in a fit of all components.
_TRIAL_STEPS, _FIT_STEPS = 12, 30
# A fit is begun again, in coordinates that suit where it has got to, if it gained more than this.
_RESTART_GAIN, _RESTARTS = 50.0, 6
# A row takes part in the trial split of a component that has at least this share of it.
_MEMBER = 0.02
# A component of n rows has its mean's variance added 1 + _FEW_ROWS / n times. A lone row then keeps
# about its own interval.
_FEW_ROWS = 10.0


class _Sums(NamedTuple):
    """The log-likelihood, and sums over the rows for each component."""

    loglik: float
    responsibilities: Floats
    counts: Floats
    #: The sums of W (x - mean), of its outer products, and of W.
    scores: Floats
    squares: Floats
    information: Floats


def typical_covariance(likelihood: MultivariateNormal) -> Floats:
    """Return the rows' median variances, joined by their mean correlations."""
    variances = likelihood.variances()
    medians = np.array([np.median(line[line < np.inf]) for line in variances])
    sds = np.sqrt(variances)
    correlations = (likelihood.covariances() / sds / sds[:, None]).mean(axis=-1)
    np.fill_diagonal(correlations, 1)
    return correlations * np.sqrt(medians) * np.sqrt(medians)[:, None]


def _definite(covariances: Floats) -> Floats:
    symmetric = (covariances + covariances.swapaxes(-1, -2)) / 2
    return symmetric * (1 + _RIDGE * np.eye(covariances.shape[-1]))


@dataclass(frozen=True)
class Deconvolution:
    """Rows in memory, with weights in units of a typical row's."""

    likelihood: MultivariateNormal
    weights: Floats
    x: Floats
    noise: Floats
    typical: Floats
    #: The adjustment's a.
    strength: float = 1.0

    @classmethod
    def of(cls, rows: InMemoryRows) -> "Deconvolution":
        likelihood = cast(MultivariateNormal, rows.likelihood)
        weights, typical = rows.weights / np.median(rows.weights), typical_covariance(likelihood)
        return cls(likelihood, weights, likelihood.estimates(), likelihood.covariances(), typical)

    def single(self) -> NormalMixture:
        """Return the best single Normal, whose posterior means are linear shrinkage."""
        # Noisy rows count for less in the start, which is otherwise their own spread.
        shares = self.weights / (self.likelihood.variances() + self.typical.diagonal()[:, None])
        shares /= shares.sum(axis=1, keepdims=True)
        mean = (shares * self.x).sum(axis=1)
        deviations = (self.x - mean[:, None]) * np.sqrt(shares)
        covariance = _definite(deviations @ deviations.T + self.typical / 10)
        return self.fitted(NormalMixture(mean[None], covariance[None], np.ones(1)))

    def grown(self, mixture: NormalMixture, most: int) -> NormalMixture:
        """Split components for as long as that pays, up to ``most`` of them."""
        # The second term is for the search among splits.
        parameters = (len(self.x) + 1) * (len(self.x) + 2) / 2
        price = _PRICE * parameters + np.log(len(self.weights)) / 2
        untried = np.ones(len(mixture.masses), dtype=bool)
        while untried.any() and len(untried) < most:
            shares = self._sums(mixture._components()[1], mixture.masses).responsibilities
            pieces = [_one_of(mixture, place) for place in range(len(untried))]
            trials = {k: self._among(shares[k])._split(pieces[k]) for k in np.flatnonzero(untried)}
            paying = [
                k for k in sorted(trials, key=lambda k: -trials[k][0]) if trials[k][0] > price
            ]
            if not paying:
                break
            for place in paying[: most - len(untried)]:
                pieces[place] = trials[place][1]
            untried = np.concatenate([[len(p.masses) > 1] * len(p.masses) for p in pieces])
            mixture = self.fitted(joined_mixtures(pieces, mixture.masses))
        return mixture

    def widened(self, mixture: NormalMixture) -> NormalMixture:
        """Allow in each component's covariance for the uncertainty of its parameters."""
        mixture = replace(self, strength=len(self.x) + 1).fitted(mixture)
        sums = self._sums(mixture._components()[1], mixture.masses)
        # A mean is no less certain than the whole prior is wide, even if no row informs it.
        least = np.diag(1 / (mixture.var() + self.typical.diagonal()))
        uncertainty = np.linalg.inv(_definite(sums.information + least))
        times = 1 + _FEW_ROWS / np.maximum(sums.counts, 1)[:, None, None]
        # A variance from few rows gives short intervals, as z does beside t.
        stretch = 1 + (len(self.x) + 1) / np.maximum(sums.counts, 1)[:, None, None]
        return replace(
            mixture, covariances=_definite(stretch * mixture.covariances + times * uncertainty)
        )

    def fitted(self, mixture: NormalMixture) -> NormalMixture:
        before = -np.inf
        for _ in range(_RESTARTS):
            mixture, value, gain = self._improved(mixture, _FIT_STEPS)
            if min(gain, value - before) < _RESTART_GAIN:
                break
            before = value
        return mixture

    def _among(self, shares: Floats) -> "Deconvolution":
        """Keep the rows that have a share in a component, and weigh them by it."""
        kept = np.flatnonzero(shares >= min(_MEMBER, shares.max()))
        noise = self.noise if self.likelihood.shares_cov() else self.noise[..., kept]
        weights = (self.weights * shares)[kept]
        likelihood = self.likelihood.take(kept)
        return replace(self, likelihood=likelihood, weights=weights, x=self.x[:, kept], noise=noise)

    def _split(self, parent: NormalMixture) -> tuple[float, NormalMixture]:
        """Return the best of three ways to split one component, and what it gains.

        The rows are parted along the principal axis, into the inner and the outer ones, and into
        the farthest one and the rest.
        """
        blocks = list(parent._components()[1].posteriors(parent.masses, self.likelihood))
        means = np.vstack([block.mean() for block in blocks])
        within = np.vstack([block.cov() for block in blocks])
        deviations = means - parent.means
        whitened = np.linalg.solve(np.linalg.cholesky(self.typical), deviations.T)
        along = np.linalg.eigh(whitened * self.weights @ whitened.T)[1][:, -1] @ whitened
        far = np.einsum(
            "ni,in->n", deviations, np.linalg.solve(parent.covariances[0], deviations.T)
        )

        def child(some: Mask) -> NormalMixture:
            shares = self.weights[some] / self.weights[some].sum()
            offsets = means[some] - (mean := shares @ means[some])
            covariance = (offsets.T * shares) @ offsets + np.tensordot(shares, within[some], 1)
            return NormalMixture(mean[None], _definite(covariance)[None], np.ones(1))

        best = (base := self._improved(parent, _TRIAL_STEPS // 3)[1]), parent
        for some in (along > 0, far > np.quantile(far, 0.75), far == far.max()):
            if some.any() and not some.all():
                masses = np.array([self.weights[some].sum(), self.weights[~some].sum()])
                start = joined_mixtures([child(some), child(~some)], masses / masses.sum())
                found, value, _ = self._improved(start, _TRIAL_STEPS)
                best = (value, found) if value > best[0] else best
        return best[0] - base, best[1]

    def _sums(self, components: NormalComponents, masses: Floats) -> _Sums:
        count, dimension = components.means.shape
        loglik, shares = 0.0, np.empty((count, len(self.weights)))
        scores = np.zeros((count, dimension))
        squares, information = np.zeros((2, count, dimension, dimension))
        for rows, logs, precisions, pulls in components.convolved(self.x, self.noise):
            logs += np.log(masses)[:, None]
            joint = np.exp(logs - (shift := logs.max(axis=0)))
            shares[:, rows] = joint / (totals := joint.sum(axis=0))
            loglik += self.weights[rows] @ (shift + np.log(totals))
            weighted = shares[:, rows] * self.weights[rows]
            each = (pulls * weighted).swapaxes(0, 1)
            scores += each.sum(axis=2)
            squares += each @ pulls.transpose(1, 2, 0)
            information += np.einsum("ijkn,kn->kij", precisions, weighted)
        return _Sums(loglik, shares, shares @ self.weights, scores, squares, information)

    def _improved(self, start: NormalMixture, steps: int) -> tuple[NormalMixture, float, float]:
        """Ascend the adjusted log-likelihood. Return the mixture, its value and the gain."""
        count, dimension = start.means.shape
        strength, counts = self.strength, start.masses * self.weights.sum() + 1
        scales = np.linalg.cholesky(_definite(start.covariances + self.typical))
        scales /= np.sqrt(counts + strength)[:, None, None]
        first, values = np.linalg.cholesky(start.covariances), []

        def placed(point: Floats) -> tuple[NormalComponents, Floats, Floats]:
            moves = scales @ point[count:].reshape(count, dimension, dimension + 1)
            roots = first + moves[..., 1:] / 2
            masses = softmax(np.log(start.masses) + point[:count] / np.sqrt(counts)) + 1e-200
            covariances = _definite(roots @ roots.swapaxes(1, 2))
            return NormalComponents(start.means + moves[..., 0], covariances), masses, roots

        def objective(point: Floats) -> tuple[float, Floats]:
            components, masses, roots = placed(point)
            sums, own = self._sums(components, masses), components.covariances
            both = np.array([own, own + self.typical])
            logs, inverses = np.linalg.slogdet(both)[1].sum(axis=1), np.linalg.inv(both)
            values.append(sums.loglik + strength / 2 * (logs[0] - logs[1]))
            twice = sums.squares - sums.information + strength * (inverses[0] - inverses[1])
            gradients = np.concatenate((sums.scores[..., None], twice @ roots / 2), axis=2)
            by_mass = (sums.counts - masses * self.weights.sum()) / np.sqrt(counts)
            return values[-1], np.append(by_mass, scales.swapaxes(1, 2) @ gradients)

        point, value = ascend(objective, count * (1 + dimension * (dimension + 1)), 0.2, steps)
        components, masses, _ = placed(point)
        mixture = NormalMixture(components.means, components.covariances, masses)
        return mixture, value, value - values[0]


def _one_of(mixture: NormalMixture, place: int) -> NormalMixture:
    return NormalMixture(mixture.means[[place]], mixture.covariances[[place]], np.ones(1))


def joined_mixtures(pieces: list[NormalMixture], masses: Floats) -> NormalMixture:
    return NormalMixture(
        np.vstack([piece.means for piece in pieces]),
        np.vstack([piece.covariances for piece in pieces]),
        np.concatenate([mass * piece.masses for piece, mass in zip(pieces, masses, strict=True)]),
    )
