"""REBayes' own signatures and result fields, for porting scripts line by line.

Grids are ``v``, and ``u`` for a second component: a count of even points, or an array. ``rtol``
can tighten the tolerance and ``verb`` shows progress. ``hist``, ``histm``, ``collapse`` and the bin
count ``u`` change nothing, as the exact fit is as quick as a binned one.
"""

from .mixtures import (
    B2mix,
    Bmix,
    BPmix,
    Cosslett,
    Gammamix,
    GLmix,
    GLVmix,
    Gompertzmix,
    GVmix,
    HLmix,
    NPmix,
    Pmix,
    TLmix,
    Tncpmix,
    Umix,
    Weibullmix,
    WGLVmix,
    WGVmix,
    WLVmix,
    WTLVmix,
)
from .tools import KWDual, medde, predict

__all__ = [
    "B2mix",
    "BPmix",
    "Bmix",
    "Cosslett",
    "GLVmix",
    "GLmix",
    "GVmix",
    "Gammamix",
    "Gompertzmix",
    "HLmix",
    "KWDual",
    "NPmix",
    "Pmix",
    "TLmix",
    "Tncpmix",
    "Umix",
    "WGLVmix",
    "WGVmix",
    "WLVmix",
    "WTLVmix",
    "Weibullmix",
    "medde",
    "predict",
]
