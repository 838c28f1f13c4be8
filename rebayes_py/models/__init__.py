"""The named models. Each builds a likelihood and fits it, and is registered when it is imported."""

from . import counts, gaussian, heavy_tailed, isotonic, joint, multivariate, panels, survival  # noqa: F401
from .registry import MODELS

__all__ = ["MODELS"]
