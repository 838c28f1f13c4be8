"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator.

The public interface is the names in ``__all__``, the methods and attributes of their results,
and the ``rebayes`` command.
"""

from . import datasets
from .applied.credibility import credibility, plot_credibility
from .applied.gamma_frailty import gamma_frailty
from .applied.gamma_poisson import gamma_poisson
from .base.errors import ConvergenceWarning, InputError, ModelWarning
from .inference.profile import profile
from .likelihoods.protocol import Likelihood
from .mixture.fit import Fit
from .mixture.npmle import npmle
from .mixture.posterior import Posterior
from .mixture.prior import Prior
from .models import Bmix, GLmix, Gompertzmix, GVmix, Pmix, Weibullmix
from .regression.finite import alldist, allvc, tolfind
from .regression.glm import glm
from .regression.npml import npml
from .regression.scale_mixture import scale_mixture_regression
from .solvers.bare import solve
from .solvers.chain import Solution

__version__ = "0.1.0"

__all__ = [
    "Bmix",
    "ConvergenceWarning",
    "Fit",
    "GLmix",
    "GVmix",
    "Gompertzmix",
    "InputError",
    "Likelihood",
    "ModelWarning",
    "Pmix",
    "Posterior",
    "Prior",
    "Solution",
    "Weibullmix",
    "alldist",
    "allvc",
    "credibility",
    "datasets",
    "gamma_frailty",
    "gamma_poisson",
    "glm",
    "npml",
    "npmle",
    "plot_credibility",
    "profile",
    "scale_mixture_regression",
    "solve",
    "tolfind",
]
