"""Mixtures of Normal means, of Normal variances and of Gamma scales."""

from typing import Unpack

from ..base.arrays import Column
from ..likelihoods.gamma import Gamma, SampleVariance
from ..likelihoods.normal import Normal
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from .registry import model


@model(Normal)
def GLmix(x: Column, sigma: Column = 1.0, **options: Unpack[Options]) -> Fit:
    """Gaussian location mixture: x ~ Normal(θ, sigma²).

    Parameters
    ----------
    x : array of shape (n,)
        The noisy measurements.
    sigma : float or array of shape (n,)
        Their standard errors. A row with sigma = inf is left out, and its posterior is the prior.

    See Also
    --------
    shrink : For θ that depends on sigma or on covariates.
    TLmix : For standard errors that were estimated from few values.
    GLVmix : For means and variances that are both unknown.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) = φ((x -
    θ) / sigma) / sigma. One G serves all rows, so θ should be unrelated to sigma.

    References
    ----------
    Koenker, R. and Mizera, I. (2014). Convex optimization, shape constraints, compound decisions,
    and empirical Bayes rules. Journal of the American Statistical Association 109, 674-685.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> rb.GLmix(schools.score, sigma=schools.se).posterior().mean()[:3].round(1)
    array([ 9.9, 13.6,  8.3])
    """
    return npmle(Normal(x, sigma), **options)


@model(SampleVariance)
def GVmix(x: Column, m: Column, known_mean: bool = False, **options: Unpack[Options]) -> Fit:
    """Gaussian variance mixture: x is the sample variance of m values whose variance is θ.

    Parameters
    ----------
    x : array of shape (n,)
        The sample variances.
    m : float or array of shape (n,)
        The number of values behind each.
    known_mean : bool
        Whether x was taken about a known mean, and so has m degrees of freedom and not m - 1.

    See Also
    --------
    Gammamix : The same model, by shape and scale.
    WGVmix : For the raw values in long form.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where x is Gamma with
    the shape (m - 1) / 2 and the mean θ.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> print(round(rb.GVmix(schools.variance, m=schools.students).loglik, 2))
    -607.44
    """
    return npmle(SampleVariance(x, m, known_mean), **options)


@model(Gamma)
def Gammamix(x: Column, shape: Column = 1.0, **options: Unpack[Options]) -> Fit:
    """Gamma scale mixture: x ~ Gamma(shape, scale θ).

    Parameters
    ----------
    x : array of shape (n,)
        The positive values.
    shape : float or array of shape (n,)
        The Gamma shape. With 1 this is a mixture of exponential distributions.

    See Also
    --------
    GVmix : For sample variances.
    Weibullmix : For lifetimes, which may be censored.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) =
    x^(shape - 1) exp(-x / θ) / (Γ(shape) θ^shape).

    References
    ----------
    Jewell, N. P. (1982). Mixtures of exponential distributions. Annals of Statistics 10, 479-484.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> print(round(rb.Gammamix(rb.datasets.load("hospital").duration, shape=8).loglik, 2))
    -69.49
    """
    return npmle(Gamma(x, shape), **options)
