"""The mixtures, under REBayes' signatures."""

from typing import Any

import numpy as np

from ..base.arrays import Column, as_floats
from .translation import Joint, Single, axis, chances, fitted


def GLmix(
    x: Column,
    v: Any = 300,
    sigma: Column = 1.0,
    hist: bool = False,
    histm: int = 300,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Gaussian location mixture."""
    return fitted("GLmix", axis(v), weights, rtol, verb, x, sigma)


def GVmix(
    x: Column, m: Column, v: Any = 300, weights: Column = None, *, rtol: float = 1e-6, verb: int = 0
) -> Single:
    """Gaussian variance mixture."""
    return fitted("GVmix", axis(v), weights, rtol, verb, x, m)


def Pmix(
    x: Column,
    v: Any = 300,
    support: Any = None,
    exposure: Column = None,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Poisson mixture. ``support=(a, b)`` means a < x <= b."""
    if np.shape(support) == (2,):
        low, high = as_floats("support", support)
        support = float(np.floor(low)) + 1, float(high)
    return fitted(
        "Pmix", axis(v), weights, rtol, verb, x, 1.0 if exposure is None else exposure, support
    )


def Bmix(
    x: Column,
    k: Column,
    v: Any = 300,
    collapse: bool = True,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Binomial mixture. A count of points spans 0 to 1."""
    return fitted("Bmix", chances(v), weights, rtol, verb, x, k)


def Weibullmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    alpha: Column = None,
    lambda_: Column = 1.0,
    event: Column = None,
    hist: bool = False,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Weibull mixture of log frailties. ``alpha`` must be given."""
    return fitted("Weibullmix", axis(v), weights, rtol, verb, x, alpha, lambda_, event)


def Gompertzmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    alpha: Column = None,
    theta: Column = None,
    hist: bool = False,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Gompertz mixture of log frailties. ``alpha`` and ``theta`` must be given."""
    return fitted("Gompertzmix", axis(v), weights, rtol, verb, x, alpha, theta)


def Gammamix(
    x: Column,
    v: Any = 300,
    shape: Column = 1.0,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Gamma scale mixture."""
    return fitted("Gammamix", axis(v), weights, rtol, verb, x, shape)


def TLmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    df: Column = 1.0,
    hist: bool = False,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Student location mixture."""
    return fitted("TLmix", axis(v), weights, rtol, verb, x, df)


def Tncpmix(
    x: Column,
    v: Any = 300,
    u: Any = 300,
    df: Column = 1.0,
    hist: bool = False,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Noncentral t mixture."""
    return fitted("Tncpmix", axis(v), weights, rtol, verb, x, df)


def HLmix(
    x: Column,
    v: Any = 300,
    sigma: Column = 1.0,
    k: Column = 1.345,
    hist: bool = False,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Single:
    """Huber location mixture."""
    return fitted("HLmix", axis(v), weights, rtol, verb, x, sigma, k)


def Umix(
    x: Column, v: Any = None, weights: Column = None, *, rtol: float = 1e-6, verb: int = 0
) -> Single:
    """Uniform scale mixture, by default on the distinct x."""
    return fitted("Umix", axis(v), weights, rtol, verb, x)


def Cosslett(
    x: Column, y: Column, v: Any = 300, weights: Column = None, *, rtol: float = 1e-6, verb: int = 0
) -> Single:
    """Binary response: y is 1 exactly when x reaches a threshold."""
    return fitted("Cosslett", axis(v), weights, rtol, verb, x, y)


def GLVmix(
    t: Column,
    s: Column,
    m: Column,
    u: Any = 30,
    v: Any = 30,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Joint mixture of means ``u`` and variances ``v``."""
    return fitted("GLVmix", (axis(u), axis(v)), weights, rtol, verb, t, s, m)


def NPmix(
    x: Column,
    m: Column,
    v: Any = 50,
    u: Any = 50,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Joint mixture of Normal means ``v`` and Poisson rates ``u``."""
    return fitted("NPmix", (axis(v), axis(u)), weights, rtol, verb, x, m)


def BPmix(
    x: Column,
    m: Column,
    v: Any = 50,
    u: Any = None,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Joint mixture of probabilities ``v`` and Poisson rates ``u``, by default the distinct m."""
    rates = np.unique(np.nan_to_num(as_floats("m", m)).clip(0)) if u is None else axis(u)
    return fitted("BPmix", (chances(v), rates), weights, rtol, verb, x, m)


def B2mix(
    x: Any,
    k: Any,
    u: Any = 40,
    v: Any = 40,
    weights: Column = None,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Joint mixture of two binomial probabilities, ``u`` and ``v``."""
    return fitted("B2mix", (chances(u), chances(v)), weights, rtol, verb, x, k)


def WGLVmix(
    y: Column,
    id: Any,
    w: Column = None,
    u: Any = 30,
    v: Any = 30,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Panel with a joint law of means ``u`` and variances ``v``."""
    return fitted("WGLVmix", (axis(u), axis(v)), None, rtol, verb, y, id, w)


def WLVmix(
    y: Column,
    id: Any,
    w: Column = None,
    u: Any = 300,
    v: Any = 300,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Panel with independent means ``u`` and variances ``v``, fitted in turn."""
    return fitted("WLVmix", (axis(u), axis(v)), None, rtol, verb, y, id, w)


def WTLVmix(
    y: Column,
    id: Any,
    w: Column = None,
    u: Any = 300,
    v: Any = 300,
    *,
    rtol: float = 1e-6,
    verb: int = 0,
) -> Joint:
    """Panel with independent means ``u`` and variances ``v``, fitted in two steps."""
    return fitted("WTLVmix", (axis(u), axis(v)), None, rtol, verb, y, id, w)


def WGVmix(
    y: Column, id: Any, w: Column = None, v: Any = 300, *, rtol: float = 1e-6, verb: int = 0
) -> Single:
    """Panel with a mixture of variances."""
    return fitted("WGVmix", axis(v), None, rtol, verb, y, id, w)
