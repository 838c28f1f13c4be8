"""Mixing distributions, and the posteriors that they give. Importing a kind registers it."""

from . import cells, continuous, discrete  # noqa: F401
