"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator.

The public interface is the names in ``__all__``, the methods and attributes of their results,
the names in ``compat.__all__`` and ``datasets.__all__``, and the ``rebayes`` command.
"""

# ruff: noqa: E402, F405

from .base.interrupts import guard_start_up

guard_start_up()  # It comes first because the imports below take a second.

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import datasets
from .base.errors import ConvergenceWarning, InputError, ModelWarning
from .likelihoods.base import Likelihood
from .mixture.fit import Fit
from .mixture.npmle import npmle
from .mixture.solve import solve
from .models.counts import Bmix, Pmix
from .models.gaussian import Gammamix, GLmix, GVmix
from .models.heavy_tailed import HLmix, TLmix, Tncpmix
from .models.isotonic import Cosslett, Umix
from .models.joint import B2mix, BPmix, GLVmix, NPmix
from .models.multivariate import MGLmix
from .models.panels import WGLVmix, WGVmix, WLVmix, WTLVmix
from .models.survival import Gompertzmix, Weibullmix
from .prior_classes.dirichlet import Dirichlet
from .prior_classes.log_spline import Spline
from .prior_classes.parametric import Parametric
from .prior_classes.unimodal import Unimodal
from .priors.discrete import Prior
from .priors.posterior import Posterior
from .solvers.dispatch import Solution

if TYPE_CHECKING:
    from .deferred import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "B2mix",
    "BPmix",
    "Bmix",
    "ConvergenceWarning",
    "Cosslett",
    "Dirichlet",
    "Fit",
    "GLVmix",
    "GLmix",
    "GVmix",
    "Gammamix",
    "Gompertzmix",
    "HLmix",
    "InputError",
    "Likelihood",
    "MGLmix",
    "ModelWarning",
    "NPmix",
    "Parametric",
    "Pmix",
    "Posterior",
    "Prior",
    "Solution",
    "Spline",
    "TLmix",
    "Tncpmix",
    "Umix",
    "Unimodal",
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
    "moderated_t",
    "npml",
    "npmle",
    "plot_credibility",
    "plot_league",
    "profile",
    "read_table",
    "scale_mixture_regression",
    "select",
    "shrink",
    "solve",
    "tolfind",
    "turnbull",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(".deferred", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
