"""The named models. Each builds a likelihood and fits it."""

from .counts import Bmix, Pmix
from .gaussian import GLmix, GVmix
from .registry import MODELS
from .survival import Gompertzmix, Weibullmix

__all__ = ["MODELS", "Bmix", "GLmix", "GVmix", "Gompertzmix", "Pmix", "Weibullmix"]
