"""Mixing distributions, and the posteriors that they give."""
