"""Mixtures of counts."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Unpack

import numpy as np

from ..base.arrays import Column, Floats, as_column, by_label, require_count, require_nonnegative
from ..base.errors import InputError
from ..likelihoods.counts import Binomial, Poisson
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from ..observations.sketch import sampled
from ..priors.posterior import Posterior
from .registry import model


@dataclass(frozen=True, eq=False, repr=False)
class PoissonFit(Fit):
    """A `Fit` of counts, which can also forecast them."""

    def predictive(
        self, counts: Column, exposure: Column = 1.0, *, posterior: Posterior | None = None
    ) -> Floats:
        """Return each risk's chance of each count in a new period, with shape (risks, counts).

        Parameters
        ----------
        counts : array of shape (c,)
            The counts to give chances for, such as ``range(10)``. They aren't truncated.
        exposure : float or array of shape (n,)
            The new period's exposure. A Series or a dict is paired with labelled risks by label.
        posterior : Posterior, optional
            Other risks than the fitted ones, from ``fit.posterior(x, exposure=...)``. A risk with
            no history has a count of 0 and an exposure of 0.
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
        unrecorded. The prior is then that of the units seen.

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
