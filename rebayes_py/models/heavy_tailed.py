"""Mixtures for measurements with heavy-tailed errors."""

from typing import Unpack

from ..base.arrays import Column
from ..likelihoods.heavy_tailed import Huber, NoncentralT, Student
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from .registry import model


@model(Student)
def TLmix(x: Column, df: Column, sigma: Column = 1.0, **options: Unpack[Options]) -> Fit:
    """Student location mixture: x = θ + sigma · Student(df).

    Parameters
    ----------
    x : array of shape (n,)
        The noisy measurements.
    df : float or array of shape (n,)
        The degrees of freedom.
    sigma : float or array of shape (n,)
        The scale of the errors, such as an estimated standard error.

    See Also
    --------
    GLmix : For Normal errors.
    Tncpmix : For t statistics.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) = t((x -
    θ) / sigma) / sigma, and t is Student's density with df degrees of freedom.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> rb.TLmix(schools.score, df=schools.students - 1, sigma=schools.se).predict()[:3].round(1)
    array([ 9.9, 13.6,  8.3])
    """
    return npmle(Student(x, df, sigma), **options)


@model(NoncentralT)
def Tncpmix(x: Column, df: Column, **options: Unpack[Options]) -> Fit:
    """Noncentral t mixture: x is a t statistic with the noncentrality θ.

    Parameters
    ----------
    x : array of shape (n,)
        The t statistics.
    df : float or array of shape (n,)
        Their degrees of freedom.

    See Also
    --------
    TLmix : For estimates with Student errors.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where x = (θ + Z) / √(V
    / df), for a standard Normal Z and an independent V that is χ² with df degrees of freedom.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.Tncpmix([-0.5, 0.5, 9, 11], df=30).prior.masses.round(2)
    array([0.5, 0.5])
    """
    return npmle(NoncentralT(x, df), **options)


@model(Huber)
def HLmix(x: Column, sigma: Column = 1.0, k: Column = 1.345, **options: Unpack[Options]) -> Fit:
    """Huber location mixture: (x - θ) / sigma is Normal within ±k, with exponential tails.

    Parameters
    ----------
    x : array of shape (n,)
        The noisy measurements.
    sigma : float or array of shape (n,)
        The scale of the errors.
    k : float or array of shape (n,)
        Where the tails begin, in units of sigma.

    See Also
    --------
    GLmix : For Normal errors.
    TLmix : For errors with heavier tails still.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ p(x_i | θ) dG(θ), where p(x | θ) is
    proportional to exp(-h((x - θ) / sigma)), and h(z) is z² / 2 within ±k and k|z| - k² / 2 beyond.

    References
    ----------
    Huber, P. J. (1964). Robust estimation of a location parameter. Annals of Mathematical
    Statistics 35, 73-101.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.HLmix([0.5, 1.5, 19.5, 20.5]).prior.atoms.round(2)
    array([ 1., 20.])
    """
    return npmle(Huber(x, sigma, k), **options)
