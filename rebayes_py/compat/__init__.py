"""REBayes' own functions, signatures and result fields, for porting scripts line by line.

Grids are ``v``, and ``u`` for a second coordinate: a count of even points, or an array. Names of
arguments may be shortened, as in R. The fitting functions warn of names that they don't know, and
share these options:

``rtol``
    It can tighten the tolerance, which is at most 1e-9 for each observation.
``verb``
    Show progress.
``control``
    Mosek's settings. They can't move the optimum, and are unused.
``alpha``
    The order of the Rényi objective of `KWDual`. The default, 0, is maximum likelihood.

Weights are frequencies. If they sum to 1 they are first multiplied by the number of rows. The data
are never binned, so ``hist`` brings a warning, and ``histm`` and the bin count ``u`` are unused.
"""

from .calculus import Finv, L1norm, traprule
from .densities import medde, qmedde, rmedde
from .distributions import KW2smooth, KWsmooth, bwKW, bwKW2, qKW, qKW2, rKW
from .duals import KWDual, KWPrimal
from .huber import HodgesLehmann, HuberSpline, dhuber, hubereps
from .joint import B2mix, BPmix, GLVmix, NPmix, WGLVmix, WGVmix, WLVmix, WTLVmix
from .logistic import RLR
from .mixtures import (
    Bmix,
    Cosslett,
    Gammamix,
    GLmix,
    Gompertzmix,
    GVmix,
    HLmix,
    Pmix,
    TLmix,
    Tncpmix,
    Umix,
    Weibullmix,
)
from .npmlreg import dkern, gqz
from .rules import Lfdr, ThreshFDR, predict
from .splines import BDGLmix

__all__ = [
    "RLR",
    "B2mix",
    "BDGLmix",
    "BPmix",
    "Bmix",
    "Cosslett",
    "Finv",
    "GLVmix",
    "GLmix",
    "GVmix",
    "Gammamix",
    "Gompertzmix",
    "HLmix",
    "HodgesLehmann",
    "HuberSpline",
    "KW2smooth",
    "KWDual",
    "KWPrimal",
    "KWsmooth",
    "L1norm",
    "Lfdr",
    "NPmix",
    "Pmix",
    "TLmix",
    "ThreshFDR",
    "Tncpmix",
    "Umix",
    "WGLVmix",
    "WGVmix",
    "WLVmix",
    "WTLVmix",
    "Weibullmix",
    "bwKW",
    "bwKW2",
    "dhuber",
    "dkern",
    "gqz",
    "hubereps",
    "medde",
    "predict",
    "qKW",
    "qKW2",
    "qmedde",
    "rKW",
    "rmedde",
    "traprule",
]
