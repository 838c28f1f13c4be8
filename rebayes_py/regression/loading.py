"""Rebuilding a saved regression of any kind. docs/saved-fits.md gives the format."""

from typing import Any

from ..base.documents import typed
from .finite_fit import FiniteFit
from .glm import GLMFit
from .lifetime_glm import LifetimeFit
from .normal_fit import NormalFit
from .npml_fit import NPMLFit
from .results import Regression
from .saved_design import design_from_dict
from .scale_mixture import ScaleMixtureFit

_RESULTS: tuple[Any, ...] = (GLMFit, LifetimeFit, FiniteFit, NormalFit, NPMLFit, ScaleMixtureFit)


def regression_from_dict(content: dict[str, Any]) -> Regression:
    result = {each._kind: each for each in _RESULTS}[typed(content["kind"], str)]
    return result(**result._fields_from(content, design_from_dict(content)))
