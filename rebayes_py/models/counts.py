"""Mixtures of counts."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Unpack, cast

import numpy as np
from scipy.special import exprel

from ..base.arrays import Column, Floats, as_column, by_label, require_count, require_nonnegative
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.counts import Binomial, Poisson
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from ..observations.base import InMemoryRows
from ..observations.sketch import sampled
from ..priors.posterior import Posterior
from .registry import model


def _zeros(part: InMemoryRows) -> float:
    return float(part.weights @ (part.likelihood.first_column() == 0))


@dataclass(frozen=True, eq=False, repr=False)
class PoissonFit(Fit):
    """A `Fit` of counts, which can also forecast them."""

    def predictive(
        self, counts: Column, exposure: Column = 1.0, *, posterior: Posterior | None = None
    ) -> Floats:
        """Return each risk's chance of each count in a new period.

        Parameters
        ----------
        counts : array of shape (c,)
            The counts to give chances for, such as ``range(10)``. They aren't truncated.
        exposure : float or array of shape (n,)
            The new period's exposure. A Series or a dict is paired with labelled risks by label.
        posterior : Posterior, optional
            Other risks than the fitted ones, from ``fit.posterior(x, exposure=...)``. A risk with
            no history has a count of 0 and an exposure of 0.

        Returns
        -------
        ndarray of shape (n, c)
        """
        risks = self.posterior() if posterior is None else posterior
        if not np.isscalar(exposure):
            exposure = by_label("exposure", exposure, risks._rows.labels(), "risk")
        wanted, volume = np.atleast_1d(as_column("counts", counts)), as_column("exposure", exposure)
        require_count("counts", wanted)
        require_nonnegative("exposure", volume)
        if volume.ndim and len(volume) != len(risks):
            raise InputError(f"exposure has {len(volume)} values for {len(risks)} risks")
        prior = risks._prior._as_atoms(sampled(risks._rows))
        shares = Posterior(prior, risks._rows)._responsibilities()
        future = Poisson(wanted, volume[..., None])
        atoms = enumerate(prior.atoms)
        return reduce(add, (shares[:, [j]] * np.exp(future.log_density(v)) for j, v in atoms))

    def new_species(self, effort: Column = 1.0) -> Floats | float:
        """Return how many units with a count of 0 so far are expected in a further sample.

        Fit with ``support=(1, np.inf)`` if units that were never seen are not among the rows, or
        with ``support=(1, high)`` if the table also stops at the count ``high``.

        Parameters
        ----------
        effort : float or array of shape (k,)
            The size of the further sample, as a multiple of the first.

        Returns
        -------
        float or ndarray of shape (k,)

        Warns
        -----
        ModelWarning
            If ``effort`` is above the log of the number of units seen, beyond which no method can
            predict reliably.

        See Also
        --------
        bootstrap : For a standard error.

        Notes
        -----
        A unit seen with mean count μ stands for 1 / P(seen | μ) units of the population, and each
        of those is new with probability exp(-μ) (1 - exp(-μt)) for the effort t. The number of all
        unseen units has no upper bound, as any number could have μ near 0. But the product tends
        to t there, so the number of new ones is stable.

        References
        ----------
        Good, I. J. and Toulmin, G. H. (1956). The number of new species, and the increase in
        population coverage, when a sample is increased. Biometrika 43, 45-63.

        Orlitsky, A., Suresh, A. T. and Wu, Y. (2016). Optimal prediction of the number of unseen
        species. Proceedings of the National Academy of Sciences 113, 13283-13288.

        Examples
        --------
        >>> import rebayes_py as rb
        >>> d = rb.datasets.load("butterfly")
        >>> rb.Pmix(d["count"], support=(1, 24), weights=d.species).new_species([0.5, 1]).round()
        array([44., 69.])
        """
        efforts = as_column("effort", effort)
        require_nonnegative("effort", efforts)
        counts = cast(Poisson, self._rows.likelihood)
        if (low := counts._window()[0]) > 1:
            raise InputError(
                f"support starts at {low:g}, but new species are predicted from the units seen "
                "once; fit the counts from 1 upwards"
            )
        with numerics():
            means, units = self._mean_counts()
            if low == 0 and len(self._rows) and not self._rows.reduce(_zeros, add):
                raise InputError(
                    "no count is 0, and the fit takes that to mean that no unit went unseen; fit "
                    "with support=(1, np.inf)"
                )
            # This is P(count = low | seen), which the likelihood keeps finite at a mean of 0.
            least = Poisson(np.asarray(low), np.asarray(1.0), counts.support)
            units = units * np.exp(least.log_density(means))
            # With low = 1 that is P(count = 0) / P(seen) times the mean, which exprel divides out.
            units = units if low else units * means
            found = [t * np.vdot(units, exprel(-t * means)) for t in efforts.ravel()]
        if low and (efforts > (reach := max(np.log(self.nobs), 1))).any():
            warn(
                f"{self.nobs:,.0f} units seen can predict for an effort of up to about "
                f"{reach:.1f}. Beyond that the answer rests on units too rare to show in the data",
                ModelWarning,
            )
        return np.array(found) if efforts.ndim else float(found[0])

    def _mean_counts(self) -> tuple[Floats, Floats]:
        """Return the values that a unit's mean count can take, and how many units have each."""
        exposure = cast(Poisson, self._rows.likelihood).exposure
        if np.ndim(exposure) == 0:
            prior = self.prior._as_atoms(sampled(self._rows))
            return prior.atoms * exposure, prior.masses * self.nobs
        rows = self._fitted_rows().distinct().in_memory()
        prior = self.prior._as_atoms(sampled(rows))
        means = np.outer(cast(Poisson, rows.likelihood).exposure, prior.atoms)
        return means, rows.weights[:, None] * Posterior(prior, rows)._responsibilities()


@model(Poisson)
def Pmix(
    x: Column,
    exposure: Column = 1.0,
    support: tuple[float, float] | None = None,
    **options: Unpack[Options],
) -> PoissonFit:
    """Poisson mixture: x ~ Poisson(θ · exposure).

    Parameters
    ----------
    x : array of shape (n,)
        The counts.
    exposure : float or array of shape (n,)
        The time or volume at risk behind each count.
    support : (low, high), optional
        Only counts with low <= x <= high could be seen, such as (1, inf) where zeros go
        unrecorded. The prior is then that of the units seen, and the fit's ``new_species``
        predicts how many others a further sample will show.

    See Also
    --------
    credibility : Premiums for claim counts, by several rules.
    gamma_poisson : The same counts under a Gamma prior.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) =
    exp(-θe) (θe)^x / x! for the exposure e. With ``support`` it is divided by the probability of
    that window.

    References
    ----------
    Simar, L. (1976). Maximum likelihood estimation of a compound Poisson process. Annals of
    Statistics 4, 1200-1209.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> claims = rb.datasets.load("auto_claims")
    >>> rb.Pmix(claims.claims, weights=claims.policies).predict([0, 1, 2]).round(2)
    array([0.17, 0.36, 0.53])
    """
    return npmle(Poisson(x, exposure, support), **options)._as(PoissonFit)


@model(Binomial)
def Bmix(x: Column, k: Column, **options: Unpack[Options]) -> Fit:
    """Binomial mixture: x ~ Binomial(k, θ).

    Parameters
    ----------
    x : array of shape (n,)
        The successes.
    k : float or array of shape (n,)
        The trials.

    See Also
    --------
    BPmix : For trials whose number is related to the probability.
    B2mix : For two binomial counts of each unit.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) = C(k,
    x) θ^x (1 - θ)^(k - x). With at most k trials, the data identify only the first k moments of G.

    References
    ----------
    Lindsay, B. G. (1995). Mixture Models: Theory, Geometry and Applications. Institute of
    Mathematical Statistics.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Bmix([9, 10, 11, 79, 80, 81], k=100).prior.atoms.round(2)
    array([0.1, 0.8])
    """
    return npmle(Binomial(x, k), **options)
