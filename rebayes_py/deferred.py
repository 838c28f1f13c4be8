"""The public names above the models, loaded at first use so that the import stays quick."""

# ruff: noqa: F401

from . import compat
from .applied.credibility import credibility, plot_credibility
from .applied.gamma_frailty import gamma_frailty
from .applied.gamma_poisson import gamma_poisson
from .density.medde import medde
from .inference.bootstrap import bootstrap
from .inference.f_localisation import confidence_interval
from .inference.homogeneity import homogeneity_test
from .inference.moderated_t import moderated_t
from .inference.profile import profile
from .inference.selection import plot_league, select
from .models.turnbull import turnbull
from .regression.finite import alldist, allvc, tolfind
from .regression.glm import glm
from .regression.npml import npml
from .regression.scale_mixture import scale_mixture_regression
from .saved import load
from .shrinkage.shrink import shrink
from .tables.reading import read_table
