"""Mixtures in which θ has two coordinates, with any joint distribution."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..base.arrays import Column, Pair, as_floats
from ..base.errors import InputError
from ..base.labels import is_labelled
from ..likelihoods.location_scale import MeanAndVariance
from ..likelihoods.products import BinomialPoisson, NormalPoisson, TwoBinomials
from ..mixture.fit import Fit
from ..mixture.new_rows import per_row_names
from ..mixture.npmle import Options, npmle
from ..observations.base import Rows
from .registry import model


def _split(name: str, values: Any) -> dict[str, Any]:
    """Return the two columns of a table, or the two numbers of a pair, as name1 and name2."""
    if not hasattr(values, "columns") and not hasattr(values, "__dask_graph__"):
        values = as_floats(name, values)
    shape = (0, len(values.columns)) if hasattr(values, "columns") else values.shape
    if shape[-1:] not in ((), (2,)) or len(shape) > 2 or (name == "x" and not shape):
        raise InputError(f"{name} has shape {np.shape(values)}; pass two columns, shape (n, 2)")
    if hasattr(values, "iloc"):
        columns = [values.iloc[:, place] for place in range(2)]
    elif hasattr(values, "columns"):
        columns = [values[label] for label in values.columns]
    else:
        columns = [values[..., place] if shape else values for place in range(2)]
    return {f"{name}{place + 1}": column for place, column in enumerate(columns)}


def _like(x: Pair, k: Pair) -> Pair:
    """Put k's columns, or its two labelled numbers, in the order of x's if they have its names."""
    names = list(getattr(x, "columns", ()))
    own = list(k.columns if hasattr(k, "columns") else k.index if is_labelled(k) else ())
    return k[names] if names != own == names[::-1] else k


def two_binomials(x: Pair, k: Pair) -> TwoBinomials:
    """Return the likelihood of `B2mix`'s arguments."""
    return TwoBinomials(**_split("x", x), **_split("k", _like(x, k)))


@dataclass(frozen=True, eq=False, repr=False)
class PairFit(Fit):
    """A `Fit` whose arguments each have two columns."""

    def _new_rows(self, x: Pair, k: Pair = None) -> Rows:  # type: ignore[override]
        if k is None and "k1" in per_row_names(self._rows.likelihood):
            raise InputError("the fit had one k per row, so new rows need k too")
        return super()._new_rows(
            **_split("x", x), **({} if k is None else _split("k", _like(x, k)))
        )


@model(MeanAndVariance)
def GLVmix(t: Column, s: Column, m: Column, **options: Unpack[Options]) -> Fit:
    """Gaussian mixture of means and variances: t and s are those of m values, θ is the true pair.

    Parameters
    ----------
    t : array of shape (n,)
        The sample means.
    s : array of shape (n,)
        The sample variances.
    m : float or array of shape (n,)
        The number of values behind each.

    See Also
    --------
    WGLVmix : For the raw values in long form.
    GLmix : For variances that are known.

    Notes
    -----
    For θ = (α, v), t ~ Normal(α, v / m), and s is independently Gamma with the shape (m - 1) / 2
    and the mean v. The joint mixing distribution of α and v maximises the marginal likelihood.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes
    perspective. Journal of Business and Economic Statistics 35, 1-16.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLVmix(schools.score, schools.variance, m=schools.students, solver="newton")
    >>> fit.prior.mean().round()
    array([13., 39.])
    """
    return npmle(MeanAndVariance(t, s, m), **options)


@model(NormalPoisson)
def NPmix(x: Column, m: Column, **options: Unpack[Options]) -> Fit:
    """Normal-Poisson mixture: x ~ Normal(θ₁, 1/m) and m ~ Poisson(θ₂).

    Parameters
    ----------
    x : array of shape (n,)
        The means of m values of variance 1. Where m is 0, x may be any number.
    m : array of shape (n,)
        The counts.

    See Also
    --------
    BPmix : The same for successes out of m trials.

    Notes
    -----
    The likelihood is √m φ(√m (x - θ₁)) times exp(-θ₂) θ₂^m / m!. The mixing distribution is joint,
    so a unit's count informs its mean.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Empirical Bayesball remixed: empirical Bayes methods for
    longitudinal data. Journal of Applied Econometrics 32, 575-599.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.NPmix([0, 0, 3, 3], m=[9, 11, 39, 41], solver="newton").prior.atoms[:, 1].round()
    array([10., 40.])
    """
    return npmle(NormalPoisson(x, m), **options)


@model(BinomialPoisson)
def BPmix(x: Column, m: Column, **options: Unpack[Options]) -> Fit:
    """Binomial-Poisson mixture: x ~ Binomial(m, θ₁) and m ~ Poisson(θ₂).

    Parameters
    ----------
    x : array of shape (n,)
        The successes.
    m : array of shape (n,)
        The trials.

    See Also
    --------
    Bmix : For trials that are unrelated to the probability.
    NPmix : The same for means of m values.

    Notes
    -----
    The likelihood is C(m, x) θ₁^x (1 - θ₁)^(m - x) times exp(-θ₂) θ₂^m / m!. The mixing
    distribution is joint, so a unit's trials inform its probability.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Empirical Bayesball remixed: empirical Bayes methods for
    longitudinal data. Journal of Applied Econometrics 32, 575-599.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.BPmix([1, 1, 35, 37], m=[9, 11, 39, 41], solver="newton").prior.atoms.round(1)
    array([[ 0.1, 10. ],
           [ 0.9, 40. ]])
    """
    return npmle(BinomialPoisson(x, m), **options)


@model(TwoBinomials)
def B2mix(x: Pair, k: Pair, **options: Unpack[Options]) -> PairFit:
    """Bivariate binomial mixture: each column of x is binomial, with its own coordinate of θ.

    Parameters
    ----------
    x : array of shape (n, 2)
        The successes.
    k : float, pair, or array of shape (n, 2)
        The trials.

    See Also
    --------
    Bmix : For one count of each unit.

    Notes
    -----
    Given θ, the two counts are independent: x₁ ~ Binomial(k₁, θ₁) and x₂ ~ Binomial(k₂, θ₂). The
    joint mixing distribution of θ₁ and θ₂ maximises the marginal likelihood.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> fit = rb.B2mix([[9, 80], [11, 80], [70, 19], [70, 21]], k=100, solver="newton")
    >>> print(round(fit.prior.corr(), 2))
    -1.0
    """
    return npmle(two_binomials(x, k), **options)._as(PairFit)
