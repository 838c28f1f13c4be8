"""The mixtures with one coordinate, under REBayes' signatures."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Column, as_column, as_floats, require
from ..base.errors import InputError
from ..mixture.fit import Fit
from .calls import fitting
from .grids import Axis
from .huber import hubereps
from .results import Chances, HuberLocations, NormalLocations, Single, Thresholds
from .translation import Sample, warn_if_binned

# Rounding error in a log-likelihood per observation.
_ROUNDING = 1e-12


@fitting
def GLmix(
    x: Column,
    v: Any = 300,
    sigma: Column = 1.0,
    hist: bool = False,
    histm: int = 300,
    weights: Column = None,
    **options: Any,
) -> NormalLocations:
    """Gaussian location mixture. The result also has ``sigma``, ``dx`` and ``A``."""
    warn_if_binned(hist)
    sample = Sample("GLmix", x, sigma, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v), **options).single(NormalLocations)


@fitting
def GVmix(x: Column, m: Column, v: Any = 300, weights: Column = None, **options: Any) -> Single:
    """Gaussian variance mixture."""
    sample = Sample("GVmix", x, m, weights=weights)
    return sample.estimate(Axis(sample.rows()).scales(v, margin=1e-8), **options).single(Single)


@fitting
def Pmix(
    x: Column,
    v: Any = 300,
    support: Any = None,
    exposure: Column = None,
    weights: Column = None,
    **options: Any,
) -> Single:
    """Poisson mixture. ``support=(a, b)`` means a < x <= b."""
    if np.shape(support) == (2,):
        low, high = as_floats("support", support)
        support = float(np.floor(low)) + 1, float(high)
    sample = Sample("Pmix", x, 1.0 if exposure is None else exposure, support, weights=weights)
    return sample.estimate(Axis(sample.rows()).rates(v), exposure is None, **options).single(Single)


@fitting
def Bmix(
    x: Column,
    k: Column,
    v: Any = 300,
    collapse: bool = True,
    weights: Column = None,
    unique: bool = False,
    **options: Any,
) -> Chances:
    """Binomial mixture. A count of points spans 0.0001 to 0.9999.

    With ``unique``, which needs equal k, the field ``unique`` says whether no prior on the grid
    reproduces the observed frequencies. If none does, the NPMLE is unique.
    """
    sample = Sample("Bmix", x, k, weights=weights)
    rows = sample.rows()
    if unique and np.unique(rows.likelihood.columns()["k"]).size > 1:
        raise InputError("unique=True needs the same k in every row; leave it out")
    if unique and options.get("alpha", 0) != 0:
        raise InputError("unique=True is about maximum likelihood; leave it or alpha out")
    found = sample.estimate(Axis(rows, gives_way=False).chances(v), bool(collapse), **options)
    return found.single(Chances, unique=_misses_frequencies(found.fit) if unique else None)


def _misses_frequencies(fit: Fit) -> bool:
    """Return whether the saturated log-likelihood is proved to be out of every prior's reach."""
    counts = fit._rows.in_memory().distinct().weights
    saturated = counts @ np.log(counts / fit.nobs)
    return bool(saturated - fit.loglik > fit.gap + _ROUNDING * fit.nobs)


@fitting
def Weibullmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    alpha: Column = None,
    lambda_: Column = 1.0,
    event: Column = None,
    hist: bool = False,
    weights: Column = None,
    **options: Any,
) -> Single:
    """Weibull mixture of log frailties. The shape ``alpha`` must be given."""
    warn_if_binned(hist)
    if alpha is None:
        raise InputError("Weibullmix needs the Weibull shape; pass alpha")
    sample = Sample("Weibullmix", x, alpha, lambda_, event, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v), **options).single(Single)


@fitting
def Gompertzmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    alpha: Column = None,
    theta: Column = None,
    hist: bool = False,
    weights: Column = None,
    **options: Any,
) -> Single:
    """Gompertz mixture of log frailties. ``alpha`` and ``theta`` must be given."""
    warn_if_binned(hist)
    if alpha is None or theta is None:
        raise InputError("Gompertzmix needs the baseline hazard; pass alpha and theta")
    sample = Sample("Gompertzmix", x, alpha, theta, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v), **options).single(Single)


@fitting
def Gammamix(
    x: Column,
    v: Any = 300,
    shape: Column = 1.0,
    weights: Column = None,
    eps: float | None = None,
    **options: Any,
) -> Single:
    """Gamma scale mixture. A count of points reaches ``eps``, by default 1e-10, past x / shape."""
    sample = Sample("Gammamix", x, shape, weights=weights)
    grid = Axis(sample.rows()).scales(v, margin=1e-10, eps=eps)
    return sample.estimate(grid, **options).single(Single)


@fitting
def TLmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    df: Column = 1.0,
    hist: bool = False,
    weights: Column = None,
    **options: Any,
) -> Single:
    """Student location mixture. A count of points spans the 1% to the 99% quantile of x."""
    warn_if_binned(hist)
    sample = Sample("TLmix", x, df, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v, tail=0.01), **options).single(Single)


@fitting
def Tncpmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    df: Column = 1.0,
    hist: bool = False,
    weights: Column = None,
    **options: Any,
) -> Single:
    """Noncentral t mixture."""
    warn_if_binned(hist)
    sample = Sample("Tncpmix", x, df, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v), **options).single(Single)


@fitting
def HLmix(
    x: Column,
    v: Any = 300,
    sigma: Column = 1.0,
    k: Column = 1.345,
    hist: Any = False,
    weights: Column = None,
    *,
    heps: float | None = None,
    **options: Any,
) -> HuberLocations:
    """Huber location mixture. The result also has ``sigma``, ``k`` and ``heps``.

    ``heps`` may be the fifth argument, as in R. Any value but ``hubereps(k)`` leaves a density that
    doesn't integrate to 1, which scales ``g`` and shifts ``logLik``.
    """
    if isinstance(hist, float | np.floating) and hist < 1:
        if heps is not None:
            raise TypeError("HLmix() got multiple values for argument 'heps'")
        heps, hist = float(hist), False
    warn_if_binned(hist)
    sample = Sample("HLmix", x, sigma, k, weights=weights)
    rows = sample.rows()
    k = rows.likelihood.columns()["k"][()]
    share = hubereps(k)
    if heps is not None:
        share = as_column("heps", heps)[()]
        require((share >= 0) & (share < 1), "heps", share, "it must be from 0 to below 1")
        if options.get("alpha") == 1:
            raise InputError("alpha=1 needs a density that integrates to 1; leave heps out")
    estimate = sample.estimate(Axis(rows).locations(v), **options)
    found, factor = (
        estimate.single(HuberLocations, k=k, heps=share),
        (1 - share) / (1 - hubereps(k)),
    )
    shift = float(np.sum(rows.weights * np.log(factor)))
    return replace(found, g=found.g * factor, logLik=found.logLik + shift)


@fitting
def Umix(x: Column, v: Any = None, weights: Column = None, **options: Any) -> Single:
    """Uniform scale mixture, by default on the distinct x."""
    sample = Sample("Umix", x, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v, margin=0), **options).single(Single)


@fitting
def Cosslett(
    x: Column, y: Column, v: Any = 300, weights: Column = None, **options: Any
) -> Thresholds:
    """Binary response: y is 1 exactly when x reaches a threshold. ``logL`` is ``logLik``."""
    sample = Sample("Cosslett", x, y, weights=weights)
    return sample.estimate(Axis(sample.rows()).locations(v), **options).single(Thresholds)
