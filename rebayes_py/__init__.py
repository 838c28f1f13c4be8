"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator.

The public interface is the names in ``__all__`` and the ``rebayes`` command.
"""

from . import datasets
from .base.errors import ConvergenceWarning, InputError, ModelWarning
from .likelihoods.protocol import Likelihood
from .mixture.fit import Fit
from .mixture.npmle import npmle
from .mixture.posterior import Posterior
from .mixture.prior import Prior
from .models import Bmix, GLmix, GVmix, Pmix, Weibullmix
from .solvers.bare import solve
from .solvers.chain import Solution

__version__ = "0.1.0"

__all__ = [
    "Bmix",
    "ConvergenceWarning",
    "Fit",
    "GLmix",
    "GVmix",
    "InputError",
    "Likelihood",
    "ModelWarning",
    "Pmix",
    "Posterior",
    "Prior",
    "Solution",
    "Weibullmix",
    "datasets",
    "npmle",
    "solve",
]
