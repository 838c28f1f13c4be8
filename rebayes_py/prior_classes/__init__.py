"""Classes of priors: the sets of mixing distributions over which the likelihood is maximised.

Importing a class registers it, and messages list them in this order.
"""

# ruff: noqa: F401, I001

from . import (
    nonparametric,
    dirichlet,
    log_spline,
    unimodal,
    parametric,
    given,
    kernel_smoothed,
    independent,
)
