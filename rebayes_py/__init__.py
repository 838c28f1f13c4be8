"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator.

The public interface is the names in ``__all__``, the methods and attributes of their results,
the names in ``compat.__all__`` and ``datasets.__all__``, and the ``rebayes`` command.
"""

from . import compat, datasets
from .applied.credibility import credibility, plot_credibility
from .applied.gamma_frailty import gamma_frailty
from .applied.gamma_poisson import gamma_poisson
from .base.errors import ConvergenceWarning, InputError, ModelWarning
from .density.medde import medde
from .inference.bootstrap import bootstrap
from .inference.homogeneity import homogeneity_test
from .inference.localisation import confidence_interval
from .inference.profile import profile
from .inference.selection import plot_league, select
from .io.reading import read_table
from .io.saved import load
from .likelihoods.protocol import Likelihood
from .mixture.fit import Fit
from .mixture.npmle import npmle
from .mixture.posterior import Posterior
from .mixture.prior import Prior
from .mixture.spline import Spline
from .models.counts import Bmix, Pmix
from .models.gaussian import Gammamix, GLmix, GVmix
from .models.joint import B2mix, BPmix, GLVmix, NPmix
from .models.panels import WGLVmix, WGVmix, WLVmix, WTLVmix
from .models.robust import HLmix, TLmix, Tncpmix
from .models.steps import Cosslett, Umix
from .models.survival import Gompertzmix, Weibullmix
from .regression.finite import alldist, allvc, tolfind
from .regression.glm import glm
from .regression.npml import npml
from .regression.scale_mixture import scale_mixture_regression
from .solvers.bare import solve
from .solvers.chain import Solution

__version__ = "0.1.0"

__all__ = [
    "B2mix",
    "BPmix",
    "Bmix",
    "ConvergenceWarning",
    "Cosslett",
    "Fit",
    "GLVmix",
    "GLmix",
    "GVmix",
    "Gammamix",
    "Gompertzmix",
    "HLmix",
    "InputError",
    "Likelihood",
    "ModelWarning",
    "NPmix",
    "Pmix",
    "Posterior",
    "Prior",
    "Solution",
    "Spline",
    "TLmix",
    "Tncpmix",
    "Umix",
    "WGLVmix",
    "WGVmix",
    "WLVmix",
    "WTLVmix",
    "Weibullmix",
    "alldist",
    "allvc",
    "bootstrap",
    "compat",
    "confidence_interval",
    "credibility",
    "datasets",
    "gamma_frailty",
    "gamma_poisson",
    "glm",
    "homogeneity_test",
    "load",
    "medde",
    "npml",
    "npmle",
    "plot_credibility",
    "plot_league",
    "profile",
    "read_table",
    "scale_mixture_regression",
    "select",
    "solve",
    "tolfind",
]
